"""What advice needs of a stock, whether it has ages or only biomass.

Arrays have an entry per draw along their first axis. Draw 0 is the estimate itself, free of any noise.
"""

from typing import Any, Protocol

import numpy as np

from otolith.numerics.arrays import Array


class Dynamics(Protocol):
    size: str
    """The name of the quantity that stands for stock size: "ssb" or "biomass"."""
    intermediate_year: int
    latest_f: Array
    assumptions: list[str]

    def start(self) -> Any:
        """The state on 1 January of the intermediate year."""

    def observe(self, state: Any, f: Array) -> dict[str, Array]:
        """Stock size, catch and other quantities in a year fished at `f`."""

    def advance(self, state: Any, f: Array) -> Any:
        """The next year's state. Its noise depends on the year and draw alone, so that scenarios share it."""


def lognormal_draws(mean: Array, covariance: Array, draws: int, rng: np.random.Generator) -> Array:
    """The mean, then draws whose logarithms have this covariance. An unknown covariance gives copies."""
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance))
    noise = rng.normal(size=(draws, len(mean))) @ (vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)
    return mean * np.exp(np.clip(np.vstack([np.zeros(len(mean)), noise]), -10, 10))


def yearly_noise(shape: tuple[int, ...], draws: int, rng: np.random.Generator) -> Array:
    """Standard normal noise by (year, draw, …), with none in draw 0."""
    noise = rng.normal(size=(shape[0], draws + 1, *shape[1:]))
    noise[:, 0] = 0
    return noise
