"""The surveys as the series that the cohort analysis is tuned to: one for each age, or one for a yearly index."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from otolith.data import Stock, Survey
from otolith.numerics.arrays import Array

FEWEST_VALUES = 3
_LEAST_SD, _PRIOR_SD, _PRIOR_VALUES = 0.2, 0.5, 3  # keep a short or lucky series from taking all the weight


@dataclass(frozen=True)
class Series:
    """Positive values, each proportional to Σ worth × N exp(−F f_share − M m_share) over some ages.

    The arrays have a row for each value, and a column for each of `ages`. An index that follows the fishery
    (`exploitable`) counts each age by its share of F.

    Attributes:
        others: the log of what the plus group multiplies the sum by, held as it is during one round of fitting.
        weights: of each value: 1 / sd, and less for an outlier.
    """

    key: tuple[str, int | None]
    rows: NDArray[np.intp]
    ages: NDArray[np.intp]
    logs: Array
    worth: Array
    f_share: Array
    m_share: Array
    exploitable: bool
    true_ages: int
    sd: float = _PRIOR_SD
    selected: Array | None = None
    others: Array | float = 0.0
    weights: Array | float = 1.0

    def reweighted(self, numbers: Array, f: Array, m: Array) -> "Series":
        """With the variance, and all else that a round holds fixed, taken from these N, F and M at all ages."""
        selected = self.worth
        if self.exploitable:
            pattern = f[np.ix_(self.rows, self.ages)] + 1e-3 * f[:, self.ages].mean(axis=0) + 1e-12
            selected = self.worth * pattern / pattern.sum(axis=1, keepdims=True)
        at_age = selected * self._alive(numbers, f, m, len(self.ages))
        total = at_age.sum(axis=1)
        misfit = self.logs - np.log(total)
        misfit -= misfit.mean()
        variance = (misfit @ misfit + _PRIOR_VALUES * _PRIOR_SD**2) / (misfit.size - 1 + _PRIOR_VALUES)
        sd = max(float(np.sqrt(variance)), _LEAST_SD)
        weights = 1 / np.sqrt(np.maximum(np.abs(misfit) / (2 * sd), 1.0)) / sd  # Huber's, from 2 SD
        others = np.log(total / at_age[:, self.ages < self.true_ages].sum(axis=1))
        return replace(self, sd=sd, selected=selected, others=others, weights=weights)

    def residuals(
        self, numbers: Array, f: Array, m: Array, slope_n: Array, slope_f: Array, cohort: NDArray[np.intp]
    ) -> tuple[Array, Array]:
        """Weighted log residuals at the best catchability, and their derivatives in each cohort's unknown.

        The arrays hold the true ages; `slope_n` and `slope_f` are the derivatives of log N and of F.
        """
        assert self.selected is not None
        count = int((self.ages < self.true_ages).sum())
        cells = self.rows[:, None], self.ages[:count]
        at_age = self.selected[:, :count] * self._alive(numbers, f, m, count)
        total = at_age.sum(axis=1)
        slopes = at_age / total[:, None] * (slope_n[cells] - self.f_share[:, :count] * slope_f[cells])
        jacobian = np.zeros((len(total), cohort[-1, 0] + 1))
        jacobian[np.arange(len(total))[:, None], cohort[cells]] = slopes
        misfit = np.log(total) + self.others - self.logs
        weights = np.broadcast_to(self.weights, total.shape)
        share = weights**2 / (weights @ weights)
        return weights * (misfit - share @ misfit), weights[:, None] * (jacobian - share @ jacobian)

    def _alive(self, numbers: Array, f: Array, m: Array, count: int) -> Array:
        cells = self.rows[:, None], self.ages[:count]
        return numbers[cells] * np.exp(-f[cells] * self.f_share[:, :count] - m[cells] * self.m_share[:, :count])


def tuning_series(stock: Stock, true_ages: int) -> list[Series]:
    """Every series that follows abundance at some true age and has enough positive values."""
    found = []
    for survey in stock.surveys:
        counted = counted_by(stock, survey)
        if counted is None:
            continue
        worth, f_share, m_share = counted
        values = survey.index.on(stock.years)
        for column, seen in enumerate(stock.ages_seen(survey)):
            ages = np.flatnonzero(seen)
            known = np.isfinite(worth[:, ages] + f_share[:, ages] + m_share[:, ages]).all(axis=1)
            counts_some = (worth[:, ages[ages < true_ages]] > 0).any(axis=1)
            rows = np.flatnonzero((values[:, column] > 0) & known & counts_some)
            if rows.size >= FEWEST_VALUES:
                key = survey.name, survey.ages[column] if survey.by_age else None
                cells = np.ix_(rows, ages)
                parts = np.log(values[rows, column]), worth[cells], f_share[cells], m_share[cells]
                found.append(Series(key, rows, ages, *parts, survey.measure == "exploitable-biomass", true_ages))
    return found


def counted_by(stock: Stock, survey: Survey) -> tuple[Array, Array, Array] | None:
    """What a fish adds to the index, and the shares of F and M before it; None if it does not follow abundance."""
    time = np.full((len(stock.years), len(stock.ages)), survey.time)
    match survey.measure:
        case "numbers":
            return np.ones(time.shape), time, time
        case "biomass":
            return stock.at("stock_weight", gaps=True), time, time
        case "exploitable-biomass":
            middle = np.full(time.shape, 0.5)
            return stock.at("catch_weight", gaps=True), middle, middle
        case "ssb":
            mature = stock.at("maturity", gaps=True) * stock.at("stock_weight", gaps=True)
            return mature, stock.at("f_before_spawning", gaps=True), stock.at("m_before_spawning", gaps=True)
    return None
