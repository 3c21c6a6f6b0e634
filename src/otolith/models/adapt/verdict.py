"""The status of a fit, and what its data leave undetermined."""

from dataclasses import replace

import numpy as np

from otolith.errors import first_few
from otolith.models.adapt.estimation import Solution
from otolith.models.adapt.objective import Objective
from otolith.models.adapt.uncertainty import Errors
from otolith.results import Fit

UNDETERMINED_CV = 1.0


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
        found = "; ".join(f"age {ages[a]}, F = {fit.f_at_age.values[-1, a]:.3g}" for a in loose)
        notes.append(
            f"The indices do not determine age{'s' * (len(loose) > 1)} {', '.join(str(ages[a]) for a in loose)} in "
            f"{year}: each is undetermined, with a CV above {UNDETERMINED_CV:.0%} or a value on a bound "
            f"({found}). {remedy}"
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
        other = "trust-region" if objective.settings.optimiser != "trust-region" else "levenberg-marquardt"
        return replace(
            fit, status="the search stopped short of a minimum", remedy=f"Try adapt.optimiser={other}. {remedy}"
        )
    if flat := [name for name in flat if name not in fit.at_bound]:
        return replace(fit, status=f"not identified: {first_few(flat, 8, '; ')}", remedy=remedy)
    if not objective.settings.untuned and fit.statistics["degrees_of_freedom"] <= 0:
        return replace(fit, status="no more observations than parameters", remedy=remedy)
    return fit
