"""From a stock to arrays by year and age."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otolith.data import CATCH, Stock
from otolith.data.table import name_cells
from otolith.errors import InputError
from otolith.models.adapt.settings import AdaptSettings
from otolith.numerics.arrays import Array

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


def working_catch(grid: Grid, settings: AdaptSettings, notes: list[str]) -> Array:
    """The catch by year and age. It has gaps only if it is fitted with error."""
    stock, years = grid.stock, grid.years[:-1]
    catch = stock.at(CATCH, years, gaps=True)
    missing = np.isnan(catch)
    if missing.any() and settings.catch == "exact":
        cells = name_cells(missing, years, stock.ages)
        whole_years = missing[:, -len(stock.catch.ages) :].all(axis=1)
        if settings.missing_catch == "refuse":
            gaps = np.array(years)[missing.any(axis=1)]
            trim = f"data.first_year={gaps[-1] + 1}" if gaps[-1] < years[-1] - 4 else f"data.last_year={gaps[0] - 1}"
            zero = "" if whole_years.any() else " set adapt.missing_catch=zero if none were caught,"
            raise InputError(
                f"{stock.catch.place(gaps[0]) or stock.name}: the catch is missing in {cells}, and ADAPT takes it "
                f"as exact. Use the state-space model, which estimates missing catches, or fill them in,{zero} "
                f"set {trim}, or set adapt.catch=with-error."
            )
        notes.append(f"The missing catch in {cells} is taken as zero, as adapt.missing_catch asks.")
        catch[missing] = 0.0
    if not (catch > 0).any():
        raise InputError(f"{stock.name}: ADAPT needs some catch, and there is none.")
    empty = np.zeros(catch.shape, dtype=bool)
    empty[:, -2:] = catch[:, -2:] == 0
    if empty.any():
        positive = np.where(catch > 0, catch, np.inf)
        smallest = np.where(np.isfinite(positive.min(axis=0)), positive.min(axis=0), positive.min())
        catch = np.where(empty, smallest / 2, catch)
        notes.append(
            f"Zero catch in {name_cells(empty, years, stock.ages)} is replaced by half the smallest catch of that "
            "age, because numbers at the two oldest ages are derived from their catch."
        )
    return catch
