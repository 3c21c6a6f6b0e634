"""One fit, from prepared data to its `Fit`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from otolith.biology.delay_difference import biomass_autocovariances, biomass_per_recruitment
from otolith.biology.growth import fit_growth, weight_at_age
from otolith.data import BiomassSeries
from otolith.errors import spans
from otolith.models.base import Run
from otolith.models.delay_difference.equations import BIOMASS, MAX_F, PROCESS, RECRUITMENT
from otolith.models.delay_difference.estimation import Solution, solve
from otolith.models.delay_difference.problem import LARGEST, Problem, build
from otolith.models.delay_difference.settings import DelayDifferenceSettings
from otolith.models.delay_difference.states import States, estimate_states, terminal, trajectories
from otolith.numerics.arrays import Array
from otolith.numerics.curvature import delta_se
from otolith.results import CONVERGED, Estimate, Exhibit, Fit, Observations, Trajectory, correlation_exhibit

_UNDETERMINED = "biomass not determined"
_ANCHORS = (
    "Hold a catchability (delay-difference.fixed), set delay-difference.virgin=true if the catches start with the "
    "fishery, or try another delay-difference.variance_ratio or method."
)


def fit_series(settings: DelayDifferenceSettings, data: BiomassSeries, how: Run) -> Fit:
    problem = build(settings, data)
    solution = solve(problem, how)
    if not np.isfinite(solution.value):
        remedy = "The model cannot be evaluated at any start. Check the units of the variances and fixed values."
        return Fit(model=settings, data=data, status="no valid start", remedy=remedy, warnings=problem.notes)
    kalman, theta, seen = problem.structure.kalman, problem.theta(solution.x), np.isfinite(problem.index)
    count, catch_years = int(seen.sum()), len(data.catch.years)
    mean_square = 1.0 if kalman else 2 * solution.value / (count - len(solution.x))
    covariance = solution.covariance * mean_square
    states = estimate_states(problem, solution.x, covariance)
    series = trajectories(problem, states, catch_years)
    status, remedy = _status(problem, solution, covariance, states, series["fbar"])

    if status == _UNDETERMINED:  # errors measured at a bound would only mislead
        covariance, states = covariance * np.nan, replace(states, covariance=states.covariance * np.nan)
        series = trajectories(problem, states, catch_years)

    m, rho, omega = problem.constants[:3]
    statistics = {
        "parameters": len(solution.x) + (not kalman),
        "observations": count,
        "unfished_biomass": float(np.exp(theta[RECRUITMENT]) * biomass_per_recruitment(0.0, m, rho, omega)),
    }
    if kalman:
        objective, log_likelihood = solution.value, -solution.value
        variances = problem.error_variances(theta, states.path.predicted.mean[:, 0])
        statistics |= _variance_statistics(problem, theta, variances)
    else:
        objective, variances = 2 * solution.value, mean_square * states.path.variances
        jacobian = np.log(problem.index * np.sqrt(states.path.variances))[seen].sum()
        log_likelihood = -count / 2 * (np.log(2 * np.pi * objective / count) + 1) - jacobian
        statistics |= {"sum_of_squares": objective, "mean_square_residual": mean_square}

    names, estimates, slopes = _reported(problem, solution, states)
    errors = delta_se(slopes, covariance)
    bounded = tuple(np.array(problem.parameters.names)[problem.free][solution.at_bound].tolist())
    fit = Fit(
        model=settings,
        data=data,
        status=status,
        remedy=remedy,
        objective=objective,
        log_likelihood=float(log_likelihood),
        estimates={n: Estimate(value, se or np.nan) for n, value, se in zip(names, estimates, errors, strict=True)},
        statistics=statistics,
        warnings=(*problem.notes, *_doubts(problem, states, series, statistics, bounded, status)),
        at_bound=bounded,
        trajectories=series,
        observations=_observations(problem, data, theta, states.mean[:, 0], variances),
        optimum={"theta": theta},
    )
    if not how.errors:
        return fit
    exhibits = _exhibits(settings, problem, states, series["biomass"], catch_years)
    exhibits["parameter_correlations"] = correlation_exhibit(names, slopes @ covariance @ slopes.T)
    usable = fit.converged and catch_years > 1
    return replace(
        fit,
        exhibits=exhibits,
        terminal=terminal(problem, solution.x, covariance, states, catch_years) if usable else None,
    )


def _reported(problem: Problem, solution: Solution, states: States) -> tuple[list[str], Array, Array]:
    """Names, natural values and their derivatives in the free parameters. B1 leads, then B0 if it differs."""
    values = np.exp(problem.theta(solution.x))
    slopes = values[:, None] * problem.spread
    table = {name: (values[i], slopes[i]) for i, name in enumerate(problem.parameters.names) if problem.shown[i]}
    if problem.structure.kalman and (
        problem.parameters.names[BIOMASS] == "prior_biomass" or not problem.structure.from_prior
    ):
        start = zip(states.path.predicted.mean[0], states.start_slopes, strict=False)
        table = dict(zip(("initial_biomass", "prior_biomass"), start, strict=True)) | table
    return list(table), np.array([pair[0] for pair in table.values()]), np.array([pair[1] for pair in table.values()])


def _variance_statistics(problem: Problem, theta: Array, variances: Array) -> dict[str, float]:
    """The ratio of eq. 10, and the two correlations of Appendix 1 for a stock fished as before the first year."""
    m, rho, omega, initial_f, _ = problem.constants
    gamma_0, gamma_1 = biomass_autocovariances(2, np.exp(-m - initial_f), rho, omega)
    measurement = np.mean(variances, axis=0, where=np.isfinite(problem.index))
    return {
        "variance_ratio": float(np.exp(theta[PROCESS] - np.log(measurement).mean())),
        "recruitment_cv": float(np.exp(theta[PROCESS] / 2 - theta[RECRUITMENT])),
        "biomass_autocorrelation": float(gamma_1 / gamma_0),
        "biomass_recruitment_correlation": float(gamma_0**-0.5),
    }


def _observations(
    problem: Problem, data: BiomassSeries, theta: Array, biomass: Array, variances: Array
) -> dict[str, Observations]:
    predicted, observations = np.outer(biomass, np.exp(theta[problem.catchabilities])), {}
    for j, survey in enumerate(data.surveys):
        cells = np.s_[survey.years.start - problem.years.start : survey.years.stop - problem.years.start, j : j + 1]
        observed = survey.index.with_values(problem.index[cells])
        observations[survey.name] = Observations(
            observed, predicted[cells], np.sqrt(variances[cells]), log=not problem.structure.kalman
        )
    return observations


def _status(problem: Problem, solution: Solution, covariance: Array, states: States, f: Trajectory) -> tuple[str, str]:
    short = states.path.lacking > 0
    short[: len(f.estimate)] |= np.isnan(f.estimate)
    if short.any() or (states.mean[:, 0] <= 0).any():
        years = spans(np.array(problem.years)[short | (states.mean[:, 0] <= 0)])
        return "catch exceeds biomass", (
            f"The best fit leaves too little biomass for the catch of {years}, even at F = {MAX_F:g}. Check the units "
            "of the catch, the variances and anything fixed. If they are right, the indices fall faster than the "
            f"model can. {_ANCHORS}"
        )
    log_se = delta_se(problem.spread[RECRUITMENT], covariance)
    largest = np.exp(problem.theta(solution.x)[[BIOMASS, RECRUITMENT]]).max() / problem.constants[-1]
    if (largest > LARGEST / 10 and problem.parameters.free[problem.catchabilities].all()) or log_se > 10:
        return _UNDETERMINED, (
            f"The indices show no effect of the catches, so any large stock fits them as well. {_ANCHORS}"
        )
    if not solution.converged:
        return "no optimum found", f"The search did not settle. {_ANCHORS}"
    if solution.flat.any():
        names = ", ".join(np.array(problem.parameters.names)[problem.free][solution.flat])
        return "parameters not determined", f"The data do not separate {names}. Hold one with delay-difference.fixed."
    return CONVERGED, ""


def _doubts(
    problem: Problem,
    states: States,
    series: dict[str, Trajectory],
    statistics: dict[str, float],
    bounded: tuple[str, ...],
    status: str,
) -> list[str]:
    notes = [f"{name} ended on its bound; the other standard errors take it as known." for name in bounded]
    if problem.equal_variances:
        notes.append(
            "No variance was given, so recruitment is assumed to vary as much as an index's error does when both are "
            "expressed as biomass. The variance-ratio profile (delay-difference.ratio_profile) shows what that decides."
        )
    if status != CONVERGED:
        return notes
    if (negative := states.mean[:, 2] < 0).any():
        notes.append(
            f"Recruitment is estimated below zero in {spans(np.array(problem.years)[negative])}: the index fell by "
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


def _exhibits(
    settings: DelayDifferenceSettings, problem: Problem, states: States, biomass: Trajectory, catch_years: int
) -> dict[str, Exhibit]:
    years, catch = np.array(problem.years), problem.catch[:catch_years]
    parts = {"estimate": biomass.estimate, "low": biomass.high, "high": biomass.low}
    rates = {name: np.minimum(catch / values[:catch_years], 1.0) for name, values in parts.items()}
    table = pd.DataFrame({"year": years[:catch_years], **rates}, copy=False)
    exhibits = {"exploitation_rate": Exhibit("Exploitation rate", table, "lines", "Catch over biomass on 1 January.")}
    if problem.structure.kalman:
        stages = {
            "predicted": states.path.predicted.mean,
            "filtered": states.path.filtered.mean,
            "smoothed": states.mean,
        }
        columns = {
            "year": np.tile(years, 3),
            "estimate": np.concatenate([mean[:, 0] for mean in stages.values()]),
            "series": np.repeat(list(stages), len(years)),
        }
        caption = "Given the indices before each year, up to it, and in all years."
        exhibits["filter_biomass"] = Exhibit(
            "Biomass in the filter", pd.DataFrame(columns, copy=False), "lines", caption
        )
    if settings.weights is not None:
        growth, ages = (
            fit_growth(np.array(settings.weights), settings.rho, settings.omega),
            range(len(settings.weights)),
        )
        columns = {
            "age": np.tile(np.add(ages, settings.recruitment_age or 0), 2),
            "estimate": np.array([*settings.weights, *(weight_at_age(age, *growth) for age in ages)]),
            "series": np.repeat(["observed", "fitted"], len(ages)),
        }
        exhibits["growth"] = Exhibit("Weight at age", pd.DataFrame(columns), "lines")
    return exhibits
