"""From a fit and the hypotheses to an operating model."""

from collections.abc import Callable
from functools import partial

import numpy as np

from otolith.advice import AdviceSettings
from otolith.errors import InputError
from otolith.evaluation.age_truth import AgeTruth
from otolith.evaluation.age_world import AgeWorld
from otolith.evaluation.biomass_world import BiomassTruth, BiomassWorld
from otolith.evaluation.operating_model import Chance, Truth, World
from otolith.evaluation.production_world import ProductionTruth, ProductionWorld
from otolith.evaluation.settings import EvaluationSettings
from otolith.reference_points.points import ReferencePoints
from otolith.reference_points.procedure import reference_points
from otolith.results import AgeState, BiomassState, Fit
from otolith.settings import SettingError


def size_of(fit: Fit) -> str:
    return fit.size_quantity or ""


def ratio(one: Fit, other: Fit, of: Callable[[Fit], str] = size_of) -> float:
    """The geometric mean of one fit's stock size, or other quantity, over the other's."""
    path = one.trajectories[of(one)]
    ratios = path.estimate / other.trajectories[of(other)].on(path.years)
    return float(np.exp(np.log(ratios[(ratios > 0) & np.isfinite(ratios)]).mean()))


def operating_model(
    truth: Fit,
    fit: Fit,
    reference: ReferencePoints | None,
    blim: float,
    advice: AdviceSettings,
    settings: EvaluationSettings,
) -> tuple[World, Callable[[Chance], Truth]]:
    if isinstance(truth.terminal, AgeState) and reference is not None:
        if truth is not fit or settings.recruitment_years:
            changes: dict[str, object] = dict.fromkeys(advice.agreed) | {"blim": blim}
            changes["stock_recruit_years"] = settings.recruitment_years or advice.stock_recruit_years
            try:
                reference = reference_points(truth, advice.replace(**changes))
            except InputError as error:
                if settings.recruitment_years:
                    raise SettingError("evaluation.recruitment_years", f"no curve can be fitted. {error}") from None
                raise
        aged = AgeWorld(truth, fit, reference, advice, settings)
        return aged, partial(AgeTruth, aged)
    if settings.recruitment_years:
        raise InputError("evaluation.recruitment_years needs a model with ages. Use recruitment_multiplier.")
    if isinstance(truth.terminal, BiomassState):
        delayed = BiomassWorld(truth, fit, settings)
        return delayed, partial(BiomassTruth, delayed)
    produced = ProductionWorld(truth, settings)
    return produced, partial(ProductionTruth, produced)
