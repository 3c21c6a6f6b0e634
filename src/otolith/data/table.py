"""A table of values labelled by year and age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from otolith.data.headings import is_year_word
from otolith.data.limits import checked_range
from otolith.errors import InputError, spans
from otolith.numerics.arrays import Array, frozen

ALL_AGES = -1
"""The age label of a series with one value a year."""

MISSING_CODES = (-1.0, -9.0)
SURE_MISSING_CODES = (-99.0, -999.0, -9999.0, -99999.0, -99.9, -999.9, -99.99)

Labels = Sequence[int] | range


@dataclass(frozen=True, eq=False, repr=False)
class AgeTable:
    """A row per year and a column per age, both consecutive. NaN is missing.

    `source` and `lines` (year to line number) say where the values were read, for messages.
    """

    first_year: int
    first_age: int
    values: Array
    source: str = ""
    lines: Mapping[int, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        values = frozen(self.values)
        object.__setattr__(self, "values", values[:, None] if values.ndim == 1 else values)
        object.__setattr__(self, "first_year", int(self.first_year))
        object.__setattr__(self, "first_age", int(self.first_age))

    @classmethod
    def yearly(cls, first_year: int, values: Any, source: str = "") -> "AgeTable":
        """A series with one value a year."""
        return cls(first_year, ALL_AGES, values, source)

    @classmethod
    def of(cls, table: Any, source: str) -> "AgeTable":
        """From a DataFrame (years down, ages across) or a Series by year. Absent labels become missing."""
        if isinstance(table, AgeTable):
            return table
        if not isinstance(table, pd.DataFrame | pd.Series) or table.empty:
            raise InputError(f"{source}: give a DataFrame with years as its index and ages as its columns.")
        frame = table.to_frame(ALL_AGES) if isinstance(table, pd.Series) else table
        years_column = [column for column in frame.columns if is_year_word(str(column))]
        frame = frame.set_index(years_column[0]) if years_column else frame
        try:
            years = [int(year) for year in frame.index]
            ages = [int(str(age).rstrip("+")) for age in frame.columns]
            values = frame.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"{source}: years, ages and values must all be numbers ({error}).") from None
        if min(ages, default=1000) >= 1000:
            raise InputError(f"{source}: its columns are not ages. Give years down and ages across, as with .T.")
        for what, labels in (("years", years), ("ages", ages)):
            if len(set(labels)) < len(labels):
                raise InputError(f"{source}: {what} {spans(x for x in labels if labels.count(x) > 1)} repeat.")
        rows = checked_range(min(years), max(years), "years", source)
        columns = range(-1, 0) if ages == [ALL_AGES] else checked_range(min(ages), max(ages), "ages", source)
        grid = np.full((len(rows), len(columns)), np.nan)
        grid[np.ix_(np.subtract(years, rows[0]), np.subtract(ages, columns[0]))] = values
        return cls(rows[0], columns[0], grid, source)

    @property
    def years(self) -> range:
        return range(self.first_year, self.first_year + self.values.shape[0])

    @property
    def years_with_values(self) -> list[int]:
        """The years in which at least one value is known."""
        return (self.first_year + np.flatnonzero(np.isfinite(self.values).any(axis=1))).tolist()

    @property
    def ages(self) -> range:
        return range(self.first_age, self.first_age + self.values.shape[1])

    @property
    def by_age(self) -> bool:
        return self.first_age != ALL_AGES

    def on(self, years: Labels, ages: Labels | None = None) -> Array:
        """A new array for these labels, NaN where the table has none. A yearly series repeats over ages."""
        if ages is None and isinstance(years, range) and years == self.years:
            return self.values.copy()
        ages = self.ages if ages is None else ages
        if isinstance(years, list) and years and years == list(range(years[0], years[0] + len(years))):
            years = range(years[0], years[-1] + 1)
        if self.by_age and _is_a_run(years) and _is_a_run(ages):
            return self._on_runs(years, ages)
        rows = np.asarray(years, dtype=int) - self.first_year
        columns = np.asarray(ages, dtype=int) - self.first_age if self.by_age else np.zeros(len(ages), dtype=int)
        has_row = (rows >= 0) & (rows < self.values.shape[0])
        has_column = (columns >= 0) & (columns < self.values.shape[1])
        result = np.full((len(rows), len(columns)), np.nan)
        result[has_row[:, None] & has_column] = self.values[rows[has_row]][:, columns[has_column]].ravel()
        return result

    def _on_runs(self, years: range, ages: range) -> Array:
        """The usual case of `on`, which slices do in a tenth of the time."""
        result = np.full((len(years), len(ages)), np.nan)
        rows, columns = overlap(years, self.years), overlap(ages, self.ages)
        if rows and columns:
            own = self.values[_within(rows, self.years), _within(columns, self.ages)]
            result[_within(rows, years), _within(columns, ages)] = own
        return result

    def cut(self, years: range, ages: range | None = None) -> "AgeTable":
        """The part that lies within these years and ages; it may have no rows or columns."""
        years = overlap(years, self.years)
        ages = overlap(ages, self.ages) if ages is not None and self.by_age else self.ages
        return replace(self, first_year=years.start, first_age=ages.start, values=self.on(years, ages))

    def with_values(self, values: Array) -> "AgeTable":
        return replace(self, values=values)

    def place(self, year: int | None = None) -> str:
        """The file, and the line of a year if it is known."""
        return f"{self.source}, line {self.lines[year]}" if year is not None and year in self.lines else self.source

    def frame(self) -> pd.DataFrame:
        """The years are listed one by one: R's reticulate adds 1 to the labels of a range, as if they were rows."""
        return pd.DataFrame(
            self.values.copy(),
            index=pd.Index(np.array(self.years, dtype=np.int64), name="year"),
            columns=pd.Index(self.ages, name="age"),
        )

    @property
    def extent(self) -> str:
        """Its years and ages, in words."""
        years = spans(self.years) or "no years"
        return f"{years}, ages {spans(self.ages)}" if self.by_age else years

    def __repr__(self) -> str:
        missing = int(np.isnan(self.values).sum())
        return f"<AgeTable: {self.extent}; {missing} of {self.values.size} values missing; see .frame()>"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, AgeTable)
            and (self.first_year, self.first_age) == (other.first_year, other.first_age)
            and np.array_equal(self.values, other.values, equal_nan=True)
        )


def without_codes(table: AgeTable, *, every_negative: bool = False, signed: bool = False) -> AgeTable:
    """Turn codes for 'missing' into NaN. −1 and −9 stay if the table is `signed` or has other negative values."""
    missing = np.isin(table.values, SURE_MISSING_CODES)
    negative = (table.values < 0) & ~missing
    if every_negative or (not signed and np.isin(table.values[negative], MISSING_CODES).all()):
        missing |= negative
    return table.with_values(np.where(missing, np.nan, table.values))


def _is_a_run(labels: Labels) -> TypeGuard[range]:
    return isinstance(labels, range) and labels.step == 1


def _within(part: range, whole: range) -> slice:
    return slice(part.start - whole.start, part.stop - whole.start)


def overlap(one: range, other: range) -> range:
    start = max(one.start, other.start)
    return range(start, max(start, min(one.stop, other.stop)))


def name_cells(marked: NDArray[np.bool_], years: Labels, ages: Labels, most: int = 6) -> str:
    """The marked cells in words, years with the same ages together: '1990-1992 (ages 1-2); 1995'."""
    groups: dict[str, list[int]] = {}
    for year, row in zip(years, marked, strict=True):
        if row.any():
            which = np.asarray(ages)[row]
            noun = "ages" if len(which) > 1 else "age"
            label = "" if row.all() else f" ({noun} {spans(which)})"
            groups.setdefault(label, []).append(year)
    parts = [spans(group) + label for label, group in groups.items()]
    if len(parts) > most:
        rest = [year for group in list(groups.values())[most:] for year in group]
        parts[most:] = [f"some ages of {spans(rest)}"]
    return "; ".join(parts)
