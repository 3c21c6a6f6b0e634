"""An abundance index."""

from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np

from otolith.data.table import AgeTable, without_codes
from otolith.errors import InputError, suggest
from otolith.numerics.arrays import Array
from otolith.printing import printable
from otolith.settings import whole

Measure = Literal[
    "numbers",
    "biomass",
    "ssb",
    "exploitable-biomass",
    "catch-biomass",
    "total-catch",
    "total-landings",
    "fbar",
    "spawning-component",
]
COMPONENT: Measure = "spawning-component"
"""An index of one part of the spawning stock, whose columns are sampling periods and not ages."""
SAM_MEASURES = {
    "0": "ssb",
    "1": "catch-biomass",
    "2": "exploitable-biomass",
    "3": "total-catch",
    "4": "total-landings",
    "5": "biomass",
    "6": "numbers",
    "10": "fbar",
}
"""By SAM's code, `keyBiomassTreat`."""
CATCH_STATISTICS = ("catch-biomass", "total-catch", "total-landings")
"""What a survey measures if it comes from the fishery's own reports."""
SURVEY_TABLES = ("index", "se", "cv", "fleet_catch")


@dataclass(frozen=True, repr=False)
class Survey:
    """An index by age, or with one value a year, already divided by effort.

    Attributes:
        timing: start and end, as fractions of the year.
        measures: what the index follows. None means numbers for an index by age, and SSB for the others.
        covers: the first and last age that an index with one value a year sums over. None means all.
        plus_group: whether the oldest age stands for all older fish. None means only if it is the stock's.
        se, cv: standard errors or coefficients of variation from the survey's design.
        fleet_catch: the catch at age of the fleet whose catch rate this is.
    """

    name: str
    index: AgeTable
    timing: tuple[float, float] = (0.0, 0.0)
    measures: Measure | None = None
    covers: tuple[int, int] | None = None
    plus_group: bool | None = None
    se: AgeTable | None = None
    cv: AgeTable | None = None
    fleet_catch: AgeTable | None = None

    def __post_init__(self) -> None:
        for kind in SURVEY_TABLES:
            if (table := getattr(self, kind)) is not None:
                object.__setattr__(self, kind, AgeTable.of(table, f"Survey '{self.name}'"))
        if not 0 <= self.timing[0] <= self.timing[1] <= 1:
            raise InputError(
                f"{self.place}: its timing must be a start and an end between 0 and 1 (fractions of the year), "
                f"not {self.timing[0]:g} to {self.timing[1]:g}."
            )
        if self.measures not in (None, *get_args(Measure)):
            hint = suggest(str(self.measures), get_args(Measure))
            raise InputError(f"{self.place} cannot measure '{self.measures}'. {hint}")
        if self.by_age and (self.measure not in ("numbers", "biomass", COMPONENT) or self.covers):
            raise InputError(
                f"{self.place} is by age, so it measures numbers or biomass at each age and takes no 'covers'."
            )
        if np.isinf(self.index.values).any():
            raise InputError(f"{self.place} holds an infinite value.")

    @classmethod
    def from_frame(cls, name: str, index: Any, **details: Any) -> "Survey":
        """From a DataFrame (years down, ages across) or a Series by year; `se` and the like take the same."""
        if any(str(age).endswith("+") for age in getattr(index, "columns", ())):
            details = {"plus_group": True, **details}
        if isinstance(details.get("timing"), list):
            details["timing"] = tuple(details["timing"])
        if isinstance(details.get("covers"), list):
            details["covers"] = tuple(map(whole, details["covers"]))
        survey = cls(name, index, **details)
        given = {kind: getattr(survey, kind) for kind in SURVEY_TABLES}
        tables: dict[str, Any] = {kind: without_codes(table) for kind, table in given.items() if table is not None}
        return replace(survey, **tables)

    @property
    def place(self) -> str:
        """How messages refer to it."""
        label = f"Survey '{self.name}'"
        return label if self.index.source in ("", label) else f"{label} ({self.index.source})"

    @property
    def years(self) -> range:
        return self.index.years

    @property
    def ages(self) -> range:
        return self.index.ages

    @property
    def by_age(self) -> bool:
        return self.index.by_age

    @property
    def time(self) -> float:
        """The midpoint of its timing."""
        return (self.timing[0] + self.timing[1]) / 2

    @property
    def measure(self) -> Measure:
        return self.measures or ("numbers" if self.by_age else "ssb")

    def errors(self, *, relative: bool) -> Array | None:
        """The supplied CVs (`relative`) or standard errors, shaped like the index."""
        return supplied_errors(self.index, self.se, self.cv, relative=relative)

    def cut(self, years: range, ages: range | None = None) -> "Survey":
        """The part within these years and ages. Without its oldest age, it ends at a true age."""
        index = self.index.cut(years, ages)
        return replace(self, index=index, plus_group=self.plus_group if index.ages.stop == self.ages.stop else False)

    def __repr__(self) -> str:
        start, end = self.timing
        return f"<Survey '{self.name}': {self.index.extent}; {self.measure}, at {start:g}-{end:g} of the year>"

    def __str__(self) -> str:
        return printable(repr(self))


def supplied_errors(table: AgeTable, se: AgeTable | None, cv: AgeTable | None, *, relative: bool) -> Array | None:
    """CVs or standard errors of `table`, from whichever of the two was supplied."""
    wanted, other = (cv, se) if relative else (se, cv)
    if wanted is not None:
        return wanted.on(table.years, table.ages)
    if other is None:
        return None
    values = np.where(table.values > 0, table.values, np.nan)
    return other.on(table.years, table.ages) * (1 / values if relative else values)
