"""What an error in the ratios of F that set the scale would do to the states and the parameters."""

from dataclasses import replace

import numpy as np

from otolith.models.shared.f_ratios import FRatios, sd_still_to_add, slopes_in_ratios
from otolith.models.variable_mortality.anchored.density import RATIO, RATIO_SD, marginal_of
from otolith.models.variable_mortality.anchored.inputs import Inputs
from otolith.numerics.arrays import Array
from otolith.numerics.laplace.fit import LaplaceFit


def effects_of_wrong_ratios(inputs: Inputs, held: dict[int, float], found: LaplaceFit, sd: float) -> Array | None:
    """How far a typical error in each ratio moves the optimum, or None if there are no errors to add to.

    Args:
        held: the survivors of the cohorts that `fixed` holds.
        sd: of the log of each ratio.

    Returns:
        A row for each ratio, with the change in the states and then in the parameters.
    """
    if found.covariance is None or not sd:
        return None
    covariance = found.covariance
    is_estimated = found.parameters.free[RATIO]

    def optimum(factors: FRatios) -> Array:
        """One Newton step from the fit. Any priors of the user's are the same under all ratios, and so cancel."""
        marginal = marginal_of(replace(inputs, plus_ratio=factors.plus_group), held)
        theta = found.theta.copy()
        if not is_estimated:
            theta[RATIO] += np.log(factors.oldest)
        # The change is so small that one step brings the states to their new minimum, so no search is asked for.
        mode = marginal.mode(theta, found.states, tolerance=np.inf)
        if mode is not None:
            mode = marginal.mode(theta, mode.states + mode.step, tolerance=np.inf)
        if mode is None:
            return np.full(found.states.size + theta.size, np.nan)
        gradient = marginal.slope(mode).gradient
        if is_estimated:  # then what is assumed is the centre of its prior
            gradient[RATIO] -= np.log(factors.oldest) / RATIO_SD**2
        step = -covariance @ gradient
        return np.append(mode.states + mode.step + found.sensitivity @ step, theta + step)

    # The covariance of an estimated ratio allows for its prior already.
    oldest_sd = sd_still_to_add(sd, RATIO_SD) if is_estimated else sd
    return slopes_in_ratios(optimum) * np.array([[oldest_sd], [sd]])
