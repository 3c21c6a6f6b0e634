"""A quick cohort analysis tuned to the surveys, for models that need a first guess or a scale.

Pope's equation gives every number from the catches and one unknown for each cohort, its survivors. These are fitted
by least squares in logs to the surveys, each series with its own catchability and variance, and to two assumptions:

- F at the oldest true age is near the mean of the ages before it. This is what sets the scale.
- F in the last year with a catch is near its mean over the years before (shrinkage).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from otolith.biology.spawning import spawning_biomass_at_age
from otolith.data import Stock
from otolith.errors import InputError
from otolith.models.shared.cohorts import Cohorts
from otolith.models.shared.f_ratios import FRatios
from otolith.models.shared.gaps import FilledCatch, fill_catch
from otolith.models.shared.tuning import Series, tuning_series
from otolith.numerics.arrays import Array
from otolith.numerics.least_squares import levenberg_marquardt

ROUNDS = 4  # of fitting and then weighting the series anew


class CohortAnalysis(NamedTuple):
    """Numbers on 1 January (all positive), F and M, for all of the stock's years and ages.

    Years before the first catch and after the last take the nearest year's F.

    Attributes:
        catch: the catch that was used, with the cells that were filled.
        series_sd: the SD of log residuals of each series used, by survey and age (None for a yearly index).
        scale_sd: the standard error of mean log abundance, if the assumptions hold. A large one means no scale.
        numbers_under: gives the numbers under slightly different assumptions about F at the oldest ages.
    """

    numbers: Array
    f: Array
    m: Array
    catch: FilledCatch
    series_sd: dict[tuple[str, int | None], float]
    scale_sd: float
    numbers_under: Callable[[FRatios], Array]

    def ssb(self, stock: Stock) -> Array:
        return spawning_biomass_at_age(self.numbers, self.f, self.m, *stock.spawning()).sum(axis=1)


def cohort_analysis(stock: Stock, *, m: Array | float | None = None, oldest_ratio: float = 1.0) -> CohortAnalysis:
    """Analyse the stock with its own M, or with `m`. `oldest_ratio` is F at the oldest true age over the ages before.

    Raises `InputError` without M, with too few years or ages, or if too much of the catch is missing.
    """
    shape = len(stock.years), len(stock.ages)
    mortality = stock.at("natural_mortality") if m is None else np.broadcast_to(m, shape).astype(float)
    catch = usable_catch(stock)
    cohorts = Cohorts(stock, catch, mortality, oldest_ratio)
    series = tuning_series(stock, cohorts.ages)
    survivors = cohorts.first_guess()
    for _ in range(ROUNDS):
        numbers, f = cohorts.settle(survivors)
        series = [each.reweighted(numbers, f, mortality) for each in series]

        def residuals(x: Array, series: list[Series] = series) -> tuple[Array, Array]:
            return cohorts.residuals(x, series)

        survivors = levenberg_marquardt(residuals, survivors, longest_step=1.0, iterations=25).x
    numbers, f = cohorts.settle(survivors)
    spread = {each.key: each.reweighted(numbers, f, mortality).sd for each in series}
    numbers_under = partial(_numbers_under, cohorts, survivors, series)
    return CohortAnalysis(numbers, f, mortality, catch, spread, cohorts.scale_sd(survivors, series), numbers_under)


def _numbers_under(cohorts: Cohorts, survivors: Array, series: list[Series], factors: FRatios) -> Array:
    """The numbers by year and age if the assumed ratios were multiplied by `factors`, which are near 1."""
    other = cohorts.with_ratios(factors)
    step = step_to_optimum(*cohorts.residuals(survivors, series), other.residuals(survivors, series)[0])
    return other.settle(survivors + step)[0]


def step_to_optimum(residuals: Array, jacobian: Array, changed: Array) -> Array:
    """How far a least-squares optimum moves when its residuals become `changed`: one step of Gauss and Newton."""
    return np.asarray(np.linalg.lstsq(jacobian, residuals - changed)[0], dtype=float)


def usable_catch(stock: Stock) -> FilledCatch:
    """The catch with its gaps filled, or an `InputError` if it is too little for a cohort analysis. This is quick."""
    catch = fill_catch(stock)
    fished = catch.values[:, : len(stock.true_ages)] > 0
    if fished.any(axis=0).sum() < 2 or fished.any(axis=1).sum() < 3:
        raise InputError(f"{stock.name}: a cohort analysis needs catches in 3 years, at 2 ages below any plus group.")
    return catch
