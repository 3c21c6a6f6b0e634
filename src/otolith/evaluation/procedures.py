"""Management procedures: from what is known in a year to the next year's TAC."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from otolith.data import Dataset
from otolith.evaluation.operating_models.base import OperatingModel, Replicates
from otolith.evaluation.random_streams import RandomStreams
from otolith.evaluation.records import Records
from otolith.numerics.arrays import Array
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.population import StockYear, size_left
from otolith.projection.targets import f_taking
from otolith.reference_points.long_term.noise import AdviceError, autocorrelated
from otolith.workers.parallel import Failure, attempt

TOGETHER = 100
"""A procedure that needs no data runs this many replicates at once, as arrays."""


class LoopYear(NamedTuple):
    """A year of the true stock, which has been fished at `f` under this `tac`, and the stock that follows it.

    `number` counts from 0, the intermediate year of the real assessment.
    """

    number: int
    state: StockYear
    f: Array
    tac: Array
    following: StockYear


class Decision(NamedTuple):
    """Next year's catch by replicate. A catch of NaN is a failure, and `why` then gives its cause.

    Attributes:
        is_low: whether the stock was seen to be so low that the rule reduced F.
        seen: the assessment's stock size over the true one.
    """

    catch: Array
    is_low: np.ndarray | bool = False
    seen: Array | float = np.nan
    why: str = ""


Manager = Callable[[LoopYear], Decision]
"""Sets the TACs of one batch of replicates under one rule, year after year."""


class Procedure(Protocol):
    batch: ClassVar[int]
    """How many replicates it runs together."""

    def manager(self, model: OperatingModel, stocks: Replicates, rule: HarvestRule, streams: RandomStreams) -> Manager:
        """It makes all its random draws at the start, so that they do not depend on the rule."""


class NoFishing:
    """The yardstick for any rule: the same futures with no catch after the intermediate year."""

    batch: ClassVar[int] = TOGETHER

    def manager(self, model: OperatingModel, stocks: Replicates, rule: HarvestRule, streams: RandomStreams) -> Manager:
        return lambda year: Decision(np.zeros(streams.count), is_low=True)


@dataclass(frozen=True)
class Shortcut:
    """The true stock times an autocorrelated error, whose sd in logs is given; then the forecast and the rule."""

    batch: ClassVar[int] = TOGETHER
    error_sd: float

    def manager(self, model: OperatingModel, stocks: Replicates, rule: HarvestRule, streams: RandomStreams) -> Manager:
        settings = model.settings
        errors = np.exp(self.error_sd * autocorrelated(streams.normal(settings.years), settings.error_phi))
        rule = model.as_applied(rule)

        def decide(year: LoopYear) -> Decision:
            forecast = stocks.as_assessed(year.state, errors[year.number])
            intermediate = forecast.start()
            assumed_f = intermediate.previous_f
            if settings.intermediate == "tac":
                assumed_f = f_taking(intermediate, year.tac)
            state = forecast.advance(intermediate, assumed_f)
            f = rule.mean_f(state.size, partial(size_left, forecast, state), streams.count).final
            seen = intermediate.size(assumed_f) / year.state.size(year.f)
            return Decision(model.catch_share(f) * state.catch(f), is_low=f < rule.f, seen=seen)

        return decide


@dataclass(frozen=True)
class ErrorInF:
    """EqSim's shortcut: the rule sees the advice year's true SSB, and its F is carried out with error."""

    batch: ClassVar[int] = TOGETHER
    error: AdviceError

    def manager(self, model: OperatingModel, stocks: Replicates, rule: HarvestRule, streams: RandomStreams) -> Manager:
        f_factors = self.error.f_factors(streams.normal(model.settings.years))
        size_factors = self.error.ssb_factors(streams.normal(model.settings.years))
        rule = model.as_applied(rule)

        def decide(year: LoopYear) -> Decision:
            state = year.following
            size_factor = size_factors[year.number]

            def size_seen(f: Array) -> Array:
                return size_factor * state.size(f)

            # Next year's recruits and survival are still to come, so that year's stock can only be forecast.
            forecast = stocks.as_assessed(state, np.ones(streams.count))

            def size_left_seen(f: Array) -> Array:
                if forecast.judged_in_same_year:
                    return size_seen(f)
                return size_factor * size_left(forecast, forecast.start(), f)

            f = rule.mean_f(size_seen, size_left_seen, streams.count).final
            return Decision(model.catch_share(f) * state.catch(f * f_factors[year.number]), is_low=f < rule.f)

        return decide


class Advised(NamedTuple):
    """One assessment's catch, whether its F was reduced, and its estimate of stock size in a year, if it has one."""

    catch: float
    is_low: bool = False
    year: int = 0
    size: float = np.nan


Adviser = Callable[[Dataset, float], Advised]
"""Gives advice from one replicate's data and this year's TAC. It may remember its earlier assessments."""


@dataclass(frozen=True)
class FromData:
    """Simulated data go to an adviser, which is made afresh for each replicate and rule."""

    batch: ClassVar[int] = 1
    adviser_for: Callable[[HarvestRule], Adviser]

    def manager(self, model: OperatingModel, stocks: Replicates, rule: HarvestRule, streams: RandomStreams) -> Manager:
        settings = model.settings
        adviser = self.adviser_for(rule)
        years = range(model.first_year, model.first_year + settings.years + 1)
        records = Records(stocks, years, streams, noisy="observation" not in settings.without)
        recorded_over_true = model.recorded_over_true()
        true_sizes: dict[int, np.float64] = {}

        def decide(year: LoopYear) -> Decision:
            records.sample(year.state, year.f, recorded_over_true)
            true_sizes[year.state.year] = year.state.size(year.f)[0]
            data = records.known_in(year.state.year)
            advised = attempt(lambda: adviser(data, float(year.tac[0])))
            if isinstance(advised, Failure):
                return Decision(np.array([np.nan]), why=advised.reason)
            if not 0 <= advised.catch < np.inf:
                return Decision(np.array([np.nan]), why="The catch was negative or not a number.")
            seen = advised.size / true_sizes.get(advised.year, np.nan)
            return Decision(np.array([advised.catch]), advised.is_low, seen)

        return decide


@dataclass(frozen=True)
class UsersFunction:
    """Makes advisers of a user's function from the data to a catch. That knows nothing of the grid of rules."""

    function: Callable[[Dataset], float]

    def __call__(self, rule: HarvestRule) -> Adviser:
        return lambda data, tac: Advised(float(self.function(data)))
