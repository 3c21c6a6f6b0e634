"""Replicates of an operating model with ages, and the stock as a shortcut believes it to be."""

from dataclasses import dataclass, fields, replace

import numpy as np

from otolith.data import CATCH, AgeTable, Stock
from otolith.data.fleets import FLEET_TABLES
from otolith.data.stock import BIOLOGY
from otolith.evaluation import age_surveys
from otolith.evaluation.age_world import AgeWorld
from otolith.evaluation.observation import Sampler
from otolith.evaluation.operating_model import Chance
from otolith.evaluation.records import with_rows
from otolith.numerics.arrays import Array
from otolith.projection.by_age import AgeYear
from otolith.reference_points.long_term.conditions import with_gaps_filled
from otolith.reference_points.long_term.recruitment import TRIM, ReplicateCurves

_FEWEST_RECRUITS = 1e-12
"""A stock that dies out keeps this share of its first recruitment, so that logarithms stay finite."""
_AVERAGE = -1
"""The last row of a pool is the average of its years."""


@dataclass(frozen=True)
class Belief:
    """A forecast with average biology, and recruitment at the geometric mean of recent years."""

    same_year: bool
    recruits: Array

    def advance(self, state: AgeYear, f: Array) -> AgeYear:
        numbers = state.survivors(f)
        numbers[:, 0] = self.recruits
        return replace(state, year=state.year + 1, numbers=numbers, previous_f=f)


class AgeTruth:
    """Random draws are by years from the fit's last. `picks` are the rows of the pools that each year takes."""

    def __init__(self, world: AgeWorld, chance: Chance) -> None:
        self.world, self.same_year, settings, terminal = world, world.same_year, world.settings, world.history.terminal
        self.base_year, count = terminal.year, len(terminal.numbers)
        years = world.first_year - terminal.year + settings.years + 2
        self.drawn = chance.joint(world.errors.covariance, on="state" not in settings.without)
        chosen = chance.integers(len(world.curves.names), 1)[0]
        self.curves = ReplicateCurves(*(getattr(world.curves, field.name)[chosen] for field in fields(world.curves)))
        normal = chance.normal(years)
        normal[0] = self._last_residual()
        self.deviations = self.curves.deviations(normal) * settings.recruitment_multiplier
        self.picks = {
            "biology": chance.integers(len(world.pool.stock_weight) - 1, years),
            "selectivity": chance.integers(len(world.patterns) - 1, years),
        }
        for kind in world.averaged:
            self.picks[kind][:] = _AVERAGE
        self.picks["biology"][: world.first_year - terminal.year + 1] = _AVERAGE
        self.survival = self._survival_factors(chance.normal(years, count))
        past = world.fit.trajectories["recruitment"]
        self.log_recruits = {y: np.full(chance.count, np.log(past.at(y))) for y in past.years if past.at(y) > 0}

    def _survival_factors(self, normal: Array) -> Array:
        """By year, replicate and age."""
        terminal = self.world.history.terminal
        if terminal.process_sd is None or "survival" in self.world.settings.without:
            return np.ones_like(normal)
        sd = terminal.process_sd * np.exp(np.clip(self._part("process_sd"), -1, 1))
        mean = 0.0 if terminal.process_mean is None else terminal.process_mean
        return np.exp(mean + sd * normal)

    def _last_residual(self) -> Array:
        """Of the last recruitment, in standard deviations, so that a run of poor or good years only fades."""
        terminal, sd, ssb = self.world.history.terminal, self.curves.sd, self.world.fit.trajectories["ssb"]
        expected = self.curves.median(np.full(len(sd), ssb.at(terminal.year - self.world.lag)))
        residual = np.log(terminal.numbers[0] / expected) + self.drawn[:, 0]
        return np.clip(np.nan_to_num(residual / np.where(sd > 0, sd, np.inf)), -TRIM, TRIM)

    def _part(self, name: str) -> Array:
        """Each replicate's error in the logarithms of these parameters."""
        places = self.world.errors.places
        return self.drawn[:, places[name]] if name in places else np.zeros((len(self.drawn), 1))

    def _year(self, year: int, numbers: Array, f: Array, spawners: dict[int, Array]) -> AgeYear:
        world, step = self.world, year - self.base_year
        if year <= world.first_year:
            biology = world.known.rows(slice(step, step + 1))
        else:
            biology = world.pool.rows(self.picks["biology"][step])
        if year >= world.first_year:
            biology = biology._replace(m=biology.m * world.settings.future_m)
        pattern = world.patterns[self.picks["selectivity"][step]]
        return AgeYear(year, numbers, pattern, biology, world.layout, f, f, spawners)

    def start(self) -> AgeYear:
        world, terminal, ssb = self.world, self.world.history.terminal, self.world.fit.trajectories["ssb"]
        estimate = np.append(terminal.numbers, terminal.f)
        numbers, at_age = np.hsplit(estimate * np.exp(self.drawn[:, : len(estimate)]), 2)
        f, past = at_age @ world.layout.fbar_weights, range(terminal.year - world.lag, terminal.year)
        state = self._year(terminal.year, numbers, f, {year: np.full(len(f), ssb.at(year)) for year in past})
        if state.year == world.first_year:
            return state
        pattern = at_age[:, None] * world.history.fleet_shares([state.year]) / np.where(f > 0, f, 1.0)[:, None, None]
        return self.advance(replace(state, pattern=pattern), f)

    def advance(self, state: AgeYear, f: Array) -> AgeYear:
        year, step, lag = state.year + 1, state.year + 1 - self.base_year, self.world.lag
        numbers = state.survivors(f) * self.survival[step]
        spawners = {**state.spawners, state.year: state.size(f)}
        after = self._year(year, numbers, f, {y: ssb for y, ssb in spawners.items() if y > year - lag})
        parents = spawners[year - lag] if lag else after.size(f)
        fewest = _FEWEST_RECRUITS * self.world.history.terminal.numbers[0]
        numbers[:, 0] = np.maximum(self.curves.median(parents) * self.deviations[step], fewest)
        self.log_recruits[year] = np.log(numbers[:, 0])
        return after

    def belief(self, state: AgeYear, error: Array) -> tuple[Belief, AgeYear]:
        """An assessment whose last year is the one before has not seen this year's recruits."""
        world, chosen = self.world, self.world.recruitment_years
        last_seen = state.year - (world.first_year - self.base_year)
        count = chosen if isinstance(chosen, int) else chosen[1] - chosen[0] + 1
        recent = [self.log_recruits[y] for y in range(last_seen - count + 1, last_seen + 1) if y in self.log_recruits]
        numbers = state.numbers * world.seen_numbers * error[:, None]
        recruits = np.exp(np.mean(recent, axis=0)) * world.seen_numbers[0]
        if last_seen < state.year:
            numbers[:, 0] = recruits
        f = state.previous_f / error
        seen = AgeYear(state.year, numbers, world.patterns[-1:], world.seen_biology, world.layout, f, f, {})
        return Belief(self.same_year, recruits), seen

    def followed(self, state: AgeYear, f: Array) -> dict[str, Array]:
        world, stock, step = self.world, self.world.history.stock, state.year - self.base_year
        f = np.maximum(f, world.least_recorded_f)
        if state.year <= world.first_year:
            weight = world.known.stock_weight[step]
        else:
            weight = world.pool.stock_weight[self.picks["biology"][step]]
        surveys = [survey for survey in stock.surveys if survey.name in world.samplers]
        indices = {survey.name: age_surveys.index(stock, survey, state, f, weight) for survey in surveys}
        return age_surveys.catches(stock, world.catch_series, state, f) | indices

    def samplers(self) -> dict[str, Sampler]:
        """The catch has no catchability to draw."""
        samplers = {}
        for name, sampler in self.world.samplers.items():
            log_q = 0.0 if name in self.world.catch_series else self._part(f"catchability[{name}]")[0]
            samplers[name] = sampler.shifted(log_q, self._part(f"sd[{name}]")[0])
        return samplers

    def data(self, last_year: int) -> Stock:
        """The real assessment's tables, with the rows of the years that were drawn."""
        world, stock = self.world, self.world.assessed.data
        assert isinstance(stock, Stock)
        picks = self.picks["biology"][: last_year - self.base_year + 1, 0]

        def continued(kind: str, table: AgeTable) -> AgeTable:
            if kind == CATCH or kind not in (*BIOLOGY, *FLEET_TABLES):
                return table
            rows = with_gaps_filled(table.on(world.years), zero_is_gap="weight" in kind)
            pool = np.vstack([rows, rows.mean(axis=0)])
            rows = pool[np.append(np.full(len(table.years), _AVERAGE), picks)]
            known = table.cut(range(world.first_year + 1))
            ends = [year for year, row in zip(known.years, known.values, strict=True) if np.isfinite(row).any()]
            return with_rows(known.cut(range(ends[-1] + 1)), last_year, rows) if ends else table

        fleets = [replace(f, tables={k: continued(k, t) for k, t in f.tables.items()}) for f in stock.fleets]
        tables = {kind: continued(kind, table) for kind, table in stock.tables.items()}
        return replace(stock, tables=tables, fleets=tuple(fleets) if world.history.fleets else ())
