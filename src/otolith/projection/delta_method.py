"""Carrying a surplus production stock forward: its median path, and about that its errors by the delta method."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otolith.biology.production import Points, Production, mean_season, season_weights
from otolith.numerics.arrays import Z95, Array, Value
from otolith.numerics.complex_step import value_and_jacobian
from otolith.numerics.curvature import delta_se
from otolith.results import ProductionState

B, F, CURVE, SEASONS = 0, 1, slice(2, 6), slice(6, 9)
"""Places in a state's mean."""
NO_F = 1e-30
"""Stands for an F of zero, which has no logarithm."""


class Uncertain(NamedTuple):
    """A positive quantity's median, and the standard error of its logarithm."""

    median: float
    log_se: float

    def at(self, z: float) -> float:
        """The value this many standard errors above the median."""
        return self.median * float(np.exp(min(z * self.log_se, 200.0))) if z and self.median else self.median

    def interval(self) -> tuple[float, float, float]:
        return self.median, self.at(-Z95), self.at(Z95)


class Stand(NamedTuple):
    """What a quantity can be worked out from: biomass, the year's mean F, and the MSY points."""

    b: Value
    f: Value
    points: Points


def stand(state: ProductionState, mean: Value = None) -> Stand:
    mean = state.mean if mean is None else mean
    season = mean_season(mean[SEASONS], state.step) if state.mean[SEASONS].any() else 1.0
    return Stand(np.exp(mean[B]), np.exp(mean[F]) * season, Production(*mean[CURVE]).points(state.stochastic))


def uncertain(state: ProductionState, quantity: Callable[[Stand], Value]) -> Uncertain:
    value, slopes = value_and_jacobian(
        lambda rows: (np.log(quantity(stand(state, rows.T))) + 0 * rows[:, 0])[:, None], state.mean
    )
    return Uncertain(float(np.exp(value[0])), float(delta_se(slopes, state.covariance)[0]))


def with_f(state: ProductionState, f: float) -> ProductionState:
    """F is scaled by a known factor to this yearly mean. It keeps its uncertainty, since nobody knows what it was."""
    mean = state.mean.copy()
    mean[F] += np.log(max(f, NO_F) / stand(state).f)
    return replace(state, mean=mean)


def season_now(state: ProductionState) -> float:
    """F at this moment over its yearly mean."""
    now = season_weights(np.array([state.time]))[0] @ state.mean[SEASONS]
    return float(np.exp(state.mean[F] + now) / stand(state).f)


def _path(state: ProductionState, years: float) -> tuple[Array, Array, Array]:
    """Log biomass before each step and after the last, F in each step, and each step's seasonal weights."""
    count = int(np.ceil(years / state.step - 0.5 - 1e-6))
    weights = season_weights(state.time + state.step * np.arange(count))
    curve, f = Production(*state.mean[CURVE]), np.exp(state.mean[F] + weights @ state.mean[SEASONS])
    b = np.full(count + 1, state.mean[B])
    for i in range(count):
        b[i + 1] = curve.next_log_biomass(b[i], f[i], state.step)
    return b, f, weights


def year_ahead(state: ProductionState) -> tuple[float, float]:
    """The median catch of the next year, and the biomass that it leaves."""
    b, f, _ = _path(state, 1.0)
    return float(np.exp(b[:-1]) @ f * state.step), float(np.exp(b[-1]))


def advanced(state: ProductionState, years: float) -> tuple[ProductionState, Uncertain]:
    """The state this much later, with F going on as a random walk; and the catch in between.

    The covariance is carried step by step, with the log of the catch so far as one more row.
    """
    b, f, weights = _path(state, years)
    if not len(f):
        return state, Uncertain(0.0, 0.0)

    def next_b(rows: Value) -> Value:
        mean = rows.T[:, :, None]
        rates = np.exp(mean[F] + rows[:, SEASONS] @ weights.T)
        return Production(*mean[CURVE]).next_log_biomass(mean[B] + b[:-1] - b[0], rates, state.step)

    slopes, catches, size = value_and_jacobian(next_b, state.mean)[1], np.exp(b[:-1]) * f * state.step, len(state.mean)
    covariance, noise = np.pad(state.covariance, (0, 1)), np.zeros(size + 1)
    noise[[B, F]] = state.step * np.square([np.exp(Production(*state.mean[CURVE]).log_sd), state.f_sd])
    for slope, share, season in zip(slopes, catches / catches.sum(), weights, strict=True):
        move = np.eye(size + 1)
        move[B, :size], move[size, [B, F]], move[size, SEASONS] = slope, share, share * season
        covariance = move @ covariance @ move.T + np.diag(noise)
    mean = np.concatenate([b[-1:], state.mean[1:]])
    later = replace(state, time=state.time + len(f) * state.step, mean=mean, covariance=covariance[:size, :size])
    total = float(catches.sum()) if f.max() > 1e6 * NO_F else 0.0
    return later, Uncertain(total, float(np.sqrt(covariance[size, size])))
