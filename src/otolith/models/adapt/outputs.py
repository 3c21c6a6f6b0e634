"""From a least-squares solution to a `Fit`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from otolith.data import CATCH, AgeTable
from otolith.models.adapt.checks import with_status
from otolith.models.adapt.estimation import Solution, orthogonality_offset
from otolith.models.adapt.objective import Objective
from otolith.models.adapt.uncertainty import Errors, fitted_errors, with_catch_error
from otolith.numerics.arrays import Array
from otolith.numerics.curvature import invert_hessian
from otolith.results import (
    AgeState,
    Estimate,
    Exhibit,
    Fit,
    Observations,
    ParameterFacts,
    Trajectory,
    correlation_exhibit,
    interval_exhibits,
)
from otolith.results.patterns import probability_exhibit


def build_fit(objective: Objective, solution: Solution, *, all_errors: bool) -> Fit:
    """Without `all_errors` the catch's error, which takes the longest, is left out."""
    settings, parameters = objective.settings, objective.parameters
    count, free = len(objective.weights), parameters.free
    estimated = settings.weights == "estimated"
    squares = float((solution.residuals[: None if settings.untuned else count] ** 2).sum())
    counted = free[objective.slices[0]] if settings.intervals == "noaa" else free
    spare = count - counted.sum()
    mean_square = squares / spare if spare > 0 else np.nan

    curvature = invert_hessian(solution.jacobian.T @ solution.jacobian, tolerance=1e-12)
    errors = fitted_errors(objective, solution, mean_square * curvature.covariance)
    if all_errors and settings.adds_catch_error and spare > 0:
        errors = with_catch_error(errors, objective, solution, curvature.covariance)
    covariance = np.zeros((len(parameters), len(parameters)))
    covariance[np.ix_(free, free)] = errors.of_parameters()

    estimates = parameters.estimates(solution.vector, covariance)
    if settings.intervals == "noaa":
        estimates |= _catchabilities_given_numbers(objective, solution, estimates)
    deviations = _deviations(objective, solution) if estimated else {}
    facts = parameters.facts
    if estimated:
        facts |= _facts_of_deviations(objective)
    log_likelihood = _log_likelihood(objective, solution, squares)
    statistics = {
        "observations": count,
        "parameters": int(free.sum()) + (len(deviations) if estimated else 1),
        "sum_of_squares": squares,
        "mean_square_residual": float(mean_square),
        "degrees_of_freedom": int(spare),
        "orthogonality_offset": orthogonality_offset(
            solution.residuals, solution.jacobian[:, ~solution.minimum.at_bound]
        ),
    }
    if np.isfinite(errors.catch_cv):
        statistics["catch_cv"] = errors.catch_cv
    names = np.array(parameters.names)[free]
    observations = _observations(objective, solution, 1.0 if estimated else np.sqrt(mean_square))
    exhibits = _filled_catch(objective)
    if spare > 0:
        exhibits["parameter_correlations"] = correlation_exhibit(parameters.names, covariance)
        exhibits |= _probability_plots(observations)
    fit = Fit(
        model=settings,
        data=objective.grid.stock,
        objective=-log_likelihood if estimated or settings.shrinkage_sd else squares,
        log_likelihood=log_likelihood,
        estimates=estimates | deviations,
        parameter_facts=facts,
        statistics=statistics,
        at_bound=tuple(names[solution.minimum.at_bound].tolist()),
        observations=observations,
        exhibits=exhibits,
    )
    fit = _with_population(fit, objective, errors)
    return with_status(fit, objective, solution, errors, names[curvature.flat].tolist())


def _log_likelihood(objective: Objective, solution: Solution, squares: float) -> float:
    """Less the penalty of any shrinkage."""
    count, shrinkage = len(objective.weights), objective.settings.shrinkage_sd
    if not count:
        return np.nan
    variance = 1.0 if objective.settings.weights == "estimated" else squares / count
    log_weights = np.log(objective.weights / solution.sd[:count]).sum()
    penalty = (((solution.residuals * solution.sd)[count:] / shrinkage) ** 2).sum() if shrinkage else 0.0
    return log_weights - (count * np.log(2 * np.pi * variance) + np.divide(squares, variance) + penalty) / 2


def _deviations(objective: Objective, solution: Solution) -> dict[str, Estimate]:
    return {
        f"sd[{label}]": Estimate(sd, sd / np.sqrt(2 * (objective.series == label).sum()))
        for label, sd, is_index in zip(objective.series, solution.sd, objective.is_index, strict=False)
        if is_index
    }


def _facts_of_deviations(objective: Objective) -> dict[str, ParameterFacts]:
    facts = {}
    for term in objective.terms:
        for column in range(len(term.table.ages)):
            facts[f"sd[{term.label(column)}]"] = term.facts("sd", column)
    return facts


def _catchabilities_given_numbers(
    objective: Objective, solution: Solution, estimates: dict[str, Estimate]
) -> dict[str, Estimate]:
    """NOAA's errors: q times the standard error of its series' mean residual."""
    found = {}
    for label in np.unique(objective.series):
        name, residuals = f"catchability[{label}]", solution.residuals[np.flatnonzero(objective.series == label)]
        if name in estimates and np.isfinite(estimates[name].se):
            q = estimates[name].estimate
            found[name] = Estimate(q, q * residuals.std(ddof=1) / np.sqrt(len(residuals)))
    return found


def _observations(objective: Objective, solution: Solution, scale: float) -> dict[str, Observations]:
    _, predictions = objective.evaluate(solution.vector[None])
    series_sd = dict(zip(objective.series, solution.sd, strict=False))
    data = objective.grid.stock.series()  # a catch that was filled in is no observation
    return {
        term.name: Observations(
            term.table.with_values(np.where(np.isnan(data[term.name].values), np.nan, term.observed)),
            predicted[0],
            scale * np.array([series_sd.get(term.label(c), np.nan) for c in range(term.used.shape[1])]) / term.weight,
            log=objective.settings.residuals == "log",
        )
        for term, predicted in zip(objective.terms, predictions, strict=True)
    }


def _probability_plots(observations: dict[str, Observations]) -> dict[str, Exhibit]:
    exhibit = probability_exhibit({name: series.standardised for name, series in observations.items()}, "Standardised")
    return {} if exhibit is None else {"probability_plots": exhibit}


def _filled_catch(objective: Objective) -> dict[str, Exhibit]:
    grid, catch = objective.grid, objective.catch
    if not catch.filled.any():
        return {}
    rows, columns = cells = np.nonzero(catch.filled)
    labels = {"year": rows + grid.years[0], "age": columns + grid.stock.ages[0]}
    table = pd.DataFrame({**labels, "catch": catch.values[cells]})
    caption = "These numbers are missing from the data."
    in_numbers = {"catch": "abundance"}
    return {"filled_catch": Exhibit("Catches filled in", table, caption=caption, column_quantities=in_numbers)}


def _catch_in_weight(objective: Objective) -> Array:
    """That of the data, with what was filled in."""
    stock, years, catch = objective.grid.stock, objective.grid.years[:-1], objective.catch
    caught = np.where(catch.filled, catch.values, np.nan_to_num(stock.at(CATCH, years, gaps=True)))
    return (caught * np.where(caught > 0, stock.at("catch_weight", years, gaps=True), 0.0)).sum(axis=1)


def _with_population(fit: Fit, objective: Objective, errors: Errors) -> Fit:
    grid, stock, values = objective.grid, objective.grid.stock, errors.values
    first, catch_years = grid.years[0], len(objective.catch.values)
    recruited = catch_years + 1 if objective.ties.recruits_seen else catch_years
    unknown = np.nan if np.isnan(fit.statistics["mean_square_residual"]) else 0.0
    log_se = {name: errors.log_se(name) + unknown for name in values}
    trajectories = {n: Trajectory.lognormal(first, values[n], log_se[n]) for n in values if n not in ("numbers", "f")}
    if "catch" not in trajectories and stock.has("catch_weight"):
        trajectories["catch"] = Trajectory.normal(first, _catch_in_weight(objective))

    numbers = values["numbers"].copy()
    if objective.settings.year_after == "numbers":
        log_se["numbers"][recruited:, 0] = np.nan
    else:
        numbers = numbers[: len(grid.reported_years)]
        numbers[recruited:, 0] = np.nan
    numbers_at_age, f_at_age = (AgeTable(first, stock.ages[0], table) for table in (numbers, values["f"][:-1]))
    last = recruited - 1
    return replace(
        fit,
        trajectories=trajectories,
        numbers_at_age=numbers_at_age,
        f_at_age=f_at_age,
        terminal=AgeState(first + last, values["numbers"][last], values["f"][last], errors.of_state(last) + unknown),
        exhibits={**fit.exhibits, **interval_exhibits(numbers_at_age, log_se["numbers"], f_at_age, log_se["f"])},
    )
