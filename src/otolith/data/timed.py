"""A series whose values each have their own time: quarterly catches, or a survey whose date moves."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from otolith.data.limits import checked_range
from otolith.data.survey import Survey
from otolith.data.table import AgeTable
from otolith.errors import spans
from otolith.numerics.arrays import Array, frozen, scattered

SAME_TIME = 1e-6
"""Times closer than this, in years, differ only by rounding."""
_YEAR_END = 1 - 2 * SAME_TIME
"""A timing of 1 still belongs to its own year."""


@dataclass(frozen=True, eq=False, repr=False)
class Timed:
    """Values in order of time. NaN is missing.

    Attributes:
        time: in years; 2001.5 is the middle of 2001.
        duration: a catch or an effort is the total from `time` over this long. An index has 0.
        sd_factor: multiplies the standard deviation of the value's error.
    """

    time: Array
    duration: Array
    value: Array
    sd_factor: Array

    def __post_init__(self) -> None:
        order = np.argsort(self.time, kind="stable")
        for field in fields(self):
            column = np.broadcast_to(getattr(self, field.name), order.shape)
            object.__setattr__(self, field.name, frozen(column[order]))

    @classmethod
    def of_years(cls, table: AgeTable, timing: float | None) -> "Timed":
        """A yearly table as an index at this share of the year, or with None as whole years' totals."""
        count = len(table.years)
        duration = np.full(count, 1.0 if timing is None else 0.0)
        return cls(np.add(table.years, min(timing or 0.0, _YEAR_END)), duration, table.values[:, 0], np.ones(count))

    @property
    def year(self) -> NDArray[np.int_]:
        return np.floor(self.time + SAME_TIME).astype(int)

    @property
    def end(self) -> Array:
        return self.time + self.duration

    def columns(self) -> list[Array]:
        return [self.time, self.duration, self.value, self.sd_factor]

    def where(self, kept: NDArray[np.bool_]) -> "Timed":
        return Timed(*(column[kept] for column in self.columns()))

    def joined(self, other: "Timed") -> "Timed":
        return Timed(*np.hstack([self.columns(), other.columns()]))

    def yearly(self, source: str = "") -> AgeTable:
        """An index's mean in each year, or the total of each year that the values cover whole."""
        years = checked_range(int(self.year[0]), int(self.year[-1]), "years", source)
        known = np.isfinite(self.value)
        rows = self.year[known] - years.start
        total = scattered(rows, self.value[known], len(years))
        if self.duration.any():
            is_whole = np.abs(scattered(rows, self.duration[known], len(years)) - 1) < 1e-3
            return AgeTable.yearly(years.start, np.where(is_whole, total, np.nan), source)
        count = np.bincount(rows, minlength=len(years))
        return AgeTable.yearly(years.start, total / np.where(count > 0, count, np.nan), source)

    def as_survey(self, name: str, source: str = "") -> Survey:
        """An index of biomass with the yearly means, whose timing spans all these times of year."""
        shares = np.round(self.time - self.year, 9).clip(0, 1)
        return Survey(name, self.yearly(source), (float(shares.min()), float(shares.max())), "biomass")

    def following(self, table: AgeTable, survey: Survey | None) -> "Timed":
        """In step with its yearly table and timing, after those were cut, scaled, blanked or extended."""
        wanted, own = table.on(self.year.tolist())[:, 0], self.yearly().on(self.year.tolist())[:, 0]
        is_same = (wanted == own) | (np.isnan(wanted) & np.isnan(own))
        factor = np.where(is_same, 1.0, wanted / np.where(own > 0, own, np.nan))
        is_replaced = np.isfinite(wanted) & np.isnan(factor)
        kept = replace(self, value=self.value * factor).where(np.isin(self.year, table.years) & ~is_replaced)
        plain = Timed.of_years(table, None if survey is None else survey.time)
        if survey is not None:
            is_outside = np.abs(kept.time - kept.year - survey.time) > survey.timing[1] - survey.time + SAME_TIME
            kept = replace(kept, time=np.where(is_outside, kept.year + min(survey.time, _YEAR_END), kept.time))
        further = np.isfinite(plain.value) & ~np.isin(table.years, kept.year)
        usual_factor = np.median(self.sd_factor[-3:])
        return kept.joined(replace(plain, sd_factor=plain.sd_factor * usual_factor).where(further))

    def says_more_than(self, survey: Survey | None) -> bool:
        """Whether its yearly table, with this survey's timing, would lose anything."""
        offset, duration = (0.0, 1.0) if survey is None else (min(survey.time, _YEAR_END), 0.0)
        is_plain = (np.abs(self.time - self.year - offset) < SAME_TIME) & (self.duration == duration)
        return not (is_plain.all() and (self.sd_factor == 1).all() and (np.diff(self.year) > 0).all())

    def __repr__(self) -> str:
        return f"<Timed: {len(self.time)} values in {spans(self.year) or 'no years'}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Timed) and np.array_equal(self.columns(), other.columns(), equal_nan=True)
