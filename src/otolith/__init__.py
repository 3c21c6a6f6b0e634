"""Fish stock assessment: from catches and surveys to population size, diagnostics and catch advice.

Names load on first use, so that the command line starts without the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from otolith.errors import InputError
from otolith.version import __version__

if TYPE_CHECKING:
    from otolith.advice import Advice
    from otolith.comparison import Comparison
    from otolith.config.reading import read
    from otolith.data import BiomassSeries, Indicators, Stock, Survey
    from otolith.diagnostics import Finding
    from otolith.evaluation import Evaluation
    from otolith.frameworks import advise, diagnose
    from otolith.jobs.assess import Assessment, assess, load
    from otolith.jobs.compare import compare
    from otolith.jobs.evaluate import evaluate
    from otolith.jobs.study import study
    from otolith.models import Model
    from otolith.models.adapt import Adapt, ObservationSet
    from otolith.models.delay_difference import DelayDifference
    from otolith.models.indicators import IndicatorModel
    from otolith.models.kalman_em import KalmanEM
    from otolith.models.state_space import StateSpace
    from otolith.models.surplus_production import SurplusProduction
    from otolith.models.variable_mortality import VariableMortality
    from otolith.results import Fit
    from otolith.storage.writer import write

_HOMES = {
    "Adapt": "models.adapt",
    "Advice": "advice",
    "Assessment": "jobs.assess",
    "BiomassSeries": "data",
    "Comparison": "comparison",
    "DelayDifference": "models.delay_difference",
    "Evaluation": "evaluation",
    "Finding": "diagnostics",
    "Fit": "results",
    "IndicatorModel": "models.indicators",
    "Indicators": "data",
    "KalmanEM": "models.kalman_em",
    "Model": "models",
    "ObservationSet": "models.adapt",
    "StateSpace": "models.state_space",
    "Stock": "data",
    "SurplusProduction": "models.surplus_production",
    "Survey": "data",
    "VariableMortality": "models.variable_mortality",
    "advise": "frameworks",
    "assess": "jobs.assess",
    "compare": "jobs.compare",
    "diagnose": "frameworks",
    "evaluate": "jobs.evaluate",
    "load": "jobs.assess",
    "read": "config.reading",
    "study": "jobs.study",
    "write": "storage.writer",
}

__all__ = [
    "Adapt",
    "Advice",
    "Assessment",
    "BiomassSeries",
    "Comparison",
    "DelayDifference",
    "Evaluation",
    "Finding",
    "Fit",
    "IndicatorModel",
    "Indicators",
    "InputError",
    "KalmanEM",
    "Model",
    "ObservationSet",
    "StateSpace",
    "Stock",
    "SurplusProduction",
    "Survey",
    "VariableMortality",
    "__version__",
    "advise",
    "assess",
    "compare",
    "diagnose",
    "evaluate",
    "load",
    "read",
    "study",
    "write",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'otolith' has no attribute {name!r}")
    return getattr(import_module(f"otolith.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
