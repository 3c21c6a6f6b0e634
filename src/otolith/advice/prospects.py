"""What the advice would come to if a rival to its fit were true."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from otolith.advice.advice import RULE, Advice
from otolith.advice.settings import AdviceSettings
from otolith.numerics.arrays import Array
from otolith.projection.targets import target_in
from otolith.reference_points.settings import AGREED_SIZES


class Prospect(NamedTuple):
    """One rival's view of the advice year.

    Attributes:
        removals: what the harvest rule would allow on its estimates, with any unreported catch. NaN without a rule.
        blim: on its scale.
        risk: in %, of a stock below that Blim if the base case's catch is taken.
        sizes: equally likely stock sizes that this catch would leave.
    """

    removals: float
    blim: float
    risk: float
    sizes: Array


@dataclass(frozen=True)
class Transfer:
    """The base case's advice, carried over to a rival.

    Attributes:
        size_scale: the rival's stock size over the base case's, in a typical year.
        catch_factor: the rival's removals over the reported catch. Any misreporting is taken to go on.
    """

    advice: Advice
    size_scale: float = 1.0
    catch_factor: float = 1.0

    @property
    def year(self) -> int:
        """The advice year."""
        return int(self.advice.options.year.iloc[0])

    @property
    def removals(self) -> float:
        """What leaves the stock if the base case's catch is reported."""
        assert self.advice.advised is not None
        return float(self.advice.advised.catch) * self.catch_factor

    @property
    def blim(self) -> float:
        """That against which the advice counts its risk, even if it is provisional."""
        points = self.advice.reference_points
        return float(np.squeeze(points.estimate[points.name == "blim"])) * self.size_scale

    def rescaled(self, settings: AdviceSettings) -> AdviceSettings:
        """The settings with their stock sizes and catches on the rival's scale, and no scenario but the advice."""
        changes: dict[str, Any] = {"scenarios": {}}
        for name in AGREED_SIZES:
            if name in settings.agreed:
                changes[name] = settings.agreed[name] * self.size_scale
        if settings.intermediate is not None:
            changes["intermediate"] = settings.intermediate.rescaled(self.size_scale, self.catch_factor)
        if RULE in settings.scenarios:
            first_year = target_in(settings.scenarios[RULE], 0)
            changes["scenarios"] = {RULE: first_year.rescaled(self.size_scale, self.catch_factor)}
        return settings.replace(**changes)
