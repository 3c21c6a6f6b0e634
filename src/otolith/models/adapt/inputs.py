"""From a stock to arrays by year and age."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otolith.data import CATCH, Stock
from otolith.data.table import name_cells
from otolith.errors import InputError, spans
from otolith.models.adapt.settings import AdaptSettings
from otolith.models.shared.gaps import fill_catch, interpolated
from otolith.numerics.arrays import Array

PLUS_GROUP = -1
"""The cohort label of the plus group. Other cohorts are numbered from the oldest."""
FILLED_CV = 0.5
"""The error assumed for a catch that was filled in."""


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

    @cached_property
    def oldest_cohorts(self) -> np.ndarray:
        """By catch year, the cohort that the rule for the oldest age ties down."""
        passing = self.cohorts[:-1, -1].copy()
        if self.stock.plus_group:
            passing[:-1] = self.cohorts[:-2, -2]
        return passing

    def known(self, kind: str, *, catch_years: bool = False) -> Array:
        return self._padded(self.stock.at(kind, self.years[:-1] if catch_years else self.reported_years))

    def _padded(self, values: Array) -> Array:
        return np.pad(values, ((0, len(self.years) - len(values)), (0, 0)), mode="edge")


@dataclass(frozen=True)
class Catch:
    """The catch by year and age, as the model uses it. It has gaps only if it is fitted with error.

    Attributes:
        filled: the cells that were missing, and have been filled in.
        unfished: by year, whether the fishery was closed and F is to be zero at all ages.
    """

    values: Array
    filled: np.ndarray
    unfished: np.ndarray


def without_empty_ends(stock: Stock) -> Stock:
    """Drop years without any known catch from the ends of the series, where filling them would be guessing."""
    known = stock.caught_years
    if not known:
        return stock
    years = range(known[0], known[-1] + 1)
    if years == stock.catch.years:
        return stock
    dropped = spans(set(stock.catch.years) - set(years))
    note = f"The catch of {dropped} is missing and is not filled in: ADAPT uses that of {spans(years)}."
    return replace(stock.with_series({CATCH: stock.catch.cut(years)}), warnings=(*stock.warnings, note))


def working_catch(grid: Grid, settings: AdaptSettings, notes: list[str], informed: Collection[int] = ()) -> Catch:
    """`informed` holds the cohorts that some index depends on."""
    stock, years = grid.stock, grid.years[:-1]
    catch = stock.at(CATCH, years, gaps=True)
    if not (catch > 0).any():
        raise InputError(f"{stock.name}: ADAPT needs some catch, and there is none.")
    missing, filled = np.isnan(catch), np.zeros(catch.shape, dtype=bool)
    closed = (catch == 0).all(axis=1)
    if missing.any() and settings.catch == "exact":
        catch = _without_gaps(stock, catch, settings, notes)
        filled = missing & (settings.missing_catch == "fill")
    elif settings.missing_catch == "fill":
        # Without the catch of the oldest ages, nothing but an index can size the cohort that reaches them.
        unsized = missing[:, -2:].any(axis=1) & ~np.isin(grid.oldest_cohorts, list(informed))
        filled = missing & unsized[:, None]
        if filled.any():
            catch = np.where(filled, interpolated(catch), catch)
            cells = name_cells(filled, years, stock.ages)
            notes.append(f"The missing catch of {cells} was filled in, since no index sees the oldest fish there.")
    unfished = closed & (settings.closed_years == "unfished" or settings.backward_plus_group)
    if (closed & ~unfished).any():
        notes.append(
            f"Nothing was caught in {spans(np.array(years)[closed])}, but the two oldest ages are fitted as if fished, "
            "so mean F there is too high. If the fishery was closed, set adapt.closed_years=unfished."
        )
    return Catch(_with_oldest_caught(grid, catch, unfished, notes), filled, unfished)


def _without_gaps(stock: Stock, catch: Array, settings: AdaptSettings, notes: list[str]) -> Array:
    years, missing = stock.catch.years, np.isnan(catch)
    if settings.missing_catch == "fill":
        filled = fill_catch(stock, years)
        if filled.warning:
            notes.append(filled.warning)
        return filled.values
    cells = name_cells(missing, years, stock.ages)
    if settings.missing_catch == "zero":
        notes.append(f"The missing catch in {cells} is taken as zero, as adapt.missing_catch asks.")
        return np.nan_to_num(catch)
    gaps = np.array(years)[missing.any(axis=1)]
    trim = f"data.first_year={gaps[-1] + 1}" if gaps[-1] < years[-1] - 4 else f"data.last_year={gaps[0] - 1}"
    raise InputError(
        f"{stock.catch.place(gaps[0]) or stock.name}: the catch is missing in {cells}, and ADAPT takes it as exact. "
        f"Use the state-space model, which estimates missing catches, set adapt.missing_catch=fill, or set {trim}."
    )


def _with_oldest_caught(grid: Grid, catch: Array, unfished: np.ndarray, notes: list[str]) -> Array:
    empty = np.zeros(catch.shape, dtype=bool)
    empty[~unfished, -2:] = catch[~unfished, -2:] == 0
    if not empty.any():
        return catch
    positive = np.where(catch > 0, catch, np.inf)
    smallest = np.where(np.isfinite(positive.min(axis=0)), positive.min(axis=0), positive.min())
    notes.append(
        f"Zero catch in {name_cells(empty, grid.years[:-1], grid.stock.ages)} is replaced by half the smallest catch "
        "of that age, because numbers at the two oldest ages are derived from their catch."
    )
    return np.where(empty, smallest / 2, catch)


def given_catch_cv(stock: Stock, settings: AdaptSettings) -> Array | None:
    """The catch's CV by year and age, from the data or else the settings. None if neither gives any."""
    table = stock.catch_errors(relative=True)
    shape = (len(stock.catch.years), len(stock.ages))
    if table is None or not np.isfinite(table).any():
        return None if settings.catch_cv is None else np.full(shape, settings.catch_cv)
    values = stock.catch.with_values(table).on(stock.catch.years, stock.ages)
    return np.where(np.isfinite(values), values, settings.catch_cv or np.nanmedian(values))
