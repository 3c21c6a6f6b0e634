"""A batch of replicates of an operating model with ages."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otolith.data import CATCH, AgeTable, Dataset, Stock
from otolith.data.fleets import FLEET_TABLES
from otolith.data.stock import BIOLOGY
from otolith.evaluation.observation import LARGEST_LOG_SD_ERROR, Sampler, with_rows
from otolith.evaluation.operating_models.age_surveys import catch_series, catches_followed, index_followed
from otolith.evaluation.random_streams import RandomStreams
from otolith.evaluation.settings import EvaluationSettings
from otolith.models.base import JointErrors
from otolith.numerics.arrays import Array
from otolith.projection.by_age import AgePopulation, AgeYear, Biology, Layout, Recruitment
from otolith.projection.history import History, Years, without_placeholders
from otolith.projection.outlook import Outlook
from otolith.projection.population import UNCHANGED, ByYear, EveryYear, from_year
from otolith.reference_points.long_term.conditions import with_gaps_filled
from otolith.reference_points.long_term.recruitment import TRIM, ReplicateCurves

AVERAGE = -1
"""The last row of a pool is the average of its years."""
_FEWEST_RECRUITS = 1e-12
"""A stock that dies out keeps this share of its first recruitment."""


class BiologyPool(NamedTuple):
    """The biology of some years, which run along the first axis of each array."""

    biology: Biology
    stock_weight: Array

    @classmethod
    def of(cls, outlook: Outlook, years: Years) -> "BiologyPool":
        """From an outlook without random draws."""
        by_age = (len(years), len(outlook.history.stock.ages))
        by_fleet_and_age = (len(years), -1, by_age[1])
        tables = {}
        for name in Biology._fields:
            rows = [getattr(outlook[year], name).ravel() for year in years]
            has_fleets = name in ("catch_weight", "landed_weight", "landed_fraction")
            tables[name] = np.reshape(rows, by_fleet_and_age if has_fleets else by_age)
        stock_weight = np.array([outlook.values("stock_weight", year).ravel() for year in years])
        return cls(Biology(**tables), stock_weight)

    def with_average(self) -> "BiologyPool":
        """With the average as one more, last year."""
        return BiologyPool(Biology(*map(_with_average, self.biology)), _with_average(self.stock_weight))

    def rows(self, chosen: np.ndarray | list[int]) -> Biology:
        return Biology(*(table[chosen] for table in self.biology))


def _with_average(table: Array) -> Array:
    return np.concatenate([table, table.mean(axis=0, keepdims=True)])


@dataclass(frozen=True, eq=False)
class AgeConditions:
    """What all the replicates of an operating model draw from.

    Attributes:
        first_year: the intermediate year of the real assessment.
        errors: the uncertainty of the last year's numbers and F, and of the parameters.
        curves, lag: the stock-recruit curves, one of which each replicate keeps, and the years from SSB to recruits.
        biology, patterns: the years of biology and of selectivity, each followed by their average.
        known_biology: that of the fit's last year and on to `first_year`, which is not drawn.
        averaged: which of "biology" and "selectivity" always take the average.
        least_recorded_f: the mean F that the catch statistics show in a closed fishery.
        seen_biology, seen_numbers: the assessment's average biology, and by age its numbers over the truth's.
        seen_recruitment_years: how many recent year classes its forecast averages.
    """

    history: History
    layout: Layout
    first_year: int
    judged_in_same_year: bool
    errors: JointErrors
    curves: ReplicateCurves
    lag: int
    biology_years: list[int]
    biology: BiologyPool
    known_biology: BiologyPool
    patterns: Array
    averaged: frozenset[str]
    samplers: Mapping[str, Sampler]
    least_recorded_f: float
    assessed_data: Dataset
    seen_biology: Biology
    seen_numbers: Array
    seen_recruitment_years: int


class AgeReplicates:
    """The `Replicates` of a stock with ages.

    Attributes:
        log_errors: by replicate, its draw of the errors in the last year's state and in the parameters.
        biology_rows: by year from the fit's last, and by replicate, the row of the pool that it takes.
    """

    def __init__(self, conditions: AgeConditions, settings: EvaluationSettings, streams: RandomStreams) -> None:
        self.conditions = conditions
        self.settings = settings
        self.terminal = terminal = conditions.history.terminal
        years_known = conditions.first_year - terminal.year + 1
        years = years_known + settings.years + 1  # the last TAC is judged by the stock a year after it

        # Each replicate has one stream of random numbers, so the order of these steps decides the results.
        self.log_errors = streams.log_errors(conditions.errors.covariance, on="state" not in settings.without)
        curves = conditions.curves.chosen(streams.integers(len(conditions.curves.names), 1)[0])
        recruitment = self._recruitment(curves, streams.normal(years))
        self.biology_rows = streams.integers(len(conditions.biology_years), years)
        pattern_rows = streams.integers(len(conditions.patterns) - 1, years)
        survival = self._survival(streams.normal(years, len(terminal.numbers)))

        self.biology_rows[:years_known] = AVERAGE
        if "biology" in conditions.averaged:
            self.biology_rows[:] = AVERAGE
        if "selectivity" in conditions.averaged:
            pattern_rows[:] = AVERAGE
        biology = {year: self._biology(year) for year in range(terminal.year, terminal.year + years)}
        patterns = from_year(terminal.year, conditions.patterns[pattern_rows])
        first = self._first_year(biology[terminal.year], patterns[terminal.year])
        self.truth = AgePopulation(first, biology, patterns, recruitment, conditions.judged_in_same_year, survival)

    def _parameter_errors(self, name: str) -> Array:
        """Each replicate's error in the logarithms of these parameters, or none if the model does not give it."""
        places = self.conditions.errors.places
        if name not in places:
            return np.zeros((len(self.log_errors), 1))
        return self.log_errors[:, places[name]]

    def _recruitment(self, curves: ReplicateCurves, normal: Array) -> Recruitment:
        """Deviations go on from that of the last recruitment, so that a run of poor or good years only fades."""
        terminal = self.terminal
        lag = self.conditions.lag
        parents = self.conditions.history.fit.trajectories["ssb"].at(terminal.year - lag)
        expected = curves.median(np.full(len(curves.sd), parents))
        last_residual = np.log(terminal.numbers[0] / expected) + self.log_errors[:, 0]
        in_sds = last_residual / np.where(curves.sd > 0, curves.sd, np.inf)
        normal[0] = np.clip(np.nan_to_num(in_sds), -TRIM, TRIM)
        deviations = curves.deviations(normal) * self.settings.recruitment_multiplier
        fewest = _FEWEST_RECRUITS * terminal.numbers[0]
        return Recruitment(from_year(terminal.year, deviations), curves.median, lag, fewest)

    def _survival(self, normal: Array) -> ByYear[Array | float]:
        terminal = self.terminal
        if terminal.process_sd is None or "survival" in self.settings.without:
            return UNCHANGED
        sd_error = np.clip(self._parameter_errors("process_sd"), -LARGEST_LOG_SD_ERROR, LARGEST_LOG_SD_ERROR)
        sd = terminal.process_sd * np.exp(sd_error)
        mean = 0.0 if terminal.process_mean is None else terminal.process_mean
        return from_year(terminal.year, np.exp(mean + sd * normal))

    def _pool_and_rows(self, year: int) -> tuple[BiologyPool, np.ndarray]:
        """Where a year's biology is to be found."""
        years_on = year - self.terminal.year
        if year <= self.conditions.first_year:
            return self.conditions.known_biology, np.array([years_on])
        return self.conditions.biology, self.biology_rows[years_on]

    def _biology(self, year: int) -> Biology:
        pool, rows = self._pool_and_rows(year)
        biology = pool.rows(rows)
        if year < self.conditions.first_year:
            return biology
        return biology._replace(m=biology.m * self.settings.future_m)

    def _first_year(self, biology: Biology, drawn_pattern: Array) -> AgeYear:
        """The fit's last year."""
        conditions = self.conditions
        year = self.terminal.year
        estimate = np.append(self.terminal.numbers, self.terminal.f)
        numbers, f_at_age = np.hsplit(estimate * np.exp(self.log_errors[:, : len(estimate)]), 2)
        pattern = drawn_pattern
        if year < conditions.first_year:  # a year with a catch is fished as the fit says
            pattern = conditions.history.pattern_of(f_at_age, [year])
        f = f_at_age @ conditions.layout.fbar_weights
        spawners = conditions.history.spawners_before(year, conditions.lag, len(f))
        return AgeYear(year, numbers, pattern, biology, conditions.layout, f, f, spawners)

    def as_assessed(self, state: AgeYear, error: Array) -> AgePopulation:
        """A forecast with average biology and selectivity, and recruitment at the geometric mean of recent years."""
        conditions = self.conditions
        last_year_seen = state.year - (conditions.first_year - self.terminal.year)
        recruits = self._recent_recruitment(state, last_year_seen) * conditions.seen_numbers[0]
        numbers = state.numbers * conditions.seen_numbers * error[:, None]
        if last_year_seen < state.year:  # an assessment that ends a year earlier has not seen this year's recruits
            numbers[:, 0] = recruits
        f = state.previous_f / error  # the same catch from more fish means a lower F
        pattern = conditions.patterns[[AVERAGE]]
        return AgePopulation(
            first=AgeYear(state.year, numbers, pattern, conditions.seen_biology, conditions.layout, f, f),
            biology=EveryYear(conditions.seen_biology),
            pattern=EveryYear(pattern),
            recruitment=Recruitment(EveryYear(recruits)),
            judged_in_same_year=conditions.judged_in_same_year,
        )

    def _recent_recruitment(self, state: AgeYear, last_year: int) -> Array:
        """The geometric mean of the last year classes: the simulated ones, and before them the fit's."""
        estimated = self.conditions.history.fit.trajectories["recruitment"]
        recent = []
        for year in range(last_year - self.conditions.seen_recruitment_years + 1, last_year + 1):
            if year in state.recruits:
                recent.append(state.recruits[year])
            elif estimated.at(year) > 0:
                recent.append(np.full(len(state.numbers), estimated.at(year)))
        return np.exp(np.log(recent).mean(axis=0))

    def followed(self, state: AgeYear, f: Array) -> dict[str, Array]:
        history = self.conditions.history
        f = np.maximum(f, self.conditions.least_recorded_f)
        pool, rows = self._pool_and_rows(state.year)
        followed = catches_followed(history, state, f)
        for survey in history.stock.surveys:
            if survey.name in self.conditions.samplers:
                followed[survey.name] = index_followed(history.stock, survey, state, f, pool.stock_weight[rows])
        return followed

    def samplers(self) -> dict[str, Sampler]:
        catches = catch_series(self.conditions.history)
        samplers = {}
        for name, sampler in self.conditions.samplers.items():
            log_q_error = 0.0 if name in catches else self._parameter_errors(f"catchability[{name}]")[0]
            samplers[name] = sampler.with_errors(log_q_error, self._parameter_errors(f"sd[{name}]")[0])
        return samplers

    def data(self, last_year: int) -> Stock:
        """The real assessment's tables, with the rows of the years that were drawn."""
        stock = self.conditions.assessed_data
        assert isinstance(stock, Stock)

        def continued(tables: Mapping[str, AgeTable]) -> dict[str, AgeTable]:
            return {kind: self._continued(kind, table, last_year) for kind, table in tables.items()}

        fleets = [replace(fleet, tables=continued(fleet.tables)) for fleet in stock.fleets]
        if not self.conditions.history.fleets:  # the truth has one fishery, so only the total catch goes on
            fleets = []
        return replace(stock, tables=continued(stock.tables), fleets=tuple(fleets))

    def _continued(self, kind: str, table: AgeTable, last_year: int) -> AgeTable:
        if kind == CATCH or kind not in (*BIOLOGY, *FLEET_TABLES):
            return table
        known = table.cut(range(self.conditions.first_year + 1))
        has_values = np.isfinite(known.values).any(axis=1)
        if not has_values.any():
            return table
        last_known_year = int(np.compress(has_values, known.years)[-1])
        pool = with_gaps_filled(without_placeholders(kind, table.on(self.conditions.biology_years)))
        drawn_rows = self.biology_rows[: last_year - self.terminal.year + 1, 0]
        # A table that ends before the fit does has the average in the years between.
        rows = np.append(np.full(len(table.years), AVERAGE), drawn_rows)
        return with_rows(known.cut(range(last_known_year + 1)), last_year, _with_average(pool)[rows])
