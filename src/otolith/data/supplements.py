"""Data beside the series of a stock: recaptures of tags, and the covariances of a series' errors."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from otolith.data.table import Labels
from otolith.errors import InputError, spans
from otolith.numerics.arrays import Array, frozen

TAG_COLUMNS = ("ReleaseY", "RecaptureY", "Yearclass", "Nscan", "R", "r", "Type")
"""The years of release and recapture, the year class, fish scanned, tags released and recaptured, and kind of tag."""
MatrixKind = Literal["cor", "cov", "cov-weight"]


@dataclass(frozen=True, eq=False, repr=False)
class Tags:
    """A row for each release year, year class and recapture year, with the columns of `TAG_COLUMNS`."""

    values: Array
    source: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", frozen(self.values).reshape(-1, len(TAG_COLUMNS)))
        for name, column in zip(TAG_COLUMNS, self.values.T, strict=True):
            wrong = ~((column >= 0) & (column < 1e12))
            if name not in ("Nscan", "R", "r"):
                wrong |= column != np.round(column)
            if wrong.any():
                raise InputError(f"{self.source}: {name} is {column[wrong][0]:g} in row {wrong.argmax() + 1} of tags.")

    def column(self, name: str) -> Array:
        return self.values[:, TAG_COLUMNS.index(name)]

    def where(self, kept: NDArray[np.bool_]) -> "Tags | None":
        return replace(self, values=self.values[kept]) if kept.any() else None

    def __repr__(self) -> str:
        return f"<Tags: {len(self.values)} rows, released in {spans(self.column('ReleaseY'))}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tags) and np.array_equal(self.values, other.values)


@dataclass(frozen=True, eq=False, repr=False)
class Matrices:
    """For each year, a matrix over a series' ages that describes its errors in logs. NaN is unknown.

    Attributes:
        kind: correlations, covariances, or covariances up to a factor that is to be estimated.
    """

    kind: MatrixKind
    first_year: int
    first_age: int
    values: Array
    source: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", frozen(self.values))
        for year, matrix in enumerate(self.values, self.first_year):
            if (np.diag(matrix) <= 0).any() or np.isinf(matrix).any():
                raise InputError(f"{self.source}: the matrix of {year} needs finite values and a positive diagonal.")
            if np.isnan(matrix).any():
                continue
            scaled = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
            if not np.allclose(scaled, scaled.T, atol=1e-6) or not np.linalg.eigvalsh(scaled)[0] > 1e-10:
                raise InputError(f"{self.source}: the matrix of {year} is not symmetric and positive definite.")
            if self.kind == "cor" and not np.allclose(np.diag(matrix), 1.0, atol=1e-6):
                raise InputError(f"{self.source}: the correlations of {year} do not have 1 on their diagonal.")

    @property
    def years(self) -> range:
        return range(self.first_year, self.first_year + len(self.values))

    @property
    def ages(self) -> range:
        return range(self.first_age, self.first_age + self.values.shape[1])

    def on(self, years: Labels, ages: Labels) -> Array:
        """The matrices of these years over these ages, which must be among its own."""
        at = np.subtract(ages, self.first_age)
        result = np.full((len(years), len(at), len(at)), np.nan)
        for row, year in enumerate(years):
            if year in self.years:
                result[row] = self.values[year - self.first_year][np.ix_(at, at)]
        return result

    def __repr__(self) -> str:
        return f"<Matrices of kind '{self.kind}': {spans(self.years)}, ages {spans(self.ages)}>"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Matrices)
            and (self.kind, self.years, self.ages) == (other.kind, other.years, other.ages)
            and np.array_equal(self.values, other.values, equal_nan=True)
        )
