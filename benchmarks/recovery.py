"""Bias and interval coverage of stock size on simulated stocks, for each model with no settings.

    python benchmarks/recovery.py [MODEL ...] [--replicates N] [--jobs N]

Each model is given two truths, both fits to the simulated whiting from which `otolith study` draws new data:
- its own fit, so that its assumptions hold;
- the `state-space` fit, with its history kept and new errors in catch and surveys, as a stock that it did not make.

Size is SSB, or total biomass for a model without ages; such a model counts only recruited fish, so against
`state-space` it should lie below. Bias is the mean ratio to the truth less 1, and coverage is that of 95% intervals.
Implausible replicates are kept, and only those whose search failed are left out.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import otolith

MODELS = ["adapt", "kalman-em", "variable-mortality", "delay-difference"]
STUDY = """
title = "Recovery of stock size (simulated data)"
seed = 1

[simulate]
model = "{model}"
example = "whiting"

[estimate.default]
model = "{model}"

[cases.itself]

[cases.state-space.simulate]
model = "state-space"
settings = {{ simulation = "observations" }}
"""


def recovery(model: str, replicates: int, jobs: int | None) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "study.toml")
        file.write_text(STUDY.format(model=model), encoding="utf-8")
        summary = otolith.study(file, replicates=replicates, jobs=jobs)
    size = "ssb" if summary.target.str.startswith("ssb").any() else "biomass"
    return summary[summary.target.isin([f"{size}, all years", f"{size}, last year", "none"])]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=MODELS, metavar="MODEL")
    parser.add_argument("--replicates", type=int, default=100, metavar="N")
    parser.add_argument("--jobs", type=int, metavar="N")
    chosen = parser.parse_args()
    print(f"{'model':<20}{'truth':<13}{'quantity':<20}{'bias':>8}{'SD':>8}{'coverage':>10}{'failed':>8}")
    for name in chosen.models:
        for row in recovery(name, chosen.replicates, chosen.jobs).itertuples():
            figures = f"{row.bias:>+8.1%}{row.sd:>8.1%}{row.coverage:>10.0%}{row.failed:>8.0%}"
            print(f"{name:<20}{row.case:<13}{row.target:<20}{figures}", flush=True)
