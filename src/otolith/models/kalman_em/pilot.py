"""The pilot: a cohort analysis that gives starting values, the sizes that errors are proportional to, and the anchor.

This is the simple one, which also takes absolute indices and any gaps. An anchored fit prefers `tuned_pilot`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otolith.models.kalman_em.columns import nearest_filled
from otolith.numerics.arrays import Array

MOST_LEVERAGE = 15.0
"""Past this the catches no longer tell the size of the stock, and the analysis lets it grow no further."""
HIGHEST_RATE = 0.9
_RATE_WEIGHT, _TYPICAL_WEIGHT = 0.5, 0.1  # beside 1 for an index value


class Index(NamedTuple):
    """Values by year that are proportional to the numbers at one age or, if `absolute`, equal to them."""

    age: int
    values: Array
    absolute: bool


class Pilot(NamedTuple):
    """Positive numbers and the share of them caught, by year and age.

    `leverage` is the relative change in the oldest numbers per relative change in the assumed ratio of rates.
    It is near 1 in a heavily fished stock, and large in a lightly fished one. A tuned pilot also has that for the
    plus group's assumed rate, and the standard error `scale_sd` that the oldest log numbers have if both are right.
    """

    numbers: Array
    rates: Array
    leverage: float
    plus_leverage: float = 0.0
    scale_sd: float = 0.0

    def log_sd(self, ratio_sd: float) -> float:
        """The error of the scale, if each assumed ratio has this error in logs."""
        return float(np.linalg.norm([ratio_sd * self.leverage, ratio_sd * self.plus_leverage, self.scale_sd]))


def cohort_analysis(
    catch: Array,
    mortality: Array,
    indices: Sequence[Index],
    *,
    plus_group: bool,
    subtract_catch: bool,
    rate: float,
    trust: float,
    ratio: float,
    plus_ratio: float = 1.0,
) -> Pilot:
    """Work back from each cohort's last age, where its size is a compromise between the indices and an assumed rate.

    At the oldest true age that rate is `ratio` times the two ages' before it, which sets the scale. In the last
    year it is the five years' before. `rate` is a guess at the share caught, and `trust` its weight at the oldest
    age. `catch` and `mortality` are (years, ages), and gaps in `catch` are interpolated. The plus group's rate is
    `plus_ratio` times the oldest true age's.
    """
    known = np.isfinite(catch)
    catch = nearest_filled(catch)
    years, ages = catch[:, :-1].shape if plus_group else catch.shape
    t, a = np.indices((years, ages))
    cohort, oldest = t - a + ages - 1, a == ages - 1
    last = oldest | (t == years - 1)
    removed = catch * np.exp(mortality / 2) if subtract_catch else np.zeros_like(catch)
    caught, growth = np.zeros((years, ages)), np.ones((years, ages))  # N = caught + growth × the cohort's last N
    for age in range(ages - 2, -1, -1):
        caught[:-1, age] = removed[:-1, age] + caught[1:, age + 1] * np.exp(mortality[:-1, age])
        growth[:-1, age] = growth[1:, age + 1] * np.exp(mortality[:-1, age])
    least = 0.02 * np.maximum(catch.mean(axis=0)[:ages], 1e-3 * catch.mean())
    log_catch = np.log(np.maximum(catch[:, :ages], least))
    ends, smallest = np.zeros((2, cohort.max() + 1))
    ends[cohort[last]] = np.exp(log_catch[last]) / rate
    smallest[cohort[last]] = np.maximum(1.1 * (removed * known)[:, :ages], least)[last]

    indices = [index for index in indices if index.age < ages and (index.values > 0).any()]
    seen = np.equal.outer([index.age for index in indices], np.arange(ages)) * 1.0
    values = np.reshape([index.values for index in indices], (-1, years)).T
    relative = np.array([not index.absolute for index in indices], dtype=bool)
    log_values = np.log(np.where(values > 0, values, 1.0))
    for _ in range(200):
        numbers = caught + growth * ends[cohort]
        log_numbers, slope = np.log(numbers), 1 - caught / numbers  # the slope of log N in the cohort's last log N
        log_rates = log_catch - log_numbers
        younger = np.log(ratio) + log_rates[:, -3:-1].mean(axis=1, keepdims=True)
        assumed = np.where(oldest, (1 - trust) * younger + trust * np.log(rate), log_rates[-6:-1].mean(axis=0))
        fished = last & known[:, :ages] & (oldest | (assumed > log_rates.mean(axis=0).max() - np.log(10)))
        weight = _RATE_WEIGHT * fished + _TYPICAL_WEIGHT * (last & ~fished & (t == years - 1))
        pull = weight * np.where(fished, log_rates - assumed, log_numbers.mean(axis=0) - log_numbers)
        reach, misfit = (slope @ seen.T) * (values > 0), log_values - log_numbers @ seen.T
        misfit -= relative * (reach * misfit).sum(axis=0) / reach.sum(axis=0)  # so an index has no say in the scale
        pull, weight = pull + (reach * misfit) @ seen, weight + reach**2 @ seen
        step = np.bincount(cohort.ravel(), pull.ravel()) / (np.bincount(cohort.ravel(), weight.ravel()) + 0.1)
        leverage = 1 / (1 - (1 - trust) * slope[:, -3:-1].mean())
        if relative.all() and (fished & oldest).any():  # the scale moves slowly by itself, so it gets its own step
            growing = 0.5 * leverage * (log_rates - assumed)[fished & oldest].mean()
            step += min(growing, np.log(1.1 * MOST_LEVERAGE / leverage)) - step.mean()
        ends, before = np.maximum(ends * np.exp(np.clip(0.7 * step, -0.5, 0.5)), smallest), ends
        if np.abs(np.log(ends / before)).max() < 1e-8:
            break
    numbers = caught + growth * ends[cohort]
    if plus_group:
        plus = _plus_group(numbers[:, -1], catch, mortality, subtract_catch, plus_ratio)
        numbers = np.column_stack([numbers, plus])
    return Pilot(numbers, np.minimum(catch / numbers, HIGHEST_RATE), float(leverage))


def _plus_group(oldest: Array, catch: Array, mortality: Array, subtract_catch: bool, ratio: float) -> Array:
    """Accumulate the oldest true age's survivors, fished `ratio` times as hard as that age."""
    rates = np.minimum(catch[:, -2] / oldest, HIGHEST_RATE)
    removed = rates * np.exp(mortality[:, -2] / 2) if subtract_catch else np.zeros_like(rates)
    left = np.maximum(1 - removed, 0.1)
    more_left = left ** (ratio - 1)  # in the plus group, than at the oldest true age
    early = ratio * max(rates[:2].mean(), rates.mean() / 3, 1e-6)
    numbers = np.full(len(oldest), max(catch[:2, -1].mean() / early, 0.1 * oldest[0], 1.3 * catch[0, -1]))
    for t in range(1, len(oldest)):
        survivors = left[t - 1] * np.exp(-mortality[t - 1, -2:]) @ (oldest[t - 1], more_left[t - 1] * numbers[t - 1])
        numbers[t] = max(survivors, 1.3 * catch[t, -1])
    return numbers
