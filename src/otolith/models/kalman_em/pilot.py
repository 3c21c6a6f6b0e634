"""A rough cohort analysis. It gives starting values, the sizes that errors are proportional to, and the anchor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otolith.models.kalman_em.sources import nearest_filled
from otolith.numerics.arrays import Array


class Index(NamedTuple):
    """Values by year that are proportional to the numbers at one age or, if `absolute`, equal to them."""

    age: int
    values: Array
    absolute: bool


class Pilot(NamedTuple):
    """Positive numbers and the share of them caught, by year and age."""

    numbers: Array
    rates: Array


def cohort_analysis(
    catch: Array, mortality: Array, indices: Sequence[Index], *, plus_group: bool, subtract_catch: bool, rate: float
) -> Pilot:
    """Work back from each cohort's last age, where its size is a compromise between the indices and usual rates.

    The usual rate is the mean of the two ages before it at the oldest true age, and of the five years before it in
    the last year. `rate` is a first guess at the share caught. Gaps in `catch` are interpolated.
    """
    known = np.isfinite(catch)
    catch = nearest_filled(catch)
    years, ages = len(catch), catch.shape[1] - plus_group
    t, a = np.indices((years, ages))
    cohort = t - a + ages - 1
    last = (t == years - 1) | (a == ages - 1)
    removed = catch * np.exp(mortality / 2) * subtract_catch
    caught, growth = np.zeros((years, ages)), np.ones((years, ages))  # N = caught + growth × the cohort's last N
    for age in range(ages - 2, -1, -1):
        caught[:-1, age] = removed[:-1, age] + caught[1:, age + 1] * np.exp(mortality[:-1, age])
        growth[:-1, age] = growth[1:, age + 1] * np.exp(mortality[:-1, age])
    usual = catch.mean(axis=0)[:ages]
    least = 0.02 * np.maximum(usual, 1e-3 * catch.mean())
    rates = np.full((years, ages), rate)
    ends = np.zeros(cohort.max() + 1)
    ends[cohort[last]] = (np.maximum(catch[:, :ages], least) / rates)[last]
    smallest = np.zeros_like(ends)
    smallest[cohort[last]] = np.maximum(1.1 * (removed * known)[:, :ages], least)[last]
    for _ in range(40):
        numbers = caught + growth * ends[cohort]
        slope = 1 - caught / numbers  # of log N in the log of the cohort's last N
        rates = catch[:, :ages] / numbers
        younger = rates[:, -3:-1].mean(axis=1, keepdims=True)
        assumed = np.where(a == ages - 1, 0.98 * younger + 0.02 * rate, rates[-6:-1].mean(axis=0))
        from_catch = last & known[:, :ages] & (assumed > 0.1 * rate)
        misfit = np.where(from_catch, np.log(np.maximum(catch[:, :ages], least) / assumed / numbers), 0.0)
        typical = np.log(numbers[: max(years - ages, 3)]).mean(axis=0) - np.log(numbers)
        weight = 0.5 * from_catch + 0.1 * (last & ~from_catch)
        pull = weight * np.where(from_catch, misfit, typical)
        for index in indices:
            used = index.values > 0
            age = min(index.age, ages - 1)
            if index.age == age and used.any():
                ratio = np.log(index.values[used] / numbers[used, age])
                scale = 0.0 if index.absolute else np.median(ratio)
                pull[used, age] += slope[used, age] * (ratio - scale)
                weight[used, age] += slope[used, age] ** 2
        step = np.bincount(cohort.ravel(), pull.ravel()) / np.bincount(cohort.ravel(), weight.ravel())
        ends = np.maximum(ends * np.exp(np.clip(0.7 * step, -1, 1)), smallest)
    numbers = caught + growth * ends[cohort]
    if plus_group:
        numbers = np.column_stack([numbers, _plus_group(numbers[:, -1], catch, mortality, rate, subtract_catch)])
    return Pilot(numbers, np.minimum(catch / numbers, 0.9))


def _plus_group(oldest: Array, catch: Array, mortality: Array, rate: float, subtract_catch: bool) -> Array:
    """Accumulate the oldest true age's survivors, fished at that age's rate."""
    rates = np.minimum(catch[:, -2] / oldest, 0.9)
    left = np.maximum(1 - rates * np.exp(mortality[:, -2] / 2) * subtract_catch, 0.1)
    numbers = np.full(len(oldest), max(catch[:2, -1].mean() / max(rates[:2].mean(), rate / 3), 0.1 * oldest[0]))
    for t in range(1, len(oldest)):
        survivors = left[t - 1] * np.exp(-mortality[t - 1, -2:]) @ (oldest[t - 1], numbers[t - 1])
        numbers[t] = max(survivors, 1.3 * catch[t, -1])
    return numbers
