"""From what is known in a year to the next year's TAC."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from otolith.advice.fishing import f_taking, rule_f, size_left
from otolith.data import Dataset
from otolith.evaluation.operating_model import Chance, Truth
from otolith.evaluation.records import Records
from otolith.evaluation.settings import EvaluationSettings
from otolith.numerics.arrays import Array
from otolith.projection.population import Projector, StockYear
from otolith.reference_points.long_term.noise import AdviceError, autocorrelated
from otolith.workers.parallel import Failure, attempt


class Rule(NamedTuple):
    """With a `btrigger` of 0, F is not reduced; with a `blim` of 0, the catch is not cut."""

    f: float
    btrigger: float
    blim: float


class Step(NamedTuple):
    """A year that has been fished at `f` under this `tac`, the `number`th from 0, and the stock that follows it."""

    number: int
    state: StockYear
    f: Array
    tac: Array
    following: StockYear


class Decision(NamedTuple):
    """By replicate. A catch of NaN is a failure, and `why` then gives its cause.

    Attributes:
        is_low: whether the stock was seen to be below Btrigger.
        seen: the assessment's stock size over the true one.
    """

    catch: Array
    is_low: np.ndarray | bool = False
    seen: Array | float = np.nan
    why: str = ""


Manager = Callable[[Step], Decision]


class Procedure(Protocol):
    @property
    def batch(self) -> int:
        """How many replicates it runs together."""

    def begin(self, truth: Truth, rule: Rule, chance: Chance) -> Manager: ...


def rule_catch(projector: Projector, state: StockYear, rule: Rule) -> tuple[Array, np.ndarray]:
    """The catch, and whether its F is reduced."""
    full = np.full(len(state.previous_f), rule.f)
    f = rule_f(full, rule.btrigger, rule.blim, state.size, partial(size_left, projector, state))[1]
    return state.catch(f), f < rule.f


@dataclass(frozen=True)
class Shortcut:
    """The true stock times an autocorrelated error, then the forecast and the rule."""

    settings: EvaluationSettings
    error_sd: float
    harvest: Callable[[Projector, StockYear, Rule], tuple[Array, np.ndarray]] = rule_catch
    batch: int = 100

    def begin(self, truth: Truth, rule: Rule, chance: Chance) -> Manager:
        errors = np.exp(self.error_sd * autocorrelated(chance.normal(self.settings.years), self.settings.error_phi))

        def decide(step: Step) -> Decision:
            projector, state = truth.belief(step.state, errors[step.number])
            f = f_taking(state, step.tac) if self.settings.intermediate == "tac" else state.previous_f
            catch, is_low = self.harvest(projector, projector.advance(state, f), rule)
            return Decision(catch, is_low, state.size(f) / step.state.size(step.f))

        return decide


@dataclass(frozen=True)
class ErrorInF:
    """EqSim's shortcut: the rule sees the advice year's true SSB, and its F is carried out with error."""

    settings: EvaluationSettings
    error: AdviceError
    batch: int = 100

    def begin(self, truth: Truth, rule: Rule, chance: Chance) -> Manager:
        missed = self.error.f_factors(chance.normal(self.settings.years))
        seen = self.error.ssb_factors(chance.normal(self.settings.years))
        full = np.full(chance.count, rule.f)

        def decide(step: Step) -> Decision:
            state, factor = step.following, seen[step.number]
            projector, believed = truth.belief(state, np.ones(chance.count))

            def left(f: Array) -> Array:
                """Next year's stock is forecast, since its recruits and survival are still to be drawn."""
                return factor * (state.size(f) if truth.same_year else size_left(projector, believed, f))

            f = rule_f(full, rule.btrigger, rule.blim, lambda f: factor * state.size(f), left)[1]
            return Decision(state.catch(f * missed[step.number]), f < rule.f)

        return decide


Adviser = Callable[[Dataset, float], tuple[float, bool, int, float]]
"""From the data and this year's TAC: the catch, whether the stock is low, and a year with its estimated size."""


@dataclass(frozen=True)
class FromData:
    """Simulated data, and an adviser that is made afresh for each replicate and rule."""

    settings: EvaluationSettings
    first_year: int
    adviser: Callable[[Rule], Adviser]
    batch: int = field(default=1, init=False)

    def begin(self, truth: Truth, rule: Rule, chance: Chance) -> Manager:
        settings, advise, sizes = self.settings, self.adviser(rule), dict[int, float]()
        noisy = "observation" not in settings.without
        records = Records(truth, self.first_year, self.first_year + settings.years, chance, noisy=noisy)

        def decide(step: Step) -> Decision:
            year = step.state.year
            records.sample(step.state, year, step.f, 1 / (1 + settings.unreported / 100))
            sizes[year] = float(step.state.size(step.f)[0])
            data = records.known_in(year)
            advised = attempt(lambda: advise(data, float(step.tac[0])))
            if isinstance(advised, Failure):
                return Decision(np.array([np.nan]), why=advised.reason)
            catch, is_low, estimated_year, size = advised
            if not 0 <= catch < np.inf:
                return Decision(np.array([np.nan]), why="The catch was negative or not a number.")
            return Decision(np.array([catch]), is_low, size / np.float64(sizes.get(estimated_year, np.nan)))

        return decide


@dataclass(frozen=True)
class UsersFunction:
    """It knows nothing of the grid of rules."""

    function: Callable[[Dataset], float]

    def __call__(self, rule: Rule) -> Adviser:
        return lambda data, tac: (float(self.function(data)), False, 0, np.nan)
