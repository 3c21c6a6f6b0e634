"""The stock in a NOAA VPA file."""

from dataclasses import dataclass

import numpy as np

from otolith.data import CATCH, AgeTable, Survey
from otolith.data.limits import MAX_CELLS, checked_range
from otolith.numerics.arrays import Array
from otolith.readers.formats.noaa.blocks import INDEX_HEADINGS, Blocks

TABLES = {
    CATCH: "CATCH AT AGE",
    "catch_weight": "WEIGHT AT AGE",
    "stock_weight": "SSB",
    "natural_mortality": "M MATRIX",
    "maturity": "MATURITY",
}
TIMINGS = {"1-JAN": (0.0, 0.0), "MEAN": (0.0, 1.0)}
MAX_INDICES, MAX_INDEX_CELLS = 2000, 200_000


@dataclass(frozen=True)
class Index:
    """One column of SURVEY INDEX, counted from 1. Its values run a year past the catch, and are NaN where missing."""

    column: int
    name: str
    ages: tuple[int, int]
    timing: str
    values: Array

    @property
    def is_one_age(self) -> bool:
        return self.ages[0] == self.ages[1]


class Contents:
    """The dimensions, tables and checked indices."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks, sizes = blocks, blocks["PARAM"]
        counts = sizes.whole(9, 0, 2**53)
        years, ages, self.columns, checked, self.estimated, first_year, first_age, self.bootstraps, _ = counts
        if years < 1 or ages < 2 or years * ages > MAX_CELLS:
            raise sizes.fail(f"declares {years} years and {ages} ages; a stock has 2 to {MAX_CELLS:,} cells")
        if not 0 < self.columns <= MAX_INDICES or years * self.columns > MAX_INDEX_CELLS:
            limit = min(MAX_INDICES, MAX_INDEX_CELLS // years)
            raise sizes.fail(f"declares {self.columns} indices; there must be 1 to {limit}")
        if checked > self.columns or self.estimated > ages:
            raise sizes.fail("declares more checked indices than indices, or more estimated ages than ages")
        self.years = checked_range(first_year, first_year + years - 1, "years", sizes.place())
        self.ages = checked_range(first_age, first_age + ages - 1, "ages", sizes.place())
        self.tables = {kind: self._table(keyword) for kind, keyword in TABLES.items()}
        self.checked = blocks["CHECKED INDEX"].distinct(checked, 1, self.columns)
        self.indices = self._indices()
        self.fbar_ages = blocks["AGES-SUMMARY"].span(self.ages)

    def _table(self, keyword: str) -> AgeTable:
        block = self.blocks[keyword]
        values = block.table(len(self.years), len(self.ages))
        lines = [line for line, _ in block.rows]
        by_year = dict(zip(self.years, lines, strict=True)) if len(lines) == len(self.years) else {}
        return AgeTable(self.years[0], self.ages[0], values, block.source, by_year)

    def _indices(self) -> list[Index]:
        block = self.blocks["SURVEY INDEX"]
        names, ages, timings, types = (
            block.words(row, self.columns, what) for row, what in enumerate(("names", "ages", "timings", "types"))
        )
        _, ages_line, timings_line, types_line = (line for line, _ in block.rows[:INDEX_HEADINGS])
        values = block.table(len(self.years) + 1, self.columns, skip=INDEX_HEADINGS)
        indices = []
        for column in sorted(self.checked):
            at = column - 1
            way_out = f"in column {column}, which is not verified. Take it out of CHECKED INDEX and PARAM's count"
            if timings[at].upper() not in TIMINGS:
                raise block.fail(f"has the timing '{timings[at][:30]}' {way_out}", timings_line)
            if types[at].upper() != "NUMBER":
                raise block.fail(f"has the type '{types[at][:30]}' {way_out}", types_line)
            span = block.span_of(ages[at], self.ages, ages_line)
            seen = np.where(values[:, at] > 0, values[:, at], np.nan)
            indices.append(Index(column, names[at], span, timings[at].upper(), seen))
        return indices

    def surveys(self) -> list[Survey]:
        """Columns of single ages with one name and timing make a survey by age. Those without values are left out."""
        groups: list[list[Index]] = []
        for index in self.indices:
            if np.isfinite(index.values).any():
                group = next((group for group in groups if _belongs(index, group)), None)
                if group is None:
                    groups.append([index])
                else:
                    group.append(index)
        names = [_name(group[0]) for group in groups]
        return [
            self._survey(name if names.count(name) == 1 and name != CATCH else f"{name} ({group[0].column})", group)
            for name, group in zip(names, groups, strict=True)
        ]

    def _survey(self, name: str, group: list[Index]) -> Survey:
        first, source = group[0], self.blocks.source
        seen = np.flatnonzero(np.isfinite([index.values for index in group]).any(axis=0))
        rows, first_year = slice(seen[0], seen[-1] + 1), self.years[0] + seen[0]
        if not first.is_one_age:
            table = AgeTable.yearly(first_year, first.values[rows], source)
            return Survey(name, table, TIMINGS[first.timing], "numbers", first.ages)
        ages = [index.ages[0] for index in group]
        values = np.full((len(first.values), max(ages) - min(ages) + 1), np.nan)
        values[:, np.subtract(ages, min(ages))] = np.transpose([index.values for index in group])
        return Survey(name, AgeTable(first_year, min(ages), values[rows], source), TIMINGS[first.timing])


def _belongs(index: Index, group: list[Index]) -> bool:
    first = group[0]
    alike = (index.name, index.timing) == (first.name, first.timing) and index.is_one_age and first.is_one_age
    return alike and all(index.ages != other.ages for other in group)


def _name(index: Index) -> str:
    return index.name if index.is_one_age else f"{index.name} {index.ages[0]}-{index.ages[1]}"
