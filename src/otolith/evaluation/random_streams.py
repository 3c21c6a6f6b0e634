"""The random numbers of a closed loop."""

from collections.abc import Sequence

import numpy as np

from otolith.numerics.arrays import Array
from otolith.projection.draws import LARGEST_LOG_ERROR, square_root


class RandomStreams:
    """A stream of random numbers for each replicate, so that its future is the same in any batch and under any rule.

    What is switched off is still drawn, and then set to zero. The draws that follow it thus stay the same.
    """

    def __init__(self, seed: int, replicates: Sequence[int]) -> None:
        self.count = len(replicates)
        self._streams = [np.random.default_rng([seed, replicate]) for replicate in replicates]

    def normal(self, years: int, *each: int, on: bool = True) -> Array:
        """Standard normal draws by year and replicate, of the shape `each`."""
        drawn = np.stack([stream.standard_normal((years, *each)) for stream in self._streams], axis=1)
        if not on:
            return np.zeros_like(drawn)
        return drawn

    def integers(self, stop: int, years: int) -> np.ndarray:
        """Whole numbers from 0 to below `stop`, by year and replicate."""
        return np.stack([stream.integers(stop, size=years) for stream in self._streams], axis=1)

    def log_errors(self, covariance: Array, *, on: bool = True) -> Array:
        """By replicate, one multivariate normal draw with this covariance."""
        errors = self.normal(len(covariance), on=on).T @ square_root(covariance)
        return np.clip(errors, -LARGEST_LOG_ERROR, LARGEST_LOG_ERROR)
