# Writes the small simulated files beside it, with base R alone: Rscript make.R
# The S4 classes and lists have the slots and parts of FLR's and SAM's objects.
years <- as.character(2001:2006)
catch <- matrix(c(50, 90, 20, 70, 40, 35, 30, 85, 15, 95, 25, 45, 40, 75, 10, 60, 30, 28), 3)
quant <- function(values, ages = 1:3, areas = "unique", seasons = "all") {
  labels <- list(age = as.character(ages), year = years, unit = "unique", season = seasons, area = areas, iter = "1")
  array(as.numeric(values), lengths(labels), labels)
}
slots <- c("catch.n", "catch.wt", "landings.n", "landings.wt", "discards.n", "discards.wt", "stock.n", "stock.wt",
           "m", "mat", "harvest.spwn", "m.spwn")
setClass("FLStock", slots = c(setNames(rep("array", length(slots)), slots), name = "character", range = "numeric"))
setClass("FLIndex", slots = c(index = "array", effort = "array", name = "character", range = "numeric"))
setClass("FLIndexBiomass", contains = "FLIndex")
setClass("FLIndices", contains = "list", slots = c(names = "character"))
stock_of <- function(catch.n, landings.n = NA, discards.n = NA, ...) {
  q <- function(values) quant(values, ...)
  new("FLStock", name = "Simulated", catch.n = q(catch.n), catch.wt = q(NA), landings.n = q(landings.n),
      landings.wt = q(c(0.2, 0.4, 0.8)), discards.n = q(discards.n), discards.wt = q(0.1), stock.n = q(1000),
      stock.wt = q(c(0.1, 0.3, 0.7)), m = q(0.2), mat = q(c(0, 0.5, 1)), harvest.spwn = q(0), m.spwn = q(0.25),
      range = c(min = 1, max = 3, plusgroup = 3, minfbar = 2, maxfbar = 3))
}
stock <- stock_of(NA, 0.75 * catch, 0.25 * catch)
trawl <- new("FLIndex", name = "Trawl", index = quant(catch[1:2, ] / 10, 1:2), effort = quant(1, "all"),
             range = c(min = 1, max = 2, plusgroup = 2, startf = 0.5, endf = 0.75))
acoustic <- new("FLIndexBiomass", name = "Acoustic", index = quant(11:16, "all"), effort = quant(1, "all"),
                range = c(min = 2, max = 3, startf = 0.1, endf = 0.2))
indices <- new("FLIndices", list(trawl, acoustic), names = c("Trawl", "Acoustic"))
save(stock, indices, file = "flr.RData")
save(stock, indices, file = "flr_bzip2.rda", compress = "bzip2", version = 2)
save(stock, indices, file = "flr_xz.RData", compress = "xz")
saveRDS(stock, "stock.rds")
saveRDS(indices, "indices.rds")
saveRDS(new("FLIndex", name = "Trawl", index = quant(catch[2:3, ] / 10, 2:3), effort = quant(1, "all"),
            range = c(min = 2, max = 3, plusgroup = NA, startf = 0.5, endf = 0.75)), "true_ages.rds")
saveRDS(list(base = stock, doubled = stock_of(2 * catch), idx = indices, old = indices), "several.rds")
saveRDS(stock_of(c(catch, 3 * catch), areas = c("A", "B")), "fleets.rds")
saveRDS(stock_of(c(catch, catch), seasons = c("1", "2")), "seasons.rds")
saveRDS(data.frame(year = 1:3), "table.rds")

by_year <- function(values) matrix(values, 6, 3, byrow = TRUE, dimnames = list(years, 1:3))
aux <- rbind(cbind(year = rep(2001:2006, each = 3), fleet = 1, age = 1:3), cbind(2001:2006, 2, -1))
data <- structure(
  list(fleetTypes = c(0L, 3L), sampleTimes = c(0, 0.25), aux = aux, logobs = log(c(catch, 11:16)),
       weight = c(rep(NA, 18), 1:6), natMor = by_year(0.2), propMat = by_year(c(0, 0.5, 1)),
       stockMeanWeight = by_year(c(0.1, 0.3, 0.7))),
  fleetNames = c("Residual catch", "Eggs \u00f8"))
conf <- list(minAge = 1, maxAge = 3, maxAgePlusGroup = c(1, 0), keyLogFsta = rbind(c(0, 1, 2), -1), corFlag = 0,
             keyVarObs = rbind(c(0, 1, 1), c(2, -1, -1)), fbarRange = c(1, 2), keyBiomassTreat = c(-1, 5))
# What a TMB object holds: byte code, promises, environments that refer to themselves, pointers and raw bytes.
held <- new.env()
held$self <- held
held$bytes <- as.raw(0:255)
held$pointer <- new("externalptr")
held$odd <- list(1i, sum, `if`, quote(a + b), expression(x), asNamespace("stats"), 1:1e5, (function(...) environment())(1))
delayedAssign("promise", stop("This must never run."), assign.env = held)
objective <- compiler::cmpfun(function(x, y = 2) {
  for (i in seq_along(x)) if (x[i] > y) y <- switch("a", a = function(z) z + y, stop("This must never run."))
  structure(y ~ x, class = "formula")
})
environment(objective) <- held
fit_of <- function(conf, map = NULL) {
  delayedAssign("map", map, assign.env = held)  # in TMB it is an argument, and so a promise
  force(held$map)
  structure(list(obj = list(fn = objective, env = held), data = data, conf = conf,
                 pl = list(logSdLogObs = log(c(0.2, 0.2, 0.4))), opt = list(objective = 12.5)), class = "sam")
}
fit <- fit_of(conf)
save(fit, file = "sam_fit.RData")
saveRDS(fit_of(c(conf, laterOption = 1)), "sam_unknown.rds")
saveRDS(fit_of(conf, list(logSdLogObs = factor(c(1, 1, NA)))), "sam_held.rds")
names(data)[names(data) == "aux"] <- "obs"
saveRDS(data, "sam_early_data.rds")
