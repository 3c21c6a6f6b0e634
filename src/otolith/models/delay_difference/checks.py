"""Whether a fit can be believed, and what to try if not. `results.plausibility` has the checks that models share."""

import numpy as np

from otolith.data import BiomassSeries
from otolith.errors import spans
from otolith.models.delay_difference.borrowed import history
from otolith.models.delay_difference.equations import MAX_F
from otolith.models.delay_difference.estimation import Solution
from otolith.models.delay_difference.inputs import Inputs
from otolith.models.delay_difference.parameters import LARGEST
from otolith.models.delay_difference.states import RECENT_RECRUITMENTS, States
from otolith.models.delay_difference.structure import BIOMASS, RECRUITMENT, STEEPNESS
from otolith.numerics.arrays import Array
from otolith.numerics.curvature import delta_se
from otolith.results import Cause, Fit, FitFailure, Trajectory
from otolith.results.formatting import amount
from otolith.results.plausibility import RECENT_YEARS, Fault

TYPICAL_GAP, LATEST_GAP = 1.5, 2.0
"""The largest factors between the biomass and that of the cohort analysis which gave its scale."""
_ANCHOR = "If a catchability is known, hold it with delay-difference.fixed."
_USE_AGES = "If the data are right, one biomass cannot follow this stock: use a model with ages."
UNDETERMINED = FitFailure(
    Cause.NOT_DETERMINED,
    "biomass not determined",
    f"The indices show no effect of the catches, so any large stock fits them as well. {_ANCHOR}",
)


def failure_of(
    inputs: Inputs, solution: Solution, covariance: Array, states: States, f: Trajectory
) -> FitFailure | None:
    short = (states.path.lacking > 0) | ~(states.mean[:, 0] > 0)
    short[: len(f.estimate)] |= np.isnan(f.estimate)
    if short.any():
        years = np.array(inputs.years)[short]
        remedy = (
            f"The best fit leaves too little biomass for the catch of {spans(years)}, even at F = {MAX_F:g}. Check the "
            "catch and indices there, and the units of anything that is set or held."
        )
        if years[-1] < inputs.years[len(inputs.years) // 3]:
            remedy += f" If they are in doubt, leave those years out with data.first_year={years[-1] + 1}."
        if inputs.borrows_scale:
            remedy += f" {_USE_AGES}"
        return FitFailure(Cause.BREAKDOWN, "catch exceeds biomass", remedy)
    log_se = delta_se(inputs.spread[RECRUITMENT], covariance)
    largest = np.exp(inputs.theta(solution.x)[[BIOMASS, RECRUITMENT]]).max() / inputs.constants[-1]
    if (largest > LARGEST / 10 and inputs.parameters.free[inputs.catchabilities].all()) or log_se > 10:
        return UNDETERMINED
    if not solution.converged:
        remedy = " ".join(["The search did not settle.", *_simplifications(inputs)])
        return FitFailure(Cause.NO_OPTIMUM, "no optimum found", remedy)
    if solution.flat.any():
        names = ", ".join(np.array(inputs.parameters.names)[inputs.free][solution.flat])
        remedy = f"The data do not separate {names}. Hold one with delay-difference.fixed."
        return FitFailure(Cause.NOT_DETERMINED, "parameters not determined", remedy)
    return None


def _simplifications(inputs: Inputs) -> list[str]:
    """Ways to leave the search less to find, of those that this fit has not yet taken."""
    remedies = []
    of_biomass = inputs.index[:, ~np.array(inputs.structure.of_recruits)]
    unseen = inputs.years[: int(np.isfinite(of_biomass).any(axis=1).argmax())]
    if unseen and inputs.free[BIOMASS]:
        remedies.append(f"No index covers {spans(unseen)}: set delay-difference.start='first-index'.")
    if inputs.free[STEEPNESS]:
        remedies.append("Hold the steepness with delay-difference.fixed.steepness.")
    if inputs.borrows_scale:
        remedies.append(_USE_AGES)
    elif inputs.parameters.free[inputs.catchabilities].all():
        remedies.append(_ANCHOR)
    return remedies


def doubts(fit: Fit, inputs: Inputs, level: float) -> list[str]:
    """`level` is the recruitment of forecasts, as a share of the model's mean."""
    notes = [f"{name} ended on its bound; the other standard errors take it as known." for name in fit.at_bound]
    if fit.scale_from:
        notes.append(
            f"The size of the stock is borrowed from {fit.scale_from} of the same catches and surveys, so this fit is "
            "no independent check on it. It is raised by the share of the catch that is not yet recruited."
        )
    if inputs.equal_variances:
        profile = " The variance-ratio profile (delay-difference.ratio_profile) shows what that decides."
        notes.append(
            "No variance was given, so recruitment is assumed to vary as much as an index's error does when both are "
            f"expressed as biomass.{profile if inputs.structure.kalman else ''}"
        )
    scale_is_free = inputs.free[inputs.catchabilities].all() and not fit.scale_from
    if inputs.structure.method == "free-recruitment" and scale_is_free and not inputs.equal_variances:
        notes.append(
            "With variances in set units, this method's sum of squares favours a small stock, whose recruitments are "
            "cheap to move. The method 'kalman' has no such bias."
        )
    if not fit.converged:
        return notes
    if len(unseen := _before_any_index(fit)) > 1:
        notes.append(f"No index covers {spans(unseen)}, so the biomass of those years rests on the model alone.")
    latest = _over_cohort_analysis(fit)[-1:]
    if (np.abs(latest) > np.log(TYPICAL_GAP)).any():
        notes.append(f"The latest biomass is {np.exp(latest[0]):.2g} times that of the cohort analysis.")
    if inputs.structure.curve == "constant":
        notes += _forecast_notes(fit, level)
    if inputs.structure.in_logs:
        return notes
    remedy = " delay-difference.errors='lognormal' keeps it positive." if not fit.model.variances_have_units else ""
    if (negative := fit.trajectories["recruitment"].estimate < 0).any():
        notes.append(
            f"Recruitment is estimated below zero in {spans(np.array(inputs.years)[negative])}: the index fell by "
            f"more than mortality explains, and the model has no other place for the loss.{remedy}"
        )
    if fit.statistics["recruitment_cv"] > 1:
        notes.append(
            "The CV of recruitment is over 100%, too large for normal errors: it stands in for other faults of the "
            "model. Try delay-difference.recruitment_cv=0.3, or the method 'least-squares'."
        )
    return notes


def _forecast_notes(fit: Fit, level: float) -> list[str]:
    notes = []
    if abs(level - 1) > 0.1:
        notes.append(
            f"Advice looks ahead with the recruitment of the last {RECENT_RECRUITMENTS} years, {level:.0%} of its "
            "long-term mean. To use that mean, set delay-difference.forecast_recruitment='mean'."
        )
    assumed = level * fit.estimates["recruitment"].estimate
    if (share := fit.trajectories["recruitment"].estimate[-RECENT_YEARS:].mean() / assumed) < 2 / 3:
        notes.append(
            f"Recruitment in the last {RECENT_YEARS} years is {share:.0%} of what forecasts and reference points "
            "assume. If it stays low, they are too hopeful."
        )
    return notes


def own_faults(fit: Fit) -> list[Fault]:
    """What makes a converged fit of this model, and of no other, implausible."""
    faults, biomass, unseen = [], fit.trajectories["biomass"].estimate, _before_any_index(fit)
    if unseen and biomass[0] > 2 * max(fit.statistics["unfished_biomass"], biomass[len(unseen)]):
        faults.append(
            Fault(
                f"nothing sets the biomass in {spans(unseen)}",
                f"No index covers those years, and the fit starts them at {amount(biomass[0], fit.units['biomass'])}, "
                "over twice the unfished biomass. Set delay-difference.start='first-index'.",
            )
        )
    gaps = _over_cohort_analysis(fit)
    if gaps.size:
        typical, latest = np.exp(np.sqrt(np.mean(gaps**2))), np.exp(abs(gaps[-1]))
        if typical > TYPICAL_GAP or latest > LATEST_GAP:
            faults.append(
                Fault(
                    "it contradicts the catch at age",
                    f"Its biomass differs from the cohort analysis that gave its scale by a factor of {typical:.1f} "
                    f"in a typical year and {latest:.1f} in the last. The surveys, summed over ages, do not follow "
                    "this stock closely enough: use a model with ages.",
                )
            )
    return faults


def _before_any_index(fit: Fit) -> range:
    """The first years, if no index of biomass covers them and no setting gives their biomass."""
    years = fit.data.years
    if fit.model.virgin or fit.model.holds("initial_biomass", "prior_biomass"):
        return years[:0]
    indices = [
        each.observed.on(years) for name, each in fit.observations.items() if name not in fit.model.recruitment_indices
    ]
    return years[: int(np.isfinite(np.hstack(indices)).any(axis=1).argmax())]


def _over_cohort_analysis(fit: Fit) -> Array:
    """The log of biomass over that of the analysis which gave its scale, in the years with catch that both have."""
    assert isinstance(fit.data, BiomassSeries)
    if not fit.scale_from:
        return np.zeros(0)
    gaps = np.log(fit.trajectories["biomass"].estimate / history(fit.data, "biomass"))[: len(fit.data.catch.years)]
    return gaps[np.isfinite(gaps)]
