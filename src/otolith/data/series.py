"""Data with one value a year: catch and indices in biomass, or indicators alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from otolith.data.columns import as_biomass, beside_a_catch, sort_columns
from otolith.data.dataset import Dataset
from otolith.data.decisions import Log
from otolith.data.headings import is_year_word
from otolith.data.table import AgeTable, without_codes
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
    """

    kind: ClassVar[str] = "biomass series"

    catch: AgeTable
    biology: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, table in self.series().items():
            if (table.values < 0).any() or np.isinf(table.values).any():
                raise InputError(f"{table.source or name}: '{name}' must be finite and not negative; NaN is missing.")

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, name: str = "stock") -> "BiomassSeries":
        """From a `catch` column and a column per index, with `cv` or `NAME_cv` for an index's precision."""
        log = Log()
        found = sort_columns(_columns(frame, name), log)
        if found.catch is None:
            raise InputError(f"{name}: the table needs a 'catch' column.")
        indices = as_biomass(beside_a_catch(found.indices, log), log)
        return cls(name=name, catch=found.catch, surveys=tuple(indices), **_recorded(log))._checked()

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


def _recorded(log: Log) -> dict[str, Any]:
    return {"warnings": tuple(log.warnings), "decisions": tuple(log.decisions)}
