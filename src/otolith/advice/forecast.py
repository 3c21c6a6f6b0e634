"""Projecting the stock under each scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from otolith.advice.dynamics import Dynamics
from otolith.advice.point_settings import HIGHEST_F
from otolith.advice.settings import Target
from otolith.numerics.arrays import Array
from otolith.numerics.roots import last_true

_GRID = np.array([0.0, 0.25, 1.0, HIGHEST_F])


@dataclass
class Projection:
    """By year, each quantity's draws; and what could not be done as asked."""

    years: dict[int, dict[str, Array]] = field(default_factory=dict)
    shortfalls: dict[int, str] = field(default_factory=dict)


def random_draws(values: Array) -> Array:
    """Without draw 0, unless it is the only one."""
    return values[1:] if len(values) > 1 else values


def _median(values: Array) -> float:
    return float(np.median(random_draws(values)))


def _fishing(dynamics: Dynamics, state: Any, target: Target, previous: Array) -> tuple[Array, str]:
    """Mean F in each draw. A catch is taken from every draw; a rule or an SSB target goes by the median stock."""
    count = len(previous)
    if target.f_multiplier is not None:
        return dynamics.latest_f * target.f_multiplier, ""
    if target.catch is not None:
        catch = target.catch
        f = last_true(lambda f: dynamics.observe(state, f)["catch"] < catch, _GRID, count, halvings=44)
        short = np.isnan(random_draws(f)).mean()
        note = f"the stock cannot supply this catch in {short:.1%} of draws, even at F = {HIGHEST_F:g}"
        return np.nan_to_num(f, nan=HIGHEST_F), note if short else ""
    if (aim := target.ssb) is not None:
        from scipy.optimize import brentq

        def surplus(f: float) -> float:
            rates = np.full(count, f)
            return _median(dynamics.observe(dynamics.advance(state, rates), rates)[dynamics.size]) - aim

        if surplus(0.0) < 0:
            return np.zeros(count), "this stock size cannot be reached even with no catch"
        if surplus(HIGHEST_F) > 0:
            return np.full(count, HIGHEST_F), f"the stock stays above this size even at F = {HIGHEST_F:g}"
        return np.full(count, brentq(surplus, 0.0, HIGHEST_F, xtol=1e-10)), ""
    assert target.f is not None
    size = _median(dynamics.observe(state, previous)[dynamics.size])
    return np.full(count, target.f * min(size / target.btrigger, 1.0) if target.btrigger else target.f), ""


def project(
    dynamics: Dynamics, intermediate: Target, scenarios: Mapping[str, Target], years: int
) -> dict[str, Projection]:
    """All scenarios share the intermediate year, and the same random draws."""
    first, start = dynamics.intermediate_year, dynamics.start()
    shared_f, shortfall = _fishing(dynamics, start, intermediate, dynamics.latest_f)
    shared, after = dynamics.observe(start, shared_f), dynamics.advance(start, shared_f)
    projections = {}
    for name, target in scenarios.items():
        projection, state, f = Projection({first: shared}, {first: shortfall} if shortfall else {}), after, shared_f
        for year in range(first + 1, first + 1 + years):
            f, note = _fishing(dynamics, state, target, f)
            projection.years[year] = dynamics.observe(state, f)
            projection.shortfalls |= {year: note} if note else {}
            state = dynamics.advance(state, f)
        projections[name] = projection
    return projections
