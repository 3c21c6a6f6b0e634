"""The harvest rule: from the size of the stock to the F that is advised."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from otolith.numerics.arrays import Array
from otolith.numerics.roots import falling_root


class RuleF(NamedTuple):
    """A rule's mean F after its fall below Btrigger, and then after any cut that keeps the stock at Blim."""

    reduced: Array
    final: Array


@dataclass(frozen=True)
class HarvestRule:
    """Fish at a target F while the stock is above Btrigger, and at less below it.

    The advice, the closed loop and the simulation behind the reference points all apply this one rule.

    Attributes:
        f: the target mean F.
        btrigger: below this stock size F falls along a straight line. With 0 it never falls.
        blim: the limit of stock size. With 0 there is none.
        zero_at: the share of Btrigger at which that line reaches an F of zero.
        below_blim: what Blim does. "cut" lowers the catch until it leaves the stock at Blim, as ICES does for
            category 1. "close" allows no catch from a stock that is below Blim, as for category 2. "fish" goes on.
    """

    f: float
    btrigger: float = 0.0
    blim: float = 0.0
    zero_at: float = 0.0
    below_blim: Literal["cut", "close", "fish"] = "cut"

    def share(self, size: Array | float) -> Array:
        """The share of the target F that is advised at this stock size, from 0 to 1."""
        if not self.btrigger:
            share = np.ones_like(size)
        elif not self.zero_at:
            share = np.minimum(size / self.btrigger, 1)
        else:
            share = np.clip((size / self.btrigger - self.zero_at) / (1 - self.zero_at), 0, 1)
        if self.below_blim == "close":
            share = np.where(size < self.blim, 0.0, share)
        return share

    def mean_f(self, size_at: Callable[[Array], Array], size_left: Callable[[Array], Array], count: int) -> RuleF:
        """The rule's F for each of `count` stocks.

        Args:
            size_at: the year's own stock size at a mean F. Fishing before spawning lowers it, so F and the size
                that sets F are solved together.
            size_left: the stock size by which the catch at a mean F is judged.
        """
        no_fishing = np.zeros(count)
        reduced = np.full(count, self.f, dtype=float)
        if self.btrigger or self.below_blim == "close":
            reduced = falling_root(lambda f: self.f * self.share(size_at(f)) - f, no_fishing, reduced)
        if self.below_blim != "cut" or not self.blim:
            return RuleF(reduced, reduced)
        cut = falling_root(lambda f: size_left(f) - self.blim, no_fishing, reduced)
        return RuleF(reduced, cut)

    def rescaled(self, f_factor: float, size_factor: float) -> "HarvestRule":
        """The same rule for a model whose F and stock size are these multiples of the rule's."""
        return replace(self, f=self.f * f_factor, btrigger=self.btrigger * size_factor, blim=self.blim * size_factor)
