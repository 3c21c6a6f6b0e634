"""The data of one replicate, as they grow year by year."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from otolith.data import CATCH, AgeTable, Dataset, Stock, Survey
from otolith.data.fleets import FLEET_TABLES
from otolith.data.stock import BIOLOGY
from otolith.evaluation.observation import Sampler, recent_mean, with_rows
from otolith.evaluation.operating_models.base import Replicates
from otolith.evaluation.random_streams import RandomStreams
from otolith.numerics.arrays import Array
from otolith.projection.population import StockYear


class Records:
    """The real data, and the observations of the simulated `years` as they are made.

    Attributes:
        values: by series, its table's values up to the last of those years, NaN until they are observed.
        normal: by series, the standard normal draws behind each year's errors.
    """

    def __init__(self, replicates: Replicates, years: range, streams: RandomStreams, *, noisy: bool) -> None:
        self.replicates = replicates
        self.first_year = years[0]
        self.samplers = replicates.samplers()
        self.data = _with_future_errors(replicates.data(years[-1]), years[-1])
        self.tables = dict(self.data.series())
        if isinstance(self.data, Stock):
            self.tables |= {fleet.series_name: fleet.catch for fleet in self.data.fleets}
        self.values = {}
        self.normal = {}
        for name, sampler in self.samplers.items():
            self.values[name] = with_rows(self.tables[name], years[-1]).values.copy()
            self.normal[name] = streams.normal(len(years), len(sampler.sd), on=noisy)[:, 0]

    def sample(self, state: StockYear, f: Array, recorded_over_true: Mapping[str, float]) -> None:
        """Observe a year that is fished at `f`. Each series is recorded as a multiple of what it should be."""
        for name, followed in self.replicates.followed(state, f).items():
            sampler = self.samplers[name]
            if not sampler.is_taken_in(state.year):
                continue
            observed = sampler.draw(followed[0], self.normal[name][state.year - self.first_year])
            self.values[name][state.year - self.tables[name].first_year] = observed * recorded_over_true[name]

    def known_in(self, year: int) -> Dataset:
        """The data that an assessment in this year has. Each series keeps the lag that it has in the real data."""
        series = {}
        for name, sampler in self.samplers.items():
            table = self.tables[name]
            last_year = year - self._lag(sampler)
            series[name] = table.with_values(self.values[name][: last_year - table.first_year + 1])
        if isinstance(self.data, Stock):
            return self._stock_known_in(year, self.data, series)
        return self.data.with_series(series)

    def _lag(self, sampler: Sampler) -> int:
        lag = max(self.first_year - sampler.last_year, 0)
        if sampler.interval > 1:  # its last sample may be old only because the next was not yet due
            return min(lag, 1)
        return lag

    def _stock_known_in(self, year: int, stock: Stock, series: Mapping[str, AgeTable]) -> Stock:
        """Biology is known for as long as any series, and weights in the catch for as long as the catch."""
        latest_year = max(table.years[-1] for table in series.values())
        last_years = dict.fromkeys(FLEET_TABLES, year - 1) | dict.fromkeys(BIOLOGY, latest_year)

        def known(tables: Mapping[str, AgeTable], catch: AgeTable) -> dict[str, AgeTable]:
            cut = {kind: table.cut(range(last_years[kind] + 1)) for kind, table in tables.items() if kind in last_years}
            return {**tables, **cut, CATCH: catch}

        fleets = []
        for fleet in stock.fleets:
            fleets.append(replace(fleet, tables=known(fleet.tables, series.get(fleet.series_name, fleet.catch))))
        catch = series.get(CATCH)
        if catch is None:  # the fleets are sampled apart, and their total follows
            simulated_years = range(self.first_year, year)
            parts = [fleet.catch.on(simulated_years, stock.catch.ages) for fleet in fleets if not fleet.is_sum]
            catch = with_rows(stock.catch, year - 1, np.nansum(parts, axis=0))
        surveys = []
        for survey in stock.surveys:
            surveys.append(replace(survey, index=series[survey.name]) if survey.name in series else survey)
        return replace(stock, tables=known(stock.tables, catch), fleets=tuple(fleets), surveys=tuple(surveys))


def _with_future_errors(data: Dataset, last_year: int) -> Dataset:
    """The data, with any errors and weights that were supplied for them going on as they lately were."""
    surveys = tuple(_survey_with_future_errors(survey, last_year) for survey in data.surveys)
    data = replace(data, surveys=surveys, warnings=())
    if not isinstance(data, Stock):
        return data
    tables = dict(data.tables)
    cv = data.catch_errors(relative=True)
    if cv is not None:
        tables.pop("catch_se", None)
        tables["catch_cv"] = _as_lately(data.catch.with_values(cv), last_year)
    weights = {name: _as_lately(table, last_year) for name, table in data.observation_weights.items()}
    return replace(data, tables=tables, observation_weights=weights)


def _survey_with_future_errors(survey: Survey, last_year: int) -> Survey:
    cv = survey.errors(relative=True)
    if cv is None:
        return survey
    return replace(survey, se=None, cv=_as_lately(survey.index.with_values(cv), last_year))


def _as_lately(table: AgeTable, last_year: int) -> AgeTable:
    """The table up to this year, going on at the mean of its last rows."""
    known_rows = table.values[np.isfinite(table.values).any(axis=1)]
    return with_rows(table, last_year, recent_mean(known_rows))
