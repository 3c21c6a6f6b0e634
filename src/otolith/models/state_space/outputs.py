"""From the Laplace optimum to a `Fit`."""

from dataclasses import replace

import numpy as np

from otolith.data import AgeTable, Stock
from otolith.models.state_space import extension_outputs, fisheries
from otolith.models.state_space.equations import REPORTED, Density
from otolith.models.state_space.inputs import log_observations
from otolith.models.state_space.layout import OF_THE_FISHERY, Structure
from otolith.numerics.arrays import Array
from otolith.numerics.laplace import YearlyFit
from otolith.results import AgeState, Fit, Observations, Trajectory, correlation_exhibit, interval_exhibits


def by_fleet(structure: Structure, stock: Stock, columns: Array) -> dict[str, AgeTable]:
    """Split an array with all fleets' columns side by side into tables shaped like the data's series."""
    tables, series, start = {}, fisheries.series(stock, structure.apart), 0
    for fleet in structure.fleets:
        own = series[fleet.name]
        values = np.full(own.values.shape, np.nan)
        rows = np.subtract(own.years, stock.years[0])
        for column, age in enumerate(fleet.ages, start):
            if age in own.ages:
                values[:, age - own.first_age] = columns[rows, column]
        tables[fleet.name], start = own.with_values(values), start + len(fleet.ages)
    return tables


def trajectories(stock: Stock, inputs: dict[str, Array], logs: Array, log_se: Array) -> dict[str, Trajectory]:
    values = np.exp(logs)
    values[:, REPORTED.index("fbar")] *= inputs["fishing"]
    values[:, REPORTED.index("catch")] *= inputs["fishing"]
    values[inputs["has_catch_weight"] == 0, REPORTED.index("catch")] = np.nan
    return {name: Trajectory.lognormal(stock.years[0], values[:, i], log_se[:, i]) for i, name in enumerate(REPORTED)}


def _state(stock: Stock, found: YearlyFit, at_age: Array, in_state: Array, row: int) -> AgeState:
    """One year's N and F. `in_state` has, by year, the slopes of their logarithms in that year's states."""
    numbers, f = np.split(at_age[row], 2)
    if found.covariance is None:
        return AgeState(stock.years[row], numbers, f, np.full((at_age.shape[1],) * 2, np.nan))
    slopes = np.zeros((at_age.shape[1], len(at_age), in_state.shape[2]))
    slopes[:, row] = in_state[row]
    covariance = found.covariance_of(slopes.reshape(len(slopes), -1), np.zeros((len(slopes), len(found.theta))))
    return AgeState(stock.years[row], numbers, f, covariance)


def with_results(fit: Fit, density: Density, inputs: dict[str, Array], found: YearlyFit, idle: set[str]) -> Fit:
    """`idle` names the parameters that have no data, which are left out."""
    structure, stock = density.structure, fit.data
    assert isinstance(stock, Stock)
    states, count = found.states.reshape(-1, structure.size), len(structure.ages)
    logs, in_state, _ = density.engine.linearise(density.reported, inputs, states, found.theta)
    log_se = np.full(logs.shape, np.nan) if found.covariance is None else found.yearly(density.reported)[1]
    at_age, at_age_se, in_state = (part[:, len(REPORTED) :] for part in (np.exp(logs), log_se, in_state))
    at_age[:, count:] *= np.outer(inputs["fishing"], np.isin(range(count), structure.fished))
    numbers, f = (AgeTable(stock.years[0], stock.ages[0], part) for part in np.hsplit(at_age, 2))
    moments, _, slopes = density.engine.linearise(density.observation_moments, inputs, states, found.theta)
    # A prediction is unknown if it rests on a parameter that had no data.
    moments[(slopes[:, :, [found.parameters.position[name] for name in idle]] != 0).any(axis=2)] = np.nan
    of_the_fishery = [fleet.measure in OF_THE_FISHERY for fleet in structure.fleets for _ in fleet.ages]
    moments[np.ix_(inputs["fishing"] == 0, np.flatnonzero(of_the_fishery))] = -np.inf
    observed = log_observations(structure, inputs)
    used, predicted, sd = (by_fleet(structure, stock, np.exp(part)) for part in (observed, *np.hsplit(moments, 2)))
    estimates = {name: pair for name, pair in found.estimates.items() if name not in idle}
    fit = replace(
        fit,
        objective=found.objective,
        log_likelihood=-found.objective,
        estimates=estimates,
        parameter_facts=found.parameters.facts,
        statistics={
            "observations": int(np.isfinite(observed).sum()) + extension_outputs.observations(structure, stock, inputs),
            "parameters": int(found.parameters.free.sum()),
            "random_effects": states.size,
            "joint_nll": found.optimum.mode.joint,
            "largest_gradient": found.largest_gradient,
            "evaluations": found.evaluations,
            **extension_outputs.also_in_likelihood(structure),
        },
        warnings=(*fit.warnings, *found.cautions()),
        trajectories=trajectories(stock, inputs, logs, log_se),
        numbers_at_age=numbers,
        f_at_age=f,
        natural_mortality=extension_outputs.natural_mortality(structure, stock, states),
        observations={
            name: Observations(
                table.with_values(np.where(np.isnan(used[name].values), np.nan, table.values)),
                predicted[name].values,
                sd[name].values,
            )
            for name, table in fisheries.series(stock, structure.apart).items()
        },
        optimum={"states": states, "theta": found.theta},
    )
    if found.covariance is None and not found.converged:
        return fit
    in_state[:, count:] *= inputs["fishing"][:, None, None]
    process_sd = np.array([found.estimates[name][0] for name in structure.n_sd])
    terminal = replace(_state(stock, found, at_age, in_state, -1), process_sd=process_sd)
    if found.covariance is not None:
        terminal = replace(terminal, earlier=_state(stock, found, at_age, in_state, -2))
    fit = replace(fit, terminal=extension_outputs.terminal(terminal, structure, stock, inputs, found))
    if found.covariance is None:
        return fit
    return replace(
        fit,
        exhibits={
            **extension_outputs.exhibits(density, stock, inputs, found),
            "parameter_correlations": correlation_exhibit(found.parameters.names, found.covariance),
            **interval_exhibits(numbers, at_age_se[:, :count], f, at_age_se[:, count:]),
        },
    )
