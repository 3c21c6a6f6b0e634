"""Reading reference points off simulated yield and risk."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otolith.numerics.arrays import Array
from otolith.reference_points.long_term.simulation import SimulatedYears

RANGE_SHARE = 0.95
"""The Fmsy range holds the Fs that give at least this share of the highest yield."""
_LOESS_SPAN = 0.2
"""The share of the data that each local fit uses, as in EqSim."""
_SMOOTHED_POINTS = 1000


def loess(x: Array, y: Array, at: Array) -> Array:
    """A smooth curve through the data: for each value in `at`, a weighted quadratic fitted to the nearest of them."""
    neighbours = int(_LOESS_SPAN * len(x))
    offsets = x - at[:, None]
    furthest = np.sort(np.abs(offsets), axis=1)[:, [neighbours - 1]]
    scaled = offsets / furthest
    tricube_weights = np.maximum(1 - np.abs(scaled) ** 3, 0) ** 3

    terms = np.stack([np.ones_like(scaled), scaled, scaled**2], axis=1)
    weighted_terms = terms * tricube_weights[:, None]
    normal_matrix = weighted_terms @ terms.transpose(0, 2, 1)
    coefficients = np.linalg.solve(normal_matrix, (weighted_terms @ y)[..., None])
    # Each quadratic is centred on its own point, so its value there is its constant term.
    return coefficients[:, 0, 0]


@dataclass(frozen=True, eq=False)
class YieldCurve:
    """Median yield and SSB against F, smoothed onto a fine grid.

    Attributes:
        highest_yield: the greatest median before smoothing, from which EqSim measures the Fmsy range.
    """

    f: Array
    yields: Array
    ssb: Array
    highest_yield: float

    @classmethod
    def of(cls, simulated: SimulatedYears) -> "YieldCurve":
        targets = simulated.targets
        yields = simulated.quantile("yield", 0.5)
        ssb = simulated.quantile("ssb", 0.5)
        f = np.linspace(targets[0], targets[-1], _SMOOTHED_POINTS)
        return cls(f=f, yields=loess(targets, yields, f), ssb=loess(targets, ssb, f), highest_yield=float(yields.max()))

    @property
    def fmsy(self) -> float:
        return float(self.f[self.yields.argmax()])

    @property
    def highest_f(self) -> float:
        """The end of the grid, beyond which nothing was simulated."""
        return float(self.f[-1])

    def yield_at(self, f: float) -> float:
        return float(np.interp(f, self.f, self.yields))

    def ssb_at(self, f: float) -> float:
        return float(np.interp(f, self.f, self.ssb))

    def fmsy_range(self, msy: float | None = None) -> tuple[float, float]:
        """The least and greatest F with 95% of `msy`, by default the highest yield. An end off the grid is NaN."""
        if msy is None:
            msy = self.highest_yield
        in_range = self.f[self.yields >= RANGE_SHARE * msy]
        if not in_range.size:
            return np.nan, np.nan
        lower = float(in_range[0])
        upper = float(in_range[-1])
        if upper == self.highest_f:
            return lower, np.nan
        return lower, upper


def f_at_risk(risk_at: Callable[[float], float], level: float, grid: Array) -> float:
    """The F at which risk rises through `level`, interpolated between neighbours on a grid of F.

    It is 0 if risk is never below the level, and infinite if it always is.
    Each risk costs a simulation, so the neighbours are found by bisection.
    """
    # These places on the grid start just outside it, and stay there if the level is never crossed.
    below = -1
    above = len(grid)
    risks = {}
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
    return float(np.interp(level, [risks[below], risks[above]], [grid[below], grid[above]]))
