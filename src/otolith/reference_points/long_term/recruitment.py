"""Model-averaged recruitment: each replicate keeps the curve that best fits its own resample of the pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from otolith.biology.recruitment import ALL_CURVES
from otolith.numerics.arrays import Array
from otolith.projection.stock_recruit import Pairs, least_squares
from otolith.reference_points.long_term.noise import autocorrelated

TRIM = 3.0
"""Deviations of log recruitment are clipped at this many standard deviations."""
_SURVIVAL = {
    "ricker": lambda density: np.exp(-density),
    "beverton-holt": lambda density: 1 / (1 + density),
    "segmented": lambda density: 1 / np.maximum(density, 1),
}
"""The curves of `biology.recruitment` as R / (α S) against β S: without logarithms for speed, and 1 where β is 0."""


@dataclass(frozen=True, eq=False)
class ReplicateCurves:
    """Each array has an entry per replicate. A curve gives median recruitment; no bias correction is made.

    Attributes:
        names: keys of `biology.recruitment.ALL_CURVES`, whose α and β these are: a breakpoint is 1/β.
        beta: 0 for a straight line through the origin, on which a stock grows or dies without limit.
        sd, rho: the standard deviation and autocorrelation of log recruitment about the curve.
    """

    names: NDArray[np.str_]
    alpha: Array
    beta: Array
    sd: Array
    rho: Array

    @property
    def weights(self) -> dict[str, float]:
        """The share of the replicates that keep each curve."""
        return {name: float(np.mean(self.names == name)) for name in ALL_CURVES if name in self.names}

    def chosen(self, rows: slice | NDArray[np.int64]) -> "ReplicateCurves":
        """The curves of some of the replicates."""
        return ReplicateCurves(self.names[rows], self.alpha[rows], self.beta[rows], self.sd[rows], self.rho[rows])

    def share_of_lines(self, pairs: Pairs) -> float:
        """The share of the curves that hardly bend over the range of the pairs."""
        return float(np.mean(self.beta * pairs.spawners.max() < 0.01))

    def in_units_of(self, unit: float) -> "ReplicateCurves":
        """For SSB and recruits that are both divided by `unit`, in single precision."""
        return replace(self, alpha=self.alpha.astype(np.float32), beta=(self.beta * unit).astype(np.float32))

    @cached_property
    def _betas(self) -> dict[str, Array]:
        """For each curve in use, its β, and 0 in the replicates of other curves."""
        return {name: np.where(self.names == name, self.beta, 0) for name in self.weights}

    def median(self, spawners: Array) -> Array:
        """Recruitment, with replicates along the last axis."""
        recruits = self.alpha * spawners
        for name, beta in self._betas.items():
            recruits *= _SURVIVAL[name](beta * spawners)
        return recruits

    def deviations(self, normal: Array) -> Array:
        """Recruitment over its median, from standard normal draws by (year, replicate)."""
        return np.exp(self.sd * np.clip(autocorrelated(normal, self.rho), -TRIM, TRIM))


def resampled_curves(
    pairs: Pairs,
    names: Sequence[str],
    replicates: int,
    rng: np.random.Generator,
    *,
    breakpoint: float | None = None,
    autocorrelation: bool = True,
) -> ReplicateCurves:
    """`breakpoint` fixes that of the segmented curve."""
    count, log_recruits = len(pairs.years), np.log(pairs.recruits)
    shares = rng.multinomial(count, np.full(count, 1 / count), replicates) / count
    betas, shapes = [], []
    for name in names:
        if name == "segmented" and breakpoint is not None:
            beta = np.full(replicates, 1 / breakpoint)
        else:
            beta = least_squares(name, pairs.spawners, log_recruits[None], shares)[1]
        if name == "segmented" and breakpoint is None:  # a break at the highest SSB is no break
            highest = np.where(shares > 0, pairs.spawners, 0).max(axis=1)
            beta = np.where(beta * highest < 1 + 1e-9, 0.0, beta)
        betas.append(beta)
        shapes.append(ALL_CURVES[name](pairs.spawners, 0.0, np.maximum(beta[:, None], 1e-300)))
    residuals = log_recruits - np.array(shapes)  # by (curve, replicate, pair)
    log_alpha = (shares * residuals).sum(axis=2)
    residuals -= log_alpha[..., None]
    variance = (shares * residuals**2).sum(axis=2)
    best = variance.argmin(axis=0)
    kept = best, np.arange(replicates)
    rho = pairs.autocorrelation(residuals[kept]) if autocorrelation else np.zeros(replicates)
    return ReplicateCurves(
        np.array(names)[best], np.exp(log_alpha[kept]), np.array(betas)[kept], np.sqrt(variance[kept]), rho
    )
