"""Replicates of a stock, fished at each of several target Fs until they forget their start.

Working arrays are by age, target and replicate. They are in single precision, which is over twice as fast and far finer
than the Monte Carlo error, and in units of the mean recruitment, so that no choice of units can overflow them.

As in EqSim, mortality before spawning is that of the year before, which spares the rule an implicit equation, and a
catch is weighed with the next year's draw.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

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
_FIRST_YEAR_KEPT = YEARS - YEARS_KEPT
_FEWEST_RECRUITS = 1e-15
_MOST_RECRUITS = 1e15
"""On a curve that is a straight line, a stock dies or grows without limit. It stops at these multiples of the mean."""
_LEAST_M = 1e-12
"""Added to natural mortality, so that F/Z is defined even for an age that has no mortality."""
_CELLS_AT_ONCE = 80_000
"""Targets are run in batches of about this many numbers at age, which fit the processor's cache."""

Quantity = Literal["ssb", "yield"]


class Future(NamedTuple):
    """All that is drawn at random for the years to come.

    The first four are by year, age, target and replicate, with one entry that serves all the targets.

    Attributes:
        spawning_weight: what a fish alive on 1 January adds to SSB, if it is not fished first.
        yield_weight: what a fish that is caught adds to the yield, in the kept years only.
        recruitment, f_error, ssb_error: standard normal draws, by year and replicate.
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
        """A future for this many replicates. Its yield is the landings, or else the whole catch."""
        biology = conditions.biology
        fishery = conditions.fishery
        shape = (YEARS + 1, replicates)  # the last year's catch is weighed with the draw of the year after
        biology_rows, fishery_rows = conditions.draw_years(shape, rng)
        recruitment, f_error, ssb_error = rng.normal(size=(3, *shape))

        spawning_weight = _drawn_rows(biology.maturity * biology.stock_weight, biology_rows)
        if biology.m_before_spawning.any():
            survival_to_spawning = np.exp(-biology.m_before_spawning.mean(axis=0) * biology.natural_mortality)
            rows_of_the_year_before = np.vstack([biology_rows[:1], biology_rows[:-1]])
            spawning_weight *= _drawn_rows(survival_to_spawning, rows_of_the_year_before)

        if landings:
            yield_weight = _drawn_rows(biology.landing_weight, biology_rows[-YEARS_KEPT:])
            yield_weight *= _drawn_rows(fishery.landed_fraction, fishery_rows[-YEARS_KEPT:])
        else:
            yield_weight = _drawn_rows(biology.catch_weight, biology_rows[-YEARS_KEPT:])
        return cls(
            m=_drawn_rows(biology.natural_mortality + _LEAST_M, biology_rows),
            selectivity=_drawn_rows(fishery.selectivity, fishery_rows),
            spawning_weight=spawning_weight,
            yield_weight=yield_weight,
            recruitment=recruitment,
            f_error=f_error,
            ssb_error=ssb_error,
        )


class SimulatedYears:
    """SSB and yield in the kept years of a simulation, by target F, year and replicate, as multiples of `unit`."""

    def __init__(self, targets: Array, ssb: Array, yields: Array, unit: float) -> None:
        self.targets = targets
        self._values = {"ssb": ssb, "yield": yields}
        self._unit = unit

    def quantile(self, quantity: Quantity, level: float, years_apart: int = 1) -> Array:
        """By target, a quantile over all years and replicates.

        Successive years are much alike, so taking only years some way apart saves time and loses little.
        """
        pooled = self._values[quantity][:, ::years_apart].reshape(len(self.targets), -1)
        rank = int(level * pooled.shape[1])
        at_rank = np.partition(pooled, rank, axis=1)[:, rank]
        return at_rank.astype(float) * self._unit

    def risk(self, blim: float) -> Array:
        """By target, the share of all years and replicates in which SSB is at or below Blim."""
        return np.mean(self._values["ssb"] <= float(blim / self._unit), axis=(1, 2))


class _ErrorFactors(NamedTuple):
    """By year and replicate, the realised F over the intended F, and the SSB that the rule sees over the true SSB."""

    f: Array
    ssb: Array


@dataclass(frozen=True, eq=False)
class Simulation:
    """A stock with its whole future drawn, ready to be fished at any target.

    Every run meets the same future, so that differences between targets and between runs are not noise.

    Attributes:
        pairs: they give the lag from spawning to recruitment, and the recruitment to start from.
    """

    conditions: Conditions
    pairs: Pairs
    curves: ReplicateCurves
    future: Future

    def first_replicates(self, count: int) -> "Simulation":
        """The same simulation with only this many of the replicates, for a quick look."""
        future = Future(*(values[..., :count] for values in self.future))
        return replace(self, curves=self.curves.chosen(slice(count)), future=future)

    def run(
        self, targets: Sequence[float] | Array, error: AdviceError, btrigger: float | None = None
    ) -> SimulatedYears:
        """Fish at each target F. With `btrigger`, F falls in proportion to SSB below it."""
        targets = np.asarray(targets, dtype=float)
        unit = float(self.pairs.recruits.mean())
        curves = self.curves.in_units_of(unit)
        errors = self._error_factors(error)
        rule = None
        if btrigger:
            # The rule is asked only for the share of each target, so its own F does not matter.
            rule = HarvestRule(f=1.0, btrigger=float(btrigger / unit))

        cells = len(targets) * self.future.m[0].size
        batch_count = min(len(targets), 1 + cells // _CELLS_AT_ONCE)
        batches = np.array_split(_single_precision(targets)[:, None], batch_count)
        with np.errstate(under="ignore"):  # at a high F the oldest fish are too few for single precision
            results = [self._fish(batch, curves, rule, errors) for batch in batches]
        ssb, yields = zip(*results, strict=True)
        return SimulatedYears(targets, np.concatenate(ssb), np.concatenate(yields), unit)

    def _fish(
        self, targets: Array, curves: ReplicateCurves, rule: HarvestRule | None, errors: _ErrorFactors
    ) -> tuple[Array, Array]:
        """SSB and yield, each by target, kept year and replicate, from a column of target Fs."""
        future = self.future
        lag = self.pairs.lag
        numbers, ssb = self._start(targets)
        recent_ssb = deque([ssb] * lag, maxlen=lag)  # the oldest is that of the next recruits' parents
        kept_ssb: Array = np.empty((len(targets), YEARS_KEPT, len(curves.names)), dtype=np.float32)
        kept_yield = np.empty_like(kept_ssb)

        for year in range(lag, YEARS):
            # Fishing and natural mortality.
            mean_f = targets * errors.f[year]
            if rule is not None:
                mean_f *= rule.share(ssb * errors.ssb[year])
            f = mean_f * future.selectivity[year]
            m = future.m[year]
            survivors = _times_exp(numbers, -m - f)
            if year >= _FIRST_YEAR_KEPT:
                kept_year = year - _FIRST_YEAR_KEPT
                catch = (numbers - survivors) * f / (f + m)
                kept_ssb[:, kept_year] = ssb
                kept_yield[:, kept_year] = _total_weight(catch, future.yield_weight[kept_year])

            # The survivors become a year older.
            numbers[0] = 0
            numbers[1:] = survivors[:-1]
            if self.conditions.plus_group:
                numbers[-1] += survivors[-1]
            spawning_weight = self._spawning_weight(year + 1, f)
            ssb = _total_weight(numbers, spawning_weight)

            # Recruits join SSB only afterwards, so that without a lag they are not their own parents.
            parents = recent_ssb[0] if lag else ssb
            recruits = curves.median(parents) * self._recruitment_deviations[year + 1]
            recruits = recruits.clip(_FEWEST_RECRUITS, _MOST_RECRUITS)
            numbers[0] += recruits
            ssb += recruits * spawning_weight[0]
            recent_ssb.append(ssb)
        return kept_ssb, kept_yield

    def _start(self, targets: Array) -> tuple[Array, Array]:
        """Numbers and SSB at equilibrium under the first year's draws, with the mean recruitment."""
        f = targets * self.future.selectivity[0]
        z_with_age_last = np.moveaxis(f + self.future.m[0], 0, -1)
        per_recruit = numbers_per_recruit(z_with_age_last, plus_group=self.conditions.plus_group)
        numbers = np.moveaxis(per_recruit, -1, 0).copy()  # the copy puts each age together in memory, for speed
        return numbers, _total_weight(numbers, self._spawning_weight(0, f))

    def _spawning_weight(self, year: int, f: Array) -> Array:
        """What a fish alive on 1 January adds to SSB, after any of this F at age that comes before spawning."""
        if_unfished = self.future.spawning_weight[year]
        if self._f_before_spawning is None:
            return if_unfished
        return _times_exp(if_unfished, -self._f_before_spawning * f)

    def _error_factors(self, error: AdviceError) -> _ErrorFactors:
        """What this advice error does in this future. A search makes many runs with one error, so it is remembered."""
        if error not in self._factors_by_error:
            self._factors_by_error[error] = _ErrorFactors(
                f=_single_precision(error.f_factors(self.future.f_error)),
                ssb=_single_precision(error.ssb_factors(self.future.ssb_error)),
            )
        return self._factors_by_error[error]

    @cached_property
    def _factors_by_error(self) -> dict[AdviceError, _ErrorFactors]:
        return {}

    @cached_property
    def _f_before_spawning(self) -> Array | None:
        """The mean share of F before spawning, by age. It is None if there is none, which saves an exponential."""
        share = self.conditions.fishery.f_before_spawning.mean(axis=0)
        if not share.any():
            return None
        return _single_precision(share)[:, None, None]

    @cached_property
    def _recruitment_deviations(self) -> Array:
        return _single_precision(self.curves.deviations(self.future.recruitment))


def _single_precision(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=np.float32)


def _drawn_rows(table: Array, rows: np.ndarray) -> Array:
    """The rows of a table at age that each year and replicate drew, by year, age, target and replicate."""
    by_age = _single_precision(table.T).take(rows, axis=1, mode="clip")
    by_year = _single_precision(np.moveaxis(by_age, 0, 1))
    return by_year[:, :, None]


def _times_exp(values: Array, exponent: Array) -> Array:
    """values × exp(exponent), written over `exponent` to spare the processor's cache."""
    np.exp(exponent, out=exponent)
    exponent *= values
    return exponent


def _total_weight(numbers: Array, weight: Array) -> Array:
    """The sum over ages of numbers × weight, by target and replicate."""
    return np.einsum("atr,atr->tr", numbers, weight)
