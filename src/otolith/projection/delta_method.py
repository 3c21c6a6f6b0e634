"""The median path of a surplus production stock, with its errors by the delta method, as SPiCT gives them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from otolith.biology.production import Points, Production, mean_season, season_weights
from otolith.numerics.arrays import Z95, Array, Value
from otolith.numerics.complex_step import value_and_jacobian
from otolith.numerics.curvature import delta_se
from otolith.results import ProductionState

# The places in the mean of a `ProductionState`.
LOG_B = 0
LOG_F = 1
CURVE = slice(2, 6)
LOG_SD = 5
SEASONS = slice(6, 9)

_NO_F = 1e-30
"""Stands for an F of zero, which has no logarithm."""
_LEAST_REAL_F = 1e-24
"""An F below this is `_NO_F`, times a seasonal factor."""


class Uncertain(NamedTuple):
    """A positive quantity's median, and the standard error of its logarithm."""

    median: float
    log_se: float

    def at(self, z: float) -> float:
        """The value this many standard errors above the median."""
        if z == 0 or self.median == 0:
            return self.median
        return self.median * float(np.exp(min(z * self.log_se, 200.0)))

    def interval(self) -> tuple[float, float, float]:
        """The median, and the ends of the 95% interval."""
        return self.median, self.at(-Z95), self.at(Z95)


class StockValues(NamedTuple):
    """Biomass, the year's mean F and the MSY points. Any quantity made from these can be given an error."""

    biomass: Value
    f: Value
    points: Points


def values_of(state: ProductionState, mean: Value = None) -> StockValues:
    """The state's median values, or those at another `mean`."""
    if mean is None:
        mean = state.mean
    f = np.exp(mean[LOG_F])
    if state.mean[SEASONS].any():
        f = f * mean_season(mean[SEASONS], state.step)
    return StockValues(np.exp(mean[LOG_B]), f, Production(*mean[CURVE]).points(state.stochastic))


def uncertain(state: ProductionState, quantity: Callable[[StockValues], Value]) -> Uncertain:
    """A quantity with its error. It may be a constant, such as an agreed reference point."""

    def log_quantity(means: Value) -> Value:
        logs = np.log(quantity(values_of(state, means.T)))
        return np.broadcast_to(logs, len(means))[:, None]

    log_value, slopes = value_and_jacobian(log_quantity, state.mean)
    return Uncertain(float(np.exp(log_value[0])), float(delta_se(slopes, state.covariance)[0]))


def uncertain_f(state: ProductionState) -> Uncertain:
    """The year's mean F, which is exactly zero in a closed fishery."""
    f = uncertain(state, lambda values: values.f)
    if f.median < _LEAST_REAL_F:
        return Uncertain(0.0, 0.0)
    return f


def with_f(state: ProductionState, f: float) -> ProductionState:
    """The state with F scaled by a known factor to this yearly mean.

    F keeps its uncertainty, since nobody knows exactly what it was before the change.
    """
    mean = state.mean.copy()
    mean[LOG_F] += np.log(max(f, _NO_F) / values_of(state).f)
    return replace(state, mean=mean)


def seasonal_factor(state: ProductionState, time: float) -> float:
    """F at this time of the year over its yearly mean."""
    season = season_weights(np.array([time]))[0] @ state.mean[SEASONS]
    return float(np.exp(state.mean[LOG_F] + season) / values_of(state).f)


class _MedianPath(NamedTuple):
    """Log biomass before each step and after the last; and each step's F, catch and weights on the seasons."""

    log_biomass: Array
    f: Array
    catch: Array
    season_weights: Array


def _median_path(state: ProductionState, years: float) -> _MedianPath:
    steps = int(np.ceil(years / state.step - 0.5 - 1e-6))  # the nearest whole number, or in a tie the lower
    weights = season_weights(state.time + state.step * np.arange(steps))
    f = np.exp(state.mean[LOG_F] + weights @ state.mean[SEASONS])
    curve = Production(*state.mean[CURVE])
    log_biomass = np.full(steps + 1, state.mean[LOG_B])
    for step in range(steps):
        log_biomass[step + 1] = curve.next_log_biomass(log_biomass[step], f[step], state.step)
    return _MedianPath(log_biomass, f, np.exp(log_biomass[:-1]) * f * state.step, weights)


def median_catch(state: ProductionState, f: float, years: float = 1.0) -> float:
    """The catch over this much time, at this yearly mean F."""
    if f == 0:
        return 0.0
    return float(_median_path(with_f(state, f), years).catch.sum())


def advanced(state: ProductionState, years: float) -> tuple[ProductionState, Uncertain]:
    """The state this much later, with F going on as a random walk; and the catch in between.

    The covariance is carried step by step, with the log of the catch so far as one more row.
    """
    path = _median_path(state, years)
    if not len(path.f):
        return state, Uncertain(0.0, 0.0)

    def next_log_biomass(means: Value) -> Value:
        """After every step at once, each from its own place on the median path."""
        mean = means.T[:, :, None]
        f = np.exp(mean[LOG_F] + means[:, SEASONS] @ path.season_weights.T)
        log_biomass = mean[LOG_B] + path.log_biomass[:-1] - path.log_biomass[0]
        return Production(*mean[CURVE]).next_log_biomass(log_biomass, f, state.step)

    slopes = value_and_jacobian(next_log_biomass, state.mean)[1]
    log_catch = len(state.mean)  # the place of the added row
    noise = np.zeros(log_catch + 1)
    noise[LOG_B] = state.step * np.exp(state.mean[LOG_SD]) ** 2
    noise[LOG_F] = state.step * state.f_sd**2
    covariance = np.pad(state.covariance, (0, 1))
    shares_of_catch = path.catch / path.catch.sum()
    for slope, share, season in zip(slopes, shares_of_catch, path.season_weights, strict=True):
        transition = np.eye(log_catch + 1)
        transition[LOG_B, :log_catch] = slope
        transition[log_catch, [LOG_B, LOG_F]] = share
        transition[log_catch, SEASONS] = share * season
        covariance = transition @ covariance @ transition.T + np.diag(noise)

    mean = state.mean.copy()
    mean[LOG_B] = path.log_biomass[-1]
    time = state.time + len(path.f) * state.step
    later = replace(state, time=time, mean=mean, covariance=covariance[:log_catch, :log_catch])
    catch = float(path.catch.sum()) if path.f.max() > _LEAST_REAL_F else 0.0
    return later, Uncertain(catch, float(np.sqrt(covariance[log_catch, log_catch])))


@dataclass(frozen=True)
class MedianYear:
    """A production stock as a `StockYear` with one draw, the median. `state` carries its errors along."""

    year: int
    state: ProductionState
    previous_f: Array
    latest_f: Array

    def catch(self, f: Array, *, landed: bool = False) -> Array:
        return np.array([median_catch(self.state, f[0])])

    def size(self, f: Array) -> Array:
        return np.exp(self.state.mean[[LOG_B]])

    def observe(self, f: Array) -> dict[str, Array]:
        return {"biomass": self.size(f), "fbar": f, "catch": self.catch(f)}

    def after_fishing(self, f: Array) -> tuple[ProductionState, Uncertain]:
        """The state a year later, and the year's catch."""
        return advanced(with_f(self.state, f[0]), 1.0)


@dataclass(frozen=True)
class MedianPopulation:
    """A production stock on its median path: a `Population`."""

    judged_in_same_year: ClassVar[bool] = False

    first: MedianYear

    def start(self) -> MedianYear:
        return self.first

    def advance(self, state: MedianYear, f: Array) -> MedianYear:
        later, _ = state.after_fishing(f)
        return MedianYear(state.year + 1, later, previous_f=f, latest_f=state.latest_f)
