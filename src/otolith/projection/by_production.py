"""A population that grows along a surplus production curve, stepped through each year with its noise."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from otolith.biology.production import Production, mean_season, season_weights
from otolith.numerics.arrays import Array
from otolith.projection.population import ByYear

LOWEST_LOG_DEPLETION = -30.0
"""A stock that is fished out keeps this log share of K, so that its logarithm stays finite."""


def seasonal_factors(coefficients: Array, step: float) -> Array:
    """By step of the year and draw, F over the year's mean F. `coefficients` has a row for each of the three."""
    times = np.arange(round(1 / step), dtype=float) * step
    return np.exp(season_weights(times) @ coefficients) / mean_season(coefficients, step)


@dataclass(frozen=True)
class ProductionYear:
    """A production stock on 1 January: a `StockYear`.

    Attributes:
        log_biomass: by draw.
        seasons: by step and draw, F over the year's mean F.
        noise: by step and draw, the random change in log biomass.
        biomass_unit, f_unit: what one unit of stock size, and of mean F, stands for in each draw. They let draws
            with different Bmsy and Fmsy be measured on one scale.
    """

    year: int
    log_biomass: Array
    curve: Production
    seasons: Array
    noise: Array
    previous_f: Array
    latest_f: Array
    biomass_unit: Array | float = 1.0
    f_unit: Array | float = 1.0

    def log_path(self, f: Array) -> Array:
        """By step and draw, log biomass before each step and after the last."""
        step = 1 / len(self.seasons)
        lognormal_correction = np.exp(2 * self.curve.log_sd) / 2
        path = [self.log_biomass]
        for f_in_step, noise in zip(f * self.f_unit * self.seasons, self.noise, strict=True):
            now = path[-1]
            grown = now + step * self.curve.growth(now)
            # A draw that grows very fast would overshoot K in one step, which the continuous model never does.
            grown = np.fmax(grown, np.minimum(now, self.curve.log_k))
            grown = np.fmin(grown, np.maximum(now, self.curve.log_k))
            path.append(grown - step * (f_in_step + lognormal_correction) + noise)
        return np.array(path)

    def catch(self, f: Array, *, landed: bool = False) -> Array:
        biomass = np.exp(self.log_path(f)[:-1])
        return f * self.f_unit * (biomass * self.seasons).mean(axis=0)

    def size(self, f: Array) -> Array:
        return np.exp(self.log_biomass) / self.biomass_unit

    def observe(self, f: Array) -> dict[str, Array]:
        return {"biomass": self.size(f), "fbar": f, "catch": self.catch(f)}


@dataclass(frozen=True)
class ProductionPopulation:
    """A production stock and its future: a `Population`. `noise` is that of `ProductionYear`, for each later year."""

    judged_in_same_year: ClassVar[bool] = False

    first: ProductionYear
    noise: ByYear[Array]

    def start(self) -> ProductionYear:
        return self.first

    def advance(self, state: ProductionYear, f: Array) -> ProductionYear:
        year = state.year + 1
        log_biomass = np.maximum(state.log_path(f)[-1], state.curve.log_k + LOWEST_LOG_DEPLETION)
        return replace(state, year=year, log_biomass=log_biomass, noise=self.noise[year], previous_f=f)
