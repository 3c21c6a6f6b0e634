"""The years of biology and of selectivity that a simulation draws from. Tables are by (year, age)."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from otolith.numerics.arrays import Array


def with_gaps_filled(table: Array) -> Array:
    """Each gap becomes the mean of that age's other values, or zero if it has none."""
    known = np.isfinite(table)
    means = np.where(known, table, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.where(known, table, means)


def _one_mean_year(table: Array) -> Array:
    return table.mean(axis=0, keepdims=True)


@dataclass(frozen=True, eq=False)
class BiologyYears:
    natural_mortality: Array
    maturity: Array
    stock_weight: Array
    catch_weight: Array
    landing_weight: Array
    m_before_spawning: Array

    def averaged(self) -> Self:
        return replace(self, **{field.name: _one_mean_year(getattr(self, field.name)) for field in fields(self)})


@dataclass(frozen=True, eq=False)
class SelectivityYears:
    """`selectivity` is F at age over that year's mean F, and `landed_fraction` is by number."""

    selectivity: Array
    landed_fraction: Array
    f_before_spawning: Array

    def averaged(self, caught: Array) -> Self:
        """The landed fraction is that of all the fish `caught` in these years."""
        total = caught.sum(axis=0, keepdims=True)
        landed = (caught * self.landed_fraction).sum(axis=0, keepdims=True)
        fraction = np.divide(landed, total, out=np.ones_like(total), where=total > 0)
        return type(self)(_one_mean_year(self.selectivity), fraction, _one_mean_year(self.f_before_spawning))


@dataclass(frozen=True, eq=False)
class Conditions:
    biology: BiologyYears
    fishery: SelectivityYears
    plus_group: bool = True

    def draw_years(self, shape: tuple[int, ...], rng: np.random.Generator) -> tuple[NDArray[np.int64], ...]:
        """Rows of the biology and, independently, of the fishery, drawn with replacement."""
        return (
            rng.integers(len(self.biology.maturity), size=shape),
            rng.integers(len(self.fishery.selectivity), size=shape),
        )
