# Fits each data set in the working folder, and prints its objective and CPU seconds.
suppressMessages(library(TMB))
compiling <- system.time(capture.output(compile("variable_mortality.cpp", "-O2 -w")))
dyn.load(dynlib("variable_mortality"))
cat("result compile", compiling[["elapsed"]], "\n")
for (k in seq_along(list.files(pattern = "^index"))) {
  index <- read.csv(sprintf("index%d.csv", k))
  catches <- as.matrix(read.csv(sprintf("catch%d.csv", k), header = FALSE))
  fished <- any(catches > 0)
  # Large enough to supply the catches, as Otolith's start is.
  initial <- if (fished) 3 * colSums(catches * exp(0.2 * seq_len(nrow(catches)))) else rep(200, 4)
  unfished <- log(initial[index$cohort + 1]) - 0.2 * (index$year + 1)
  start <- list(m = 0.2, log_tau = log(0.15), log_sigma = log(0.5), log_q = rep(mean(index$log_index - unfished), 4),
                log_initial = unname(log(initial)), deviation = rep(0, nrow(catches) - 1))
  spent <- system.time({
    model <- MakeADFun(c(list(catches = catches), index), start, random = "deviation", silent = TRUE,
                       map = if (fished) list() else list(log_q = factor(c(NA, 1:3))), DLL = "variable_mortality")
    best <- suppressWarnings(nlminb(model$par, model$fn, model$gr))
    errors <- sdreport(model)
  })
  cat("result", format(best$objective, digits = 12), spent[["user.self"]] + spent[["sys.self"]], "\n")
}
