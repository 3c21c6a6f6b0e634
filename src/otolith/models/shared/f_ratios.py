"""The two assumptions from which a model borrows its scale, and how far they may be wrong.

Catches and surveys cannot tell old fish that are few from old fish that are hard to catch. So a model assumes how hard
the oldest true age is fished beside the ages before it, and the plus group beside that age. An error in either ratio
is the same in every year, and does not average out as the years add up.

Each model finds the slopes of its estimates in the logs of the two ratios. A slope times the ratio's SD is the effect
of a typical error. The two errors are independent of each other and of the data's, so their variances add.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from otolith.numerics.arrays import Array
from otolith.results import Fit
from otolith.results.plausibility import LOOSEST_LATEST, LOOSEST_SCALE

F_RATIO_SD = 0.35
"""In logs. A ratio is then between half and twice what is assumed, 19 times in 20."""

FRatioSd = Annotated[
    float,
    Field(
        ge=0,
        le=2,
        description="How wrong the assumptions behind a borrowed scale may be: the SD in logs of F at the oldest true "
        "age over F at the ages before, and of the plus group's F over that age's. It widens the intervals and moves "
        "no estimate. 0 gives the intervals of Otolith 0.3.0.",
    ),
]

_STEP = 1e-4


class FRatios(NamedTuple):
    """Factors on the two ratios that a model assumes.

    Attributes:
        oldest: on F at the oldest true age, over F at the ages before it.
        plus_group: on the plus group's F, over that of the oldest true age.
    """

    oldest: float = 1.0
    plus_group: float = 1.0


AS_ASSUMED = FRatios()


def slopes_in_ratios(estimates: Callable[[FRatios], Array]) -> Array:
    """The slopes of some estimates in the log of each ratio, along a new first axis in the order of `FRatios`.

    Args:
        estimates: gives them under ratios that are close to those assumed.
    """
    as_assumed = estimates(AS_ASSUMED)
    factor = float(np.exp(_STEP))
    raised = [estimates(FRatios(oldest=factor)), estimates(FRatios(plus_group=factor))]
    return (np.array(raised) - as_assumed) / _STEP


def sd_still_to_add(sd: float, carried: float) -> float:
    """The part of an error with this `sd` that remains, where `carried` is allowed for elsewhere."""
    return float(np.sqrt(max(sd**2 - carried**2, 0.0)))


def with_cv_as_assumed(fit: Fit, cvs: Mapping[str, Array]) -> Fit:
    """Record how well the size of the stock would be known if the ratios were right, and warn if they swamp that.

    Args:
        cvs: by trajectory, the yearly CV that it has at `f_ratio_sd=0`. Only that of stock size is used.
    """
    name = fit.size_quantity
    if name is None or name not in cvs:
        return fit
    size = fit.trajectories[name]
    estimated = size.estimate > 0
    as_assumed = cvs[name][estimated]
    if not as_assumed.size:
        return fit
    statistics = {"least_cv_as_assumed": float(as_assumed.min()), "latest_cv_as_assumed": float(as_assumed[-1])}
    fit = replace(fit, statistics={**fit.statistics, **statistics})

    in_full = size.se[estimated] / size.estimate[estimated]
    loose_throughout = in_full.min() > LOOSEST_SCALE >= as_assumed.min()
    loose_lately = in_full[-1] > LOOSEST_LATEST >= as_assumed[-1]
    if not (loose_throughout or loose_lately):
        return fit
    note = (
        f"The size of the stock is little more than an assumption about F at the oldest ages. Its latest CV is "
        f"{in_full[-1]:.0%}, and would be {as_assumed[-1]:.0%} if that F were known. Trust the trend more than the "
        f"level. If that F is known better than to {fit.model.f_ratio_sd:g} in logs, lower {fit.model.name}.f_ratio_sd."
    )
    return replace(fit, warnings=(*fit.warnings, note))
