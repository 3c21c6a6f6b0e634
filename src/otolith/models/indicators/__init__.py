"""Several indicators combined into one abundance by the structural model of Myers & Rosenberg (1985)."""

from otolith.models.indicators.model import IndicatorModel
from otolith.models.indicators.simulation import IndicatorDesign

__all__ = ["IndicatorDesign", "IndicatorModel"]
