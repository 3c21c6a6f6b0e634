"""Simulated stocks whose data break an assessment's assumptions, with the truth behind them.

This shares no code with Otolith's own simulators: it needs only NumPy and pandas, and hands over plain tables.
Each stock has 30 years of catch, ages 1 to 8+, two surveys, Beverton-Holt recruitment with autocorrelated noise, and
an F that rises and then falls. Errors in logs are 0.1 for the catch and 0.25 for the surveys.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

YEARS = np.arange(1991, 2021)
AGES = np.arange(1, 9)
FBAR_AGES = (3, 6)
WEIGHT = 5.0 * (1 - np.exp(-0.22 * (AGES + 0.4))) ** 3
MATURITY = np.round(1 / (1 + np.exp(-2.0 * (AGES - 3))), 2)
TRUE_M = 0.2 + 0.3 * np.exp(-0.9 * (AGES - 1))
SURVEYS = {"Spring": (0.15, 7, 0.004), "Autumn": (0.75, 6, 0.002)}
"""Each one's time of year, number of ages and catchability."""
_YEARS_AHEAD = 3
_BURN_IN = 30


@dataclass(frozen=True)
class Flaws:
    """What is wrong with the data. The defaults are nothing.

    Attributes:
        catch_sd, year_effect_sd: errors in logs: of the catch, and shared by all the ages of a survey in a year.
        assumed_m: the M that the assessment is given, over the true one.
        reported: the share of the catch that is reported in the last `reported_years`, and after them.
        creep: the yearly rise in the surveys' catchability in the last `creep_years`.
        dome: F at the oldest age, over that at the most fished.
        rising_m: the true M in the last year over that of ten years before, unknown to the assessment.
        hyperstability: the surveys follow numbers to the power of 1 minus this.
    """

    catch_sd: float = 0.1
    year_effect_sd: float = 0.0
    assumed_m: float = 1.0
    reported: float = 1.0
    reported_years: int = 10
    creep: float = 0.0
    creep_years: int = 30
    dome: float = 1.0
    rising_m: float = 1.0
    hyperstability: float = 0.0


class FlawedStock:
    """One true stock, the data that an assessment gets of it, and what any catch would do to it."""

    def __init__(self, flaws: Flaws, seed: int) -> None:
        self.flaws = flaws
        rng = np.random.default_rng(seed)
        count = len(YEARS) + _YEARS_AHEAD
        years_to_go = np.maximum(len(YEARS) - 1 - np.arange(count), 0)
        self.m = np.outer(flaws.rising_m ** np.clip(1 - years_to_go / 10, 0, 1), TRUE_M)
        self.selectivity = np.interp(AGES, [5, 8], [1, flaws.dome]) / (1 + np.exp(-1.6 * (AGES - 2.5)))
        self.selectivity /= self.selectivity[FBAR_AGES[0] - 1 : FBAR_AGES[1]].mean()
        trend = np.interp(np.arange(len(YEARS)), [0, 15, 29], [0.25, 0.65, 0.3])
        self.fbar = trend * np.exp(rng.normal(0, 0.08, len(YEARS)))
        self.deviations = np.zeros(_BURN_IN + count)
        for year in range(1, len(self.deviations)):
            self.deviations[year] = 0.4 * self.deviations[year - 1] + rng.normal(0, 0.5 * np.sqrt(1 - 0.4**2))

        numbers = np.full(len(AGES), 3e4)
        for year in range(-_BURN_IN, 0):
            numbers = self._next(numbers, self.fbar[0], year)
        rows = []
        for year, fbar in enumerate(self.fbar):
            rows.append(numbers)
            numbers = self._next(numbers, fbar, year)
        self.numbers = np.array(rows)
        self.survivors = numbers
        self.ssb = self.numbers @ (WEIGHT * MATURITY)
        self.tables, self.surveys = self._observed(rng, years_to_go[: len(YEARS)])

    def _next(self, numbers: np.ndarray, fbar: float, year: int) -> np.ndarray:
        ssb = numbers @ (WEIGHT * MATURITY)
        left = numbers * np.exp(-fbar * self.selectivity - self.m[max(year, 0)])
        recruits = 1.5e5 * ssb / (4e4 + ssb) * np.exp(self.deviations[_BURN_IN + year])
        return np.array([recruits, *left[:-2], left[-2] + left[-1]])

    def _observed(self, rng: np.random.Generator, years_to_go: np.ndarray) -> tuple[dict, dict]:
        flaws = self.flaws
        f = np.outer(self.fbar, self.selectivity)
        z = f + self.m[: len(YEARS)]
        catch = self.numbers * f / z * (1 - np.exp(-z)) * np.exp(rng.normal(0, flaws.catch_sd, f.shape))
        catch[years_to_go < flaws.reported_years] *= flaws.reported
        tables = {
            "catch": pd.DataFrame(catch, YEARS, AGES),
            "natural_mortality": list(TRUE_M * flaws.assumed_m),
            "stock_weight": list(WEIGHT),
            "maturity": list(MATURITY),
        }
        creep = (1 + flaws.creep) ** np.maximum(flaws.creep_years - years_to_go, 0)
        surveys = {}
        for name, (time, ages, catchability) in SURVEYS.items():
            alive = self.numbers * np.exp(-time * z)
            seen = alive * (alive / alive.mean(axis=0)) ** -flaws.hyperstability
            errors = rng.normal(0, 0.25, f.shape) + rng.normal(0, flaws.year_effect_sd, (len(YEARS), 1))
            index = catchability / (1 + np.exp(-1.5 * (AGES - 1.5))) * creep[:, None] * seen * np.exp(errors)
            surveys[name] = (pd.DataFrame(index[:, :ages], YEARS, AGES[:ages]), time)
        return tables, surveys

    def ssb_after(self, reported_catch: float) -> float:
        """SSB after an intermediate year at the last F, and then a year in which this catch is reported."""
        year = len(YEARS)
        numbers = self._next(self.survivors, self.fbar[-1], year)
        rates = np.linspace(0, 5, 2001)
        f = np.outer(rates, self.selectivity)
        z = f + self.m[year + 1]
        catches = (numbers * f / z * (1 - np.exp(-z))) @ WEIGHT
        fbar = np.interp(reported_catch / self.flaws.reported, catches, rates)
        return float(self._next(numbers, fbar, year + 1) @ (WEIGHT * MATURITY))
