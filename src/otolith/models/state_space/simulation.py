"""Drawing new histories and observations from a fit."""

from functools import lru_cache

import casadi as ca
import numpy as np

from otolith.data import Stock
from otolith.models.state_space.equations import Density
from otolith.models.state_space.outputs import by_fleet, trajectories
from otolith.numerics.arrays import Array
from otolith.numerics.autodiff import Compiled, trace
from otolith.numerics.laplace.model import Columns, Values, data_table, named_columns
from otolith.results import Fit, Simulation


def observation_correlation(density: Density, theta: Array) -> Array:
    symbols = ca.SX.sym("theta", len(theta))
    matrix = density.observation_correlation(Values(density.engine.parameters, symbols))
    return trace([symbols], [matrix])(theta)[0].reshape(matrix.shape)


@lru_cache(maxsize=4)
def _expected_log_n(density: Density, columns: Columns) -> Compiled:
    structure, parameters = density.structure, density.engine.parameters
    previous, state = ca.SX.sym("previous", structure.size, structure.lags), ca.SX.sym("state", structure.size)
    theta, row = ca.SX.sym("theta", len(parameters)), ca.SX.sym("data", sum(width for _, width in columns))
    mean = density.expected_log_n(previous, state, Values(parameters, theta), named_columns(columns, row))
    return trace([previous, state, theta, row], [mean])


def _new_history(fit: Fit, density: Density, inputs: dict[str, Array], rng: np.random.Generator) -> Array:
    structure, states = density.structure, fit.optimum["states"].copy()
    count = len(structure.ages)
    n_sd, f_sd = (
        np.array([fit.estimates[name].estimate for name in names]) for names in (structure.n_sd, structure.f_sd)
    )
    distance = np.abs(np.subtract.outer(*2 * [np.arange(len(f_sd))]))
    rho = 0.0 if structure.f_correlation == "independent" else fit.estimates["f_correlation"].estimate
    correlation = rho ** (distance if structure.f_correlation == "ar1" else np.minimum(distance, 1))
    steps = rng.normal(size=(len(states) - 1, len(f_sd))) @ np.linalg.cholesky(correlation).T * f_sd
    states[1:, count:] = states[0, count:] + np.cumsum(steps, axis=0)
    columns, table = data_table(inputs)
    expected = _expected_log_n(density, columns)
    for year in range(1, len(states)):
        previous = states[np.maximum(year - 1 - np.arange(structure.lags), 0)]
        errors = rng.normal(0, n_sd)
        for _ in range(2):  # recruits of age 0 depend on this year's spawners, which the first pass settles
            states[year, :count] = expected(previous, states[year], fit.optimum["theta"], table[year])[0] + errors
    return states


def simulate(
    fit: Fit, density: Density, inputs: dict[str, Array], rng: np.random.Generator, *, new_history: bool
) -> Simulation:
    stock, theta = fit.data, fit.optimum["theta"]
    assert isinstance(stock, Stock)
    states = _new_history(fit, density, inputs, rng) if new_history else fit.optimum["states"]
    mean, log_sd = np.hsplit(density.engine.linearise(density.observation_moments, inputs, states, theta)[0], 2)
    errors = rng.normal(size=mean.shape) @ np.linalg.cholesky(observation_correlation(density, theta)).T
    drawn = by_fleet(density.structure, stock, np.exp(np.clip(mean + np.exp(log_sd) * errors, -600, 600)))
    tables = {
        name: table.with_values(
            np.where(np.isnan(fit.observations[name].observed.values), table.values, drawn[name].values)
        )
        for name, table in stock.series().items()
    }
    logs = density.engine.linearise(density.reported, inputs, states, theta)[0]
    truth = {name: estimate.estimate for name, estimate in fit.estimates.items()}
    return Simulation(stock.with_series(tables), truth, trajectories(stock, inputs, logs, logs * np.nan))
