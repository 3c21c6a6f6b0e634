"""The rivals to a fit as the truths of a closed loop, among which the replicates are shared out."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from otolith.diagnostics.rivals import Rival, reweighted
from otolith.errors import InputError, NotApplicableError
from otolith.evaluation.operating_models.base import OperatingModel
from otolith.results import Fit

_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Truths(NamedTuple):
    """The operating models that replicates are drawn from, each with the rival that it is, by its weight."""

    models: tuple[OperatingModel, ...]
    rivals: tuple[Rival, ...]

    def of(self, replicates: Sequence[int]) -> np.ndarray:
        """By replicate, the position of its truth. It depends on nothing else, so that a run can be extended."""
        # Multiples of the golden ratio fill the range from 0 to 1 evenly, however few of them are taken.
        places = (np.array(replicates) + 0.5) * _GOLDEN_RATIO % 1
        edges = np.cumsum([rival.weight for rival in self.rivals])[:-1]
        return np.searchsorted(edges, places, side="right")

    def description(self) -> list[str]:
        listed = "; ".join(f"{rival.description} ({rival.weight:.0%})" for rival in self.rivals)
        return [
            f"The replicates are shared among rival truths by their weights: {listed}.",
            "Any unreported catch goes on, and catchability stays at its last level. Each truth's stock size is "
            "shown on the assessment's scale, so that one Blim serves for all.",
        ]


def rival_truths(
    base: OperatingModel, rivals: Sequence[Rival], stated_weights: Mapping[str, float]
) -> tuple[Truths, list[str]]:
    """The truths, and a warning for each rival that cannot be one. `rivals` begins with the base case."""
    models = {rivals[0].name: base}
    left_out = {rival.name: rival.why_not for rival in rivals if rival.fit is None}
    for rival in rivals[1:]:
        if rival.fit is None:
            continue
        try:
            _require_the_same_layout(rival.fit, base.assessed)
            models[rival.name] = type(base)(base.assessed, base.advice, base.advice_settings, base.settings, rival)
        except InputError as error:
            left_out[rival.name] = str(error)
    warnings = [f"The rival {name} is left out. {why}" for name, why in left_out.items()]
    if len(models) == 1:
        raise NotApplicableError(" ".join(["No rival can be an operating model.", *warnings]))
    kept = reweighted([rival for rival in rivals if rival.name in models], stated_weights)
    kept = [rival for rival in kept if rival.weight > 0]
    return Truths(tuple(models[rival.name] for rival in kept), tuple(kept)), warnings


def _require_the_same_layout(fit: Fit, assessed: Fit) -> None:
    """A variant may read other data. Its future must still be one that the real assessment could be given."""
    real = assessed.data.series()
    same_series = all(name in real and table.ages == real[name].ages for name, table in fit.data.series().items())
    same_ages = getattr(fit.data, "ages", None) == getattr(assessed.data, "ages", None)
    same_fleets = fit.observations.keys() - real.keys() == assessed.observations.keys() - real.keys()
    if not (same_series and same_ages and same_fleets and fit.data.years[-1] == assessed.data.years[-1]):
        raise NotApplicableError("Its data have other ages, series or last years than the base case's.")
