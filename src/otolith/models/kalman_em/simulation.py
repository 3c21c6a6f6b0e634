"""New data from a fit."""

import numpy as np

from otolith.data import CATCH
from otolith.models.kalman_em.estimation import restore
from otolith.models.kalman_em.outputs import by_source
from otolith.numerics.arrays import Array
from otolith.numerics.kalman import draw_states
from otolith.results import Fit, Simulation, Trajectory


def simulate(fit: Fit, rng: np.random.Generator) -> Simulation:
    """Draw the process errors from their distribution given the data, and the observation errors afresh.

    Process errors drawn blind would not suit the known catches, and most stocks would go negative. An observation
    that would be negative, which data cannot be, is zero.
    """
    likelihood, values = restore(fit)
    inputs, traces, spread = likelihood.inputs, likelihood.traces, float(np.sqrt(fit.optimum["dispersion"][0]))
    drawn = draw_states(likelihood.filter(values), rng, spread)
    parameters, data, next_data = likelihood.given(values)
    new_data, states, observed = data.copy(), drawn.copy(), inputs.observed.copy()
    size = len(inputs.columns)
    caught = [j for j, column in enumerate(inputs.columns) if column.source == CATCH]
    for t in range(len(drawn)):
        mean, noise, _ = traces.year.means(states[t], parameters[t], new_data[t], next_data[t])
        errors = spread * _normal(np.atleast_2d(noise)[:size, :size], rng)
        for j in caught if likelihood.settings.subtract_catch else ():
            if inputs.present[t, j]:
                new_data[t, likelihood.blocks["catch"]][inputs.columns[j].ages[0]] = max(mean[j] + errors[j], 0)
        mean, _, following = traces.year.means(states[t], parameters[t], new_data[t], next_data[t])
        observed[t, inputs.present[t]] = np.maximum(mean[:size] + errors, 0)[inputs.present[t]]
        if t + 1 < len(drawn):
            states[t + 1] += following - traces.year.means(drawn[t], parameters[t], data[t], next_data[t])[2]
    series = inputs.stock.series()
    tables = {
        name: table.with_values(np.where(np.isnan(table.values), series[name].values, table.values))
        for name, table in by_source(inputs, observed).items()
    }
    truth = traces.quantities(states, (parameters, new_data, next_data))
    trajectories = {
        name: Trajectory.normal(inputs.stock.years[0], truth[:, traces.year.reported[name].start] + 0 * fitted.estimate)
        for name, fitted in fit.trajectories.items()
    }
    estimates = {name: estimate.estimate for name, estimate in fit.estimates.items()}
    return Simulation(inputs.stock.with_series(tables), estimates, trajectories)


def _normal(covariance: Array, rng: np.random.Generator) -> Array:
    return np.linalg.cholesky(covariance) @ rng.standard_normal(len(covariance))
