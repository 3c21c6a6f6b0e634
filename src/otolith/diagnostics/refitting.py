"""The refits that most diagnostics rest on: running them, counting the lost ones, and comparing them with the fit."""

import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from otolith.data import Dataset
from otolith.diagnostics.verdict import Check, caution_if, label_of
from otolith.errors import InputError
from otolith.models.base import Model, Run
from otolith.results import Exhibit, Fit
from otolith.results.exhibit import by_title
from otolith.results.trajectory import QUANTITIES
from otolith.workers.parallel import Failure, Workers

_TOLERATED_LOSS = 0.05
"""The share of its refits that a diagnostic may lose and still pass."""
_CRIPPLING_LOSS = 0.5
"""With more than this share lost, the rest say little, and the fit itself must be fragile."""


class RefitsLostError(InputError):
    """Too few of a diagnostic's refits succeeded for it to say anything, which counts against the fit."""

    def __init__(self, reasons: Sequence[str], total: int) -> None:
        super().__init__(_how_many_failed(reasons, total))


def seed_for(seed: int, *labels: object) -> list[int]:
    """Entropy that depends on what a job is, and not on when or where it runs."""
    return [seed, *(zlib.crc32(str(label).encode()) for label in labels)]


def light(fit: Fit) -> Fit:
    """The fit without its tables, which a refit's sender and receiver have no use for."""
    return replace(fit, exhibits={})


def refit(model: Model, data: Dataset, how: Run) -> Fit:
    return light(model.run(data, how))


def refits(fit: Fit, changed: Iterable[Dataset], workers: Workers, label: str) -> list[Fit | Failure]:
    """The same model on other data, started from the full fit."""
    how = Run(start=light(fit), errors=False)
    jobs = [partial(refit, fit.model, data, how) for data in changed]
    return workers.map(jobs, f"{fit.model.name}: {label}")


def status_of(outcome: Fit | Failure) -> str:
    if isinstance(outcome, Failure):
        return outcome.reason
    return outcome.status


def refit_summary(outcome: Fit | Failure) -> dict[str, object]:
    """What diagnostics.json keeps of one refit."""
    if isinstance(outcome, Failure):
        return {"status": outcome.reason, "objective": None}
    return {"status": outcome.status, "objective": outcome.objective}


def at_an_optimum(outcomes: Sequence[Fit | Failure]) -> dict[int, Fit]:
    """The refits that found an optimum, by position."""
    return {i: outcome for i, outcome in enumerate(outcomes) if isinstance(outcome, Fit) and outcome.at_optimum}


def succeeded(outcomes: Sequence[Fit | Failure]) -> dict[int, Fit]:
    """The refits that found an optimum, by position. If there are none, the diagnostic fails."""
    good = at_an_optimum(outcomes)
    if not good:
        raise RefitsLostError([status_of(outcome) for outcome in outcomes], len(outcomes))
    return good


def _how_many_failed(reasons: Sequence[str], total: int) -> str:
    commonest, _ = Counter(reasons).most_common(1)[0]
    return f"{len(reasons)} of {total} refits failed ({commonest.rstrip('.')})."


def failure_check(diagnostic: str, reasons: Sequence[str], total: int) -> tuple[Check, ...]:
    """The check that counts a diagnostic's failed refits, given the reason for each. There is none if none failed."""
    if not reasons:
        return ()
    share_lost = len(reasons) / total
    check = Check(
        share_lost <= _TOLERATED_LOSS,
        f"{label_of(diagnostic).capitalize()}: {_how_many_failed(reasons, total)}",
        "The model may have more parameters than the data support.",
        name=f"{diagnostic}_refits",
        level=caution_if(share_lost > _CRIPPLING_LOSS),
    )
    return (check,)


def refit_check(diagnostic: str, outcomes: Sequence[Fit | Failure]) -> tuple[Check, ...]:
    """`failure_check`, from the refits themselves."""
    good = at_an_optimum(outcomes)
    reasons = [status_of(outcome) for position, outcome in enumerate(outcomes) if position not in good]
    return failure_check(diagnostic, reasons, len(outcomes))


def relative_change(refit: Fit, full: Fit, quantity: str) -> float:
    """The relative difference from the full fit, in the refit's last year. NaN if either lacks an estimate."""
    if quantity not in refit.trajectories or quantity not in full.trajectories:
        return np.nan
    year = refit.trajectories[quantity].last_year
    if year is None:
        return np.nan
    base = full.trajectories[quantity].at(year)
    if base == 0:
        return np.nan
    return (refit.trajectories[quantity].at(year) - base) / abs(base)


def size_bias_if_right(refit: Fit, fit: Fit) -> float | None:
    """How far too high the fit's last stock size is, if the refit is right. None if that cannot be said."""
    quantity = "b_over_bmsy" if fit.is_relative else fit.size_quantity
    change = relative_change(refit, fit, quantity or "")
    if not change > -1:
        return None
    return 1 / (1 + change) - 1


def headline_quantities(fit: Fit) -> list[str]:
    """The trajectories that a diagnostic's figure shows."""
    names = (fit.size_quantity, "fbar", "recruitment", "b_over_bmsy", "f_over_fmsy")
    return [name for name in names if name and name in fit.trajectories]


def overlay(fits: Mapping[str, Fit], quantities: Sequence[str], title: str, caption: str = "") -> Exhibit:
    """The trajectories of several fits, with a panel for each quantity. Only the first fit shows its interval."""
    frames = []
    for name in quantities:
        for label, fit in fits.items():
            if name in fit.trajectories:
                frame = fit.trajectories[name].frame().drop(columns="se")
                frames.append(frame.assign(series=label, panel=QUANTITIES[name]))
    table = pd.concat(frames, ignore_index=True)
    first = next(iter(fits))
    table.loc[table.series != first, ["low", "high"]] = np.nan
    return Exhibit(title, table, "lines", caption, panel_quantities=by_title(quantities))
