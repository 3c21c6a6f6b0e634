"""New data from a fit."""

import numpy as np

from otolith.data import CATCH, Stock
from otolith.models.adapt.inputs import given_catch_cv
from otolith.models.base import with_new_errors
from otolith.results import Fit, Simulation


def simulate(fit: Fit, rng: np.random.Generator) -> Simulation:
    """The fitted population, observed again with the errors that the fit's intervals carry."""
    data = with_new_errors(fit, lambda _, shape: rng.normal(size=shape))
    if "catch_cv" in fit.statistics and isinstance(data, Stock):
        given, catch = given_catch_cv(data, fit.model), data.catch
        sd = fit.statistics["catch_cv"] if given is None else given[:, -len(catch.ages) :]
        # Cohort analysis adds catches up, so it is their mean that must stay.
        factors = np.exp(sd * rng.normal(size=catch.values.shape) - sd**2 / 2)
        data = data.with_series({CATCH: catch.with_values(catch.values * factors)})
    return Simulation(data, {name: estimate.estimate for name, estimate in fit.estimates.items()}, fit.trajectories)
