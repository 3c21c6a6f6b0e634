"""Whether a fit can be believed, and what to try if not."""

import numpy as np

from otolith.errors import spans
from otolith.models.delay_difference.equations import BIOMASS, MAX_F, RECRUITMENT
from otolith.models.delay_difference.estimation import Solution
from otolith.models.delay_difference.inputs import Inputs
from otolith.models.delay_difference.parameters import LARGEST
from otolith.models.delay_difference.states import States
from otolith.numerics.arrays import Array
from otolith.numerics.curvature import delta_se
from otolith.results import CONVERGED, Trajectory

UNDETERMINED = "biomass not determined"
_ANCHORS = (
    "Hold a catchability (delay-difference.fixed), set delay-difference.virgin=true if the catches start with the "
    "fishery, or try another delay-difference.variance_ratio or method."
)


def status_of(inputs: Inputs, solution: Solution, covariance: Array, states: States, f: Trajectory) -> tuple[str, str]:
    short = states.path.lacking > 0
    short[: len(f.estimate)] |= np.isnan(f.estimate)
    if short.any() or (states.mean[:, 0] <= 0).any():
        years = spans(np.array(inputs.years)[short | (states.mean[:, 0] <= 0)])
        return "catch exceeds biomass", (
            f"The best fit leaves too little biomass for the catch of {years}, even at F = {MAX_F:g}. Check the units "
            "of the catch, the variances and anything fixed. If they are right, the indices fall faster than the "
            f"model can. {_ANCHORS}"
        )
    log_se = delta_se(inputs.spread[RECRUITMENT], covariance)
    largest = np.exp(inputs.theta(solution.x)[[BIOMASS, RECRUITMENT]]).max() / inputs.constants[-1]
    if (largest > LARGEST / 10 and inputs.parameters.free[inputs.catchabilities].all()) or log_se > 10:
        return UNDETERMINED, (
            f"The indices show no effect of the catches, so any large stock fits them as well. {_ANCHORS}"
        )
    if not solution.converged:
        return "no optimum found", f"The search did not settle. {_ANCHORS}"
    if solution.flat.any():
        names = ", ".join(np.array(inputs.parameters.names)[inputs.free][solution.flat])
        return "parameters not determined", f"The data do not separate {names}. Hold one with delay-difference.fixed."
    return CONVERGED, ""


def doubts(
    inputs: Inputs,
    states: States,
    series: dict[str, Trajectory],
    statistics: dict[str, float],
    bounded: tuple[str, ...],
    status: str,
) -> list[str]:
    notes = [f"{name} ended on its bound; the other standard errors take it as known." for name in bounded]
    if inputs.equal_variances:
        notes.append(
            "No variance was given, so recruitment is assumed to vary as much as an index's error does when both are "
            "expressed as biomass. The variance-ratio profile (delay-difference.ratio_profile) shows what that decides."
        )
    if status != CONVERGED:
        return notes
    if (negative := states.mean[:, 2] < 0).any():
        notes.append(
            f"Recruitment is estimated below zero in {spans(np.array(inputs.years)[negative])}: the index fell by "
            "more than mortality explains, and the model has no other place for the loss."
        )
    if statistics.get("recruitment_cv", 0.0) > 1:
        notes.append(
            f"The CV of recruitment is {statistics['recruitment_cv']:.0%}, too large for normal errors: it stands in "
            "for other faults of the model. Try delay-difference.recruitment_cv=0.3, or the method 'least-squares'."
        )
    biomass = series["biomass"]
    if biomass.se[-1] > biomass.estimate[-1]:
        notes.append(f"The size of the stock is barely determined: its CV in the last year is above 100%. {_ANCHORS}")
    return notes
