"""What a model gives back."""

from otolith.numerics.failure import Cause, FitFailure
from otolith.numerics.parameters import ParameterFacts
from otolith.results.exhibit import Exhibit, correlation_exhibit, interval_exhibits
from otolith.results.fit import CONVERGED, Estimate, Fit, Simulation
from otolith.results.observations import Observations
from otolith.results.terminal import AgeState, BiomassState, ProductionState
from otolith.results.trajectory import Trajectory

__all__ = [
    "CONVERGED",
    "AgeState",
    "BiomassState",
    "Cause",
    "Estimate",
    "Exhibit",
    "Fit",
    "FitFailure",
    "Observations",
    "ParameterFacts",
    "ProductionState",
    "Simulation",
    "Trajectory",
    "correlation_exhibit",
    "interval_exhibits",
]
