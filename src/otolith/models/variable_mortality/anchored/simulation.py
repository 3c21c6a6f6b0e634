"""New data from a fit: its recruits and F meet new deviations in mortality, and so give new catches."""

import numpy as np

from otolith.biology.catch import pope_catch
from otolith.biology.cohort import next_year
from otolith.data import CATCH, AgeTable, Stock
from otolith.models.variable_mortality.anchored.inputs import Inputs
from otolith.models.variable_mortality.anchored.outputs import error_sds, expected_logs, like_the_index
from otolith.models.variable_mortality.anchored.window import population
from otolith.models.variable_mortality.derived import totals
from otolith.models.variable_mortality.equations import TAU, M
from otolith.results import Fit, Simulation, Trajectory


def simulate_stock(fit: Fit, stock: Stock, inputs: Inputs, rng: np.random.Generator) -> Simulation:
    theta, first = fit.optimum["theta"], inputs.years[0]
    numbers, f, _ = (part[0] for part in population(inputs, fit.optimum["states"][None], theta[None]))
    m = theta[M] * inputs.m_pattern + rng.normal(0, np.exp(theta[TAU]), (len(inputs.years), 1))
    for t in range(1, len(numbers)):
        survivors = numbers[t - 1] * np.exp(-f[t - 1] - m[t - 1])
        numbers[t] = next_year(survivors, numbers[t, 0], plus_group=inputs.plus_group)

    catch = AgeTable(first, stock.ages[0], pope_catch(numbers, f, m))
    drawn = {CATCH: catch.on(stock.catch.years, stock.catch.ages)}
    for survey in inputs.surveys:
        own_sd, shared_sd = error_sds(fit, survey)
        errors = rng.normal(0, own_sd, survey.logs.shape) + rng.normal(0, shared_sd, (len(numbers), 1))
        values = np.exp(expected_logs(survey, theta, numbers, f, m) + errors)
        drawn[survey.name] = like_the_index(stock.survey(survey.name).index, inputs, survey, values)
    tables = {
        name: table.with_values(np.where((table.values > 0) & (drawn[name] > 0), drawn[name], table.values))
        for name, table in stock.series().items()
        if name in drawn
    }
    truth = totals(stock, inputs.years, numbers[None], f[None], m[None])
    return Simulation(
        stock.with_series(tables),
        {name: estimate.estimate for name, estimate in fit.estimates.items() if name not in inputs.labels},
        {name: Trajectory.normal(first, values[0]) for name, values in truth.items()},
    )
