"""The seven models, each imported only when asked for, and the parts that a user's own model is written with."""

from importlib import import_module

from otolith.data import AgeTable, Dataset
from otolith.errors import InputError, suggest
from otolith.models.base import Model, Run
from otolith.results import AgeState, Exhibit, Observations, Trajectory

__all__ = [
    "MODELS",
    "AgeState",
    "AgeTable",
    "Dataset",
    "Exhibit",
    "Model",
    "Observations",
    "Run",
    "Trajectory",
    "model_class",
]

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
