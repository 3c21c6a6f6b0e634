"""What a fit of either form says about M and tau, and when not to believe it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from otolith.models.variable_mortality.equations import TAU, M
from otolith.models.variable_mortality.estimation import INTERIOR_TAU, LARGEST_TAU, profile_tau, tau_zero_p_value
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.results import Exhibit, Fit

HOLD_M = (
    "Mortality, catchability and abundance trade off. Hold M with variable-mortality.fixed.natural_mortality, "
    "or set variable-mortality.catchability_plateau."
)


def cautions(found: LaplaceFit) -> list[str]:
    notes = []
    if "tau" in found.at_bound and found.theta[TAU] < np.log(INTERIOR_TAU):
        notes.append(
            "tau is at its lower bound: no variation in mortality is detected, which does not show there is none."
        )
    elif "tau" in found.at_bound:
        notes.append(f"tau is at its upper bound, {LARGEST_TAU:g}. Check for a change of units within a survey.")
    m, se = found.estimates["natural_mortality"]
    if "natural_mortality" in found.at_bound:
        notes.append(f"natural_mortality is on a bound, so these data do not determine it, nor abundance. {HOLD_M}")
    elif se > 0.5 * m:
        notes.append(f"natural_mortality has a CV above 50%, and abundance depends on it. {HOLD_M}")
    return notes


def with_profile(fit: Fit, found: LaplaceFit, points: int) -> Fit:
    """Add the interval and test of tau, from a profile on a grid of so many `points`."""
    taus, rises, (low, high) = profile_tau(found, points)
    p_value = tau_zero_p_value(fit.statistics["boundary_objective"], fit.statistics["interior_objective"])
    statistics = {"tau_low": low, "tau_high": high, "tau_zero_p_value": p_value}
    caption = f"Twice the rise in the objective. Values below 3.84 form the 95% interval, {low:.3g} to {high:.3g}."
    profile = Exhibit("Profile likelihood of tau", pd.DataFrame({"tau": taus, "estimate": rises}), "lines", caption)
    return replace(fit, statistics={**fit.statistics, **statistics}, exhibits={"tau_profile": profile, **fit.exhibits})


def remedy_for(found: LaplaceFit) -> str:
    """What to change in a fit that failed. Holding M helps only if it is free."""
    if found.parameters.free[M]:
        return HOLD_M
    return "These data cannot support so many parameters. Share some with variable-mortality.catchability_plateau."
