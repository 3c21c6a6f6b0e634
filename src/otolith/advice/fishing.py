"""From a year's target to mean F in each draw. The harvest rule is here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otolith.advice.settings import Target
from otolith.numerics.arrays import Array
from otolith.numerics.roots import falling_root
from otolith.projection.population import Projector, StockYear, median, random_draws
from otolith.reference_points.settings import HIGHEST_F

UNREACHABLE = "this stock size cannot be reached even with no catch"
NO_CATCH = "no catch, since the stock stays below Blim even without one"
CUT_TO_BLIM = "the catch is cut to leave the stock at Blim"


def f_taking(state: StockYear, catch: Array | float, *, landed: bool = False, highest: float = HIGHEST_F) -> Array:
    """In each draw, the F that takes this catch, or `highest` if that cannot."""
    none = np.zeros(len(state.previous_f))
    return falling_root(lambda f: catch - state.catch(f, landed=landed), none, none + highest)


def size_left(dynamics: Projector, state: StockYear, f: Array) -> Array:
    """The first stock size that the year's catch affects. Any F before next year's spawning is as this year's."""
    if dynamics.same_year:
        return state.size(f)
    after = dynamics.advance(state, f)
    return after.size(after.previous_f)


def rule_f(
    full_f: Array,
    btrigger: float | None,
    blim: float | None,
    size: Callable[[Array], Array],
    left: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """ICES's rule: F after its fall below Btrigger, and then after any cut that keeps the stock at Blim.

    At each F, `size` gives the year's own SSB, and `left` the first SSB that the catch affects.
    """
    f, none = full_f, np.zeros_like(full_f)
    if btrigger:
        f = falling_root(lambda x: full_f * size(x) / btrigger - x, none, full_f)
    return f, falling_root(lambda x: left(x) - blim, none, f) if blim else f


def _root(excess: Callable[[float], float], highest: float) -> float:
    return float(falling_root(lambda x: np.array([excess(x[0])]), np.zeros(1), np.array([highest]))[0])


@dataclass(frozen=True)
class Fishing:
    """One year's decision. It is the same for all draws, and goes by the median stock."""

    dynamics: Projector
    state: StockYear

    def meeting(self, target: Target) -> tuple[Array, str]:
        """Mean F in each draw, and a note if the target is not simply met."""
        if target.f_multiplier is not None:
            return self.state.latest_f * target.f_multiplier, ""
        if target.f_scale is not None:
            return self.state.previous_f * target.f_scale, ""
        if target.ssb is not None:
            return self._leaving(target.ssb, target.in_median)
        if target.f is not None:
            return self._rule(target.f, target)
        landed = target.landings is not None
        return self._taking((target.landings if landed else target.catch) or 0.0, landed, target.in_median)

    def _spread(self, in_median: bool) -> Array:
        """Each draw's F when the median F is 1."""
        for own in (self.state.previous_f, self.state.latest_f) if in_median else ():
            if median(own) > 0:
                return own / median(own)
        return np.ones(len(self.state.previous_f))

    def _left(self, f: Array) -> float:
        return median(size_left(self.dynamics, self.state, f))

    def _taking(self, catch: float, landed: bool, in_median: bool) -> tuple[Array, str]:
        if in_median:
            spread = self._spread(in_median)
            level = _root(lambda x: catch - median(self.state.catch(x * spread, landed=landed)), HIGHEST_F)
            note = f"the median stock cannot supply this catch, even at F = {HIGHEST_F:g}"
            return level * spread, note if level == HIGHEST_F else ""
        f = f_taking(self.state, catch, landed=landed)
        short = np.mean(random_draws(f) == HIGHEST_F)
        note = f"the stock cannot supply this catch in {short:.1%} of draws, even at F = {HIGHEST_F:g}"
        return f, note if short else ""

    def _leaving(self, size: float, in_median: bool) -> tuple[Array, str]:
        """One catch for all draws, or one multiple of their F, that puts the median stock at `size`."""
        spread = self._spread(in_median)
        if self._left(0 * spread) < size:
            return 0 * spread, UNREACHABLE
        if self._left(HIGHEST_F * spread) > size:
            return HIGHEST_F * spread, f"the stock stays above this size even at F = {HIGHEST_F:g}"
        if in_median or len(spread) == 1:
            return spread * _root(lambda x: self._left(x * spread) - size, HIGHEST_F), ""
        most = self.state.catch(HIGHEST_F * spread).max()
        return f_taking(self.state, _root(lambda c: self._left(f_taking(self.state, c)) - size, most)), ""

    def _rule(self, full_f: float, target: Target) -> tuple[Array, str]:
        """F falls in proportion to the year's own SSB below Btrigger; the catch is then cut to keep above Blim."""
        spread = self._spread(target.in_median)

        def taken(level: Array) -> Array:
            return level * spread if target.in_median else self.as_a_quota(level * spread)

        reduced, cut = rule_f(
            np.array([full_f]),
            target.btrigger,
            target.blim,
            lambda level: np.array([median(self.state.size(level * spread))]),
            lambda level: np.array([self._left(taken(level))]),
        )
        if cut == reduced and (cut > 0 or self._left(cut * spread) >= (target.blim or 0)):
            return reduced * spread, ""
        return taken(cut), CUT_TO_BLIM if cut > 0 else NO_CATCH

    def as_a_quota(self, f: Array) -> Array:
        """The F in each draw if the median catch at `f` is set as the quota, and taken."""
        return f_taking(self.state, median(self.state.catch(f))) if len(f) > 1 else f
