"""The pilot of an anchored fit: the shared tuned cohort analysis, with a plus group that has to add up.

The plus group gathers the survivors of the oldest true age, and is fished like that age. If the stock were too large,
more old fish would pile up there than its catches show. So its catches are a second witness to the scale, beside F at
the oldest true age, and a stronger one where fishing is light.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from otolith.biology.catch import pope_catch
from otolith.data import Stock
from otolith.errors import InputError
from otolith.models.kalman_em.pilot import HIGHEST_RATE, Pilot
from otolith.models.shared.cohort_analysis import usable_catch
from otolith.models.shared.cohorts import TIE_SD, Cohorts
from otolith.models.shared.tuning import Series, tuning_series
from otolith.numerics.arrays import Array
from otolith.numerics.least_squares import levenberg_marquardt

_LEAST_OVER_CATCH = 1.3  # keeps the plus group above its catch
_ROUNDS = 4  # of fitting and then weighting the series anew
_FEWEST_YEARS = 5  # with a catch in both the plus group and the age before it
_STEP = 1e-6


def can_be_tuned(stock: Stock) -> bool:
    """Whether there is a fished plus group, and the gaps in the catch are few enough to fill.

    Without a plus group, least squares would shrink a lightly fished stock, as high F hides the noise in the catches.
    """
    try:
        analysis = _Analysis(stock, np.zeros((len(stock.years), len(stock.ages))), 1.0)
    except InputError:
        return False
    return bool(stock.plus_group) and len(analysis.plus_years) >= _FEWEST_YEARS


def tuned_pilot(stock: Stock, mortality: Array, ratio: float = 1.0) -> Pilot:
    """`ratio` is the F expected at the oldest true age over that at the two before."""
    analysis = _Analysis(stock, mortality, ratio)
    series, x = tuning_series(stock, analysis.ages), analysis.start()
    for _ in range(_ROUNDS):
        series = [each.reweighted(*analysis.all_ages(x), mortality) for each in series]
        x = levenberg_marquardt(partial(analysis.misfit, series=series), x, longest_step=1.0, iterations=25).x
    numbers, f = analysis.all_ages(x)
    rates = np.minimum(pope_catch(1.0, f, mortality), HIGHEST_RATE)
    return Pilot(numbers, rates, *analysis.errors_of_scale(x, series))


class _Analysis(Cohorts):
    """x is the log of each cohort's last survivors, and lastly of the plus group's first numbers."""

    def __init__(self, stock: Stock, mortality: Array, ratio: float) -> None:
        super().__init__(stock, usable_catch(stock), mortality, ratio)
        self.plus_catch, self.plus_m = self.all_catch[:, -1], mortality[:, -1]
        self.plus_years = np.flatnonzero((self.plus_catch > 0) & (self.trust[:, -1] > 0))
        self.plus_weights = self.trust[self.plus_years, -1] / TIE_SD

    def _assumptions(self) -> tuple[NDArray[np.intp], Array, Array]:
        """The guess at a typical F counts once. Repeated every year, it would shrink a lightly fished stock."""
        cells, weights, targets = super()._assumptions()
        guesses = np.count_nonzero(weights, axis=1) == 1
        share = np.where(guesses, 1 / np.sqrt(max(guesses.sum(), 1)), 1.0)
        return cells, weights * share[:, None], targets * share

    def start(self) -> Array:
        x = self.first_guess()
        return np.append(x, np.log(self.settle(x)[0][0, -1]))

    def all_ages(self, x: Array) -> tuple[Array, Array]:
        """N and F, the plus group's included."""
        numbers, f = self.settle(x[: self.size])
        removed = self.plus_catch * np.exp(self.plus_m / 2)
        numbers[:, -1] = np.maximum(self._plus_group(x[None])[0][0], _LEAST_OVER_CATCH * removed)
        f[:, -1] = self.carried_f[:, -1] - np.log1p(-removed / numbers[:, -1])
        return numbers, f

    def misfit(self, x: Array, series: list[Series]) -> tuple[Array, Array]:
        """Standardised residuals and their derivatives, the plus group's last."""
        residuals, jacobian = self.residuals(x[: self.size], series)
        numbers, f = self._plus_group(np.vstack([x, x + _STEP * np.eye(len(x))]))
        years = self.plus_years
        expected = pope_catch(numbers[:, years], f[:, years], self.plus_m[years])
        plus = self.plus_weights * np.log(self.plus_catch[years] / expected)
        slopes = (plus[1:] - plus[0]).T / _STEP
        return np.append(residuals, plus[0]), np.vstack([np.pad(jacobian, ((0, 0), (0, 1))), slopes])

    def _plus_group(self, points: Array) -> tuple[Array, Array]:
        """Its numbers and F by year, for each row of `points`. The rows differ from the first by small steps."""
        x = points[0, : self.size]
        _, f, survivors = (cells[:, -3:] for cells in self._population(x))
        _, moved_f, moved_survivors = (cells[:, -3:] for cells in self._population(x + _STEP))
        steps = (points[:, : self.size] - x)[:, self.cohort[:, -3:]] / _STEP  # a cell depends on its own cohort alone
        f, survivors = f + (moved_f - f) * steps, survivors + (moved_survivors - survivors) * steps
        plus_f: Array = np.where(
            f[:, :, -1] > 0, f[:, :, -1], f.mean(axis=2)
        )  # the nearest ages stand in for one not caught
        numbers = np.empty(plus_f.shape)
        numbers[:, 0] = np.exp(points[:, -1])
        for t in range(len(self.plus_m) - 1):
            numbers[:, t + 1] = survivors[:, t, -1] + numbers[:, t] * np.exp(-plus_f[:, t] - self.plus_m[t])
        return numbers, plus_f

    def errors_of_scale(self, x: Array, series: list[Series]) -> tuple[float, float, float]:
        """For the oldest true age's mean log numbers: `Pilot.leverage`, `plus_leverage` and `scale_sd`."""
        residuals, jacobian = self.misfit(x, series)
        now = np.log(self._population(x[: self.size])[0][:, -1])
        moved = np.log(self._population(x[: self.size] + _STEP)[0][:, -1])
        gradient = np.bincount(self.cohort[:, -1], (moved - now) / _STEP / len(now), len(x))
        influence = jacobian @ np.linalg.pinv(jacobian.T @ jacobian, hermitian=True) @ gradient  # of each residual

        assumed = self.assumptions
        self.oldest_ratio *= np.e
        self.assumptions = self._assumptions()
        per_log_ratio = self.misfit(x, series)[0] - residuals
        self.oldest_ratio, self.assumptions = self.oldest_ratio / np.e, assumed

        plus = influence[-len(self.plus_years) :] @ self.plus_weights
        return abs(float(influence @ per_log_ratio)), abs(float(plus)), float(np.linalg.norm(influence))
