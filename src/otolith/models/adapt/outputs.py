"""From a least-squares solution to a `Fit`, with errors by the delta method."""

from dataclasses import replace

import numpy as np

from otolith.biology.catch import baranov_catch
from otolith.data import AgeTable
from otolith.models.adapt.equations import Population
from otolith.models.adapt.estimation import Solution
from otolith.models.adapt.objective import Objective
from otolith.models.adapt.verdict import judged
from otolith.numerics.arrays import Array, Value
from otolith.numerics.complex_step import value_and_jacobian
from otolith.numerics.curvature import delta_se, invert_hessian
from otolith.results import AgeState, Estimate, Fit, Observations, Trajectory, correlation_exhibit, interval_exhibits


def build_fit(objective: Objective, solution: Solution) -> Fit:
    settings, parameters, grid = objective.settings, objective.parameters, objective.grid
    count, free = len(objective.weights), parameters.free
    squares = float((solution.residuals**2).sum())
    spare = count - free.sum()
    mean_square = squares / spare if spare > 0 else np.nan
    curvature = invert_hessian(solution.jacobian.T @ solution.jacobian, tolerance=1e-12)
    covariance = np.zeros((len(parameters), len(parameters)))
    covariance[np.ix_(free, free)] = mean_square * curvature.covariance
    names = np.array(parameters.names)[free]
    estimates = parameters.estimates(solution.vector, covariance)
    log_weights = np.log(objective.weights / solution.sd[:count]).sum()
    estimated = settings.weights == "estimated"
    variance = 1.0 if estimated or not count else squares / count
    log_likelihood = log_weights - (count * np.log(2 * np.pi * variance) + squares / variance) / 2 if count else np.nan
    deviations = {
        f"sd[{label}]": Estimate(sd, sd / np.sqrt(2 * (objective.series == label).sum()))
        for label, sd, is_index in zip(objective.series, solution.sd, objective.is_index, strict=False)
        if estimated and is_index
    }
    fit = Fit(
        model=settings,
        data=grid.stock,
        objective=-log_likelihood if estimated else squares,
        log_likelihood=log_likelihood,
        estimates=estimates | deviations,
        statistics={
            "observations": count,
            "parameters": int(free.sum()) + (len(deviations) if estimated else 1),
            "sum_of_squares": squares,
            "mean_square_residual": mean_square,
            "degrees_of_freedom": int(spare),
        },
        at_bound=tuple(names[solution.minimum.at_bound].tolist()),
        observations=_observations(objective, solution, 1.0 if estimated else np.sqrt(mean_square)),
        exhibits={"parameter_correlations": correlation_exhibit(parameters.names, covariance)} if spare > 0 else {},
    )
    fit = _with_population(fit, objective, solution, covariance[np.ix_(free, free)])
    return judged(fit, objective, solution, names[curvature.flat].tolist())


def _observations(objective: Objective, solution: Solution, scale: float) -> dict[str, Observations]:
    _, predictions = objective.evaluate(solution.vector[None])
    series_sd = dict(zip(objective.series, solution.sd, strict=False))
    return {
        term.name: Observations(
            term.table.with_values(term.observed),
            predicted[0],
            scale * np.array([series_sd.get(term.label(c), np.nan) for c in range(term.used.shape[1])]) / term.weight,
            log=objective.settings.residuals == "log",
        )
        for term, predicted in zip(objective.terms, predictions, strict=True)
    }


def _quantities(objective: Objective, population: Population) -> dict[str, Value]:
    grid = objective.grid
    stock, shown = grid.stock, len(grid.reported_years)
    recruited = len(objective.catch) + objective.ties.recruits_seen
    found = {"numbers": population.numbers, "f": population.f}
    found |= {"recruitment": population.numbers[:, :recruited, 0], "fbar": population.fbar()[:, :-1]}
    if stock.has("stock_weight"):
        found["biomass"] = (population.numbers * grid.known("stock_weight")).sum(axis=2)[:, :recruited]
        if stock.has("maturity"):
            found["ssb"] = population.spawners().sum(axis=2)[:, :shown]
        if objective.settings.catch == "with-error":
            catch = baranov_catch(population.numbers, population.f, grid.m)
            found["catch"] = (catch * grid.known("catch_weight", catch_years=True)).sum(axis=2)[:, :-1]
    return found


def _with_population(fit: Fit, objective: Objective, solution: Solution, covariance: Array) -> Fit:
    grid, stock = objective.grid, objective.grid.stock
    first, catch_years = grid.years[0], len(objective.catch)
    values = {name: v[0] for name, v in _quantities(objective, objective.evaluate(solution.vector[None])[0]).items()}

    def flat(batch: Value) -> Value:
        found = _quantities(objective, objective.evaluate(objective.completed(solution.vector, batch))[0])
        return np.hstack([part.reshape(len(batch), -1) for part in found.values()])

    level, slopes = value_and_jacobian(flat, solution.vector[objective.parameters.free])
    slopes = slopes / np.where(level > 0, level, np.inf)[:, None]
    parts = np.split(slopes, np.cumsum([part.size for part in values.values()])[:-1])
    log_slopes = {
        name: part.reshape(*values[name].shape, -1 if slopes.size else 0)
        for name, part in zip(values, parts, strict=True)
    }
    unknown = np.nan if np.isnan(fit.statistics["mean_square_residual"]) else 0.0
    log_se = {name: delta_se(part, covariance) + unknown for name, part in log_slopes.items()}
    trajectories = {n: Trajectory.lognormal(first, values[n], log_se[n]) for n in values if n not in ("numbers", "f")}
    if "catch" not in trajectories and stock.has("catch_weight"):
        caught = np.nan_to_num(stock.at("catch", grid.years[:-1], gaps=True))
        weights = np.where(caught > 0, stock.at("catch_weight", grid.years[:-1], gaps=True), 0.0)
        trajectories["catch"] = Trajectory.normal(first, (caught * weights).sum(axis=1))

    numbers = values["numbers"][: len(grid.reported_years)].copy()
    numbers[catch_years + objective.ties.recruits_seen :, 0] = np.nan
    tables = {"numbers": AgeTable(first, stock.ages[0], numbers), "f": AgeTable(first, stock.ages[0], values["f"][:-1])}
    last = catch_years - 1 + objective.ties.recruits_seen
    state = np.vstack([log_slopes["numbers"][last], log_slopes["f"][last]])
    return replace(
        fit,
        trajectories=trajectories,
        numbers_at_age=tables["numbers"],
        f_at_age=tables["f"],
        terminal=AgeState(
            first + last, values["numbers"][last], values["f"][last], state @ covariance @ state.T + unknown
        ),
        exhibits={
            **fit.exhibits,
            **interval_exhibits(tables["numbers"], log_se["numbers"], tables["f"], log_se["f"]),
        },
        optimum={"terminal_cv": log_se["f"][-1], "survivor_cv": log_se["numbers"][-1]},
    )
