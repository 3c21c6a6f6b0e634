"""Lognormal errors: eq. 2 carries the state's mean and covariance forward, and the filter's update is in logs.

Between the two, each element of the state is the lognormal with that mean and variance, and the correlations are kept.
Biomass and recruitment therefore stay positive.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from otolith.numerics.arrays import Array, Value, log, log1p
from otolith.numerics.kalman import Filtered, Gaussian, smooth

_TINY = 1e-12


def _log_scale(mean: Value, variance: Value) -> tuple[Value, Value]:
    """The mean of a lognormal's logarithm, and the SD of that logarithm over the lognormal's own."""
    squared_cv = variance / mean**2 + _TINY
    return log(mean) - log1p(squared_cv) / 2, (log1p(squared_cv) / squared_cv) ** 0.5 / mean


def log_moments(state: Gaussian) -> Gaussian:
    """The distribution of the logarithms of a symbolic state."""
    mean, slope = _log_scale(state.mean, ca.diag(state.covariance))
    return Gaussian(mean, state.covariance * (slope @ slope.T))


def natural_moments(logs: Gaussian) -> Gaussian:
    """The inverse of `log_moments`."""
    variance = ca.diag(logs.covariance) + _TINY
    mean = ca.exp(logs.mean + variance / 2)
    slope = mean * ca.sqrt(ca.expm1(variance) / variance)
    return Gaussian(mean, logs.covariance * (slope @ slope.T))


def following(state: Gaussian, found: Gaussian, i: int) -> Gaussian:
    """The state with element i as `found`, and the others moved by their linear regressions on it."""
    slopes = state.covariance[:, i] / state.covariance[i, i]
    mean = state.mean + slopes * (found.mean[i] - state.mean[i])
    return Gaussian(mean, state.covariance + slopes @ slopes.T * (found.covariance[i, i] - state.covariance[i, i]))


def _logs_of(states: Gaussian) -> tuple[Gaussian, Array]:
    """`log_moments` for stacks of numbers, with the ratios of the SDs."""
    mean, slope = _log_scale(states.mean, np.diagonal(states.covariance, axis1=-2, axis2=-1))
    return Gaussian(mean, states.covariance * _outer(slope, slope)), slope


def _outer(left: Array, right: Array) -> Array:
    return left[..., :, None] * right[..., None, :]


def _knowing_recruits(forward: Filtered, recruits: Array) -> Filtered:
    """The same steps from year to year, were each later year's indices of recruitment known before it.

    Both ends of a step are `following` that recruitment, and the transition is the one that keeps their covariance.
    """
    (ahead, spread), (mean, covariance) = ((m.copy(), c.copy()) for m, c in (forward.predicted, forward.filtered))
    variance, to_recruits = spread[1:, ..., 2, 2:3].copy(), forward.transitions[..., 2, :]
    moved, narrowed = recruits[1:, ..., :1] - ahead[1:, ..., 2:3], recruits[1:, ..., 1:] - variance
    earlier, later = (covariance[:-1] @ to_recruits[..., None])[..., 0] / variance, spread[1:, ..., 2] / variance
    mean[:-1] += earlier * moved
    ahead[1:] += later * moved
    covariance[:-1] += _outer(earlier * narrowed, earlier)
    spread[1:] += _outer(later * narrowed, later)
    unexplained = later - (forward.transitions @ earlier[..., None])[..., 0]
    weight = narrowed / (variance + np.vecdot(to_recruits, earlier)[..., None] * narrowed)
    transitions = forward.transitions + _outer(unexplained * weight, to_recruits)
    return replace(
        forward, predicted=Gaussian(ahead, spread), filtered=Gaussian(mean, covariance), transitions=transitions
    )


def smooth_in_logs(forward: Filtered, recruits: Array) -> tuple[Array, Array]:
    """The smoothed medians, and their covariance by the delta method. `recruits` is as in `traces.Path`."""
    forward = _knowing_recruits(forward, recruits)
    (predicted, ahead), (filtered, now) = _logs_of(forward.predicted), _logs_of(forward.filtered)
    transitions = forward.transitions * ahead[1:, ..., :, None] / now[:-1, ..., None, :]
    logs = smooth(Filtered(predicted, filtered, transitions, forward.innovations, forward.variances, np.nan))
    median = np.exp(logs.mean)
    return median, logs.covariance * _outer(median, median)
