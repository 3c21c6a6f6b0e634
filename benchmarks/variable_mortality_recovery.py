"""Bias and coverage of variable-mortality with no settings, on simulated stocks.

    python benchmarks/variable_mortality_recovery.py [REPLICATES]

Each stock has 30 years, seven ages and two surveys. Bias is the geometric mean of estimate over truth, less 1, and
coverage is that of 95% intervals. Both are over the fits that converged.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from otolith import VariableMortality

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from aged_stocks import aged_stock

CASES = {
    "steady M": {"tau": 0.0},
    "steady M, year effects": {"tau": 0.0, "year_sd": 0.25},
    "varying M": {"tau": 0.15},
    "varying M, year effects, catch CV 15%": {"tau": 0.15, "year_sd": 0.25, "catch_sd": 0.15},
    "varying M, oldest F 30% lower": {"tau": 0.15, "oldest": 0.7},
    "varying M, no table of M": {"tau": 0.15, "with_m": False},
}


def one_fit(seed: int, design: dict) -> dict[str, float]:
    stock, truth = aged_stock(seed, **design)
    fit = VariableMortality().fit(stock)
    if not fit.converged:
        return {"failed": 1}
    row = {"failed": 0}
    for name in ("ssb", "fbar"):
        found, true = fit.trajectories[name], truth[name]
        error, covered = np.log(found.estimate / true), (found.low <= true) & (true <= found.high)
        row |= {f"{name} bias": error.mean(), f"{name} cover": covered.mean()}
        row |= {f"last {name} bias": error[-1], f"last {name} cover": covered[-1]}
    return row | {
        "tau": fit.estimates["tau"].estimate,
        "tau cover": fit.statistics["tau_low"] <= design["tau"] <= fit.statistics["tau_high"],
        "0 rejected": fit.statistics["tau_zero_p_value"] < 0.05,
        "M": fit.estimates["natural_mortality"].estimate,
    }


if __name__ == "__main__":
    replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 40
    means = {
        label: pd.DataFrame([one_fit(seed, design) for seed in range(replicates)], dtype=float).mean()
        for label, design in CASES.items()
    }
    table = pd.DataFrame(means).T
    biases = [name for name in table if name.endswith("bias")]
    table[biases] = np.expm1(table[biases])
    print(f"variable-mortality, {replicates} simulated stocks a row; mean M is 0.3 at the ages of mean F")
    print(table.to_string(float_format="{:.2f}".format))
