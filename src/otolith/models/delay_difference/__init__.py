"""The delay-difference biomass model, fitted by Kalman filter or least squares (Kimura, Balsiger & Ito 1996)."""

from otolith.models.delay_difference.model import DelayDifference
from otolith.models.delay_difference.simulation import DelayDifferenceDesign

__all__ = ["DelayDifference", "DelayDifferenceDesign"]
