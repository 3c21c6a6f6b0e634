"""What the parameters imply for each year: the mean and covariance of the indicators, given earlier years.

Functions take a stack of parameter vectors (B, size), so that all the differences for a Jacobian are one call.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otolith.models.indicators.inputs import Sample
from otolith.models.indicators.structure import slots
from otolith.numerics.arrays import Array

STEP = 1e-5


def around(vector: Array, free: NDArray[np.bool_]) -> Array:
    """The vector, then a step up in each free element, then a step down."""
    return vector + _steps(free.tobytes())


@lru_cache(maxsize=16)
def _steps(free: bytes) -> Array:
    steps = STEP * np.eye(len(free))[np.frombuffer(free, dtype=bool)]
    return np.vstack([np.zeros(len(free)), steps, -steps])


def slopes(stack: Array) -> Array:
    """Derivatives (free, ...) of something evaluated on `around`."""
    count = len(stack) // 2
    return (stack[1 : count + 1] - stack[count + 1 :]) / (2 * STEP)


def covariance(vectors: Array, variance: Array, count: int) -> Array:
    """Eq. 6, Σ = σ² ΛΛ' + Θ, as (B, G, p, p) for variances of abundance (B, G)."""
    at = slots(count)
    loadings = vectors[:, at.loadings]
    common = loadings[:, :, None] * loadings[:, None, :]
    return variance[:, :, None, None] * common[:, None] + vectors[:, at.errors][:, None]


def masked(covariances: Array, seen: NDArray[np.bool_]) -> Array:
    """Covariances with the identity in the rows and columns of missing indicators."""
    return np.where(seen[:, :, None] & seen[:, None, :], covariances, np.eye(seen.shape[1]))


def bartlett(vectors: Array, sample: Sample) -> tuple[Array, Array]:
    """Eq. 11, x = (Λ'Θ⁻¹Λ)⁻¹ Λ'Θ⁻¹ (y − μ), and its variance: (B, N) each, NaN in a year that says nothing.

    Σ stands in for Θ, which gives the same estimate and also exists when an error variance is zero.
    """
    at = slots(len(sample.names))
    patterns, which = sample.patterns
    variance = np.maximum(vectors[:, at.variance, None], 0.0) + 1.0
    loadings = vectors[:, None, at.loadings] * patterns
    full = masked(covariance(vectors, variance, len(sample.names)), patterns)
    weights = np.linalg.solve(full, loadings[..., None])[..., 0]
    precision = (weights * loadings).sum(axis=-1)
    precision = np.where(np.abs(precision) > 1e-9, precision, np.nan)
    weighted = (weights[:, which] * (sample.filled - vectors[:, None, at.means])).sum(axis=-1)
    return weighted / precision[:, which], (1 / precision - variance)[:, which]


class Moments(NamedTuple):
    """`mean` is (B, N, p). Years share covariances (B, G, p, p): `group` (N,) says which, and `seen` is (G, p)."""

    mean: Array
    covariance: Array
    group: NDArray[np.intp]
    seen: NDArray[np.bool_]


def moments(vectors: Array, sample: Sample, autoregressive: bool) -> Moments:
    at = slots(len(sample.names))
    if autoregressive:
        level, variance = autoregression(vectors, sample)[:2]
        seen, group = sample.seen, np.arange(len(sample.years))
    else:
        level, variance = vectors[:, at.trend, None] * sample.time, vectors[:, at.variance, None]
        seen, group = sample.patterns
    mean = vectors[:, None, at.means] + level[:, :, None] * vectors[:, None, at.loadings]
    return Moments(mean, masked(covariance(vectors, variance, len(sample.names)), seen), group, seen)


def autoregression(vectors: Array, sample: Sample) -> Array:
    """Filter eq. 4: the predicted mean and variance of abundance, then the filtered ones, as (4, B, N).

    Bartlett's estimate holds all that a year's indicators say of abundance, so it is the one observation.
    """
    at = slots(len(sample.names))
    estimate, variance = bartlett(vectors, sample)
    rows = np.nan_to_num(np.stack([estimate, variance, np.isfinite(estimate)], axis=-1))
    run = _filter(len(sample.years))
    processes = vectors[:, [at.autocorrelation, at.variance]]
    return np.array([run(*pair)[0].reshape(-1, 4) for pair in zip(rows, processes, strict=True)]).transpose(2, 0, 1)


@lru_cache(maxsize=32)
def _filter(years: int) -> Callable[..., list[Array]]:
    import casadi as ca  # only an autoregression needs these

    from otolith.numerics.autodiff import trace
    from otolith.numerics.kalman import Gaussian, Linearised, condition, predict

    state, row, process = ca.SX.sym("state", 2), ca.SX.sym("row", 3), ca.SX.sym("process", 2)
    prior = Gaussian(state[0], state[1])
    filtered = condition(prior, Linearised(prior.mean, ca.SX(1), row[1]), row[0], row[2]).state
    ahead = predict(filtered, Linearised(process[0] * filtered.mean, process[0], process[1]))
    step = ca.Function("year", [state, row, process], [ca.vertcat(*ahead), ca.vertcat(*prior, *filtered)])
    rows, process = ca.MX.sym("rows", 3, years), ca.MX.sym("process", 2)
    stationary = ca.vertcat(0, process[1] / (1 - process[0] ** 2))
    return trace([rows, process], [step.mapaccum(years)(stationary, rows, process)[1]])
