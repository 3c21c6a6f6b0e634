"""What a model gives back."""

from otolith.results.fit import CONVERGED, Estimate, Fit
from otolith.results.parts import Exhibit, Observations, Simulation, Trajectory, correlation_exhibit, interval_exhibits
from otolith.results.terminal import AgeState, BiomassState, ProductionState

__all__ = [
    "CONVERGED",
    "AgeState",
    "BiomassState",
    "Estimate",
    "Exhibit",
    "Fit",
    "Observations",
    "ProductionState",
    "Simulation",
    "Trajectory",
    "correlation_exhibit",
    "interval_exhibits",
]
