"""What to tell the user about a fit: remedies for a failure, and cautions."""

import numpy as np

from otolith.models.surplus_production.estimation import UNSTABLE
from otolith.models.surplus_production.outputs import Optimum
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.results.msy_ratios import UNDEFINED

_MORE_INFORMATION = (
    "Catch and index often fit very different histories equally well. Add what is known of the species' growth rate "
    "and of the first biomass over K, as surplus-production.priors.r=[MEDIAN,0.5] and "
    "surplus-production.priors.bkfrac=[MEDIAN,0.3]; and if need be fix the shape with surplus-production.fixed.n=2."
)
FASTEST_STEP = 1.0
"""The most that growth may change log biomass, or its distance from equilibrium, in one Euler step."""


def remedy_for(found: LaplaceFit) -> str:
    if found.converged:
        return ""
    if found.slope is None:
        return "Check the units of any fixed values and priors, or give other values in surplus-production.start."
    if found.failure is UNSTABLE:
        return "Raise surplus-production.steps_per_year, or rule such growth out with a prior on r."
    return _MORE_INFORMATION


def cautions(optimum: Optimum) -> list[str]:
    found, curve, settings = optimum.found, optimum.quantities.curve, optimum.density.settings
    notes = found.cautions() if found.converged else []
    with_noise, without = np.array(curve.points(True)), np.array(curve.points(False))
    change = np.abs(with_noise / without - 1)[:2].max()
    if not optimum.defined_ratios():
        notes.append(UNDEFINED)
    elif settings.stochastic and change > (0.3 if curve.log_n > 0 else 0.1):
        notes.append(
            f"The stochastic reference points are up to {change:.0%} from the deterministic ones, but their formulas "
            "are for little noise and n above 1. Compare with surplus-production.reference_points=deterministic."
        )
    if found.converged and curve.return_rate(optimum.b).max() * optimum.grid.step > FASTEST_STEP:
        notes.append("The stock changes too fast for the time step. Raise surplus-production.steps_per_year.")
    inputs = optimum.density.inputs
    if (catch_end := inputs.catch.timed.end[inputs.catch.used][-1]) < inputs.end - 1.5:
        notes.append(f"There is no catch after the start of {catch_end:g}, so the later F is little more than a guess.")
    if untimed := [s.name for s in inputs.indices if (s.timed.time == s.timed.year).all()]:
        notes.append(
            f"Taken as of 1 January: {', '.join(untimed)}. Give a survey's time of year with "
            "data.survey.NAME.timing; a catch rate over the whole year belongs at 0.5."
        )
    if weighted := inputs.with_cvs:
        notes.append(
            f"The supplied errors of {', '.join(weighted)} weigh one year against another; their level is estimated. "
            "surplus-production.supplied_errors=ignore weighs all years alike."
        )
    return notes
