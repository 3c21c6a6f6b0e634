"""Model-averaged recruitment: each replicate keeps the curve that best fits its own resample of the pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from otolith.biology.recruitment import ALL_CURVES
from otolith.numerics.arrays import Array
from otolith.projection.stock_recruit import NEARLY_ZERO, Pairs, least_squares
from otolith.reference_points.long_term.noise import autocorrelated

TRIM = 3.0
"""Deviations of log recruitment are clipped at this many standard deviations."""
LEAST_BEND = 0.01
"""A curve counts as a straight line if β times the highest SSB is less than this."""
_ROUNDING = 1e-9
_DENSITY_DEPENDENCE = {
    "ricker": lambda density: np.exp(-density),
    "beverton-holt": lambda density: 1 / (1 + density),
    "segmented": lambda density: 1 / np.maximum(density, 1),
}
"""The curves of `biology.recruitment` as R / (α S) against β S: without logarithms for speed, and 1 where β is 0."""


@dataclass(frozen=True, eq=False)
class ReplicateCurves:
    """A stock-recruit curve for each replicate. It gives median recruitment: no bias correction is made.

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

    def chosen(self, replicates: slice | NDArray[np.int64]) -> "ReplicateCurves":
        """The curves of some of the replicates."""
        return ReplicateCurves(
            names=self.names[replicates],
            alpha=self.alpha[replicates],
            beta=self.beta[replicates],
            sd=self.sd[replicates],
            rho=self.rho[replicates],
        )

    def share_of_lines(self, pairs: Pairs) -> float:
        """The share of the curves that hardly bend over the range of the pairs."""
        return float(np.mean(self.beta * pairs.spawners.max() < LEAST_BEND))

    def in_units_of(self, unit: float) -> "ReplicateCurves":
        """The same curves for SSB and recruits that are both divided by `unit`, in single precision."""
        return replace(self, alpha=self.alpha.astype(np.float32), beta=(self.beta * unit).astype(np.float32))

    @cached_property
    def _beta_by_curve(self) -> dict[str, Array]:
        """For each curve in use, its β in the replicates that keep it and 0 in the others."""
        return {name: np.where(self.names == name, self.beta, 0) for name in self.weights}

    def median(self, spawners: Array) -> Array:
        """Median recruitment from this SSB, with the replicates along the last axis."""
        recruits = self.alpha * spawners
        # Each curve is applied to all the replicates at once, and does nothing to those in which its β is 0.
        for name, beta in self._beta_by_curve.items():
            recruits *= _DENSITY_DEPENDENCE[name](beta * spawners)
        return recruits

    def deviations(self, normal: Array) -> Array:
        """Recruitment over its median, from standard normal draws by year and replicate."""
        in_sds = np.clip(autocorrelated(normal, self.rho), -TRIM, TRIM)
        return np.exp(self.sd * in_sds)


def resampled_curves(
    pairs: Pairs,
    names: Sequence[str],
    replicates: int,
    rng: np.random.Generator,
    *,
    breakpoint: float | None = None,
    autocorrelation: bool = True,
) -> ReplicateCurves:
    """For each replicate, whichever of the named curves best fits a resample of the pairs.

    Args:
        breakpoint: an SSB at which to fix that of the segmented curve.
        autocorrelation: whether deviations about a curve are to be correlated as its residuals are.
    """
    # To draw pairs with replacement is to weight each pair by the number of times that it is drawn.
    count = len(pairs.years)
    weights = rng.multinomial(count, np.full(count, 1 / count), replicates) / count

    betas = []
    curves_without_alpha = []
    for name in names:
        beta = _fitted_beta(name, pairs, weights, breakpoint)
        betas.append(beta)
        curves_without_alpha.append(ALL_CURVES[name](pairs.spawners, 0.0, np.maximum(beta[:, None], NEARLY_ZERO)))
    residuals = np.log(pairs.recruits) - np.array(curves_without_alpha)  # by curve, replicate and pair
    log_alpha = (weights * residuals).sum(axis=2)
    residuals -= log_alpha[..., None]
    variance = (weights * residuals**2).sum(axis=2)

    best = variance.argmin(axis=0)
    each_replicate = np.arange(replicates)
    rho = np.zeros(replicates)
    if autocorrelation:
        rho = pairs.autocorrelation(residuals[best, each_replicate])
    return ReplicateCurves(
        names=np.array(names)[best],
        alpha=np.exp(log_alpha[best, each_replicate]),
        beta=np.array(betas)[best, each_replicate],
        sd=np.sqrt(variance[best, each_replicate]),
        rho=rho,
    )


def _fitted_beta(name: str, pairs: Pairs, weights: Array, breakpoint: float | None) -> Array:
    """One curve's β in each replicate. `weights` are by replicate and pair."""
    if name == "segmented" and breakpoint is not None:
        return np.full(len(weights), 1 / breakpoint)
    _, beta = least_squares(name, pairs.spawners, np.log(pairs.recruits)[None], weights)
    if name != "segmented":
        return beta
    # A breakpoint at the highest SSB drawn means that the resample shows no plateau: the fit is a straight line.
    highest_drawn = np.where(weights > 0, pairs.spawners, 0).max(axis=1)
    is_a_line = beta * highest_drawn < 1 + _ROUNDING
    return np.where(is_a_line, 0.0, beta)
