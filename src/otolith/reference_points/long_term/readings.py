"""Reading reference points off simulated yield and risk."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otolith.numerics.arrays import Array
from otolith.reference_points.long_term.simulation import Pooled

RANGE_SHARE = 0.95
"""The Fmsy range holds the Fs that give at least this share of the highest yield."""


def loess(x: Array, y: Array, at: Array, span: float = 0.2) -> Array:
    """At each point, a quadratic fitted to the nearest share `span` of the data, with tricube weights."""
    offsets = x - at[:, None]
    reach = np.sort(np.abs(offsets), axis=1)[:, [int(span * len(x)) - 1]]
    scaled = offsets / reach
    weights = np.maximum(1 - np.abs(scaled) ** 3, 0) ** 3
    design = np.stack([np.ones_like(scaled), scaled, scaled**2], axis=1)
    weighted = design * weights[:, None]
    return np.linalg.solve(weighted @ design.transpose(0, 2, 1), (weighted @ y)[..., None])[:, 0, 0]


@dataclass(frozen=True, eq=False)
class YieldCurve:
    """Median yield and SSB, smoothed onto a fine grid of F. `highest` is the greatest median before smoothing."""

    f: Array
    yields: Array
    ssb: Array
    highest: float

    @classmethod
    def of(cls, pooled: Pooled) -> "YieldCurve":
        f = np.linspace(pooled.targets[0], pooled.targets[-1], 1000)
        yields, ssb = pooled.quantile("yield", 0.5), pooled.quantile("ssb", 0.5)
        return cls(f, loess(pooled.targets, yields, f), loess(pooled.targets, ssb, f), float(yields.max()))

    @property
    def fmsy(self) -> float:
        return float(self.f[self.yields.argmax()])

    def yield_at(self, f: float) -> float:
        return float(np.interp(f, self.f, self.yields))

    def ssb_at(self, f: float) -> float:
        return float(np.interp(f, self.f, self.ssb))

    def range(self, top: float | None = None) -> tuple[float, float]:
        """The least and greatest F with 95% of the yield `top`, by default the highest. An end off the grid is NaN."""
        within = self.f[self.yields >= RANGE_SHARE * (self.highest if top is None else top)]
        if not within.size:
            return np.nan, np.nan
        return float(within[0]), float(within[-1]) if within[-1] < self.f[-1] else np.nan


def crossing(risk_at: Callable[[float], float], level: float, grid: Array) -> float:
    """The F at which risk rises through `level`, interpolated between neighbours on the grid.

    Bisection finds those, so few Fs are simulated. It is 0 if risk is never below the level, and infinite if always.
    """
    below, above, risks = -1, len(grid), {}
    while above - below > 1:
        middle = (below + above) // 2
        risks[middle] = risk_at(float(grid[middle]))
        if risks[middle] < level:
            below = middle
        else:
            above = middle
    if below < 0:
        return 0.0
    if above == len(grid):
        return np.inf
    return float(np.interp(level, [risks[below], risks[above]], grid[[below, above]]))
