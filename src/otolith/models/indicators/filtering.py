"""Years that depend on earlier ones, by the Kalman filter: eq. 4 with one lag or two, and serially correlated errors.

    x_i = γ1 x_i−1 + γ2 x_i−2 + ζ_i        e_ij = φ_j e_i−1,j + u_ij

The state is abundance about its trend, last year's if there are two lags, and every error if any is serial.
Functions take a stack of parameter vectors (B, size).
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from otolith.models.indicators.equations import Moments, bartlett, masked, systematic
from otolith.models.indicators.inputs import Sample
from otolith.models.indicators.settings import Memory
from otolith.models.indicators.structure import slots
from otolith.numerics.arrays import Array
from otolith.numerics.autodiff import trace
from otolith.numerics.kalman import Filtered, Gaussian, Linearised, condition, predict, smooth


class Process(NamedTuple):
    """The state's transition, noise and stationary covariance (B, n, n), and what each indicator sees (B, p, n)."""

    transition: Array
    noise: Array
    stationary: Array
    seen_as: Array


def process(vectors: Array, count: int, memory: Memory) -> Process:
    """With r the lag-one correlation and γ2 the partial one at lag two, γ1 = r (1 − γ2). Θ is the errors' own."""
    at, lags = slots(count), max(memory.lags, 1)
    size = lags + count if memory.serial else lags
    transition, noise, stationary = np.zeros((3, len(vectors), size, size))
    seen_as = np.zeros((len(vectors), count, size))
    r, second = vectors[:, at.autocorrelation], vectors[:, at.partial_autocorrelation]
    transition[:, 0, 0], noise[:, 0, 0] = r * (1 - second), vectors[:, at.variance]
    stationary[:, 0, 0] = variance = vectors[:, at.variance] / (1 - r**2) / (1 - second**2)
    seen_as[:, :, 0] = vectors[:, at.loadings]
    if lags == 2:
        transition[:, 0, 1], transition[:, 1, 0] = second, 1.0
        stationary[:, 1, 1], stationary[:, 0, 1], stationary[:, 1, 0] = variance, r * variance, r * variance
    if memory.serial:
        phi, errors = vectors[:, at.error_autocorrelations], vectors[:, at.errors]
        transition[:, lags:, lags:] = phi[:, :, None] * np.eye(count)
        noise[:, lags:, lags:] = errors * (1 - phi[:, :, None] * phi[:, None, :])
        stationary[:, lags:, lags:], seen_as[:, :, lags:] = errors, np.eye(count)
    return Process(transition, noise, stationary, seen_as)


def series_moments(vectors: Array, sample: Sample, memory: Memory) -> Moments:
    """The mean and covariance of each year's indicators, given the earlier years."""
    at, model = slots(len(sample.names)), process(vectors, len(sample.names), memory)
    trend = vectors[:, at.trend, None] * sample.time
    predicted = _filtered(vectors, sample, memory, model, trend, np.zeros(trend.shape))[0]
    mean = systematic(vectors, sample, trend) + predicted.mean @ model.seen_as.mT
    covariance = model.seen_as[:, None] @ predicted.covariance @ model.seen_as[:, None].mT
    if not memory.serial:
        covariance += vectors[:, None, at.errors]
    return Moments(mean, masked(covariance, sample.seen), np.arange(len(sample.years)), sample.seen)


def smoothed(vectors: Array, sample: Sample, memory: Memory, trend: Array, extra: Array) -> tuple[Array, Array]:
    """Eq. 10 where every year's indicators tell of every other year: abundance and its variance, (B, N) each.

    `trend` is the prior mean of each year, and `extra` adds to its variance.
    """
    model, none = process(vectors, len(sample.names), memory), np.empty(0)
    passes = _filtered(vectors, sample, memory, model, trend, extra)
    predicted, filtered = (Gaussian(mean.swapaxes(0, 1), covariance.swapaxes(0, 1)) for mean, covariance in passes)
    mean, covariance, _ = smooth(Filtered(predicted, filtered, model.transition, none, none, np.nan))
    return trend + mean[:, :, 0].T, covariance[:, :, 0, 0].T


def _filtered(
    vectors: Array, sample: Sample, memory: Memory, model: Process, trend: Array, extra: Array
) -> tuple[Gaussian, Gaussian]:
    """The predicted and the filtered states, with means (B, N, n).

    Unless errors are serial, Bartlett's estimate holds all that a year says of abundance, and is the one observation.
    """
    size = model.transition.shape[1]
    if memory.serial:
        observed, seen_as = sample.values - systematic(vectors, sample, trend), model.seen_as
        variance = np.zeros(observed.shape)
    else:
        observed, variance = (part[..., None] for part in bartlett(vectors, sample))
        observed, seen_as = observed - trend[..., None], np.broadcast_to(np.eye(size)[:1], (len(vectors), 1, size))
    rows = np.nan_to_num(np.concatenate([observed, variance, np.isfinite(observed), extra[..., None]], axis=-1))
    matrices = np.concatenate([part.mT.reshape(len(vectors), -1) for part in (*model[:3], seen_as)], axis=1)
    run = _filter(len(sample.years), size, observed.shape[-1])
    table = np.array([run(*pair)[0] for pair in zip(rows, matrices, strict=True)])
    table = table.reshape(len(vectors), len(sample.years), 2, size + 1, size)
    return Gaussian(table[:, :, 0, 0], table[:, :, 0, 1:]), Gaussian(table[:, :, 1, 0], table[:, :, 1, 1:])


@lru_cache(maxsize=32)
def _filter(years: int, size: int, count: int) -> Callable[..., list[Array]]:
    """A function of the rows (observed, variance, present, extra) and of the four matrices, column by column."""
    state, row = ca.SX.sym("state", size, size + 1), ca.SX.sym("row", 3 * count + 1)
    matrices = ca.SX.sym("matrices", 3 * size**2 + count * size)
    transition, noise, _ = ca.horzsplit(ca.reshape(matrices[: 3 * size**2], size, 3 * size), size)
    seen_as = ca.reshape(matrices[3 * size**2 :], count, size)
    observed, variance, present = ca.vertsplit(row[:-1], count)
    prior = Gaussian(state[:, 0], state[:, 1:])
    prior.covariance[0, 0] += row[-1]
    filtered = condition(prior, Linearised(seen_as @ prior.mean, seen_as, ca.diag(variance)), observed, present).state
    ahead = predict(filtered, Linearised(transition @ filtered.mean, transition, noise))
    results = [ca.vec(ca.horzcat(*ahead)), ca.vec(ca.horzcat(*prior, *filtered))]
    step = ca.Function("year", [ca.vec(state), row, matrices], results)
    rows, matrices = ca.MX.sym("rows", row.numel(), years), ca.MX.sym("matrices", matrices.numel())
    start = ca.vertcat(ca.MX.zeros(size), matrices[2 * size**2 : 3 * size**2])
    return trace([rows, matrices], [step.mapaccum(years)(start, rows, matrices)[1]])
