"""The seven models. Each is imported only when asked for."""

from importlib import import_module

from otolith.errors import InputError, suggest
from otolith.models.base import Model

__all__ = ["MODELS", "Model", "model_class"]

MODELS = {
    "state-space": "StateSpace",
    "adapt": "Adapt",
    "kalman-em": "KalmanEM",
    "variable-mortality": "VariableMortality",
    "delay-difference": "DelayDifference",
    "surplus-production": "SurplusProduction",
    "indicators": "IndicatorModel",
}
"""Class names by model name, in order of preference: the first that suits the data leads the report."""


def model_class(name: str) -> type[Model]:
    if name not in MODELS:
        raise InputError(f"There is no model '{name}'. {suggest(name, MODELS)}")
    return getattr(import_module(f"otolith.models.{name.replace('-', '_')}"), MODELS[name])
