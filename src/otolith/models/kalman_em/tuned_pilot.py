"""The pilot of an anchored fit: the shared tuned cohort analysis, with a plus group that has to add up.

The plus group gathers the survivors of the oldest true age, and is fished like that age. If the stock were too large,
more old fish would pile up there than its catches show. So its catches are a second witness to the scale, beside F at
the oldest true age, and a stronger one where fishing is light.
"""

from copy import copy
from functools import partial

import numpy as np

from otolith.biology.catch import pope_catch
from otolith.data import Stock
from otolith.errors import InputError
from otolith.models.kalman_em.pilot import HIGHEST_RATE, Pilot
from otolith.models.shared.cohort_analysis import ROUNDS, step_to_optimum, usable_catch
from otolith.models.shared.cohorts import TIE_SD, Cohorts
from otolith.models.shared.f_ratios import FRatios
from otolith.models.shared.tuning import Series, tuning_series
from otolith.numerics.arrays import Array
from otolith.numerics.least_squares import levenberg_marquardt

_LEAST_OVER_CATCH = 1.3  # keeps the plus group above its catch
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


class TunedPilot:
    """The analysis at its optimum. `ratio` is the F expected at the oldest true age over that at the two before."""

    def __init__(self, stock: Stock, mortality: Array, ratio: float = 1.0) -> None:
        analysis = _Analysis(stock, mortality, ratio)
        series, x = tuning_series(stock, analysis.cohorts.ages), analysis.start()
        for _ in range(ROUNDS):
            series = [each.reweighted(*analysis.all_ages(x), mortality) for each in series]
            x = levenberg_marquardt(partial(analysis.misfit, series=series), x, longest_step=1.0, iterations=25).x
        self.pilot = Pilot(*analysis.numbers_and_rates(x), *analysis.errors_of_scale(x, series))
        self._analysis = analysis
        self._series = series
        self._x = x

    def under(self, factors: FRatios) -> Pilot:
        """The pilot if the assumed ratios were multiplied by `factors`, which are near 1."""
        other = copy(self._analysis)
        other.cohorts = other.cohorts.with_ratios(factors)
        changed, _ = other.misfit(self._x, self._series)
        step = step_to_optimum(*self._analysis.misfit(self._x, self._series), changed)
        numbers, rates = other.numbers_and_rates(self._x + step)
        return self.pilot._replace(numbers=numbers, rates=rates)


class _Analysis:
    """x is the log of each cohort's last survivors, and lastly of the plus group's first numbers."""

    def __init__(self, stock: Stock, mortality: Array, ratio: float) -> None:
        self.cohorts = cohorts = Cohorts(stock, usable_catch(stock), mortality, ratio, guess_once=True)
        self.plus_catch, self.plus_m = cohorts.all_catch[:, -1], mortality[:, -1]
        self.plus_years = np.flatnonzero((self.plus_catch > 0) & (cohorts.trust[:, -1] > 0))
        self.plus_weights = cohorts.trust[self.plus_years, -1] / TIE_SD

    def start(self) -> Array:
        x = self.cohorts.first_guess()
        numbers, _ = self.cohorts.settle(x)
        return np.append(x, np.log(numbers[0, -1]))

    def all_ages(self, x: Array) -> tuple[Array, Array]:
        """N and F, the plus group's included."""
        numbers, f = self.cohorts.settle(x[:-1])
        (plus,), _ = self._plus_group(x[None])
        removed = self.plus_catch * np.exp(self.plus_m / 2)
        numbers[:, -1] = np.maximum(plus, _LEAST_OVER_CATCH * removed)
        f[:, -1] = self.cohorts.carried_f[:, -1] - np.log1p(-removed / numbers[:, -1])
        return numbers, f

    def numbers_and_rates(self, x: Array) -> tuple[Array, Array]:
        """N and the share of it that is caught."""
        numbers, f = self.all_ages(x)
        return numbers, np.minimum(pope_catch(1.0, f, self.cohorts.all_m), HIGHEST_RATE)

    def misfit(self, x: Array, series: list[Series]) -> tuple[Array, Array]:
        """Standardised residuals and their derivatives, the plus group's last."""
        residuals, jacobian = self.cohorts.residuals(x[:-1], series)
        numbers, f = self._plus_group(np.vstack([x, x + _STEP * np.eye(len(x))]))
        years = self.plus_years
        expected = pope_catch(numbers[:, years], f[:, years], self.plus_m[years])
        plus = self.plus_weights * np.log(self.plus_catch[years] / expected)
        slopes = (plus[1:] - plus[0]).T / _STEP
        return np.append(residuals, plus[0]), np.vstack([np.pad(jacobian, ((0, 0), (0, 1))), slopes])

    def _plus_group(self, points: Array) -> tuple[Array, Array]:
        """Its numbers and F by year, for each row of `points`. The rows differ from the first by small steps."""
        cohorts, x = self.cohorts, points[0, :-1]
        _, f, survivors = (cells[:, -3:] for cells in cohorts.population(x))
        _, moved_f, moved_survivors = (cells[:, -3:] for cells in cohorts.population(x + _STEP))
        steps = (points[:, :-1] - x)[:, cohorts.cohort[:, -3:]] / _STEP  # a cell depends on its own cohort alone
        f, survivors = f + (moved_f - f) * steps, survivors + (moved_survivors - survivors) * steps
        # The nearest ages stand in for an oldest true age that was not caught.
        plus_f: Array = cohorts.plus_ratio * np.where(f[:, :, -1] > 0, f[:, :, -1], f.mean(axis=2))
        numbers = np.empty(plus_f.shape)
        numbers[:, 0] = np.exp(points[:, -1])
        for t in range(len(self.plus_m) - 1):
            numbers[:, t + 1] = survivors[:, t, -1] + numbers[:, t] * np.exp(-plus_f[:, t] - self.plus_m[t])
        return numbers, plus_f

    def errors_of_scale(self, x: Array, series: list[Series]) -> tuple[float, float, float]:
        """For the oldest true age's mean log numbers: `Pilot.leverage`, `plus_leverage` and `scale_sd`."""
        cohorts, survivors = self.cohorts, x[:-1]
        _, jacobian = self.misfit(x, series)
        now, moved = (np.log(cohorts.population(at)[0][:, -1]) for at in (survivors, survivors + _STEP))
        gradient = np.bincount(cohorts.cohort[:, -1], (moved - now) / _STEP / len(now), len(x))
        influence = jacobian @ np.linalg.pinv(jacobian.T @ jacobian, hermitian=True) @ gradient  # of each residual
        of_true_ages, of_plus_group = np.split(influence, [-len(self.plus_years)])

        raised = cohorts.with_ratios(FRatios(oldest=np.e))
        per_log_ratio = raised.residuals(survivors, series)[0] - cohorts.residuals(survivors, series)[0]
        leverage, plus_leverage = of_true_ages @ per_log_ratio, of_plus_group @ self.plus_weights
        return abs(float(leverage)), abs(float(plus_leverage)), float(np.linalg.norm(influence))
