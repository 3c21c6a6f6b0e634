"""From an optimum to a `Fit`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from otolith.biology.delay_difference import biomass_autocovariances, biomass_per_recruitment
from otolith.biology.growth import fit_growth, weight_at_age
from otolith.data import BiomassSeries
from otolith.models.base import Run
from otolith.models.delay_difference.borrowed import history
from otolith.models.delay_difference.checks import UNDETERMINED, doubts, failure_of
from otolith.models.delay_difference.equations import MAX_F
from otolith.models.delay_difference.estimation import Solution, scale_covariance
from otolith.models.delay_difference.inputs import Inputs, build
from otolith.models.delay_difference.settings import DelayDifferenceSettings
from otolith.models.delay_difference.states import (
    States,
    estimate_states,
    fishing_mortality,
    forecast_level,
    terminal,
    trajectories,
)
from otolith.models.delay_difference.structure import BIOMASS, PROCESS, RECRUITMENT
from otolith.models.shared.f_ratios import with_cv_as_assumed
from otolith.numerics.arrays import Array
from otolith.numerics.curvature import delta_se
from otolith.results import Cause, Estimate, Exhibit, Fit, FitFailure, Observations, Trajectory, correlation_exhibit
from otolith.results.exhibit import lines_of


def as_fit(settings: DelayDifferenceSettings, data: BiomassSeries, inputs: Inputs, solution: Solution, how: Run) -> Fit:
    if not np.isfinite(solution.value):
        remedy = "The model cannot be evaluated at any start. Check the units of the variances and fixed values."
        unfitted = Fit(model=settings, data=data, warnings=inputs.notes)
        return unfitted.with_failure(FitFailure(Cause.NO_START, "no valid start", remedy))
    varies, theta, seen = inputs.structure.recruitment_varies, inputs.theta(solution.x), np.isfinite(inputs.index)
    count, catch_years = int(seen.sum()), len(data.catch.years)
    penalty = float((inputs.prior_residuals(solution.x)[0] ** 2).sum() / 2)
    misfit = solution.value - solution.prior_weight * penalty
    mean_square = 1.0 if varies else 2 * misfit / (count - len(solution.x))
    covariance = solution.covariance * mean_square + scale_covariance(inputs, solution)
    states = estimate_states(inputs, solution.x, covariance)
    series = trajectories(inputs, states, catch_years)
    failure = failure_of(inputs, solution, covariance, states, series["fbar"])

    if failure is UNDETERMINED:  # errors measured at a bound would only mislead
        covariance, states = covariance * np.nan, replace(states, covariance=states.covariance * np.nan)
        series = trajectories(inputs, states, catch_years)

    m, rho, omega = inputs.constants[:3]
    statistics: dict[str, Any] = {
        "parameters": len(solution.x) if varies else len(solution.x) + 1,  # least squares also estimates σ²
        "observations": count,
        "unfished_biomass": float(np.exp(theta[RECRUITMENT]) * biomass_per_recruitment(0.0, m, rho, omega)),
    }
    if settings.scale == "cohort-analysis":
        statistics["scale_from"] = "a tuned cohort analysis"
    if varies:
        objective, log_likelihood = solution.value, -solution.value if inputs.structure.kalman else np.nan
        variances = inputs.error_variances(theta, _expected(inputs, theta, states.path.predicted.mean))
        if not inputs.structure.kalman:
            statistics["sum_of_squares"] = float((states.path.errors**2 / states.path.variances).sum())
        statistics |= _variance_statistics(inputs, theta, variances)
    else:
        objective, variances = 2 * misfit, mean_square * states.path.variances
        jacobian = np.log(inputs.index * np.sqrt(states.path.variances))[seen].sum()
        log_likelihood = -count / 2 * (np.log(2 * np.pi * 2 * misfit / count) + 1) - jacobian - penalty
        statistics |= {"sum_of_squares": 2 * misfit, "mean_square_residual": mean_square}

    names, estimates, slopes = _reported(inputs, solution, states)
    errors = delta_se(slopes, covariance)
    bounded = tuple(np.array(inputs.parameters.names)[inputs.free][solution.at_bound].tolist())
    fit = Fit(
        model=settings,
        data=data,
        objective=objective,
        log_likelihood=float(log_likelihood),
        estimates={n: Estimate(value, se or np.nan) for n, value, se in zip(names, estimates, errors, strict=True)},
        parameter_facts=inputs.parameters.facts,
        statistics=statistics,
        at_bound=bounded,
        trajectories=series,
        observations=_observations(inputs, data, _expected(inputs, theta, states.mean), variances),
        optimum={"theta": theta},
    )
    fit = fit.with_failure(failure)
    level = forecast_level(settings, theta, states, catch_years)
    fit = replace(fit, warnings=(*inputs.notes, *doubts(fit, inputs, level)))
    if not how.errors:
        return fit
    if fit.scale_from:
        fit = with_cv_as_assumed(fit, {"biomass": _cv_as_assumed(settings, data, inputs, solution, states)})
    exhibits = _exhibits(settings, data, inputs, states, series["biomass"])
    exhibits["parameter_correlations"] = correlation_exhibit(names, slopes @ covariance @ slopes.T)
    usable = fit.converged and catch_years > 1
    return replace(
        fit,
        exhibits=exhibits,
        terminal=terminal(inputs, solution.x, covariance, states, catch_years, level) if usable else None,
    )


def _cv_as_assumed(
    settings: DelayDifferenceSettings, data: BiomassSeries, inputs: Inputs, solution: Solution, states: States
) -> Array:
    """The yearly CV of biomass, without what `f_ratio_sd` adds."""
    as_assumed = build(settings.replace(f_ratio_sd=0.0), data)
    added = scale_covariance(inputs, solution) - scale_covariance(as_assumed, solution)
    slopes = states.slopes[:, 0]
    variances = states.se(0) ** 2 - (slopes @ added * slopes).sum(axis=1)
    return np.sqrt(variances) / states.mean[:, 0]


def _reported(inputs: Inputs, solution: Solution, states: States) -> tuple[list[str], Array, Array]:
    """Names, natural values and their derivatives in the free parameters. B1 leads, then B0 if it differs."""
    values = np.exp(inputs.theta(solution.x))
    slopes = values[:, None] * inputs.spread
    table = {name: (values[i], slopes[i]) for i, name in enumerate(inputs.parameters.names) if inputs.shown[i]}
    if inputs.structure.kalman and (
        inputs.parameters.names[BIOMASS] == "prior_biomass" or not inputs.structure.from_prior
    ):
        start = zip(states.path.predicted.mean[0], states.start_slopes, strict=False)
        table = dict(zip(("initial_biomass", "prior_biomass"), start, strict=True)) | table
    return list(table), np.array([pair[0] for pair in table.values()]), np.array([pair[1] for pair in table.values()])


def _variance_statistics(inputs: Inputs, theta: Array, variances: Array) -> dict[str, float]:
    """The ratio of eq. 10, and the two correlations of Appendix 1 for a stock fished as before the first year."""
    m, rho, omega, initial_f, _ = inputs.constants
    gamma_0, gamma_1 = biomass_autocovariances(2, np.exp(-m - initial_f), rho, omega)
    measurement = np.mean(variances, axis=0, where=np.isfinite(inputs.index))
    ratio = {"variance_ratio": float(np.exp(theta[PROCESS] - np.log(measurement).mean()))}
    return ({} if inputs.structure.lognormal else ratio) | {
        "recruitment_cv": float(np.exp(theta[PROCESS] / 2 - theta[RECRUITMENT])),
        "biomass_autocorrelation": float(gamma_1 / gamma_0),
        "biomass_recruitment_correlation": float(gamma_0**-0.5),
    }


def _expected(inputs: Inputs, theta: Array, states: Array) -> Array:
    f = np.nan_to_num(fishing_mortality(inputs, states[:, 0])[0], nan=MAX_F)
    return inputs.expected(theta, states[:, 0], states[:, 2], f)


def _observations(inputs: Inputs, data: BiomassSeries, predicted: Array, variances: Array) -> dict[str, Observations]:
    observations = {}
    for j, survey in enumerate(data.surveys):
        cells = np.s_[survey.years.start - inputs.years.start : survey.years.stop - inputs.years.start, j : j + 1]
        observed = survey.index.with_values(inputs.index[cells])
        observations[survey.name] = Observations(
            observed, predicted[cells], np.sqrt(variances[cells]), log=inputs.structure.in_logs
        )
    return observations


def _exhibits(
    settings: DelayDifferenceSettings, data: BiomassSeries, inputs: Inputs, states: States, biomass: Trajectory
) -> dict[str, Exhibit]:
    catch_years = len(data.catch.years)
    years, catch = np.array(inputs.years), inputs.catch[:catch_years]
    parts = {"estimate": biomass.estimate, "low": biomass.high, "high": biomass.low}
    rates = {name: np.minimum(catch / values[:catch_years], 1.0) for name, values in parts.items()}
    table = pd.DataFrame({"year": years[:catch_years], **rates}, copy=False)
    exhibits = {"exploitation_rate": Exhibit("Exploitation rate", table, "lines", "Catch over biomass on 1 January.")}
    if inputs.structure.kalman:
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
        exhibits["filter_biomass"] = lines_of(
            "biomass", "Biomass in the filter", pd.DataFrame(columns, copy=False), caption
        )
    if settings.scale == "cohort-analysis":
        columns = {
            "year": np.tile(years, 2),
            "estimate": np.append(biomass.estimate, history(data, "biomass")),
            "series": np.repeat(["delay-difference", "cohort analysis"], len(years)),
        }
        caption = "The cohort analysis gives the level, and the indices give the course."
        exhibits["cohort_biomass"] = lines_of(
            "biomass", "Biomass beside the cohort analysis", pd.DataFrame(columns), caption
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
