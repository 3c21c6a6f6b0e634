"""Means and quantiles of values that arrive in batches, and are too many to keep."""

import math

import numpy as np

from otolith.numerics.arrays import Array

_BIN_WIDTH = 0.001
"""In logs."""
_BINS = 400_000
"""Enough for values from 1e-80 to 1e80."""


class Quantiles:
    """Numbered samples of values that are not negative, each kept as the count and sum of bins that are 0.1% wide."""

    def __init__(self) -> None:
        # A key is a sample's number times `_BINS`, plus the bin. Keys are kept in order, and only those in use.
        self._keys = np.zeros(0, dtype=np.int64)
        self._counts = np.zeros(0)
        self._sums = np.zeros(0)

    def add(self, samples: np.ndarray, values: Array) -> None:
        """Add each value to the sample whose number stands at its place. NaN is left out."""
        is_known = np.isfinite(values)
        samples = np.broadcast_to(samples, values.shape)[is_known]
        values = values[is_known]
        bins = np.rint(np.log(np.clip(values, 1e-80, 1e80)) / _BIN_WIDTH).astype(np.int64) + _BINS // 2
        self._keys, places = np.unique(np.append(self._keys, samples * _BINS + bins), return_inverse=True)
        self._counts = np.bincount(places, np.append(self._counts, np.ones(len(values)))).astype(float)
        self._sums = np.bincount(places, np.append(self._sums, values)).astype(float)

    def quantiles(self, samples: range, levels: tuple[float, ...] = (0.5,)) -> Array:
        """The quantiles of these samples pooled, taking each value to be the mean of its bin."""
        first, stop = np.searchsorted(self._keys, [samples.start * _BINS, samples.stop * _BINS])
        counts = self._counts[first:stop]
        means = self._sums[first:stop] / counts
        if not means.size:
            return np.full(len(levels), np.nan)
        order = np.argsort(means, kind="stable")
        counted = np.cumsum(counts[order])
        ranks = np.multiply(levels, counted[-1] - 1)
        below = means[order][np.searchsorted(counted, np.floor(ranks), side="right")]
        above = means[order][np.searchsorted(counted, np.ceil(ranks), side="right")]
        return below + (above - below) * (ranks % 1)


class RunningMean:
    """A mean, with the standard deviation of its values and its standard error. What is not finite is left out."""

    def __init__(self) -> None:
        self.count = 0
        self.value = np.nan
        self._squares = 0.0  # of the deviations from the mean

    def add(self, values: Array) -> None:
        values = values[np.isfinite(values)]
        if not values.size:
            return
        mean = float(values.mean())
        squares = float(np.square(values - mean).sum())
        total = self.count + values.size
        if self.count:
            # Pooling deviations, and not raw squares, loses no digits when the spread is small beside the mean.
            shift = mean - self.value
            squares += self._squares + shift**2 * self.count * values.size / total
            mean = self.value + shift * values.size / total
        self.count = total
        self.value = mean
        self._squares = squares

    def add_one(self, value: float) -> None:
        """`add` for a single value, without the cost of an array."""
        if not math.isfinite(value):
            return
        self.count += 1
        if self.count == 1:
            self.value = value
            return
        shift = value - self.value
        self.value += shift / self.count
        self._squares += shift * (value - self.value)

    @property
    def sd(self) -> float:
        if self.count < 2:
            return np.nan
        return float(np.sqrt(self._squares / (self.count - 1)))

    @property
    def se(self) -> float:
        return self.sd / np.sqrt(max(self.count, 1))
