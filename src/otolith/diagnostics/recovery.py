"""How well fits to simulated data recover the truth. Self-tests and studies share this."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from otolith.numerics.arrays import Z95
from otolith.numerics.parallel import Failure
from otolith.results import Fit, Simulation

Record = dict[str, Any]
"""One fit's `status`, its parameters `at_bound`, and by target (truth, estimate, squared error, se, coverage)."""

COLUMNS = ["target", "truth", "mean", "bias", "sd", "rmse", "mean_se", "coverage", "on_bound", "failed", "fits"]


def record(outcome: Fit | Failure, truth: Simulation) -> Record:
    """Trajectories are compared as ratios to the truth: in the last year, and pooled over all years."""
    if isinstance(outcome, Failure) or not outcome.at_optimum:
        return {"status": outcome.reason if isinstance(outcome, Failure) else outcome.status}
    targets = {}
    for name, value in truth.parameters.items():
        if name in outcome.estimates and name not in outcome.model.fixed:
            estimate, se = outcome.estimates[name]
            low = outcome.statistics.get(f"{name}_low", estimate - Z95 * se)
            high = outcome.statistics.get(f"{name}_high", estimate + Z95 * se)
            targets[name] = [
                value,
                estimate,
                (estimate - value) ** 2,
                se,
                np.nan if np.isnan(low + high) else low <= value <= high,
            ]
    for name, true in truth.trajectories.items():
        if name not in outcome.trajectories:
            continue
        with np.errstate(all="ignore"):
            ratio, errors, lows, highs = (
                outcome.trajectories[name].on(true.years, part) / true.estimate for part in true.columns()
            )
        known = np.isfinite(ratio) & (true.estimate > 0)
        covered = np.where(np.isnan(lows), np.nan, (lows <= 1) & (highs >= 1))
        rows = np.column_stack([np.ones(len(ratio)), ratio, (ratio - 1) ** 2, errors, covered])[known]
        if len(rows):
            targets |= {f"{name}, last year": rows[-1], f"{name}, all years": rows.mean(axis=0)}
    plain = {name: [float(number) for number in numbers] for name, numbers in targets.items()}
    return {"status": outcome.status, "at_bound": list(outcome.at_bound), "targets": plain}


def summarise(records: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """A row per target. `on_bound` is the share of fits with that parameter, or for a trajectory any, on a bound."""
    records = list(records)
    good = [entry for entry in records if "targets" in entry]
    failed = 1 - len(good) / len(records)
    rows = []
    for name in dict.fromkeys(name for entry in good for name in entry["targets"]):
        having = [entry for entry in good if name in entry["targets"]]
        table = pd.DataFrame([entry["targets"][name] for entry in having], dtype=float)
        truth, mean, squared, se, coverage = table.mean()
        pooled = name.endswith((", last year", ", all years"))
        bound = np.mean([bool(entry["at_bound"]) if pooled else name in entry["at_bound"] for entry in having])
        rows.append(
            [
                name,
                truth,
                mean,
                mean - truth,
                table[1].std(),
                np.sqrt(squared),
                se,
                coverage,
                bound,
                failed,
                len(having),
            ]
        )
    return pd.DataFrame(rows or [["none", *[np.nan] * 8, failed, 0]], columns=COLUMNS)
