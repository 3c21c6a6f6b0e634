"""New data from a fit."""

import numpy as np

from otolith.models.base import with_new_errors
from otolith.results import Fit, Simulation


def simulate(fit: Fit, rng: np.random.Generator) -> Simulation:
    """The fitted population, observed again with new errors."""
    truth = {name: estimate.estimate for name, estimate in fit.estimates.items()}
    return Simulation(with_new_errors(fit, lambda _, shape: rng.normal(size=shape)), truth, fit.trajectories)
