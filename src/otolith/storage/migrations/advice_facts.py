"""The facts of advice that was saved in formats 1 to 3, which held them only in headings and sentences."""

from dataclasses import replace

from otolith.advice.advice import Advice, StatusFigures
from otolith.outcomes import Outcome
from otolith.reference_points.points import point_label
from otolith.results import Fit

_AGREED = "agreed"
_UNDETERMINED = "; not determined"
"""Followed the basis of a point that was not to be used, and came before the reason."""


def with_advice_facts(outcome: Outcome) -> Outcome:
    advice = outcome.advice
    if advice is None:
        return outcome
    fit = outcome.fit
    bases = dict(zip(advice.reference_points.name, advice.reference_points.basis, strict=True))
    agreed = [name for name, basis in bases.items() if basis == _AGREED]
    # A production model's points are part of its fit, and need no agreeing.
    provisional = [] if fit.is_relative else [name for name in bases if name not in agreed]
    undetermined = {}
    for name, basis in bases.items():
        _, flag, reason = basis.partition(_UNDETERMINED)
        if flag:
            undetermined[name] = reason.removeprefix(": ") or "not determined"
    target = _target(fit, advice)
    is_illustration = any(name in provisional for name in (target, "blim", "btrigger"))
    if "provisional" in advice.options:  # format 1 has no such column
        is_illustration = bool(advice.options.provisional.any())
    advice = replace(
        advice,
        catch_statement=advice.headline,
        target=target,
        agreed=tuple(agreed),
        provisional=tuple(provisional),
        undetermined=undetermined,
        is_illustration=is_illustration,
        judged_in_same_year="next_risk_below_blim" in advice.options,
        status_figures=_status_figures(fit, advice),
    )
    return replace(outcome, advice=advice)


def _target(fit: Fit, advice: Advice) -> str:
    """The heading of F in the Kobe plot's table named the target, as "Mean F / Fmsy"."""
    if fit.is_relative:
        return "fmsy"
    if "kobe" not in advice.exhibits:
        return ""
    label = advice.exhibits["kobe"].table.columns[2].partition(" / ")[2]
    return next((name for name in advice.reference_points.name if point_label(name) == label), "")


def _status_figures(fit: Fit, advice: Advice) -> StatusFigures:
    if fit.is_relative:
        final = fit.statistics
        year = int(final["final_time"])
        return StatusFigures(year, final["final_biomass"], year, final["final_f"])
    size = fit.trajectories[fit.size_quantity or ""]
    f = fit.trajectories["fbar"]
    size_year = size.last_year or 0
    f_year = f.last_year or 0
    if "kobe" in advice.exhibits:
        f_year = int(advice.exhibits["kobe"].table.year.iloc[-1])
    return StatusFigures(size_year, size.at(size_year), f_year, f.at(f_year))
