"""Random draws of a fit's estimates.

A forecast's arrays have an entry for each draw along their first axis. Draw 0 is the estimate itself, free of any
noise, so a forecast with no random draws is the deterministic one.
"""

import numpy as np

from otolith.numerics.arrays import Array

LARGEST_LOG_ERROR = 10.0
"""An estimate near zero can have a vast error in logs. Draws are limited to this, so that none overflows."""


def random_draws(values: Array) -> Array:
    """The values without draw 0, unless it is the only one."""
    if len(values) == 1:
        return values
    return values[1:]


def median(values: Array) -> float:
    """The median of the random draws."""
    return float(np.median(random_draws(values)))


def square_root(covariance: Array) -> Array:
    """The symmetric square root of a covariance matrix. An unknown covariance gives zeros.

    Other roots hang on the signs of eigenvectors, so the same seed would give other draws on another processor.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(np.nan_to_num(covariance))
    return eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)) @ eigenvectors.T


def normal_draws(covariance: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """An array of this shape of multivariate normal draws, whose elements run along a further, last axis."""
    return rng.normal(size=(*shape, len(covariance))) @ square_root(covariance)


def lognormal_draws(estimate: Array, covariance: Array, draws: int, rng: np.random.Generator) -> Array:
    """By draw: the estimate, and then values about it whose logarithms have this covariance."""
    errors = np.vstack([np.zeros(len(estimate)), normal_draws(covariance, (draws,), rng)])
    return estimate * np.exp(np.clip(errors, -LARGEST_LOG_ERROR, LARGEST_LOG_ERROR))


def yearly_noise(years: int, draws: int, rng: np.random.Generator, each: tuple[int, ...] = ()) -> Array:
    """Standard normal noise by year and draw, of the shape `each`, with none in draw 0."""
    noise = rng.normal(size=(years, draws + 1, *each))
    noise[:, 0] = 0
    return noise
