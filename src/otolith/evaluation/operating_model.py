"""What the closed loop needs of an operating model. Arrays have an entry per replicate along their first axis."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from otolith.data import Dataset
from otolith.evaluation.observation import Sampler
from otolith.numerics.arrays import Array
from otolith.projection.population import Projector, StockYear, square_root
from otolith.results import Fit


class Chance:
    """Random draws. Each replicate has a stream of its own, so its future is the same in any batch and for any rule."""

    def __init__(self, seed: int, replicates: range) -> None:
        self.count, self._streams = len(replicates), [np.random.default_rng([seed, each]) for each in replicates]

    def normal(self, *shape: int, on: bool = True) -> Array:
        """By year and then replicate, if there is a shape. What is not `on` is drawn and zeroed, to keep the rest."""
        drawn = np.array([stream.standard_normal(shape) for stream in self._streams])
        if not on:
            drawn = np.zeros_like(drawn)
        return drawn.swapaxes(0, 1) if shape else drawn

    def integers(self, stop: int, years: int) -> np.ndarray:
        return np.array([stream.integers(stop, size=years) for stream in self._streams]).T

    def joint(self, covariance: Array, *, on: bool = True) -> Array:
        """By replicate, one draw with this covariance."""
        return np.clip(self.normal(len(covariance), on=on).T @ square_root(covariance), -10, 10)


class Truth(Projector, Protocol):
    """A batch of replicates."""

    def start(self) -> StockYear:
        """The stock in the intermediate year."""

    def belief(self, state: Any, error: Array) -> tuple[Projector, StockYear]:
        """The stock as an assessment would see it if it were out by the factor `error`, and how it would project it."""

    def followed(self, state: Any, f: Array) -> Mapping[str, Array]:
        """By series, what it follows in a year fished at `f`, before catchability and error."""

    def samplers(self) -> Mapping[str, Sampler]:
        """Those of the first replicate."""

    def data(self, last_year: int) -> Dataset:
        """The real data, with the first replicate's biology up to this year."""


class World(Protocol):
    """`fit` is the truth's past, and `first_year` the intermediate year of the real assessment."""

    fit: Fit
    first_year: int
    samplers: dict[str, Sampler]
    description: list[str]
    warnings: list[str]
