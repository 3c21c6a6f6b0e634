"""The past years of biology and of selectivity that a simulation draws from. Tables are by year and age."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from otolith.numerics.arrays import Array


def with_gaps_filled(table: Array) -> Array:
    """The table with each NaN replaced by the mean of that age's other values, or by zero if it has none."""
    is_known = np.isfinite(table)
    totals = np.where(is_known, table, 0.0).sum(axis=0)
    means = totals / np.maximum(is_known.sum(axis=0), 1)
    return np.where(is_known, table, means)


def _mean_year(table: Array) -> Array:
    """A table with a single year, the mean of these."""
    return table.mean(axis=0, keepdims=True)


@dataclass(frozen=True, eq=False)
class BiologyYears:
    """Natural mortality, maturity and weights in some past years. A simulated year takes all of them from one."""

    natural_mortality: Array
    maturity: Array
    stock_weight: Array
    catch_weight: Array
    landing_weight: Array
    m_before_spawning: Array

    def averaged(self) -> "BiologyYears":
        """A single year, the mean of these."""
        return BiologyYears(
            natural_mortality=_mean_year(self.natural_mortality),
            maturity=_mean_year(self.maturity),
            stock_weight=_mean_year(self.stock_weight),
            catch_weight=_mean_year(self.catch_weight),
            landing_weight=_mean_year(self.landing_weight),
            m_before_spawning=_mean_year(self.m_before_spawning),
        )


@dataclass(frozen=True, eq=False)
class SelectivityYears:
    """The pattern of fishing in some past years.

    Attributes:
        selectivity: F at age over that year's mean F.
        landed_fraction: the share of the catch, by number, that is not discarded.
    """

    selectivity: Array
    landed_fraction: Array
    f_before_spawning: Array

    def averaged(self, catch_numbers: Array) -> "SelectivityYears":
        """A single year, the mean of these. Its landed fraction is that of all the fish caught in them."""
        caught = catch_numbers.sum(axis=0, keepdims=True)
        landed = (catch_numbers * self.landed_fraction).sum(axis=0, keepdims=True)
        return SelectivityYears(
            selectivity=_mean_year(self.selectivity),
            landed_fraction=np.divide(landed, caught, out=np.ones_like(caught), where=caught > 0),
            f_before_spawning=_mean_year(self.f_before_spawning),
        )


@dataclass(frozen=True, eq=False)
class Conditions:
    """All that a simulation needs to know of a stock and its fishery, apart from recruitment."""

    biology: BiologyYears
    fishery: SelectivityYears
    plus_group: bool = True

    def draw_years(
        self, shape: tuple[int, ...], rng: np.random.Generator
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Row numbers of the biology and, independently, of the fishery, drawn with replacement."""
        biology_rows = rng.integers(len(self.biology.maturity), size=shape)
        fishery_rows = rng.integers(len(self.fishery.selectivity), size=shape)
        return biology_rows, fishery_rows
