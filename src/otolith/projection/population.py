"""What advice needs of a stock, whether it has ages or only biomass.

Arrays have an entry per draw along their first axis. Draw 0 is the estimate itself, free of any noise.
"""

from typing import Any, Protocol

import numpy as np

from otolith.numerics.arrays import Array


class StockYear(Protocol):
    """The stock on 1 January, and what each mean F would do to it in that year."""

    @property
    def year(self) -> int: ...

    @property
    def previous_f(self) -> Array:
        """Mean F, if fishing goes on as in the year before."""

    @property
    def latest_f(self) -> Array:
        """Mean F, if fishing is as the fit last estimated it."""

    def catch(self, f: Array, *, landed: bool = False) -> Array: ...

    def size(self, f: Array) -> Array: ...

    def observe(self, f: Array) -> dict[str, Array]:
        """Stock size, catch and the other quantities, by name."""


class Projector(Protocol):
    @property
    def same_year(self) -> bool:
        """Whether a catch is judged by the stock size of its own year, and not by that of the next."""

    def advance(self, state: Any, f: Array) -> StockYear:
        """The next year's stock. Its noise depends on the year and draw alone, so that scenarios share it."""


class Dynamics(Projector, Protocol):
    size: str
    """The name of the quantity that stands for stock size: "ssb" or "biomass"."""
    intermediate_year: int

    @property
    def assumptions(self) -> list[str]: ...

    def start(self) -> StockYear:
        """The stock in the intermediate year."""


def random_draws(values: Array) -> Array:
    """Without draw 0, unless it is the only one."""
    return values[1:] if len(values) > 1 else values


def median(values: Array) -> float:
    return float(np.median(random_draws(values)))


def square_root(covariance: Array) -> Array:
    """The symmetric one, which does not hang on the signs of eigenvectors. An unknown covariance gives zeros."""
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance))
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def normal_draws(covariance: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draws with this covariance along a further, last axis."""
    return rng.normal(size=(*shape, len(covariance))) @ square_root(covariance)


def lognormal_draws(mean: Array, covariance: Array, draws: int, rng: np.random.Generator) -> Array:
    """The mean, then draws whose logarithms have this covariance. An unknown covariance gives copies."""
    noise = normal_draws(covariance, (draws,), rng)
    return mean * np.exp(np.clip(np.vstack([np.zeros(len(mean)), noise]), -10, 10))


def yearly_noise(shape: tuple[int, ...], draws: int, rng: np.random.Generator) -> Array:
    """Standard normal noise by (year, draw, …), with none in draw 0."""
    noise = rng.normal(size=(shape[0], draws + 1, *shape[1:]))
    noise[:, 0] = 0
    return noise
