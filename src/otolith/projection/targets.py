"""How hard to fish in a year, and the mean F that does it in each draw."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Annotated, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from otolith.numerics.arrays import Array
from otolith.numerics.roots import falling_root
from otolith.projection.draws import median, random_draws
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.population import Population, StockYear, size_left
from otolith.settings import Settings

HIGHEST_F = 5.0
"""No mean F above this is considered."""
_AIMS = ("f", "f_multiplier", "f_scale", "catch", "landings", "ssb")


class Target(Settings):
    """How hard to fish in a year. Give one of f, f_multiplier, f_scale, catch, landings and ssb."""

    f: NonNegativeFloat | None = Field(None, le=HIGHEST_F, description="Mean F.")
    f_multiplier: NonNegativeFloat | None = Field(None, description="Mean F as a multiple of the latest estimate.")
    f_scale: NonNegativeFloat | None = Field(None, description="Mean F as a multiple of the year before's.")
    catch: NonNegativeFloat | None = Field(None, description="Total catch in weight.")
    landings: NonNegativeFloat | None = Field(None, description="Landings in weight.")
    ssb: PositiveFloat | None = Field(None, description="The median of the SSB by which the catch is judged.")
    btrigger: PositiveFloat | None = Field(None, description="With f: below this SSB, F falls in proportion to it.")
    blim: PositiveFloat | None = Field(None, description="With f: the catch is cut, if need be, to leave this SSB.")
    in_median: bool = Field(False, description="Scale every draw's own F alike, and meet the aim in the median.")

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        if sum(getattr(self, aim) is not None for aim in _AIMS) != 1:
            raise ValueError("give exactly one of f, f_multiplier, f_scale, catch, landings and ssb.")
        if self.f is None and (self.btrigger or self.blim):
            raise ValueError("a harvest rule needs f beside btrigger or blim.")
        return self

    @property
    def rule(self) -> HarvestRule | None:
        """The harvest rule that `f`, `btrigger` and `blim` make, if the target is an F."""
        if self.f is None:
            return None
        return HarvestRule(self.f, self.btrigger or 0.0, self.blim or 0.0)

    @property
    def weight(self) -> float | None:
        """The catch or the landings, if the target is either."""
        if self.catch is None:
            return self.landings
        return self.catch

    def rescaled(self, size_factor: float, catch_factor: float) -> "Target":
        """The same target for a stock whose size and removals are these multiples of the target's."""
        factors = dict.fromkeys(("ssb", "btrigger", "blim"), size_factor)
        factors |= dict.fromkeys(("catch", "landings"), catch_factor)
        stated = self.model_dump(include=set(factors), exclude_none=True)
        return self.replace(**{name: value * factors[name] for name, value in stated.items()})


Plan = Target | Annotated[tuple[Target, ...], Field(min_length=1)]
"""One target for all years, or one for each from the advice year on, the last of which then stays."""
STATUS_QUO = Target(f_multiplier=1.0)


def target_in(plan: Plan, years_on: int) -> Target:
    """The plan's target for this many years after its first."""
    if isinstance(plan, Target):
        return plan
    return plan[min(years_on, len(plan) - 1)]


class Departure(Enum):
    """Why a year's fishing is not simply what its target says."""

    NONE = auto()
    CUT_TO_BLIM = auto()
    CLOSED = auto()
    SIZE_OUT_OF_REACH = auto()
    SHORT_IN_SOME_DRAWS = auto()
    HELD_AT_HIGHEST_F = auto()

    @property
    def is_a_miss(self) -> bool:
        """Whether the target was missed. A cut or a closure is the rule at work, and so is not."""
        return self not in (Departure.NONE, Departure.CUT_TO_BLIM, Departure.CLOSED)


@dataclass(frozen=True)
class FishedYear:
    """A year's stock and its mean F in each draw. `note` puts any departure from the target into words."""

    state: StockYear
    f: Array
    departure: Departure = Departure.NONE
    note: str = ""

    @property
    def median_catch(self) -> float:
        return median(self.state.catch(self.f))


def f_taking(state: StockYear, catch: Array | float, *, landed: bool = False, highest: float = HIGHEST_F) -> Array:
    """In each draw, the mean F that takes this catch, or `highest` if even that takes less."""
    no_fishing = np.zeros(len(state.previous_f))
    return falling_root(lambda f: catch - state.catch(f, landed=landed), no_fishing, no_fishing + highest)


def _root(excess: Callable[[float], float], highest: float) -> float:
    """Where a falling function of one number is zero, between 0 and `highest`."""
    roots = falling_root(lambda x: np.array([excess(x[0])]), np.zeros(1), np.array([highest]))
    return float(roots[0])


@dataclass(frozen=True)
class Fishing:
    """One year's decision. A manager does not know which draw is true, so it goes by the median stock."""

    population: Population
    state: StockYear
    highest_f: float = HIGHEST_F

    def meeting(self, target: Target) -> FishedYear:
        """The year as it is fished to meet the target."""
        if target.f_multiplier is not None:
            return FishedYear(self.state, self.state.latest_f * target.f_multiplier)
        if target.f_scale is not None:
            return FishedYear(self.state, self.state.previous_f * target.f_scale)
        if target.ssb is not None:
            return self._leaving(target.ssb, target.in_median)
        if target.rule is not None:
            return self.under(target.rule, in_median=target.in_median)
        assert target.weight is not None
        landed = target.landings is not None
        if target.in_median:
            return self._taking_in_median(target.weight, landed)
        return self._taking(target.weight, landed)

    def under(self, rule: HarvestRule, *, in_median: bool = False) -> FishedYear:
        """The year as it is fished under a harvest rule."""
        spread = self._spread(in_median)

        def as_taken(level: Array) -> Array:
            if in_median:
                return level * spread
            return self.as_a_quota(level * spread)

        def median_size(level: Array) -> Array:
            return np.array([median(self.state.size(level * spread))])

        def median_size_left(level: Array) -> Array:
            return np.array([self._median_left(as_taken(level))])

        reduced, final = rule.mean_f(median_size, median_size_left, 1)
        if final == 0 and self._median_left(0 * spread) < rule.blim:
            note = "no catch, since the stock stays below Blim even without one"
            return FishedYear(self.state, 0 * spread, Departure.CLOSED, note)
        if final < reduced:
            note = "the catch is cut to leave the stock at Blim"
            return FishedYear(self.state, as_taken(final), Departure.CUT_TO_BLIM, note)
        return FishedYear(self.state, reduced * spread)

    def as_a_quota(self, f: Array) -> Array:
        """The F in each draw if the median catch at `f` is set as the quota, and taken."""
        if len(f) == 1:
            return f
        return self._f_taking(median(self.state.catch(f)))

    def _f_taking(self, catch: float, *, landed: bool = False) -> Array:
        return f_taking(self.state, catch, landed=landed, highest=self.highest_f)

    def _spread(self, in_median: bool) -> Array:
        """Each draw's F when the median F is 1."""
        if in_median:
            # After a closed year there is no F to scale, so the fit's latest stands in.
            for own_f in (self.state.previous_f, self.state.latest_f):
                if median(own_f) > 0:
                    return own_f / median(own_f)
        return np.ones(len(self.state.previous_f))

    def _median_left(self, f: Array) -> float:
        return median(size_left(self.population, self.state, f))

    def _taking(self, catch: float, landed: bool) -> FishedYear:
        """Every draw takes the catch, if it can."""
        f = self._f_taking(catch, landed=landed)
        share_short = np.mean(random_draws(f) == self.highest_f)
        if not share_short:
            return FishedYear(self.state, f)
        where = f" in {share_short:.1%} of draws" if len(f) > 1 else ""
        note = f"the stock cannot supply this catch{where}, even at F = {self.highest_f:.3g}"
        departure = Departure.SHORT_IN_SOME_DRAWS if share_short < 0.5 else Departure.HELD_AT_HIGHEST_F
        return FishedYear(self.state, f, departure, note)

    def _taking_in_median(self, catch: float, landed: bool) -> FishedYear:
        """Every draw's F is scaled alike, until the median draw takes the catch."""
        spread = self._spread(in_median=True)
        level = _root(lambda level: catch - median(self.state.catch(level * spread, landed=landed)), self.highest_f)
        if level < self.highest_f:
            return FishedYear(self.state, level * spread)
        note = f"the median stock cannot supply this catch, even at F = {self.highest_f:.3g}"
        return FishedYear(self.state, level * spread, Departure.HELD_AT_HIGHEST_F, note)

    def _leaving(self, size: float, in_median: bool) -> FishedYear:
        """One catch for all draws, or one multiple of their F, that leaves the median stock at `size`."""
        spread = self._spread(in_median)
        if self._median_left(0 * spread) < size:
            note = "this stock size cannot be reached even with no catch"
            return FishedYear(self.state, 0 * spread, Departure.SIZE_OUT_OF_REACH, note)
        hardest = self.highest_f * spread
        if self._median_left(hardest) > size:
            note = f"the stock stays above this size even at F = {self.highest_f:.3g}"
            return FishedYear(self.state, hardest, Departure.HELD_AT_HIGHEST_F, note)
        if in_median or len(spread) == 1:
            level = _root(lambda level: self._median_left(level * spread) - size, self.highest_f)
            return FishedYear(self.state, level * spread)
        largest_catch = self.state.catch(hardest).max()
        catch = _root(lambda catch: self._median_left(self._f_taking(catch)) - size, largest_catch)
        return FishedYear(self.state, self._f_taking(catch))
