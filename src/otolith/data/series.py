"""Data with one value a year: catch and indices in biomass, or indicators alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from otolith.data.dataset import Dataset
from otolith.data.survey import Survey
from otolith.data.table import AgeTable
from otolith.errors import InputError
from otolith.numerics.arrays import Array


@dataclass(frozen=True, kw_only=True, repr=False)
class Indicators(Dataset):
    """Several measures of one abundance, each a `Survey` with one value a year."""

    kind: ClassVar[str] = "indicators"

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, name: str = "indicators") -> "Indicators":
        """From a column per indicator, with years as the index or in a `year` column."""
        return cls(name=name, surveys=_columns(frame))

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
        if "catch" not in frame.columns:
            raise InputError(f"{name}: the table needs a 'catch' column.")
        frame = frame.set_index("year") if "year" in frame.columns else frame
        catch = AgeTable.of(frame["catch"], "catch")
        return cls(name=name, catch=catch, surveys=_columns(frame.drop(columns="catch"), measures="biomass"))

    def _catch(self) -> AgeTable:
        return self.catch

    def _with_catch(self, catch: AgeTable) -> Self:
        return replace(self, catch=catch)


def _columns(frame: pd.DataFrame, **details: Any) -> tuple[Survey, ...]:
    frame = frame.set_index("year") if "year" in frame.columns else frame
    if frame.columns.has_duplicates:
        raise InputError(f"Column '{frame.columns[frame.columns.duplicated()][0]}' appears twice.")
    return surveys_from_columns({str(c): AgeTable.of(frame[c], f"Column '{c}'") for c in frame.columns}, **details)


def surveys_from_columns(columns: dict[str, AgeTable], **details: Any) -> tuple[Survey, ...]:
    """A survey per column. `NAME_cv` and `NAME_se` belong to NAME, and a bare `cv` or `se` to all."""
    errors: dict[tuple[str, str], AgeTable] = {}
    indices = {}
    names = {name.lower() for name in columns}
    for name, table in columns.items():
        lower = name.lower()
        if lower in ("cv", "se"):
            errors["", lower] = table
        elif lower[-2:] in ("cv", "se") and lower[-3] in "_ .-" and lower[:-3] in names:
            errors[lower[:-3], lower[-2:]] = table
        elif lower[:2] in ("cv", "se") and lower[2] in "_ .-" and lower[3:] in names:
            errors[lower[3:], lower[:2]] = table
        elif lower[:2] in ("cv", "se") and lower[2:].isdigit() and f"index{lower[2:]}" in names:
            errors[f"index{lower[2:]}", lower[:2]] = table
        else:
            indices[name] = table
    return tuple(
        Survey(
            name,
            table,
            cv=errors.get((name.lower(), "cv"), errors.get(("", "cv"))),
            se=errors.get((name.lower(), "se"), errors.get(("", "se"))),
            **details,
        )
        for name, table in indices.items()
    )
