"""What a model gives back: a `Fit`, its parts, and the checks and tables that any fit can have."""

from otolith.numerics.failure import CONVERGED, Cause, FitFailure
from otolith.numerics.parameters import Estimate, ParameterFacts
from otolith.results.exhibit import Exhibit, correlation_exhibit, interval_exhibits
from otolith.results.fit import Fit, Simulation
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
