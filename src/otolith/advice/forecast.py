"""Projecting the stock under each scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from otolith.advice.fishing import Fishing
from otolith.advice.settings import Plan, Target
from otolith.numerics.arrays import Array
from otolith.projection.population import Dynamics, random_draws


@dataclass
class Projection:
    """By year, each quantity's draws; and a note for each year whose target was not simply met."""

    years: dict[int, dict[str, Array]] = field(default_factory=dict)
    notes: dict[int, str] = field(default_factory=dict)


def target_in(plan: Plan, step: int) -> Target:
    """Step 0 is the advice year."""
    return plan if isinstance(plan, Target) else plan[min(step, len(plan) - 1)]


class Forecast:
    """All scenarios share the intermediate year, and the same random draws. `decision` is that of the advice year."""

    def __init__(self, dynamics: Dynamics, intermediate: Target) -> None:
        self.dynamics, start = dynamics, dynamics.start()
        f, note = Fishing(dynamics, start).meeting(intermediate)
        self.intermediate = Projection({start.year: start.observe(f)}, {start.year: note} if note else {})
        self.decision = Fishing(dynamics, dynamics.advance(start, f))
        self.year = self.decision.state.year

    def project(self, plan: Plan, years: int) -> Projection:
        projection, state = Projection({**self.intermediate.years}, {**self.intermediate.notes}), self.decision.state
        for step in range(years):
            f, note = Fishing(self.dynamics, state).meeting(target_in(plan, step))
            projection.years[state.year] = state.observe(f)
            projection.notes |= {state.year: note} if note else {}
            state = self.dynamics.advance(state, f)
        return projection


def forecast_table(projections: Mapping[str, Projection]) -> pd.DataFrame:
    """Medians and 95% intervals of the draws."""
    rows = []
    for name, projection in projections.items():
        for year, found in projection.years.items():
            draws = random_draws(np.transpose(list(found.values())))
            levels = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
            levels[1:] = levels[1:] if len(draws) > 1 else np.nan
            rows += [(name, year, quantity, *ends) for quantity, ends in zip(found, levels.T, strict=True)]
    return pd.DataFrame(rows, columns=["scenario", "year", "quantity", "estimate", "low", "high"])
