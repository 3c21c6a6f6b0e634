"""Drawing new histories and observations from a fit."""

from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from otolith.data import Stock
from otolith.data.fleets import FLEET_TABLES
from otolith.data.stock import TABLES
from otolith.models.state_space import (
    components,
    compositions,
    fisheries,
    fishing,
    heavy_tails,
    observations,
    processes,
    tags,
)
from otolith.models.state_space.equations import Density
from otolith.models.state_space.layout import Structure
from otolith.models.state_space.outputs import by_fleet, trajectories
from otolith.models.state_space.year import Year
from otolith.numerics.arrays import Array
from otolith.numerics.autodiff import Compiled, trace
from otolith.numerics.laplace.model import Columns, Values, data_table, named_columns
from otolith.results import Fit, Simulation


@lru_cache(maxsize=4)
def traced(density: Density, columns: Columns) -> tuple[Compiled, Compiled]:
    """A year's expected log N, and each fleet's correlation matrix."""
    structure, parameters = density.structure, density.engine.parameters
    previous, state = ca.SX.sym("previous", structure.size, structure.lags), ca.SX.sym("state", structure.size)
    theta, row = ca.SX.sym("theta", len(parameters)), ca.SX.sym("data", sum(width for _, width in columns))
    p, data = Values(parameters, theta), named_columns(columns, row)
    year = Year(structure, state, data)
    matrices = [ca.SX(observations.correlation(fleet, year, p, data)) for fleet in structure.fleets]
    expected = density.expected_log_n(previous, state, p, data)
    return trace([previous, state, theta, row], [expected]), trace([state, theta, row], matrices)


def _new_history(
    fit: Fit, density: Density, inputs: dict[str, Array], p: dict[str, float], rng: np.random.Generator
) -> Array:
    structure, states, theta = density.structure, fit.optimum["states"].copy(), fit.optimum["theta"]
    places = structure.places
    states[:, places["log_f"]] = fishing.new_history(structure, states[0, places["log_f"]], len(states), p, rng)
    for process in structure.processes:
        mean = theta[[density.engine.parameters.position[name] for name in process.means]]
        states[:, places[process.name]] = processes.new_history(process, states[:, places[process.name]], mean, p, rng)
    if structure.component_sd:
        shares = states[:, places["components"]]
        shares[:] = components.new_history(structure, shares, inputs["component_steps"], p, rng)
    columns, table = data_table(inputs)
    expected, n_sd = traced(density, columns)[0], np.array([p[name] for name in structure.n_sd])
    for year in range(1, len(states)):
        previous = states[np.maximum(year - 1 - np.arange(structure.lags), 0)]
        errors = n_sd * heavy_tails.draw(rng, len(n_sd), structure.n_tails)
        for _ in range(2):  # recruits of age 0 depend on this year's spawners, which the first pass settles
            states[year, places["log_n"]] = expected(previous, states[year], theta, table[year])[0] + errors
    return states


def _new_log_observations(
    density: Density, inputs: dict[str, Array], states: Array, theta: Array, rng: np.random.Generator
) -> Array:
    fleets, (columns, table) = density.structure.fleets, data_table(inputs)
    mean, log_sd = np.hsplit(density.engine.linearise(density.observation_moments, inputs, states, theta)[0], 2)
    errors = heavy_tails.draw(rng, mean.shape, [share for fleet in fleets for share in observations.tail_shares(fleet)])
    correlations = traced(density, columns)[1]
    by_year, start = [correlations(state, theta, row) for state, row in zip(states, table, strict=True)], 0
    for fleet, matrices in zip(fleets, zip(*by_year, strict=True), strict=True):
        count = len(fleet.ages)
        own, start = slice(start, start + count), start + count
        lower = np.linalg.cholesky(np.reshape(matrices, (-1, count, count)))
        errors[:, own] = np.exp(log_sd[:, own]) * (lower @ errors[:, own, None])[:, :, 0]
        if fleet.total_sd:
            errors[:, own] = compositions.log_errors(errors[:, own], mean[:, own])
    return np.clip(mean + errors, -600, 600)


def _with_new_biology(
    stock: Stock, structure: Structure, states: Array, p: dict[str, float], rng: np.random.Generator
) -> Stock:
    """A table that stands in for another is first copied to it, so that known weights stay as they were."""
    for process in structure.processes:
        is_of_fleet = structure.apart and process.kind in FLEET_TABLES
        source = fisheries.as_stocks(stock, structure.apart)[process.fishery] if is_of_fleet else stock
        old = source.tables[process.kind]
        values = processes.new_observations(process, states[:, structure.places[process.name]], p, rng)
        new = replace(old, first_year=stock.years[0], first_age=stock.ages[0], values=values).on(old.years, old.ages)
        changed = {kind: old for kind in TABLES if kind not in source.tables and source.table(kind) is old}
        changed[process.kind] = old.with_values(np.where(np.isnan(old.values + new), old.values, new))
        if is_of_fleet:
            name = structure.fisheries[process.fishery].name
            fleets = [replace(f, tables={**f.tables, **changed}) if f.series_name == name else f for f in stock.fleets]
            stock = replace(stock, fleets=tuple(fleets))
        else:
            stock = replace(stock, tables={**stock.tables, **changed})
    return stock


def simulate(
    fit: Fit, density: Density, inputs: dict[str, Array], rng: np.random.Generator, *, new_history: bool
) -> Simulation:
    stock, structure, theta = fit.data, density.structure, fit.optimum["theta"]
    assert isinstance(stock, Stock)
    p = {name: estimate.estimate for name, estimate in density.engine.parameters.estimates(theta).items()}
    states = _new_history(fit, density, inputs, p, rng) if new_history else fit.optimum["states"]
    drawn = by_fleet(structure, stock, np.exp(_new_log_observations(density, inputs, states, theta, rng)))
    tables = {
        name: table.with_values(
            np.where(np.isnan(fit.observations[name].observed.values), table.values, drawn[name].values)
        )
        for name, table in fisheries.series(stock, structure.apart).items()
    }
    data = _with_new_biology(fisheries.with_series(stock, tables, structure.apart), structure, states, p, rng)
    if structure.tag_types:
        data = replace(data, tags=tags.Releases(structure, stock).simulated(states, p, rng))
    logs = density.engine.linearise(density.reported, inputs, states, theta)[0]
    truth = {name: estimate.estimate for name, estimate in fit.estimates.items()}
    return Simulation(data, truth, trajectories(stock, inputs, logs, logs * np.nan))
