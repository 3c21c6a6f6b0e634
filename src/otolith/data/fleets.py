"""Catch by fleet, and the totals that a model with one fleet takes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from otolith.data.dataset import CATCH
from otolith.data.limits import checked_range
from otolith.data.table import AgeTable, name_cells
from otolith.errors import InputError, spans
from otolith.numerics.arrays import Array
from otolith.printing import printable

FLEET_TABLES = (CATCH, "catch_weight", "landed_fraction", "landing_weight", "discard_weight", "f_before_spawning")
"""The tables that may differ between fleets."""


@dataclass(frozen=True, repr=False)
class Fleet:
    """One fleet's catch at age, and those of its other tables that are its own.

    Attributes:
        is_sum: whether this is the catch of all the other fleets together, for years in which they are not told apart.
    """

    name: str
    tables: Mapping[str, AgeTable]
    is_sum: bool = False

    @property
    def catch(self) -> AgeTable:
        return self.tables[CATCH]

    @property
    def series_name(self) -> str:
        """What a fit that keeps the fleets apart calls its catch."""
        return f"{CATCH} {self.name}"

    def cut(self, years: range) -> "Fleet":
        return replace(self, tables={**self.tables, CATCH: self.catch.cut(years)})

    def __repr__(self) -> str:
        extent = self.catch.extent if CATCH in self.tables else "no catch"
        return f"<Fleet '{self.name}': {extent}; {', '.join(self.tables)}>"

    def __str__(self) -> str:
        return printable(repr(self))


def _extent(tables: Iterable[AgeTable]) -> tuple[range, range]:
    """The years and ages that cover all these tables."""
    tables = list(tables)
    years = checked_range(min(t.years[0] for t in tables), max(t.years[-1] for t in tables), "years", tables[0].source)
    return years, range(min(t.ages[0] for t in tables), max(t.ages[-1] for t in tables) + 1)


def are_copies(tables: Iterable[AgeTable]) -> bool:
    """Whether two of the tables agree in most values, as two versions of one do and two fleets do not."""
    for one, other in combinations(tables, 2):
        theirs = other.on(one.years, one.ages)
        both = (one.values > 1) & (theirs > 1)
        if both.sum() >= 3 and np.isclose(one.values[both], theirs[both], rtol=0.01).mean() > 0.5:
            return True
    return False


def total_among(tables: Mapping[str, AgeTable]) -> str | None:
    """The name of the table that is the sum of the others, if one is."""
    if len(tables) < 3:
        return None
    years, ages = _extent(tables.values())
    values = {name: np.nan_to_num(table.on(years, ages)) for name, table in tables.items()}
    everything = np.sum(list(values.values()), axis=0)
    for name, own in values.items():
        rest = everything - own
        compared = (own > 0) & (rest > 0)
        if compared.sum() >= 2 and np.isclose(own[compared], rest[compared], rtol=0.02).mean() > 0.9:
            return name
    return None


def yearly_total(columns: Mapping[str, AgeTable], notes: list[str]) -> AgeTable:
    """The sum of the fleets' yearly catches. An empty cell counts as no catch if another fleet has a value."""
    first = next(iter(columns.values()))
    if len(columns) == 1:
        return first
    years, _ = _extent(columns.values())
    values = np.hstack([table.on(years) for table in columns.values()])
    values[values < 0] = np.nan
    known = np.isfinite(values).any(axis=1)
    notes.append(f"{first.source}: the catch is the sum of {', '.join(columns)}.")
    for name, column in zip(columns, values.T, strict=True):
        if (empty := np.isnan(column) & known).any():
            notes.append(f"{first.source}: '{name}' is empty in {spans(np.array(years)[empty])}; taken as no catch.")
    return replace(first, first_year=years.start, values=np.where(known, np.nansum(values, axis=1), np.nan))


def combined(fleets: Sequence[Fleet], shared: Mapping[str, AgeTable], notes: list[str]) -> dict[str, AgeTable]:
    """The stock's tables: the fleets' catches summed, and their other tables averaged with the catch as weights."""
    years, ages = _extent(fleet.catch for fleet in fleets)
    single = [fleet for fleet in fleets if not fleet.is_sum]
    if len({fleet.catch.ages[-1] for fleet in fleets}) > 1:
        ends = ", ".join(f"{fleet.catch.source} at {fleet.catch.ages[-1]}" for fleet in fleets)
        notes.append(f"The fleets' ages end differently ({ends}). The shorter are taken to catch no older fish.")
    catches = np.array([_caught(fleet, years, ages, notes) for fleet in single])
    total = np.where(_any_known(single, years, ages), catches.sum(axis=0), np.nan)
    usual = np.nansum(catches, axis=1, keepdims=True)
    for fleet in fleets:
        if fleet.is_sum:
            values = fleet.catch.on(years, ages)
            rows = np.isfinite(values).any(axis=1)
            total[rows], catches[:, rows] = values[rows], usual
    sources = ", ".join(dict.fromkeys(fleet.catch.source for fleet in fleets))
    tables = {**shared, CATCH: AgeTable(years.start, ages.start, total, sources)}
    landed = [fleet.tables.get("landed_fraction", shared.get("landed_fraction")) for fleet in single]
    for kind in FLEET_TABLES[1:]:
        if not any(kind in fleet.tables for fleet in single):
            continue
        own = [_own_table(fleet, kind) for fleet in single]
        span, _ = _extent(own)
        weights = np.array([_on_years(c, years, span, u) for c, u in zip(catches, usual, strict=True)])
        if kind in ("landing_weight", "discard_weight"):
            shares = np.array([np.ones(weights.shape[1:]) if t is None else t.on(span, ages) for t in landed])
            weights = weights * (shares if kind == "landing_weight" else 1 - shares)
        mean = weighted_mean(np.array([table.on(span, ages) for table in own]), weights)
        tables[kind] = AgeTable(span.start, ages.start, mean, ", ".join(dict.fromkeys(t.source for t in own)))
    notes.append(f"The catch is the sum of {len(single)} fleets ({', '.join(fleet.name for fleet in single)}).")
    return tables


def weighted_mean(values: Array, weights: Array) -> Array:
    """Over the first axis, passing over missing values. Where nothing has weight, positive values count equally."""
    weights = np.where(np.isfinite(values) & (weights > 0), weights, 0.0)
    weights = np.where(weights.sum(axis=0) > 0, weights, values > 0)
    weights = np.where(weights.sum(axis=0) > 0, weights, np.isfinite(values))
    total = weights.sum(axis=0)
    return (np.nan_to_num(values) * weights).sum(axis=0) / np.where(total > 0, total, np.nan)


def _own_table(fleet: Fleet, kind: str) -> AgeTable:
    """A fleet without a landed fraction lands all, and without weights of its parts it has those of its catch."""
    table = fleet.tables.get(kind)
    if table is None and kind == "landed_fraction":
        table = fleet.catch.with_values(np.ones(fleet.catch.values.shape))
    elif table is None and kind in ("landing_weight", "discard_weight"):
        table = fleet.tables.get("catch_weight")
    if table is None:
        raise InputError(
            f"{fleet.catch.source}: fleet '{fleet.name}' has no table of {kind}, although another fleet has. "
            f"Add one, or name one for all fleets with data.files.{kind}."
        )
    return table


def _any_known(fleets: Sequence[Fleet], years: range, ages: range) -> NDArray[np.bool_]:
    return np.isfinite([fleet.catch.on(years, ages) for fleet in fleets]).sum(axis=0) > 0


def _on_years(catch: Array, years: range, span: range, usual: Array) -> Array:
    values = AgeTable(years.start, 0, catch).on(span)
    return np.where(np.isfinite(values), values, usual)


def _caught(fleet: Fleet, years: range, ages: range, notes: list[str]) -> Array:
    """A fleet's catch, with zero before it began, after it ended, and at the odd age that it lacks.

    SAM saves zeros as missing, which is why an odd age counts as none. A whole year missing in the midst of the
    fleet's years is unknown, and so is the latest year if only that is missing.
    """
    values = fleet.catch.on(years, ages)
    reported = np.isfinite(values).any(axis=1)
    if not reported.any():
        notes.append(f"{fleet.catch.source}: fleet '{fleet.name}' has no catch.")
        return np.zeros_like(values)
    first, last = np.flatnonzero(reported)[[0, -1]]
    last += last == len(years) - 2
    unknown = ~reported & (np.arange(len(years)) > first) & (np.arange(len(years)) <= last)
    label = f"{fleet.catch.source}: fleet '{fleet.name}'"
    if unknown.any():
        notes.append(f"{label} is missing in {spans(np.array(years)[unknown])}, so the total is too. Write 0 for none.")
    if (none := np.isnan(values) & ~unknown[:, None]).any():
        notes.append(f"{label} has no value in {name_cells(none, years, ages)}, and adds nothing to the total there.")
    return np.where(none, 0.0, values)
