"""What a diagnostic gives back, and the refits that most of them share."""

import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from otolith.data import Dataset
from otolith.errors import InputError
from otolith.models.base import Model, Run
from otolith.results import Exhibit, Fit
from otolith.results.exhibit import by_title
from otolith.results.trajectory import QUANTITIES
from otolith.workers.parallel import Failure, Workers


@dataclass(frozen=True)
class Check:
    """One line of the verdict."""

    passed: bool
    text: str
    remedy: str = ""


@dataclass(frozen=True, eq=False)
class Finding:
    """`values` go into diagnostics.json. A diagnostic that does not apply has only `skipped`, the reason.

    One that applies but could not be carried out has only a failed check.
    """

    values: Mapping[str, Any] = field(default_factory=dict)
    checks: tuple[Check, ...] = ()
    exhibits: Mapping[str, Exhibit] = field(default_factory=dict)
    skipped: str = ""

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: exhibit.table.copy() for name, exhibit in self.exhibits.items()}


class RefitsLostError(InputError):
    """Too few of a diagnostic's refits succeeded for it to say anything, which counts against the fit."""

    def __init__(self, reasons: Sequence[str], total: int) -> None:
        super().__init__(_lost(reasons, total))


def seed_for(seed: int, *labels: object) -> list[int]:
    """Entropy that depends on what a job is, and not on when or where it runs."""
    return [seed, *(zlib.crc32(str(label).encode()) for label in labels)]


def light(fit: Fit) -> Fit:
    """Without the tables that a refit's sender or receiver has no use for."""
    return replace(fit, exhibits={})


def refit(model: Model, data: Dataset, how: Run) -> Fit:
    return light(model.run(data, how))


def refits(fit: Fit, changed: Iterable[Dataset], workers: Workers, label: str) -> list[Fit | Failure]:
    """The same model on other data, started from the full fit."""
    how = Run(start=light(fit), errors=False)
    jobs = [partial(refit, fit.model, data, how) for data in changed]
    return workers.map(jobs, f"{fit.model.name}: {label}")


def status_of(outcome: Fit | Failure) -> str:
    return outcome.reason if isinstance(outcome, Failure) else outcome.status


def succeeded(outcomes: Sequence[Fit | Failure]) -> dict[int, Fit]:
    """The refits that found an optimum, by position. If there are none, the diagnostic fails."""
    good = {i: outcome for i, outcome in enumerate(outcomes) if isinstance(outcome, Fit) and outcome.at_optimum}
    if not good:
        raise RefitsLostError(list(map(status_of, outcomes)), len(outcomes))
    return good


def _lost(reasons: Sequence[str], total: int) -> str:
    commonest = Counter(reasons).most_common(1)[0][0]
    return f"{len(reasons)} of {total} refits failed ({commonest.rstrip('.')})."


def failure_check(label: str, reasons: Sequence[str], total: int) -> tuple[Check, ...]:
    """Failed refits are counted in the verdict, never hidden. There is a reason for each."""
    if not reasons:
        return ()
    remedy = "The model may have more parameters than the data support."
    return (Check(len(reasons) <= total / 20, f"{label}: {_lost(reasons, total)}", remedy),)


def refit_check(label: str, outcomes: Sequence[Fit | Failure]) -> tuple[Check, ...]:
    reasons = [status_of(outcome) for outcome in outcomes if not (isinstance(outcome, Fit) and outcome.at_optimum)]
    return failure_check(label, reasons, len(outcomes))


def headline_quantities(fit: Fit) -> list[str]:
    names = (fit.size_quantity, "fbar", "recruitment", "b_over_bmsy", "f_over_fmsy")
    return [name for name in names if name and name in fit.trajectories]


def overlay(fits: Mapping[str, Fit], quantities: Sequence[str], title: str, caption: str = "") -> Exhibit:
    """Trajectories of several fits, a panel per quantity."""
    frames = [
        fit.trajectories[name].frame().drop(columns="se").assign(series=label, panel=QUANTITIES[name])
        for name in quantities
        for label, fit in fits.items()
        if name in fit.trajectories
    ]
    table = pd.concat(frames, ignore_index=True)
    table.loc[table.series != next(iter(fits)), ["low", "high"]] = float("nan")
    return Exhibit(title, table, "lines", caption, panel_quantities=by_title(quantities))
