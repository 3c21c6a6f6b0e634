"""The population matrix, which every observation is a function of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otolith.biology.spawning import spawning_biomass_at_age
from otolith.data import Stock
from otolith.numerics.arrays import Array, Value

PLUS_GROUP = -1
"""The cohort label of the plus group. Other cohorts are numbered from the oldest."""


@dataclass(frozen=True)
class Grid:
    """The catch years and the one after, by age, with the stock's fixed facts on them."""

    stock: Stock

    @cached_property
    def years(self) -> range:
        return range(self.stock.catch.first_year, self.stock.catch.years.stop + 1)

    @cached_property
    def reported_years(self) -> range:
        """The year after the catch counts only if a survey reaches it."""
        return self.years if self.years[-1] in self.stock.years else self.years[:-1]

    @cached_property
    def m(self) -> Array:
        return self.known("natural_mortality")

    @cached_property
    def spawning(self) -> tuple[Array, ...]:
        return tuple(map(self._padded, self.stock.spawning(self.reported_years)))

    @cached_property
    def cohorts(self) -> np.ndarray:
        """The cohort of each cell."""
        count = len(self.stock.ages)
        labels = np.subtract.outer(np.arange(len(self.years)), np.arange(count)) + count
        if self.stock.plus_group:
            labels[:, -1] = PLUS_GROUP
        return labels

    def known(self, kind: str, *, catch_years: bool = False) -> Array:
        return self._padded(self.stock.at(kind, self.years[:-1] if catch_years else self.reported_years))

    def _padded(self, values: Array) -> Array:
        return np.pad(values, ((0, len(self.years) - len(values)), (0, 0)), mode="edge")


@dataclass(frozen=True)
class Population:
    """Arrays of shape (batch, year, age) on the grid. F in the year after the catch repeats the last year's."""

    grid: Grid
    numbers: Value
    f: Value

    def alive(self, time: float) -> Value:
        return self.numbers * np.exp(-time * (self.f + self.grid.m)) if time else self.numbers

    def spawners(self) -> Value:
        return spawning_biomass_at_age(self.numbers, self.f, self.grid.m, *self.grid.spawning)

    def fbar(self) -> Value:
        mask = self.grid.stock.fbar_mask
        return self.f @ (mask / mask.sum())


def geometric_mean(values: Value) -> Value:
    """Over years, the axis after the batch."""
    return np.exp(np.log(values).mean(axis=1))
