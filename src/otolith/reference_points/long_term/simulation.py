"""Replicates of a stock, fished at each of several target Fs until they forget their start.

Working arrays are by (age, target, replicate). They are in single precision, which is over twice as fast and far finer
than the Monte Carlo error, and in units of the mean recruitment, so that no choice of units can overflow them.

As in EqSim, mortality before spawning is that of the year before, which spares the rule an implicit equation, and a
catch is weighed with the next year's draw.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otolith.biology.cohort import numbers_per_recruit
from otolith.numerics.arrays import Array
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.stock_recruit import Pairs
from otolith.reference_points.long_term.conditions import Conditions
from otolith.reference_points.long_term.noise import AdviceError
from otolith.reference_points.long_term.recruitment import ReplicateCurves

YEARS = 200
YEARS_KEPT = 50
_FEWEST_RECRUITS, _MOST_RECRUITS = 1e-15, 1e15
"""On a curve that is a straight line, a stock dies or grows without limit. It stops at these multiples of the mean."""
_CELLS_AT_ONCE = 80_000
"""Targets are run in batches that fit the processor's cache."""


class Future(NamedTuple):
    """All that is drawn at random. Tables are by (year, age, 1, replicate) and the rest by (year, replicate).

    Attributes:
        spawning_weight: what a fish alive on 1 January adds to SSB, if it is not fished first.
        yield_weight: what a fish that is caught adds to the yield, in the kept years.
        recruitment, f_error, ssb_error: standard normal draws.
    """

    m: Array
    selectivity: Array
    spawning_weight: Array
    yield_weight: Array
    recruitment: Array
    f_error: Array
    ssb_error: Array

    @classmethod
    def draw(
        cls, conditions: Conditions, replicates: int, rng: np.random.Generator, *, landings: bool = True
    ) -> "Future":
        """Yield is the landings, or else the whole catch."""
        biology, fishery = conditions.biology, conditions.fishery
        biology_year, fishery_year = conditions.draw_years((YEARS + 1, replicates), rng)
        year_before = np.vstack([biology_year[:1], biology_year[:-1]])
        survival = np.exp(-biology.m_before_spawning.mean(axis=0) * biology.natural_mortality)
        spawning_weight = _drawn(biology.maturity * biology.stock_weight, biology_year)
        if biology.m_before_spawning.any():
            spawning_weight *= _drawn(survival, year_before)
        yield_weight = _drawn(biology.landing_weight if landings else biology.catch_weight, biology_year[-YEARS_KEPT:])
        if landings:
            yield_weight *= _drawn(fishery.landed_fraction, fishery_year[-YEARS_KEPT:])
        return cls(
            _drawn(biology.natural_mortality + 1e-12, biology_year),  # so that F/Z is always defined
            _drawn(fishery.selectivity, fishery_year),
            spawning_weight,
            yield_weight,
            *rng.normal(size=(3, YEARS + 1, replicates)),
        )


class Pooled:
    """SSB and yield by (target F, kept year, replicate), as multiples of `unit`."""

    def __init__(self, targets: Array, ssb: Array, yields: Array, unit: float) -> None:
        self.targets, self._values, self._unit = targets, {"ssb": ssb, "yield": yields}, unit

    def quantile(self, quantity: str, level: float, years_apart: int = 1) -> Array:
        """Of "ssb" or "yield". Years some way apart tell nearly as much as all do."""
        values = self._values[quantity][:, ::years_apart].reshape(len(self.targets), -1)
        rank = int(level * values.shape[1])
        return np.partition(values, rank, axis=1)[:, rank].astype(float) * self._unit

    def risk(self, limit: float) -> Array:
        return np.mean(self._values["ssb"] <= float(limit / self._unit), axis=(1, 2))


@dataclass(frozen=True, eq=False)
class Simulation:
    """Every run meets the same future, so that differences between targets and between runs are not noise.

    `pairs` give the lag from spawning to recruitment, and the recruitment to start from.
    """

    conditions: Conditions
    pairs: Pairs
    curves: ReplicateCurves
    future: Future

    def first(self, count: int) -> "Simulation":
        """Only this many of the replicates, for a quick look."""
        future = Future(*(values[..., :count] for values in self.future))
        return Simulation(self.conditions, self.pairs, self.curves.chosen(slice(count)), future)

    def run(self, targets: Sequence[float] | Array, error: AdviceError, btrigger: float | None = None) -> Pooled:
        """With `btrigger`, F falls in proportion to SSB below it."""
        targets, unit = np.asarray(targets, dtype=float), float(self.pairs.recruits.mean())
        if error not in self._errors:
            factors = error.f_factors(self.future.f_error), error.ssb_factors(self.future.ssb_error)
            self._errors[error] = tuple(map(_single, factors))
        curves, (f_factors, ssb_factors) = self.curves.in_units_of(unit), self._errors[error]
        # The rule gives only the share of each target, so its own F does not matter.
        rule = HarvestRule(f=1.0, btrigger=float(btrigger / unit)) if btrigger else None
        batches = np.array_split(targets, min(len(targets), 1 + len(targets) * self.future.m[0].size // _CELLS_AT_ONCE))
        with np.errstate(under="ignore"):
            results = [self._fish(_single(batch)[:, None], curves, rule, f_factors, ssb_factors) for batch in batches]
        ssb, yields = np.concatenate(results, axis=1)
        return Pooled(targets, ssb, yields, unit)

    def _fish(
        self, targets: Array, curves: ReplicateCurves, rule: HarvestRule | None, f_factors: Array, ssb_factors: Array
    ) -> Array:
        """SSB and yield, each by (target, kept year, replicate). The factors are the errors in the advice."""
        future, lag = self.future, self.pairs.lag
        numbers, ssb = self._equilibrium(targets)
        spawners = deque([ssb] * lag, maxlen=lag)
        kept: Array = np.empty((2, len(targets), YEARS_KEPT, numbers.shape[2]), dtype=np.float32)
        for year in range(lag, YEARS):
            mean_f = targets * f_factors[year]
            if rule is not None:
                mean_f *= rule.share(ssb * ssb_factors[year])
            f = mean_f * future.selectivity[year]
            survivors = _times_exp(numbers, -future.m[year] - f)
            if year >= YEARS - YEARS_KEPT:
                catch = (numbers - survivors) * f / (f + future.m[year])
                kept[:, :, year - YEARS] = ssb, _total(catch, future.yield_weight[year - YEARS])

            numbers[0], numbers[1:] = 0, survivors[:-1]
            if self.conditions.plus_group:
                numbers[-1] += survivors[-1]
            spawning_weight = self._spawning_weight(year + 1, f)
            ssb = _total(numbers, spawning_weight)
            parents = spawners[0] if lag else ssb  # without a lag, the recruits are not their own parents
            recruits = (curves.median(parents) * self._deviations[year + 1]).clip(_FEWEST_RECRUITS, _MOST_RECRUITS)
            numbers[0] += recruits
            ssb += recruits * spawning_weight[0]
            spawners.append(ssb)
        return kept

    def _equilibrium(self, targets: Array) -> tuple[Array, Array]:
        """Numbers and SSB under the first year's draws, with the mean recruitment."""
        f = targets * self.future.selectivity[0]
        z = np.moveaxis(f + self.future.m[0], 0, -1)
        numbers = np.moveaxis(numbers_per_recruit(z, plus_group=self.conditions.plus_group), -1, 0).copy()
        return numbers, _total(numbers, self._spawning_weight(0, f))

    def _spawning_weight(self, year: int, f: Array) -> Array:
        weight = self.future.spawning_weight[year]
        return weight if self._f_before is None else _times_exp(weight, -self._f_before * f)

    @cached_property
    def _errors(self) -> dict[AdviceError, tuple[Array, ...]]:
        """The factors on F and SSB of each advice error that has been run."""
        return {}

    @cached_property
    def _f_before(self) -> Array | None:
        share = self.conditions.fishery.f_before_spawning.mean(axis=0)
        return _single(share)[:, None, None] if share.any() else None

    @cached_property
    def _deviations(self) -> Array:
        return _single(self.curves.deviations(self.future.recruitment))


def _single(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=np.float32)


def _drawn(table: Array, years: np.ndarray) -> Array:
    """The rows of a table by (year, age) that were drawn, shaped to suit every target."""
    return _single(np.moveaxis(_single(table.T).take(years, axis=1, mode="clip"), 0, 1))[:, :, None]


def _times_exp(values: Array, exponent: Array) -> Array:
    """values × exp(exponent), written over `exponent` to spare the cache."""
    np.exp(exponent, out=exponent)
    exponent *= values
    return exponent


def _total(numbers: Array, weight: Array) -> Array:
    return np.einsum("atr,atr->tr", numbers, weight)
