"""A small stock, simulated by the paper's equations."""

import numpy as np
import pandas as pd

from otolith import Stock, Survey

YEARS, AGES = range(2001, 2014), range(1, 7)
M = np.array([0.5, 0.3, 0.25, 0.2, 0.2, 0.15])
WEIGHT = np.array([0.1, 0.4, 0.9, 1.5, 2.2, 3.0])
SELECTIVITY = np.array([0.1, 0.5, 0.9, 1.0, 1.0, 1.0])


def frame(values, first_age=1):
    return pd.DataFrame(values, YEARS[: len(values)], range(first_age, first_age + values.shape[1]))


def truth(seed=0, cohort="baranov", plus_group=True, ratio=1.0, wobble=0.0):
    """Numbers for 13 years, and F and catch for the first 12."""
    rng = np.random.default_rng(seed)
    f = rng.uniform(0.2, 0.9, (12, 1)) * SELECTIVITY * np.exp(rng.normal(0, wobble, (12, 6)))
    f[:, -1] *= ratio
    n = np.empty((13, 6))
    n[0], n[:, 0] = 1000 * np.exp(-0.6 * np.arange(6)), rng.uniform(400, 2000, 13)
    for y in range(12):
        left = n[y] * np.exp(-f[y] - M)
        n[y + 1, 1:] = left[:-1]
        n[y + 1, -1] += left[-1] * plus_group
    catch = n[:-1] * (np.exp(-M / 2) * (1 - np.exp(-f)) if cohort == "pope" else f / (f + M) * (1 - np.exp(-f - M)))
    return n, f, catch


def stock_of(catch, *surveys, **more):
    biology = {"natural_mortality": M, "stock_weight": WEIGHT, "maturity": [0, 0.2, 0.8, 1, 1, 1]}
    return Stock.from_frames(frame(catch), surveys=surveys, fbar_ages=(3, 5), **biology, **more)


def assert_recovers(fit, n, f):
    assert fit.converged, fit.status
    np.testing.assert_allclose(fit.numbers, n[: len(fit.numbers)], rtol=1e-6)
    np.testing.assert_allclose(fit.fishing_mortality, f, rtol=1e-6, atol=1e-12)


def surveyed(n, catch, sd=0.0, seed=0, **more):
    """With one January survey of ages 1-5, which runs a year past the catch."""
    index = 0.01 * n[:, :5] * np.exp(np.random.default_rng(seed).normal(0, sd, (len(n), 5)))
    return stock_of(catch, Survey.from_frame("s", frame(index)), **more)
