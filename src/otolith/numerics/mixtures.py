"""Quantiles of a weighted mixture of several estimates of one positive quantity."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from otolith.numerics.arrays import Z95, Array
from otolith.numerics.roots import falling_root

_NARROWEST = 1e-9
"""In logs. An estimate with no error is taken to have this one."""


def interval_of_mixture(estimates: Array, lows: Array, highs: Array, weights: Array) -> tuple[float, float]:
    """The 95% interval of a mixture of estimates that each have their own. It is NaN if any of those is unknown.

    Each is taken to be lognormal on either side of its estimate, so that an interval that is lopsided stays so.
    """
    with np.errstate(all="ignore"):
        centres = np.log(estimates)
        sd_above = np.maximum((np.log(highs) - centres) / Z95, _NARROWEST)
        sd_below = np.maximum((centres - np.log(lows)) / Z95, _NARROWEST)
    sd_below = np.where(lows <= 0, sd_above, sd_below)  # a normal interval can run below zero
    if not np.isfinite(centres + sd_below + sd_above).all():
        return np.nan, np.nan

    def share_below(log_values: Array) -> Array:
        gaps = log_values[:, None] - centres
        return ndtr(gaps / np.where(gaps < 0, sd_below, sd_above)) @ weights / weights.sum()

    levels = np.array([0.025, 0.975])
    lowest = np.full(2, np.min(centres - 3 * sd_below))
    span = np.full(2, np.max(centres + 3 * sd_above)) - lowest
    ends = lowest + falling_root(lambda step: levels - share_below(lowest + step), np.zeros(2), span)
    return float(np.exp(ends[0])), float(np.exp(ends[1]))


def quantiles_of_samples(samples: Sequence[Array], weights: Array, levels: Sequence[float]) -> Array:
    """The quantiles of several samples pooled, each of which counts for its weight whatever its size."""
    values = np.concatenate(samples)
    shares = np.concatenate(
        [np.full(len(own), weight / len(own)) for own, weight in zip(samples, weights, strict=True)]
    )
    order = np.argsort(values)
    shares = shares[order] / shares.sum()
    return np.interp(levels, np.cumsum(shares) - shares / 2, values[order])
