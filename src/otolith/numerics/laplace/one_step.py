"""One-step-ahead residuals from the Laplace approximation, by a fixed-lag smoother."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import wrightomega

from otolith.numerics.arrays import LOG_2PI, Array, scattered
from otolith.numerics.laplace.marginal import Marginal, Mode
from otolith.numerics.laplace.model import LaplaceModel, column_slices, data_table
from otolith.numerics.laplace.term import Use

PRIOR_SD = 10.0
NUDGE = 1e-6
FIRST_WINDOW, WINDOW = 15, 10
"""The years kept in play: at first, while the start is loosely held, and later. Earlier ones hardly move any more."""


@dataclass(frozen=True)
class _Past:
    """The years integrated out, as seen from the earliest states left.

    Their density is a quadratic about `centre`, and their share of ½ log det H has the slope `tilt`.
    """

    centre: Array
    gradient: Array
    hessian: Array
    tilt: Array


class _Window(Marginal):
    def __init__(self, terms: Use, past: _Past, states: int, parameters: int) -> None:
        super().__init__([terms], states, parameters, dense_blocks=len(past.centre))
        self.past, self.held = past, len(past.centre)
        self._evaluated: deque[tuple[Array, list[Array]]] = deque(maxlen=2)
        self._last_year = Use(terms.term, terms.states[-1:], terms.parameters[-1:], terms.data[-1:])
        rows, columns = np.tril_indices(self.held)
        self._past_hessian = scattered(self.band.position(rows, columns), past.hessian[rows, columns], self.band.length)

    def joint(self, states: Array, theta: Array) -> tuple[float, Array, Array]:
        """Only the last year's data change, so at states seen before, only its term is evaluated again."""
        (use,) = self.uses
        rows = next((rows for seen, rows in self._evaluated if seen is states), None)
        if rows is None:
            rows = use.call(use.term.second_order, states, theta)
            self._evaluated.appendleft((states, rows))
        else:
            for part, last in zip(rows, self._last_year.call(use.term.second_order, states, theta), strict=True):
                part[-1] = last
        value, gradient, hessian = self._assembled([rows])
        offset = states[: self.held] - self.past.centre
        pull = self.past.hessian.dot(offset)
        gradient[: self.held] += self.past.gradient + pull
        return value + offset.dot(self.past.gradient + pull / 2), gradient, hessian + self._past_hessian

    def solved(self, theta: Array, fallback: Array, tolerance: float, start: Array) -> Mode | None:
        return self.mode(theta, start, tolerance=tolerance) or self.mode(theta, fallback, tolerance=tolerance)

    def nll(self, mode: Mode) -> float:
        return mode.nll + self.past.tilt.dot(mode.states[: self.held] + mode.step[: self.held] - self.past.centre)

    def nudged_slope(self, mode: Mode) -> float:
        """The slope of the nll in an observation that has just been nudged. The states follow it to first order."""
        change = self.joint(mode.states, mode.theta)[1] - mode.gradient
        moved = self.mode(mode.theta, mode.states - mode.factor.solve(change), tolerance=np.inf)
        return np.nan if moved is None else (self.nll(moved) - self.nll(mode)) / NUDGE

    def folded(self, states: Array, theta: Array, covariance: Array, size: int) -> _Past:
        """Integrate out the first `size` states, whose terms are all here. `covariance` is from all data so far."""
        _, gradient, entries = self.joint(states, theta)
        hessian = self.band.dense(entries)
        (use,) = self.uses
        rows, columns = use.term.hessian_pattern
        weights = covariance[use.states[:, rows], use.states[:, columns]] * np.where(rows == columns, 0.5, 1.0)
        swept = use.call(use.term.third_order, states, theta, weights)[0][:, : use.states.shape[1]]
        swept -= use.call(use.term.second_order, states, theta)[1]
        tilt = scattered(use.states.ravel(), swept.ravel(), len(states))
        tilt[: self.held] += self.past.tilt
        gain = np.linalg.solve(hessian[:size, :size], hessian[:size, size:]).T
        return _Past(
            states[size:].copy(), *(part[size:] - gain @ part[:size] for part in (gradient, hessian[:, size:], tilt))
        )


def one_step_residuals(
    model: LaplaceModel,
    data: Mapping[str, Array],
    observations: Sequence[str],
    theta: Array,
    states: Array,
    *,
    several_modes: bool = False,
) -> Array:
    """A residual for each value of the named data, taken in order of year, name and column. NaN where there is none.

    With ℓ(x) the Laplace nll of the observations so far, the latest being x, the residual r belongs to the normal
    density with the same rise Δ = r²/2 + log sd + log(2π)/2 and the same slope ℓ′ = r / sd. The first state gets
    a wide normal prior, so that there is a prediction.

    Args:
        model: one without a separate first-year term.
        states: the fitted states, a row per year, to start from.
        several_modes: whether an observation far from its prediction can leave the states in a false minimum, as
            with heavy tails. Each solve is then repeated from the fitted states, and the lower minimum is kept.
    """
    (whole,) = model.marginal(data).uses
    columns, size = column_slices(data_table(data)[0]), model.states
    values_at, flags_at = (np.r_[*(columns[name + ending] for name in observations)] for ending in ("", "_observed"))
    table, seen = whole.data.copy(), whole.data[:, flags_at] > 0
    table[:, flags_at] = 0
    residuals, current = np.full(seen.shape, np.nan), states.copy()
    past = _Past(np.zeros(size), np.zeros(size), np.eye(size) / PRIOR_SD**2, np.zeros(size))
    first = first_term = 0  # the earliest state, and the earliest year's term, still in play

    def window_to(last: int) -> _Window:
        rows = slice(first_term, last + 1)
        terms = Use(whole.term, whole.states[rows] - first * size, whole.parameters[rows], table[rows])
        return _Window(terms, past, (last + 1 - first) * size, len(theta))

    for year in range(len(table)):
        window, fitted = window_to(year), states[first : year + 1].ravel()
        solved = partial(window.solved, theta, fitted, 1e-3 if first else 1e-9)  # early years are loosely held
        current[year] += (current - states)[max(year - 1, 0)]
        mode = solved(current[first : year + 1].ravel())
        for column in np.flatnonzero(seen[year]):
            before, table[year, flags_at[column]] = mode, 1
            mode = solved(fitted if mode is None else mode.states)
            if (
                several_modes
                and (other := solved(fitted)) is not None
                and (mode is None or other.joint < mode.joint - 0.01)
            ):
                mode = other
            if mode is not None and before is not None:
                table[year, values_at[column]] += NUDGE
                slope = window.nudged_slope(mode)
                table[year, values_at[column]] -= NUDGE
                # Eliminating sd leaves r² + log r² = 2Δ + log(ℓ′² / 2π), which Wright's ω solves.
                level = 2 * (window.nll(mode) - window.nll(before)) + np.log(slope**2 + 1e-300) - LOG_2PI
                residuals[year, column] = np.sign(slope) * np.sqrt(wrightomega(level))
        current[first : year + 1] = (fitted if mode is None else mode.states + mode.step).reshape(-1, size)
        for _ in range(2):  # the window narrows by a year each year, from its widest to its usual length
            if mode is None or year < FIRST_WINDOW or year - first < WINDOW + model.lags - 1:
                break
            last, held = first + model.lags, size * (model.lags + 1)
            skipped = window.states - (year + 1 - first) * size
            covariance = mode.factor.solve(np.eye(window.states, held, -skipped))[skipped:]
            past = window_to(last).folded(current[first : last + 1].ravel(), theta, covariance, size)
            first, first_term = first + 1, last + 1
    return residuals
