"""Leaving out one survey at a time, to see whether the surveys tell the same story."""

from collections.abc import Mapping

from otolith.diagnostics.finding import Finding
from otolith.diagnostics.refitting import (
    headline_quantities,
    overlay,
    refit_check,
    refit_summary,
    refits,
    relative_change,
    size_bias_if_right,
    succeeded,
)
from otolith.diagnostics.verdict import MATERIAL_SIZE, Check, caution_if
from otolith.errors import InputError, NotApplicableError
from otolith.results import Fit
from otolith.results.trajectory import QUANTITIES
from otolith.workers.parallel import Workers


def leave_out(fit: Fit, workers: Workers) -> Finding:
    """A survey matters too much if, without it, the last stock size leaves the full fit's interval."""
    names = [survey.name for survey in fit.data.surveys if survey.name in fit.observations]
    if len(names) < 2:
        raise NotApplicableError("The fit uses only one survey, so none can be left out.")
    names = [name for name in names if _can_do_without(fit, name)]
    if not names:
        raise NotApplicableError("The model needs each of its surveys, so none can be left out.")

    outcomes = refits(fit, [fit.data.without(name) for name in names], workers, "leave one out")
    good = {names[position]: refit for position, refit in succeeded(outcomes).items()}
    checks = refit_check("leave_out", outcomes)
    if fit.size_quantity is not None:
        checks = (_check(fit, fit.size_quantity, good), *checks)
    summaries = [{"without": name, **refit_summary(outcome)} for name, outcome in zip(names, outcomes, strict=True)]
    fits = {"All data": fit} | {f"Without {name}": refit for name, refit in good.items()}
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
    for name, refit in without.items():
        if _leaves_the_interval(refit, fit, size):
            changes[name] = relative_change(refit, fit, size)
    if not changes:
        return Check(True, f"{subject} stays within its interval.", name="leave_out")
    listed = ", ".join(f"{name} ({change:+.0%})" for name, change in changes.items())
    weightiest = max(changes, key=lambda name: abs(changes[name]))
    return Check(
        False,
        f"{subject} leaves its interval without {listed}.",
        "The surveys disagree. Check which is the more reliable, and how they are weighted.",
        name="leave_out",
        level=caution_if(abs(changes[weightiest]) >= MATERIAL_SIZE),
        size_bias=size_bias_if_right(without[weightiest], fit),
    )


def _leaves_the_interval(refit: Fit, fit: Fit, size: str) -> bool:
    full = fit.trajectories[size]
    if size not in refit.trajectories:
        return False
    year = refit.trajectories[size].last_year
    if year is None or year not in full.years:
        return False
    row = year - full.first_year
    estimate = refit.trajectories[size].at(year)
    return bool(estimate < full.low[row] or estimate > full.high[row])
