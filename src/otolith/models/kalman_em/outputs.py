"""From an optimum to a `Fit`."""

from dataclasses import replace
from typing import Any

import numpy as np

from otolith.data import AgeTable
from otolith.models.kalman_em import checks
from otolith.models.kalman_em.estimation import Solution, saved
from otolith.models.kalman_em.exhibits import exhibits
from otolith.models.kalman_em.inputs import Inputs
from otolith.models.kalman_em.posterior import Posterior
from otolith.models.shared.f_ratios import with_cv_as_assumed
from otolith.numerics.arrays import Array
from otolith.results import AgeState, Cause, Estimate, Fit, FitFailure, Observations, Trajectory


def to_fit(solution: Solution, *, errors: bool) -> Fit:
    likelihood = solution.likelihood
    stock, settings = likelihood.inputs.stock, likelihood.settings
    if not np.isfinite(solution.minimum.value):
        remedy = "The likelihood cannot be computed at the start. Check the values in 'fixed', and the data's units."
        return Fit(model=settings, data=stock).with_failure(FitFailure(Cause.NO_START, "no valid start", remedy))
    posterior = Posterior(solution, errors=errors)
    failure = checks.failure_of(solution, posterior)
    estimates, objective, log_likelihood = posterior.estimates(), solution.minimum.value, np.nan
    if settings.method == "em":
        log_likelihood = -objective  # with the anchor and the shrinkage, as profiles need what was maximised
    else:
        estimates, objective = _least_squares(posterior, estimates, objective)
    f = _fishing_mortality(posterior)
    mortality = None
    if "survival" in estimates:
        mortality = AgeTable(stock.years[0], stock.ages[0], np.full(f.shape, -np.log(estimates["survival"][0])))
    fit = Fit(
        model=settings,
        data=stock,
        objective=objective,
        log_likelihood=log_likelihood,
        estimates={name: Estimate(*pair) for name, pair in estimates.items()},
        parameter_facts=likelihood.parameters.facts,
        statistics=_statistics(solution, posterior),
        warnings=tuple(checks.warnings(solution, posterior)),
        at_bound=solution.at_bound,
        trajectories=_trajectories(posterior, f),
        numbers_at_age=AgeTable(stock.years[0], stock.ages[0], posterior["numbers"]),
        f_at_age=AgeTable(stock.years[0], stock.ages[0], f[: stock.catch.years.stop - stock.years[0]]),
        natural_mortality=mortality,
        observations=_observations(posterior),
        exhibits=exhibits(solution, posterior) if errors else {},
        terminal=_terminal(posterior, f),
        optimum=saved(solution) | {"dispersion": np.array([posterior.dispersion])},
    )
    if errors and fit.scale_from:
        cvs = {name: (posterior.se(name, as_assumed=True) / posterior[name])[:, 0] for name in ("ssb", "biomass")}
        fit = with_cv_as_assumed(fit, cvs)
    return fit.with_failure(failure)


def _least_squares(posterior: Posterior, estimates: dict[str, Any], objective: float) -> tuple[dict[str, Any], float]:
    """The coefficients with the one standard deviation, and eq. 3 in fish or as shares of the cohorts."""
    families = posterior.likelihood.parameters.families
    assumed = next(value for name, (value, _) in estimates.items() if families[name] == "process_sd")
    coefficients = ("catchability", "catchability_year", "survey_effect")
    kept = {name: pair for name, pair in estimates.items() if families[name] in coefficients}
    return kept | {"residual_sd": (assumed * np.sqrt(posterior.dispersion), np.nan)}, 2 * objective * assumed**2


def _statistics(solution: Solution, posterior: Posterior) -> dict[str, Any]:
    likelihood = solution.likelihood
    inputs = likelihood.inputs
    statistics: dict[str, Any] = {
        "parameters": len(solution.minimum.x),
        "observations": int(inputs.present.sum()),
        "form": "observation" if inputs.mode else "removal",
        "negative_cells": int((posterior["numbers"] < 0).sum()),
        "evaluations": solution.minimum.evaluations,
    }
    if inputs.anchored:
        statistics["anchor_log_sd"] = posterior.anchor_sd
        statistics["scale_from"] = "a tuned cohort analysis" if inputs.tuned else "a simple cohort analysis"
    if likelihood.settings.method == "least-squares":
        return statistics | {"degrees_of_freedom": posterior.degrees_of_freedom}
    statistics["recruitment_order"] = likelihood.choice.recruitment_order
    if inputs.mode:
        statistics["exploitation"] = inputs.mode
    if inputs.mode == "smooth":
        statistics["exploitation_order"] = likelihood.choice.exploitation_order
    return statistics


def _unknown_catch(inputs: Inputs) -> Array:
    """NaN where neither the data nor the model say what was caught, and 0 elsewhere."""
    unknown = np.isnan(inputs.catch)
    if inputs.mode == "separable":
        unknown &= unknown[:, inputs.stock.catch.first_age - inputs.stock.ages[0] :].all(axis=1, keepdims=True)
    elif inputs.mode:
        unknown[:] = False
    unknown[inputs.stock.catch.years.stop - inputs.stock.years[0] :] = True
    return np.where(unknown, np.nan, 0.0)


def _fishing_mortality(posterior: Posterior) -> Array:
    inputs = posterior.likelihood.inputs
    return np.where((posterior["survivors"] > 0) | (inputs.catch == 0), posterior["f"], np.nan) + _unknown_catch(inputs)


def _log_se(estimate: Array, se: Array) -> Array:
    """Of the lognormal with this mean and standard error."""
    return np.sqrt(np.log1p((se / estimate) ** 2))


def _trajectories(posterior: Posterior, f: Array) -> dict[str, Trajectory]:
    """Intervals are lognormal, except about an estimate that is not positive."""
    inputs = posterior.likelihood.inputs
    stock, trajectories = inputs.stock, {}
    gaps = {"fbar": 0 * f[:, stock.fbar_mask > 0].sum(axis=1), "catch": _unknown_catch(inputs).sum(axis=1)}
    for name in ("ssb", "biomass", "abundance", "fbar", "recruitment", "catch"):
        estimate = posterior[name][:, 0] + gaps.get(name, 0.0)
        se = posterior.se(name)[:, 0] + gaps.get(name, 0.0)
        if name == "catch":
            se[se == 0] = np.nan  # a known removal has no interval
        plain = Trajectory.normal(stock.years[0], estimate, se)
        skewed = Trajectory.lognormal(stock.years[0], estimate, _log_se(estimate, se))
        low, high = np.where(estimate > 0, (skewed.low, skewed.high), (plain.low, plain.high))
        if np.isfinite(estimate).any():
            trajectories[name] = replace(plain, low=low, high=high)
    return trajectories


def by_source(inputs: Inputs, values: Array) -> dict[str, AgeTable]:
    """Values by year and column as tables shaped like each source's, NaN at the ages not fitted."""
    tables = {}
    for name, table in inputs.stock.series().items():
        grid = np.full(table.values.shape, np.nan)
        own = {column.position: j for j, column in enumerate(inputs.columns) if column.source == name}
        first = table.first_year - inputs.stock.years[0]
        grid[:, list(own)] = values[first : first + len(grid), list(own.values())]
        if own:
            tables[name] = table.with_values(grid)
    return tables


def _observations(posterior: Posterior) -> dict[str, Observations]:
    inputs = posterior.likelihood.inputs
    predicted = by_source(inputs, posterior["expected"])
    sd = by_source(inputs, posterior.noise * np.sqrt(posterior.dispersion))
    return {
        name: Observations(table, predicted[name].values, sd[name].values, log=False)
        for name, table in by_source(inputs, inputs.observed).items()
    }


def _terminal(posterior: Posterior, f: Array) -> AgeState | None:
    """The last year with catch or, if a survey sees its recruits, the next, with the same F.

    A forecast needs logarithms, so negative numbers start it at zero, and an age without an F takes the highest.
    """
    likelihood, stock = posterior.likelihood, posterior.likelihood.inputs.stock
    complete = np.flatnonzero(np.isfinite(_unknown_catch(likelihood.inputs)).all(axis=1))
    if not complete.size or likelihood.structure.transition == "unrestricted" or not likelihood.settings.subtract_catch:
        return None
    fished = int(complete[-1])
    recruits = [column.ages == (0,) for column in likelihood.inputs.columns]
    t = fished + int(likelihood.inputs.present[fished + 1 : fished + 2, recruits].any())
    numbers, rates = np.maximum(posterior["numbers"][t], 0), np.nan_to_num(f[fished])
    mean = np.concatenate([numbers, rates])
    covariance = posterior.numbers_and_f(t, fished)
    se = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.where((mean > 0) & (se > 0), _log_se(mean, se) / se, 0.0)
    sd = posterior.process_noise.mean(axis=0) * np.sqrt(posterior.dispersion)
    cv = sd / np.abs(posterior["numbers"]).mean(axis=0)
    cv[0] = 0.0  # the forecast draws its own recruits
    rates = np.where(np.isnan(f[fished]), rates.max(), rates)
    return AgeState(stock.years[t], numbers, rates, covariance * np.outer(scale, scale), np.sqrt(np.log1p(cv**2)))
