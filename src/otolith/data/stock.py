"""An age-structured stock."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from otolith.data.dataset import CATCH, Dataset
from otolith.data.fleets import Fleet
from otolith.data.limits import MAX_CELLS
from otolith.data.supplements import Matrices, Tags
from otolith.data.survey import COMPONENT, Survey, supplied_errors
from otolith.data.table import AgeTable, Labels, name_cells, without_codes
from otolith.errors import InputError, spans, suggest
from otolith.numerics.arrays import Array
from otolith.settings import whole

TABLES = {
    CATCH: "catch numbers",
    "natural_mortality": "natural mortality",
    "stock_weight": "stock weight",
    "catch_weight": "catch weight",
    "maturity": "maturity",
    "f_before_spawning": "share of F before spawning",
    "m_before_spawning": "share of M before spawning",
    "landed_fraction": "landed fraction",
    "landing_weight": "landing weight",
    "discard_weight": "discard weight",
    "landings": "total landings",
    "catch_se": "standard error of the catch",
    "catch_cv": "CV of the catch",
    "effort": "fishing effort",
    "exploitation": "exploitation rate",
}
"""The tables a stock can hold, and what messages call them."""

BIOLOGY = ("natural_mortality", "stock_weight", "maturity", "f_before_spawning", "m_before_spawning")
"""The tables needed in every year, with or without catch."""

SHARES = ("maturity", "f_before_spawning", "m_before_spawning", "landed_fraction")
"""The tables that lie between 0 and 1."""

_STAND_INS = {
    "stock_weight": ("catch_weight",),
    "catch_weight": ("stock_weight",),
    "landing_weight": ("catch_weight", "stock_weight"),
    "discard_weight": ("catch_weight", "stock_weight"),
}
_NEUTRAL = {"f_before_spawning": 0.0, "m_before_spawning": 0.0, "landed_fraction": 1.0}


@dataclass(frozen=True, kw_only=True, repr=False)
class Stock(Dataset):
    """Catch at age, biology and surveys. Each table keeps its own years; `at` aligns them by label.

    Attributes:
        tables: by the names in `TABLES`. Only the catch is required.
        plus_group: whether the oldest age holds all older fish.
        fbar_ages: first and last age of mean F. None chooses them from the catch.
        covariates: yearly series, such as temperature, by name.
        fleets: the catch by fleet, if there are several. `tables` then holds their total.
        observation_weights: by series name, the weight of each observation as SAM takes it. NaN means none.
            A single fleet's are under its `series_name`.
        observation_matrices: by the same names, supplied correlations or covariances between ages.
        chosen_fbar_ages: the ages of mean F, if they were chosen and not stated.
    """

    kind: ClassVar[str] = "age-structured stock"

    tables: Mapping[str, AgeTable]
    plus_group: bool = True
    fbar_ages: tuple[int, int] | None = None
    covariates: Mapping[str, AgeTable] = field(default_factory=dict)
    fleets: tuple[Fleet, ...] = ()
    observation_weights: Mapping[str, AgeTable] = field(default_factory=dict)
    observation_matrices: Mapping[str, Matrices] = field(default_factory=dict)
    tags: Tags | None = None
    chosen_fbar_ages: tuple[int, int] | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if CATCH not in self.tables or not self.catch.by_age:
            raise InputError(f"{self.name}: a stock needs a table of catch numbers by year and age.")
        for kind, table in self.tables.items():
            if kind not in TABLES:
                raise InputError(f"{self.name}: a stock has no table '{kind}'. {suggest(kind, TABLES)}")
            if np.isinf(table.values).any():
                raise InputError(f"{table.source or self.name}: {TABLES[kind]} holds an infinite value.")
        super().__post_init__()
        if len(self.years) * len(self.ages) > MAX_CELLS:
            size = f"{len(self.years)} years by {len(self.ages)} ages"
            raise InputError(f"{self.name}: {size} are more than the limit of {MAX_CELLS:,} cells.")
        for name, table in self.series().items():
            if (table.values < 0).any():
                raise InputError(f"{table.source or name}: '{name}' has negative values; mark missing ones NaN.")
        if self.fbar_ages is None:
            object.__setattr__(self, "fbar_ages", self._choose_fbar_ages())
            object.__setattr__(self, "chosen_fbar_ages", self.fbar_ages)
        elif not self.ages[0] <= self.fbar_ages[0] <= self.fbar_ages[1] <= self.ages[-1]:
            raise InputError(
                f"Setting 'data.fbar_ages': {self.fbar_ages[0]}-{self.fbar_ages[1]} is not within the stock's "
                f"ages, {spans(self.ages)}."
            )

    @classmethod
    def from_frames(
        cls,
        catch: pd.DataFrame,
        *,
        surveys: Iterable[Survey] = (),
        name: str = "stock",
        plus_group: bool | int = True,
        fbar_ages: tuple[int, int] | None = None,
        covariates: pd.DataFrame | None = None,
        **tables: Any,
    ) -> "Stock":
        """From DataFrames with years down and ages across.

        The other `tables` (natural_mortality, stock_weight, maturity, ...) may also be a number or a list by age.
        `plus_group` may be an age to gather the older fish into.
        """
        from otolith.data.checking import checked
        from otolith.data.impossible import refuse_mix_ups
        from otolith.data.settings import DataSettings

        bare = cls(name=name, tables={CATCH: without_codes(AgeTable.of(catch, CATCH))}, surveys=tuple(surveys))
        full = dict(bare.tables)
        for kind, value in tables.items():
            is_table = isinstance(value, AgeTable | pd.DataFrame | pd.Series)
            full[kind] = without_codes(AgeTable.of(value, kind)) if is_table else bare.constant(value, kind)
        series = {} if covariates is None else {str(c): AgeTable.of(covariates[c], str(c)) for c in covariates}
        series = {label: without_codes(table, signed=True) for label, table in series.items()}
        stock = replace(bare, tables=full, fbar_ages=DataSettings(fbar_ages=fbar_ages).fbar_ages, covariates=series)
        refuse_mix_ups(stock)
        return checked(stock, DataSettings(plus_group=bool(plus_group) if plus_group in (0, 1) else plus_group))

    @property
    def stated_fbar_ages(self) -> tuple[int, int] | None:
        return None if self.fbar_ages == self.chosen_fbar_ages else self.fbar_ages

    def constant(self, values: Any, source: str) -> AgeTable:
        """A number, or a list by age, as a table for every year."""
        try:
            row = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            row = np.zeros(0)
        if row.shape not in ((), (len(self.catch.ages),)):
            raise InputError(f"{source}: give one number, or one for each of the ages {spans(self.catch.ages)}.")
        grid = np.broadcast_to(row, (len(self.years), len(self.catch.ages)))
        return AgeTable(self.years[0], self.catch.first_age, grid, source)

    @property
    def catch(self) -> AgeTable:
        return self.tables[CATCH]

    @cached_property
    def ages(self) -> range:
        """The catch's ages, and any younger ones that a survey sees."""
        seen = [
            survey.ages[0] for survey in self.surveys if survey.by_age and survey.ages and survey.measure != COMPONENT
        ]
        youngest = min([self.catch.first_age, *seen])
        return range(youngest, self.catch.ages.stop)

    @property
    def true_ages(self) -> range:
        """The ages below any plus group."""
        return self.ages[:-1] if self.plus_group else self.ages

    @property
    def fbar_mask(self) -> Array:
        """1 at the ages of mean F and 0 at the others."""
        assert self.fbar_ages is not None
        return np.array([self.fbar_ages[0] <= age <= self.fbar_ages[1] for age in self.ages], dtype=float)

    def table(self, kind: str) -> AgeTable | None:
        """The table, or the one that stands in for it: one set of weights serves for the others."""
        return next((self.tables[k] for k in (kind, *_STAND_INS.get(kind, ())) if k in self.tables), None)

    def has(self, *kinds: str) -> bool:
        return all(kind in _NEUTRAL or self.table(kind) is not None for kind in kinds)

    def at(self, kind: str, years: Labels | None = None, *, gaps: bool = False) -> Array:
        """A table's values for `years` (all, by default) and the stock's ages.

        A missing value is an error that names its place, unless `gaps` is set. Ages younger than the catch's
        have zero catch.
        """
        years = self.years if years is None else years
        table = self.table(kind)
        if table is None:
            if gaps or kind in _NEUTRAL:
                return np.full((len(years), len(self.ages)), _NEUTRAL.get(kind, np.nan))
            setting = f", or set data.{kind}" if kind in (*BIOLOGY, "catch_weight") else ""
            raise InputError(f"{self.name} has no {TABLES[kind]}. Add a '{kind}' table{setting}.")
        values = table.on(years, self.ages)
        if kind not in BIOLOGY and self.catch.first_age > self.ages[0]:
            unfished = values[:, : self.catch.first_age - self.ages[0]]
            unfished[np.isnan(unfished) & np.isin(years, table.years)[:, None]] = 0.0
        if not gaps:
            self._refuse_unusable(kind, table, values, years)
        return values

    def spawning(self, years: Labels | None = None) -> tuple[Array, Array, Array]:
        """Maturity times weight, and the shares of F and M before spawning."""
        return (
            self.at("maturity", years) * self.at("stock_weight", years),
            self.at("f_before_spawning", years),
            self.at("m_before_spawning", years),
        )

    @property
    def caught_years(self) -> list[int]:
        """The years in which some of the catch is known."""
        return self.catch.years_with_values

    def has_catch(self) -> list[bool]:
        """By age, whether any was ever caught."""
        return [bool((column > 0).any()) for column in self.at(CATCH, gaps=True).T]

    def catch_biomass(self) -> Array:
        """Numbers times weights in each catch year; NaN where a cell that matters is missing."""
        catch = self.at(CATCH, self.catch.years, gaps=True)
        return np.where(catch == 0, 0.0, catch * self.at("catch_weight", self.catch.years, gaps=True)).sum(axis=1)

    def catch_errors(self, *, relative: bool) -> Array | None:
        """The supplied CVs (`relative`) or standard errors, shaped like the catch."""
        return supplied_errors(self.catch, self.tables.get("catch_se"), self.tables.get("catch_cv"), relative=relative)

    def ages_seen(self, survey: Survey) -> Array:
        """A row per column of the survey, with 1 at each of the stock's ages that the column counts."""
        ages = np.array(self.ages)
        if not survey.by_age:
            first, last = survey.covers or (ages[0], ages[-1])
            return ((ages >= first) & (ages <= last))[None, :].astype(float)
        seen = ages == np.array(survey.ages)[:, None]
        if survey.plus_group:
            seen[-1] = ages >= survey.ages[-1]
        return seen.astype(float)

    def peel(self, count: int) -> Self:
        """The total landings and the recaptures of tags lose their last years too, since a model may fit them."""
        count = whole(count)
        peeled, landings = super().peel(count), self.tables.get("landings")
        if self.tags is not None:
            recaptured = self.tags.column("RecaptureY")
            peeled = replace(peeled, tags=self.tags.where(recaptured <= recaptured.max() - count))
        if landings is None:
            return peeled
        last = max(min(landings.years[-1], self.years[-1]), self.catch.years[-1]) - count
        years = range(max(last, landings.first_year) + 1)
        return replace(peeled, tables={**peeled.tables, "landings": landings.cut(years)})

    def _catch(self) -> AgeTable:
        return self.catch

    def _with_catch(self, catch: AgeTable) -> Self:
        """The fleets are kept if the catch is only shortened, since other values would no longer be their sum."""
        shortened = bool(self.fleets) and catch == self.catch.cut(catch.years)
        fleets = [fleet.cut(catch.years) for fleet in self.fleets] if shortened else []
        fleets = [fleet for fleet in fleets if fleet.catch.years]
        return replace(self, tables={**self.tables, CATCH: catch}, fleets=tuple(fleets))

    def _refuse_unusable(self, kind: str, table: AgeTable, values: Array, years: Labels) -> None:
        missing = np.isnan(values)
        if missing.any():
            first = years[int(np.argmax(missing.any(axis=1)))]
            later = first > table.years.stop - 1 and kind != CATCH
            remedy = (
                f"Add them, set data.last_year={first - 1}, or repeat the last year with data.extend_biology=true."
                if later
                else "Fill them in, in the file or with data.cells, or leave them out with data.first_year, "
                "data.last_year, data.first_age or data.plus_group."
            )
            cells = name_cells(missing, years, self.ages)
            raise InputError(f"{table.place(first) or self.name}: no {TABLES[kind]} for {cells}. {remedy}")
        negative = (values < 0) & (kind not in ("landed_fraction", "landing_weight", "discard_weight"))
        if negative.any():
            first = years[int(np.argmax(negative.any(axis=1)))]
            cells = name_cells(negative, years, self.ages)
            raise InputError(f"{table.place(first) or self.name}: {TABLES[kind]} is negative in {cells}.")

    def _choose_fbar_ages(self) -> tuple[int, int]:
        """SAM's rule: the middle half of the ages, each weighted by (Σ log catch)(Σ catch weight).

        Logarithms depend on the unit, so the catch is first rescaled by a power of 1000 to put its median
        between 100 and 100,000, where catches in thousands usually lie.
        """
        catch, ages = self.catch.values, self.catch.ages
        caught = catch > 0
        if not caught.any():
            return ages[0], ages[-1]
        unit = 1000.0 ** np.floor(np.log10(np.median(catch[caught]) / 100) / 3 + 1e-9)
        logs = np.log(np.where(caught, catch / unit, 1.0)).sum(axis=0)
        weights = self.table("catch_weight")
        mass = 1.0 if weights is None else np.nansum(weights.on(self.catch.years, ages), axis=0)
        share = np.maximum(logs * mass, 0.0)
        first = int(np.argmax(np.cumsum(share) >= share.sum() / 4))
        last = int(np.argmax(np.cumsum(share[::-1]) >= share.sum() / 4))
        return ages[first], ages[-1 - last]
