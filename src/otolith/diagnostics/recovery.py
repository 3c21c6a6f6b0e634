"""How well fits to simulated data recover the truth. Self-tests and studies share this."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from otolith.numerics.arrays import Z95
from otolith.results import Fit, Simulation
from otolith.workers.parallel import Failure

Record = dict[str, Any]
"""One fit's `status`, its parameters `at_bound`, and by target (truth, estimate, squared error, se, coverage).

`members` names the targets that are one of a family of parameters, such as the catchability at one age.
"""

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
    members = [name for name, facts in outcome.parameter_facts.items() if name in targets and name != facts.family]
    return {"status": outcome.status, "at_bound": list(outcome.at_bound), "targets": plain, "members": members}


class _Target:
    """Running means of one target's five numbers, each over the fits that have it, and the spread of its estimate."""

    def __init__(self) -> None:
        self.fits = self.on_bound = 0
        self._sums, self._counts = np.zeros(5), np.zeros(5)
        self._centre = self._squares = 0.0

    def add(self, numbers: list[float], on_bound: bool) -> None:
        self.fits += 1
        self.on_bound += on_bound
        known = ~np.isnan(numbers)
        self._counts += known
        with np.errstate(all="ignore"):
            self._sums += np.where(known, numbers, 0.0)
            if known[1]:  # Welford's update, which loses no digits when the spread is small
                step = numbers[1] - self._centre
                self._centre += step / self._counts[1]
                self._squares += step * (numbers[1] - self._centre)

    def row(self) -> list[float]:
        with np.errstate(all="ignore"):
            truth, mean, squared, se, coverage = self._sums / self._counts
            sd = np.sqrt(self._squares / (self._counts[1] - 1)) if self._counts[1] > 1 else np.nan
            return [truth, mean, mean - truth, sd, np.sqrt(squared), se, coverage, self.on_bound / self.fits]


class Tally:
    """The summary of any number of records, none of which is kept. `failures` counts each reason."""

    def __init__(self) -> None:
        self.failures: Counter[str] = Counter()
        self.members: set[str] = set()
        self._targets: defaultdict[str, _Target] = defaultdict(_Target)
        self._records = 0

    def add(self, entry: Mapping[str, Any]) -> None:
        self._records += 1
        if "targets" not in entry:
            self.failures[entry["status"]] += 1
            return
        self.members.update(entry.get("members", ()))
        for name, numbers in entry["targets"].items():
            pooled = name.endswith((", last year", ", all years"))
            self._targets[name].add(numbers, bool(entry["at_bound"]) if pooled else name in entry["at_bound"])

    def table(self) -> pd.DataFrame:
        """By target. `on_bound` is the share of fits with that parameter, or for a trajectory any, on a bound."""
        failed = self.failures.total() / self._records
        rows = [[name, *target.row(), failed, target.fits] for name, target in self._targets.items()]
        return pd.DataFrame(rows or [["none", *[np.nan] * 8, failed, 0]], columns=COLUMNS)


def summarise(records: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    tally = Tally()
    for entry in records:
        tally.add(entry)
    return tally.table()
