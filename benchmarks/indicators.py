"""CPU time of the nine salmon models, beside lavaan's for the same fits when R and lavaan are installed.

Each side's time is the least of its repeats, since the two cannot run at the same moment on the same load.
"""

import shutil
import statistics
import subprocess
import tomllib
from functools import partial
from importlib.resources import files

import pandas as pd
from harness import cpu_seconds, show

from otolith import IndicatorModel, Indicators

EXAMPLE = files("otolith") / "examples" / "salmon"
REPEATS = 31
PEER = """
if (!suppressMessages(require(lavaan))) quit(status = 1)
given <- commandArgs(trailingOnly = TRUE)
counts <- na.omit(read.csv(given[1]))
# In hundreds: on the counts themselves its optimiser stops short in Models 2 and 3.
counts[-1] <- if (given[3] == "True") log(counts[-1]) else counts[-1] / 100
once <- function() suppressWarnings(sem(given[2], counts, likelihood = "wishart"))
chi_square <- fitMeasures(once(), "chisq")
cat(min(replicate(as.integer(given[4]), sum(system.time(once(), gcFirst = FALSE)[1:2]))), chi_square)
"""


def lavaan(model, names):
    """Its CPU seconds and χ², or None without it."""
    if not shutil.which("Rscript"):
        return None
    syntax = [f"f =~ {' + '.join(model.indicators or names)}", *(" ~~ ".join(pair) for pair in model.correlated)]
    syntax += ["f ~ year"] * (model.abundance == "trend")
    arguments = [str(EXAMPLE / "salmon.csv"), "; ".join(syntax), str(model.log), str(REPEATS)]
    done = subprocess.run(["Rscript", "-", *arguments], input=PEER, capture_output=True, text=True)
    return None if done.returncode else [float(word) for word in done.stdout.split()]


def main():
    data = Indicators.from_frame(pd.read_csv(str(EXAMPLE / "salmon.csv")))
    example = IndicatorModel(**tomllib.loads((EXAMPLE / "assessment.toml").read_text(encoding="utf-8"))["indicators"])
    ratios = []
    for label in example.alternatives:
        model = example.alternative(label)
        chi_square = model.fit(data).statistics["chi_square"]
        ours = min(cpu_seconds(partial(model.fit, data), 1) for _ in range(REPEATS))
        show(f"indicators, {label}: fit, errors, tests and scores", 1000 * ours, "ms")
        laid_out = min(cpu_seconds(lambda model=model: dict(model.fit(data).exhibits), 1) for _ in range(REPEATS))
        show("  with its seven tables laid out too", 1000 * laid_out, "ms")
        if peer := lavaan(model, list(data.series())):
            assert abs(peer[1] - chi_square) < 1e-3, "lavaan fitted another model"
            show("  lavaan: fit, errors and test", 1000 * peer[0], "ms")
            ratios.append(peer[0] / ours)
    if not ratios:
        print("lavaan is not installed (Debian: r-cran-lavaan); the comparison is skipped.")
        return
    show("indicators against lavaan, median of the nine", statistics.median(ratios), "times", at_least=5)
    show("indicators against lavaan, least of the nine", min(ratios), "times", at_least=5)


if __name__ == "__main__":
    main()
