"""Warnings about a forecast."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from otolith.advice.age_dynamics import AgeDynamics
from otolith.advice.fishing import CUT_TO_BLIM, NO_CATCH
from otolith.advice.forecast import Forecast, Projection
from otolith.advice.scenarios import RULE
from otolith.advice.settings import AdviceSettings
from otolith.projection.population import Dynamics
from otolith.reference_points.points import ReferencePoints
from otolith.results import Fit
from otolith.results.formatting import figure

RECORD = 2.0
"""One of the last two year classes is suspect if it is this many times the largest before them."""


def unmet(forecast: Forecast, projections: Mapping[str, Projection], settings: AdviceSettings) -> list[str]:
    """The user's targets that could not be met."""
    warnings = [f"The intermediate year: in {year} {note}." for year, note in forecast.intermediate.notes.items()]
    for name in settings.scenarios:
        notes = projections[name].notes
        missed = [year for year in notes if year >= forecast.year and notes[year] not in (CUT_TO_BLIM, NO_CATCH)]
        warnings += [f"Scenario '{name}': in {year} {notes[year]}." for year in missed[:1]]
    return warnings


def of_the_rule(options: pd.DataFrame, reference: ReferencePoints, dynamics: Dynamics) -> list[str]:
    """A rule that is not precautionary, or whose answer hangs on which year's SSB is held against Blim."""
    rule, warnings = options.iloc[0], []
    if rule.scenario != RULE:
        return []
    if not rule.provisional and rule.filter(like="risk_below_blim").max() > 5:
        warnings.append("Under the harvest rule the risk of a stock below Blim exceeds the customary limit of 5%.")
    is_cut = rule.note.startswith((CUT_TO_BLIM, NO_CATCH))
    blim_matters = is_cut or rule.next_size <= 1.001 * reference.points["blim"].estimate
    if blim_matters and isinstance(dynamics, AgeDynamics) and dynamics.same_year:
        spawns_early = dynamics.outlook[rule.year].f_before.max() < 0.5
        if spawns_early and dynamics.settings.affected_ssb == "auto":
            warnings.append(
                f"Blim is held against SSB in {rule.year}, but most of that year's catch is taken after spawning. "
                f"Set advice.affected_ssb=next-year to judge the catch by SSB in {rule.year + 1}."
            )
    return warnings


def record_year_class(fit: Fit, dynamics: Dynamics) -> list[str]:
    """The youngest year classes have been seen once or twice, and one that is far too large can carry the advice."""
    if not isinstance(dynamics, AgeDynamics):
        return []
    recruitment, last = fit.trajectories["recruitment"], dynamics.base.year
    earlier = recruitment.on(range(recruitment.first_year, last - 1))
    largest = earlier[earlier > 0].max(initial=0) or np.inf
    return [
        f"Recruitment in {year} is {figure(recruitment.at(year) / largest, 2)} times the largest before {last - 1}, "
        "on little evidence, and the forecast takes it as estimated. Check it before using any catch option."
        for year in (last - 1, last)
        if recruitment.at(year) > RECORD * largest
    ]
