"""The data of one replicate, as they grow year by year."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from otolith.data import CATCH, AgeTable, Dataset, Stock, Survey
from otolith.data.fleets import FLEET_TABLES
from otolith.data.stock import BIOLOGY
from otolith.evaluation.observation import RECENT, Sampler
from otolith.evaluation.operating_model import Chance, Truth
from otolith.numerics.arrays import Array


def with_rows(table: AgeTable, last_year: int, rows: Array | float = np.nan) -> AgeTable:
    """The table up to `last_year`. The years that it lacks take the last of `rows`, which end in that year."""
    values = table.on(range(table.first_year, last_year + 1))
    if (added := last_year - table.years[-1]) > 0:
        values[-added:] = rows[-added:] if isinstance(rows, np.ndarray) and rows.ndim == 2 else rows
    return table.with_values(values)


def _as_lately(table: AgeTable, last_year: int) -> AgeTable:
    recent = table.values[np.isfinite(table.values).any(axis=1)][-RECENT:]
    return with_rows(table, last_year, np.nansum(recent, axis=0) / np.isfinite(recent).sum(axis=0))


def _with_future_errors(survey: Survey, last_year: int) -> Survey:
    """Supplied errors go on at their recent CV."""
    if (cv := survey.errors(relative=True)) is None:
        return survey
    return replace(survey, se=None, cv=_as_lately(survey.index.with_values(cv), last_year))


def _is_catch_statistic(survey: Survey) -> bool:
    return survey.measure in ("catch-biomass", "total-catch", "total-landings")


def _all_series(data: Dataset) -> dict[str, AgeTable]:
    fleets = data.fleets if isinstance(data, Stock) else ()
    return data.series() | {fleet.series_name: fleet.catch for fleet in fleets}


class Records:
    """Each series keeps the lag that it has in the real data: the catch is known up to the year before."""

    def __init__(self, truth: Truth, first_year: int, last_year: int, chance: Chance, *, noisy: bool) -> None:
        self.truth, self.first_year, self.samplers = truth, first_year, truth.samplers()
        data = truth.data(last_year)
        self.data = replace(data, surveys=tuple(_with_future_errors(s, last_year) for s in data.surveys), warnings=())
        if isinstance(self.data, Stock):
            self.data = self._with_future_weights(self.data, last_year)
        self.tables = _all_series(self.data)
        self.values = {name: with_rows(self.tables[name], last_year).values.copy() for name in self.samplers}
        years = last_year - first_year + 1
        self.normal = {name: chance.normal(years, len(own.sd), on=noisy)[:, 0] for name, own in self.samplers.items()}

    @staticmethod
    def _with_future_weights(stock: Stock, last_year: int) -> Stock:
        tables = dict(stock.tables)
        if (cv := stock.catch_errors(relative=True)) is not None:
            tables.pop("catch_se", None)
            tables["catch_cv"] = _as_lately(stock.catch.with_values(cv), last_year)
        weights = {name: _as_lately(table, last_year) for name, table in stock.observation_weights.items()}
        return replace(stock, tables=tables, observation_weights=weights)

    def sample(self, state: object, year: int, f: Array, reported: float) -> None:
        """`reported` is the share of the removals that the catch statistics show."""
        independent = [survey.name for survey in self.data.surveys if not _is_catch_statistic(survey)]
        for name, followed in self.truth.followed(state, f).items():
            sampler = self.samplers[name]
            if sampler.is_taken_in(year):
                seen = followed[0] if name in independent else followed[0] * reported
                row = sampler.draw(seen, self.normal[name][year - self.first_year])
                self.values[name][year - self.tables[name].first_year] = row

    def _lag(self, sampler: Sampler) -> int:
        lag = max(self.first_year - sampler.last_year, 0)
        return lag if sampler.every == 1 else min(lag, 1)

    def known_in(self, year: int) -> Dataset:
        series = {}
        for name, sampler in self.samplers.items():
            table = self.tables[name]
            series[name] = table.with_values(self.values[name][: year - self._lag(sampler) - table.first_year + 1])
        if not isinstance(self.data, Stock):
            return self.data.with_series(series)
        return self._stock(self.data, series, year)

    def _stock(self, stock: Stock, series: Mapping[str, AgeTable], year: int) -> Stock:
        """Biology is known for as long as any series, and weights in the catch for as long as the catch."""
        latest = max(table.years[-1] for table in series.values())

        def known(tables: Mapping[str, AgeTable], catch: AgeTable) -> dict[str, AgeTable]:
            ends = dict.fromkeys(FLEET_TABLES, year - 1) | dict.fromkeys(BIOLOGY, latest)
            cut = {kind: table.cut(range(ends[kind] + 1)) if kind in ends else table for kind, table in tables.items()}
            return cut | {CATCH: catch}

        fleets = [replace(f, tables=known(f.tables, series.get(f.series_name, f.catch))) for f in stock.fleets]
        catch = series.get(CATCH)
        if catch is None:
            new = range(self.first_year, year)
            parts = [fleet.catch.on(new, stock.catch.ages) for fleet in fleets if not fleet.is_sum]
            catch = with_rows(stock.catch, year - 1, np.nansum(parts, axis=0))
        surveys = [replace(s, index=series[s.name]) if s.name in series else s for s in stock.surveys]
        return replace(stock, tables=known(stock.tables, catch), fleets=tuple(fleets), surveys=tuple(surveys))
