"""Leaving out one survey at a time, to see whether the surveys tell the same story."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from otolith.diagnostics.finding import Finding
from otolith.diagnostics.refitting import (
    headline_quantities,
    overlay,
    refit,
    refit_check,
    refit_summary,
    refits,
    relative_change,
    size_bias_if_right,
    succeeded,
)
from otolith.diagnostics.verdict import MATERIAL_SIZE, Check, caution_if
from otolith.diagnostics.what_if import Refitter
from otolith.errors import InputError, NotApplicableError
from otolith.models.base import Run
from otolith.results import Fit
from otolith.results.trajectory import QUANTITIES
from otolith.workers.parallel import Workers, attempt

_Z99 = 2.576


def leave_out(fit: Fit, workers: Workers) -> Finding:
    """Refit without each survey. The check fails if the last stock size then leaves the full fit's interval."""
    names = [survey.name for survey in fit.data.surveys if survey.name in fit.observations]
    if len(names) < 2:
        raise NotApplicableError("The fit uses only one survey, so none can be left out.")
    names = [name for name in names if _can_do_without(fit, name)]
    if not names:
        raise NotApplicableError("The model needs each of its surveys, so none can be left out.")

    outcomes = refits(fit, [fit.data.without(name) for name in names], workers, "leave one out")
    good = {names[position]: reduced for position, reduced in succeeded(outcomes).items()}
    checks = refit_check("leave_out", outcomes)
    if fit.size_quantity is not None:
        checks = (_check(fit, fit.size_quantity, good), *checks)
    summaries = [{"without": name, **refit_summary(outcome)} for name, outcome in zip(names, outcomes, strict=True)]
    fits = {"All data": fit} | {f"Without {name}": reduced for name, reduced in good.items()}
    figure = overlay(fits, headline_quantities(fit), "Leaving out one survey at a time")
    return Finding({"leave_out": summaries}, checks, {"leave_out": figure})


def _can_do_without(fit: Fit, name: str) -> bool:
    """A model may refuse the rest of the data, or make the series again from them."""
    try:
        return name not in fit.model.prepared(fit.data.without(name)).series()
    except InputError:
        return False


def _check(fit: Fit, size: str, without: Mapping[str, Fit]) -> Check:
    subject = f"Leave one out: the latest {QUANTITIES[size].lower()}"
    changes = {}
    for name, reduced in without.items():
        if _leaves_the_interval(reduced, fit, size):
            changes[name] = relative_change(reduced, fit, size)
    if not changes:
        return Check(True, f"{subject} stays within its interval.", name="leave_out")
    listed = ", ".join(f"{name} ({change:+.0%})" for name, change in changes.items())
    material = [name for name, change in changes.items() if abs(change) >= MATERIAL_SIZE]
    conflicting = [name for name in material if _is_beyond_chance(without[name], fit, size)]
    weightiest = max(conflicting or changes, key=lambda name: abs(changes[name]))
    remedy = "The fit leans on that survey, though the others are too imprecise to contradict it."
    if conflicting:
        remedy = "The surveys disagree. Check which is the more reliable, and how they are weighted."
    return Check(
        False,
        f"{subject} leaves its interval without {listed}.",
        remedy,
        name="leave_out",
        level=caution_if(bool(conflicting)),
        size_bias=size_bias_if_right(without[weightiest], fit),
    )


def _is_beyond_chance(reduced: Fit, fit: Fit, size: str) -> bool:
    """Hausman's test at the 1% level. Without its best survey any fit wanders, and that is no sign of conflict.

    If the surveys agree, the variance of the change is what the fit's variance grows by when one is left out.
    """
    with_errors = attempt(partial(refit, fit.model, reduced.data, Run(start=reduced)))
    year = reduced.trajectories[size].last_year or 0
    own_variance = _log_variance(fit, size, year)
    variance = own_variance
    if isinstance(with_errors, Fit) and with_errors.at_optimum:
        # Without a survey that conflicts, the rest fit better and the variance can even shrink, so there is a floor.
        variance = np.fmax(_log_variance(with_errors, size, year) - own_variance, own_variance)
    change = np.log(reduced.trajectories[size].at(year) / fit.trajectories[size].at(year))
    return bool(abs(change) > _Z99 * np.sqrt(variance * Refitter.of(fit).overdispersion))


def _log_variance(fit: Fit, size: str, year: int) -> float:
    trajectory = fit.trajectories[size]
    return float(trajectory.se[year - trajectory.first_year] / trajectory.at(year)) ** 2


def _leaves_the_interval(reduced: Fit, fit: Fit, size: str) -> bool:
    full = fit.trajectories[size]
    if size not in reduced.trajectories:
        return False
    year = reduced.trajectories[size].last_year
    if year is None or year not in full.years:
        return False
    row = year - full.first_year
    estimate = reduced.trajectories[size].at(year)
    return bool(estimate < full.low[row] or estimate > full.high[row])
