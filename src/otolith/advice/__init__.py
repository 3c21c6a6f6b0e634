"""Reference points, forecasts and the catch options table."""

from otolith.advice.advice import Advice, advise
from otolith.advice.settings import AdviceSettings

__all__ = ["Advice", "AdviceSettings", "advise"]
