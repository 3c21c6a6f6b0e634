"""How well fits to simulated data recover the truth. Self-tests and studies share this."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otolith.numerics.arrays import Z95, Array
from otolith.numerics.running import RunningMean
from otolith.results import Fit, Simulation, Trajectory
from otolith.workers.parallel import Failure

Record = dict[str, Any]
"""One fit beside its truth, as plain data for a study's journal.

It has the fit's `status` and, if the fit found an optimum: `targets`, the numbers of a `Recovery` by name; `on_bound`,
the targets that a bound affects; and `members`, those that are one of a family, such as the catchability at one age.
"""

COLUMNS = ["target", "truth", "mean", "bias", "sd", "rmse", "mean_se", "coverage", "on_bound", "failed", "fits"]


class Recovery(NamedTuple):
    """One estimate of one target. `covered` is 1 if its interval holds the truth, 0 if not, and NaN without one."""

    truth: float
    estimate: float
    squared_error: float
    se: float
    covered: float


def pooled_name(quantity: str) -> str:
    """The name of the target that is a trajectory over all its years."""
    return f"{quantity}, all years"


def record(outcome: Fit | Failure, truth: Simulation) -> Record:
    """Trajectories are compared as ratios to the truth: in the last year, and pooled over all years."""
    if isinstance(outcome, Failure):
        return {"status": outcome.reason}
    if not outcome.at_optimum:
        return {"status": outcome.status}

    targets: dict[str, Iterable[float]] = {}
    for name, value in truth.parameters.items():
        if name in outcome.estimates and name not in outcome.model.fixed:
            targets[name] = _of_a_parameter(outcome, name, value)
    members = [name for name in targets if name != outcome.parameter_facts[name].family]
    on_bound = [name for name in targets if name in outcome.at_bound]

    for name, true in truth.trajectories.items():
        if name not in outcome.trajectories:
            continue
        by_year = _of_a_trajectory(outcome.trajectories[name], true)
        if not len(by_year):
            continue
        own = {f"{name}, last year": by_year[-1], pooled_name(name): by_year.mean(axis=0)}
        targets |= own
        if outcome.at_bound:  # a trajectory rests on every parameter
            on_bound += own

    plain = {name: [float(number) for number in numbers] for name, numbers in targets.items()}
    return {"status": outcome.status, "targets": plain, "on_bound": on_bound, "members": members}


def _of_a_parameter(fit: Fit, name: str, truth: float) -> Recovery:
    estimate, se = fit.estimates[name]
    # A model may have a better interval than the normal one, such as a profile's.
    low = fit.statistics.get(f"{name}_low", estimate - Z95 * se)
    high = fit.statistics.get(f"{name}_high", estimate + Z95 * se)
    covered = np.nan if np.isnan(low + high) else float(low <= truth <= high)
    return Recovery(truth, estimate, (estimate - truth) ** 2, se, covered)


def _of_a_trajectory(estimated: Trajectory, true: Trajectory) -> Array:
    """A row of a `Recovery`'s numbers for each year that both have, with everything as a ratio to the truth."""
    with np.errstate(all="ignore"):
        ratio = estimated.on(true.years) / true.estimate
        se = estimated.on(true.years, "se") / true.estimate
        low = estimated.on(true.years, "low") / true.estimate
        high = estimated.on(true.years, "high") / true.estimate
    covered = np.where(np.isnan(low), np.nan, (low <= 1) & (high >= 1))
    rows = np.column_stack([np.ones(len(ratio)), ratio, (ratio - 1) ** 2, se, covered])
    return rows[np.isfinite(ratio) & (true.estimate > 0)]


class _Target:
    """The running means of one target's numbers, each over the fits that have it."""

    def __init__(self) -> None:
        self.fits = 0
        self.on_bound = 0
        self.means = {name: RunningMean() for name in Recovery._fields}

    def add(self, numbers: list[float], on_bound: bool) -> None:
        self.fits += 1
        self.on_bound += on_bound
        for mean, number in zip(self.means.values(), numbers, strict=True):
            mean.add_one(number)

    def row(self) -> dict[str, float]:
        truth = self.means["truth"].value
        estimates = self.means["estimate"]
        return {
            "truth": truth,
            "mean": estimates.value,
            "bias": estimates.value - truth,
            "sd": estimates.sd,
            "rmse": np.sqrt(self.means["squared_error"].value),
            "mean_se": self.means["se"].value,
            "coverage": self.means["covered"].value,
            "on_bound": self.on_bound / self.fits,
            "fits": self.fits,
        }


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
        self.members.update(entry["members"])
        for name, numbers in entry["targets"].items():
            self._targets[name].add(numbers, name in entry["on_bound"])

    def table(self) -> pd.DataFrame:
        """By target. `on_bound` is the share of fits with that parameter, or for a trajectory any, on a bound."""
        rows = [{"target": name, **target.row()} for name, target in self._targets.items()]
        table = pd.DataFrame(rows or [{"target": "none", "fits": 0}])
        return table.assign(failed=self.failures.total() / self._records).reindex(columns=COLUMNS)


def summarise(records: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    tally = Tally()
    for entry in records:
        tally.add(entry)
    return tally.table()
