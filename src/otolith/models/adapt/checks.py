"""The status of a fit, and what its data leave undetermined."""

from dataclasses import replace

import numpy as np

from otolith.errors import first_few
from otolith.models.adapt.estimation import Solution
from otolith.models.adapt.objective import Objective
from otolith.models.adapt.uncertainty import Errors
from otolith.results import Cause, Fit, FitFailure
from otolith.results.plausibility import RUNAWAY_F

UNDETERMINED_CV = 1.0
RESCUE_SD = 0.5


def ages_to_rescue(objective: Objective, solution: Solution) -> list[int]:
    """The ages whose runaway F calls for automatic shrinkage.

    A complete catch never does: estimates from one are plain least squares unless the settings ask for more.
    """
    settings = objective.settings
    allowed = settings.f_shrinkage == "auto" and settings.catch == "exact" and settings.intervals != "noaa"
    if not allowed or settings.untuned or not objective.catch.filled.any():
        return []
    last_f = objective.evaluate(solution.vector[None])[0].f[0, -1]
    return [objective.grid.stock.ages[a] for a in objective.ties.free if last_f[a] > RUNAWAY_F]


def with_status(fit: Fit, objective: Objective, solution: Solution, errors: Errors, flat: list[str]) -> Fit:
    """Set the status, and name what the data leave undetermined."""
    grid, notes = objective.grid, list(objective.notes)
    ages, year = grid.stock.ages, grid.years[-2]
    assert fit.f_at_age is not None
    cvs = np.fmax(errors.index_se("f")[-1, :-1], np.append(errors.index_se("numbers")[-1, 1:-1], 0.0))
    troubled = {*flat, *fit.at_bound}
    loose = [
        a
        for a in objective.ties.free
        if cvs[a] > UNDETERMINED_CV or troubled & {f"survivors[age {ages[a]}]", f"f[{year}, age {ages[a]}]"}
    ]
    remedy = "Tie ages with adapt.terminal_ages and adapt.partial_recruitment, or add an index by age."
    if loose:
        can_shrink = not (objective.shrunk or objective.settings.intervals == "noaa")
        shrink = f" Or pull F towards its recent mean with adapt.f_shrinkage={RESCUE_SD}." if can_shrink else ""
        found = "; ".join(f"age {ages[a]}, F = {fit.f_at_age.values[-1, a]:.3g}" for a in loose)
        noun = "ages" if len(loose) > 1 else "age"
        notes.append(
            f"The indices do not determine {noun} {', '.join(str(ages[a]) for a in loose)} in "
            f"{year}: each is undetermined, with a CV above {UNDETERMINED_CV:.0%} or a value on a bound "
            f"({found}). {remedy}{shrink}"
        )
    if fit.at_bound:
        notes.append(f"On a bound, where standard errors do not hold: {first_few(fit.at_bound, 8, '; ')}.")
    if solution.collapsed:
        notes.append(
            f"Estimated weights collapsed onto {first_few(solution.collapsed, 8, '; ')}, which is fitted almost "
            "exactly and dominates the result. Use equal or supplied weights."
        )
    fit = replace(fit, warnings=tuple(notes))
    if not solution.minimum.converged:
        return fit.with_failure(FitFailure(Cause.NO_OPTIMUM, "the search stopped short of a minimum", remedy))
    if unidentified := [name for name in flat if name not in fit.at_bound]:
        if objective.settings.catch == "with-error" or objective.settings.oldest == "estimate":
            remedy = 'Estimate less: set adapt.catch="exact" and adapt.oldest="ratio".'
        status = f"not identified: {first_few(unidentified, 8, '; ')}"
        return fit.with_failure(FitFailure(Cause.NOT_DETERMINED, status, remedy))
    if not objective.settings.untuned and fit.statistics["degrees_of_freedom"] <= 0:
        return fit.with_failure(FitFailure(Cause.NOT_DETERMINED, "no more observations than parameters", remedy))
    return fit
