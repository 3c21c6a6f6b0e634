"""Simulated stocks with ages, written forward and apart from the model's own code."""

import numpy as np
import pandas as pd

from otolith import Stock, Survey


def aged_stock(
    seed, *, tau=0.15, year_sd=0.0, sigma=0.25, catch_sd=0.0, oldest=1.0, plus=1.0, years=30, with_m=True, closed=()
):
    """Seven ages with a plus group, M that falls with age, Baranov's catches and two surveys.

    `oldest` multiplies F at the last two ages, and `plus` again at the last. Gives the stock, and the true numbers,
    SSB, mean F and deviations.
    """
    rng, labels, age = np.random.default_rng(seed), range(1991, 1991 + years), np.arange(7)
    mean_m, deviations = np.array([0.7, 0.45, 0.3, 0.3, 0.3, 0.3, 0.3]), rng.normal(0, tau, years)
    effort = (0.45 + 0.2 * np.sin(np.arange(years) / 4)) * np.exp(rng.normal(0, 0.1, years))
    f = np.outer(effort, [0.2, 0.6, 1, 1, 1, oldest, oldest * plus]) * np.exp(rng.normal(0, 0.1, (years, 7)))
    f[list(closed)] = 0
    z = f + mean_m + deviations[:, None]
    numbers = 1000 * np.exp(rng.normal(0, 0.5, (years, 7)) - 0.7 * age)
    for t in range(years - 1):
        left = numbers[t] * np.exp(-z[t])
        numbers[t + 1, 1:] = left[:-1]
        numbers[t + 1, -1] += left[-1]
    catch = numbers * f / z * -np.expm1(-z) * np.exp(rng.normal(0, catch_sd, f.shape))
    surveys = []
    for name, time in (("spring", 0.2), ("autumn", 0.7)):
        errors = rng.normal(0, sigma, f.shape) + rng.normal(0, year_sd, (years, 1))
        index = np.linspace(0.2, 0.5, 7) * numbers * np.exp(errors - time * z)
        surveys.append(Survey.from_frame(name, pd.DataFrame(index, labels, age + 1), timing=(time, time)))
    weight, maturity = 0.3 * (age + 1), np.array([0, 0.3, 0.8, 1, 1, 1, 1])
    biology = {"stock_weight": weight, "maturity": maturity} | ({"natural_mortality": mean_m} if with_m else {})
    stock = Stock.from_frames(
        pd.DataFrame(catch, labels, age + 1), surveys=surveys, name="Simulated stock", fbar_ages=(3, 5), **biology
    )
    truth = {"numbers": numbers, "ssb": numbers @ (weight * maturity), "fbar": f[:, 2:5].mean(axis=1)}
    return stock, truth | {"deviations": deviations}
