"""Data without ages: catch and indices in biomass, or indicators alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from otolith.data.columns import as_biomass, beside_a_catch, sort_columns
from otolith.data.dataset import CATCH, EFFORT, Dataset
from otolith.data.decisions import Log
from otolith.data.headings import is_year_word
from otolith.data.table import AgeTable, without_codes
from otolith.data.timed import Timed
from otolith.data.timed_rows import Entry, timed_series
from otolith.errors import InputError
from otolith.numerics.arrays import Array


@dataclass(frozen=True, kw_only=True, repr=False)
class Indicators(Dataset):
    """Several measures of one abundance, each a `Survey` with one value a year."""

    kind: ClassVar[str] = "indicators"

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, name: str = "indicators") -> "Indicators":
        """From a column per indicator, with years as the index or in a `year` column."""
        log = Log()
        indicators = sort_columns(_columns(frame, name), log, holds="indices").indices
        return cls(name=name, surveys=tuple(indicators), **_recorded(log))._checked()

    def matrix(self) -> Array:
        """A row for each of `years` and a column per indicator."""
        return np.hstack([survey.index.on(self.years) for survey in self.surveys])


@dataclass(frozen=True, kw_only=True, repr=False)
class BiomassSeries(Dataset):
    """Yearly catch in weight, and indices of biomass with one value a year.

    Attributes:
        biology: numbers carried over from the stock that it was collapsed from, such as `natural_mortality`.
        effort: the whole fishery's, by year.
        within_year: by name, the series that have more to them than a yearly value: seasons, times that vary, or sd
            factors. Each follows its yearly table when that is cut, scaled or extended.
    """

    kind: ClassVar[str] = "biomass series"

    catch: AgeTable
    biology: Mapping[str, float] = field(default_factory=dict)
    effort: AgeTable | None = None
    within_year: Mapping[str, Timed] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.effort is not None and any(survey.name == EFFORT for survey in self.surveys):
            raise InputError(f"{self.name}: an index is called '{EFFORT}', as the fishing effort is. Rename it.")
        super().__post_init__()
        for name, table in self.series().items():
            if (table.values < 0).any() or np.isinf(table.values).any():
                raise InputError(f"{table.source or name}: '{name}' must be finite and not negative; NaN is missing.")
        surveys, detailed = {survey.name: survey for survey in self.surveys}, {}
        for name, table in self.series().items():
            if name in self.within_year:
                series = self.within_year[name].following(table, surveys.get(name))
                if series.says_more_than(surveys.get(name)):
                    detailed[name] = series
        object.__setattr__(self, "within_year", detailed)

    def series(self) -> dict[str, AgeTable]:
        return super().series() | ({} if self.effort is None else {EFFORT: self.effort})

    def timed(self) -> dict[str, Timed]:
        """Every series, value by value with its time."""
        timings = {survey.name: survey.time for survey in self.surveys}
        return {
            name: self.within_year.get(name) or Timed.of_years(table, timings.get(name))
            for name, table in self.series().items()
        }

    def with_series(self, tables: Mapping[str, AgeTable]) -> Self:
        changed = super().with_series(tables)
        if self.effort is None or EFFORT not in tables:
            return changed
        return replace(changed, effort=tables[EFFORT] if tables[EFFORT].years else None)

    def with_timed(self, series: Mapping[str, Timed]) -> Self:
        """The same data with the values of some series replaced. One left without values is dropped."""
        tables = {}
        for name, old in self.series().items():
            if name in series and not len(series[name].time):
                tables[name] = old.cut(range(0))
            elif name in series:
                tables[name] = replace(series[name].yearly(old.source), lines=old.lines)
        detailed = {name: own for name, own in {**self.within_year, **series}.items() if len(own.time)}
        return replace(replace(self, within_year={}).with_series(tables), within_year=detailed)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, name: str = "stock") -> "BiomassSeries":
        """From a `catch` column and a column per index, with `cv` or `NAME_cv` for an index's precision.

        Or from the columns `series`, `time` and `value`, and optionally `sd_factor` and `duration`.
        """
        log = Log()
        if {"series", "time", "value"} <= set(frame.columns):
            return cls._of_timed(timed_series(_entries(frame, name), {}, log.warnings), name, log)
        found = sort_columns(_columns(frame, name), log)
        if found.catch is None:
            raise InputError(f"{name}: the table needs a 'catch' column.")
        indices = as_biomass(beside_a_catch(found.indices, log), log)
        return cls(
            name=name, catch=found.catch, effort=found.effort, surveys=tuple(indices), **_recorded(log)
        )._checked()

    @classmethod
    def _of_timed(cls, series: Mapping[str, Timed], name: str, log: Log) -> "BiomassSeries":
        if CATCH not in series:
            raise InputError(f"{name}: the table needs a series called '{CATCH}'.")
        return cls(
            name=name,
            catch=series[CATCH].yearly(name),
            effort=series[EFFORT].yearly(name) if EFFORT in series else None,
            surveys=tuple(own.as_survey(key, name) for key, own in series.items() if key not in (CATCH, EFFORT)),
            within_year=series,
            **_recorded(log),
        )._checked()

    def _catch(self) -> AgeTable:
        return self.catch

    def _with_catch(self, catch: AgeTable) -> Self:
        return replace(self, catch=catch)


def _columns(frame: pd.DataFrame, name: str) -> dict[str, AgeTable]:
    years = [column for column in frame.columns if is_year_word(str(column))]
    frame = frame.set_index(years[0]) if years else frame
    if frame.columns.has_duplicates:
        raise InputError(f"Column '{frame.columns[frame.columns.duplicated()][0]}' appears twice.")
    headed = [c for c in frame.columns if not str(c).startswith("Unnamed: ")]  # pandas' name for saved row numbers
    columns = {str(c): AgeTable.of(frame[c], f"Column '{c}'") for c in headed}
    return {heading: without_codes(replace(table, source=name)) for heading, table in columns.items()}


def _entries(frame: pd.DataFrame, name: str) -> list[Entry]:
    try:
        numbers = frame.reindex(columns=Entry._fields[2:]).to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: times, values and sd factors must all be numbers ({error}).") from None
    rows = zip(frame.index, frame["series"].fillna(""), numbers, strict=True)
    return [Entry(f"{name}, row {label}", str(series), *row) for label, series, row in rows]


def _recorded(log: Log) -> dict[str, Any]:
    return {"warnings": tuple(log.warnings), "decisions": tuple(log.decisions)}
