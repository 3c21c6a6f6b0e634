"""What all kinds of data share: named series that a diagnostic can shorten, drop or replace."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

from otolith.data.decisions import Decision
from otolith.data.limits import MAX_SURVEYS, checked_range
from otolith.data.survey import Survey
from otolith.data.table import AgeTable
from otolith.data.units import Units
from otolith.display import html_of
from otolith.errors import InputError, suggest
from otolith.printing import printable
from otolith.settings import whole

CATCH = "catch"
"""The fleet name of the commercial catch."""
EFFORT = "effort"
"""The name of a biomass series' fishing effort."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Dataset:
    """The base of `Stock`, `BiomassSeries` and `Indicators`. By itself it holds surveys at age that have no catch.

    Attributes:
        warnings: what was dropped or assumed in reading.
        checksums: the SHA-256 of each input file, by name.
        decisions: what each file and column was taken as, and why.
        obstacles: by kind, what would make any fit wrong, or an empty string. Every model refuses data that have one.
    """

    kind: ClassVar[str] = "surveys without catch"

    name: str = field(default="stock", compare=False)
    surveys: tuple[Survey, ...] = ()
    warnings: tuple[str, ...] = field(default=(), compare=False)
    checksums: Mapping[str, str] = field(default_factory=dict, compare=False)
    decisions: tuple[Decision, ...] = field(default=(), compare=False)
    obstacles: Mapping[str, str] = field(default_factory=dict, compare=False)
    units: Units = field(default=Units(), compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "surveys", tuple(self.surveys))
        if len(self.surveys) > MAX_SURVEYS:
            raise InputError(f"{self.name}: {len(self.surveys)} surveys are more than the limit of {MAX_SURVEYS}.")
        taken = set() if self._catch() is None else {CATCH}
        for survey in self.surveys:
            if survey.name in taken:
                raise InputError(f"{survey.place}: another series has the same name. Rename one of them.")
            taken.add(survey.name)
        if not self.series():
            raise InputError(f"{self.name}: there are no series to work with.")
        checked_range(self.years[0], self.years[-1], "years", self.name)

    def _catch(self) -> AgeTable | None:
        return None

    def _with_catch(self, catch: AgeTable) -> Self:
        raise NotImplementedError

    @cached_property
    def years(self) -> range:
        """From the earliest to the latest year of any series."""
        spans = [table.years for table in self.series().values()]
        return range(min(span.start for span in spans), max(span.stop for span in spans))

    def series(self) -> dict[str, AgeTable]:
        """Every observed series by fleet name, the catch first."""
        catch = self._catch()
        return ({} if catch is None else {CATCH: catch}) | {s.name: s.index for s in self.surveys}

    def survey(self, name: str) -> Survey:
        for survey in self.surveys:
            if survey.name == name:
                return survey
        raise InputError(f"There is no survey '{name}'. {suggest(name, (s.name for s in self.surveys))}")

    def with_series(self, tables: Mapping[str, AgeTable]) -> Self:
        """The same data with some series replaced. A survey left without years is dropped."""
        surveys = [replace(s, index=tables[s.name]) if s.name in tables else s for s in self.surveys]
        changed = replace(self, surveys=tuple(survey for survey in surveys if survey.years))
        return changed._with_catch(tables[CATCH]) if CATCH in tables and self._catch() is not None else changed

    def with_survey(self, survey: Survey) -> Self:
        """The same data with one more survey."""
        return replace(self, surveys=(*self.surveys, survey))._checked()

    def _checked(self) -> Self:
        """Data built in Python pass through the rules for files."""
        from otolith.data.checking import checked

        return checked(self)

    def without(self, name: str) -> Self:
        left_out = self.survey(name)
        kept = replace(self, surveys=tuple(survey for survey in self.surveys if survey is not left_out))
        return kept._checked() if any(self.obstacles.values()) else kept

    def peel(self, count: int) -> Self:
        """Drop the last `count` years of each series, so that each keeps its lag behind the last year."""
        peeled = {name: t.cut(t.years[: max(len(t.years) - whole(count), 0)]) for name, t in self.series().items()}
        if CATCH in peeled and self._catch() is not None and not peeled[CATCH].years:
            raise InputError(f"{self.name}: no catch is left after dropping {count} years.")
        return self.with_series(peeled)

    def __str__(self) -> str:
        return printable(repr(self))

    def __repr__(self) -> str:
        names = ", ".join(self.series())
        return f"<{type(self).__name__} '{self.name}': {self.years[0]}-{self.years[-1]}; {names}>"

    def _repr_html_(self) -> str:
        return html_of("data", self)
