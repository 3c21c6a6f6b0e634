"""Errors that come from Student's t with 3 degrees of freedom with a given probability, and else are normal."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from otolith.models.state_space.correlated import independent, innovations
from otolith.numerics.arrays import LOG_2PI, Array, Value, exp, log

_T3_PEAK = 2 / (np.pi * np.sqrt(3)) * np.exp(LOG_2PI / 2)
"""The height of the t density at zero, relative to the normal's."""


def misfit(z: Value, share: float) -> Value:
    """What stands in the place of z²/2."""
    if not share:
        return z**2 / 2
    return -log((1 - share) * exp(-(z**2) / 2) + share * _T3_PEAK / (1 + z**2 / 3) ** 2)


def independent_misfit(z: Value, share: float, observed: Value) -> Value:
    """Summed over the elements that are observed."""
    return ca.sum1(observed * misfit(z, share)) if share else independent(z, observed)


def correlated_misfit(z: Value, correlation: Value, shares: Sequence[float], observed: Value) -> Value:
    """Each element's error, given those before it, has the mixed density."""
    parts = zip(innovations(z, correlation, observed), shares, ca.vertsplit(observed), strict=True)
    return sum(
        seen * (misfit(error / ca.sqrt(variance), share) + log(variance) / 2)
        for (error, variance), share, seen in parts
    )


def draw(rng: np.random.Generator, shape: int | tuple[int, ...], shares: float | Sequence[float]) -> Array:
    """Standardised errors, with a share for all or for each column."""
    errors = rng.normal(size=shape)
    if not np.any(shares):
        return errors
    return np.where(rng.random(shape) < np.asarray(shares), rng.standard_t(3, shape), errors)
