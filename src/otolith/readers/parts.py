"""Collecting tables and surveys from many files into one dataset."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from otolith.data import CATCH, AgeTable, BiomassSeries, Dataset, Indicators, Stock, Survey
from otolith.data.columns import surveys_from_columns
from otolith.data.settings import DataSettings
from otolith.data.stock import TABLES
from otolith.errors import InputError
from otolith.readers.cells import MISSING_CODES
from otolith.readers.text import Reading


def without_codes(table: AgeTable, *, every_negative: bool = False) -> AgeTable:
    """Turn codes such as −1 into NaN, unless the table has other negative values and so may mean them."""
    negative = table.values < 0
    if every_negative or np.isin(table.values[negative], MISSING_CODES).all():
        return table.with_values(np.where(negative, np.nan, table.values))
    return table


@dataclass
class Parts:
    """What has been read so far. `untimed` names the surveys without a timing, `from_tables` those not Lowestoft."""

    reading: Reading
    settings: DataSettings
    tables: dict[str, AgeTable] = field(default_factory=dict)
    surveys: list[Survey] = field(default_factory=list)
    columns: dict[str, AgeTable] = field(default_factory=dict)
    covariates: dict[str, AgeTable] = field(default_factory=dict)
    untimed: set[str] = field(default_factory=set)
    from_tables: set[str] = field(default_factory=set)

    def add_table(self, kind: str, table: AgeTable) -> None:
        if kind in self.tables:
            raise InputError(
                f"Both {self.tables[kind].source} and {table.source} hold {TABLES[kind]}. "
                f'Remove one, or choose with data.files.{kind}="NAME".'
            )
        if kind == "landings" and table.by_age:
            if not np.array_equal(table.values, table.on(table.years, [table.first_age] * len(table.ages)), True):
                self.reading.warnings.append(f"{table.source} is by age, so is not total landings, and is not used.")
                return
            table = replace(table, first_age=-1, values=table.values[:, 0])
        if kind == CATCH and (odd := (table.values < 0) & ~np.isin(table.values, MISSING_CODES)).any():
            year = table.years[int(np.argmax(odd.any(axis=1)))]
            self.reading.warnings.append(f"{table.place(year)}: a negative catch is taken as missing.")
        self.tables[kind] = without_codes(table, every_negative=kind == CATCH)

    def add_column(self, name: str, table: AgeTable) -> None:
        """A series with one value a year, whose meaning depends on what else is found."""
        name = name.lower() if name.lower() == "index" else name
        if name in self.columns:
            raise InputError(f"Both {self.columns[name].source} and {table.source} hold a series '{name}'.")
        self.columns[name] = without_codes(table)

    def dataset(self, name: str, place: str) -> Dataset:
        """A stock if there is catch by age, a biomass series if there is yearly catch, else indicators."""
        catch = self.tables.get(CATCH)
        if catch is not None and catch.by_age:
            surveys = self._described([*self.surveys, *self._column_surveys()])
            return Stock(tables=self.tables, covariates=self.covariates, **self._common(name, surveys))
        if catch is None and not self.tables.keys() - {"landings", "effort"}:
            catch = self.tables.pop("landings", None)
        if any(table.by_age for table in self.tables.values()) or not (self.surveys or self.columns or catch):
            raise InputError(
                f"{place}: no catch numbers found. Name their file cn.dat, canum.txt or catch.csv, "
                'or set data.files.catch="NAME".'
            )
        self.reading.warnings += [f"{t.source}: {TABLES[k]} is not used." for k, t in self.tables.items() if k != CATCH]
        notes = self.reading.warnings
        if any(survey.by_age for survey in self.surveys):
            notes.append(f"{place} holds surveys by age but no catch numbers, which the models need.")
            return Dataset(**self._common(name, [*self.surveys, *surveys_from_columns(self.columns, notes)]))
        if catch is None:
            return Indicators(**self._common(name, [*self.surveys, *surveys_from_columns(self.columns, notes)]))
        indices = [replace(survey, measures=survey.measures or "biomass") for survey in self.surveys]
        indices += surveys_from_columns(self._positive_columns(), notes, indices=True, measures="biomass")
        return BiomassSeries(catch=catch, **self._common(name, indices))

    def _common(self, name: str, surveys: list[Survey]) -> dict[str, Any]:
        warnings = tuple(dict.fromkeys(self.reading.warnings))
        return {"name": name, "surveys": tuple(surveys), "warnings": warnings, "checksums": self.reading.checksums}

    def _positive_columns(self) -> dict[str, AgeTable]:
        return {name: without_codes(table, every_negative=True) for name, table in self.columns.items()}

    def _column_surveys(self) -> list[Survey]:
        surveys = list(surveys_from_columns(self._positive_columns(), self.reading.warnings, indices=True))
        for names in (self.untimed, self.from_tables):
            names.update(survey.name for survey in surveys)
        return surveys

    def _guessed(self, survey: Survey) -> Survey:
        """A yearly index follows SSB in a Lowestoft file, as in SAM; in a table, what its name says or else numbers."""
        if survey.by_age or survey.measures or survey.name not in self.from_tables:
            return survey
        name = survey.name.lower()
        return replace(survey, measures="ssb" if "ssb" in name else "biomass" if "biomass" in name else "numbers")

    def _described(self, surveys: list[Survey]) -> list[Survey]:
        """Say what was assumed of each survey, unless the settings settle it."""
        settings = self.settings
        kept = [
            (survey, settings.survey.get(survey.name))
            for survey in surveys
            if survey.name not in settings.drop_surveys
            and (settings.surveys is None or survey.name in settings.surveys)
        ]
        if untimed := [s.name for s, given in kept if s.name in self.untimed and not (given and given.timing)]:
            self.reading.warnings.append(
                f"No timing is given for {', '.join(untimed)}, so 1 January is assumed. Set data.survey.NAME.timing."
            )
        for survey, given in kept:
            if not (survey.by_age or survey.measures or (given and given.measures)):
                self.reading.warnings.append(
                    f"{survey.place} has one value a year and is taken to follow {self._guessed(survey).measure}. "
                    "Set data.survey.NAME.measures if it follows something else."
                )
        return [self._guessed(survey) for survey in surveys]
