"""The Laplace approximation over the last few years, with the earlier ones integrated out."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from otolith.numerics.arrays import Array, scattered
from otolith.numerics.banded import Band
from otolith.numerics.laplace.marginal import Marginal, Mode
from otolith.numerics.laplace.term import Use


@dataclass(frozen=True)
class Past:
    """The years integrated out, as seen from the earliest states left.

    Their density is a quadratic about `centre`, and their share of ½ log det H has the slope `tilt`.

    Attributes:
        first, first_term: the earliest years whose state, and whose term, are still in play.
    """

    centre: Array
    gradient: Array
    hessian: Array
    tilt: Array
    first: int = 0
    first_term: int = 0


@dataclass(frozen=True)
class Series:
    """The terms of a model whose state has `size` elements a year.

    The first has a row for every year. Each other has one for a run of years, and a view of the same data.
    """

    uses: list[Use]
    size: int
    lags: int
    theta: Array

    def terms(self, first: int, last: int, first_state: int) -> list[Use]:
        """Those of the years from `first` to `last`, with the states counted from the year `first_state`."""
        found = []
        for use in self.uses:
            start = use.states[0, 0] // self.size
            part = use.rows(slice(max(first - start, 0), max(last + 1 - start, 0)))
            if len(part.states):
                found.append(replace(part, states=part.states - first_state * self.size))
        return found


class Window(Marginal):
    """The years after `past`, up to `last`. Only the data of that last year may change while it is in use."""

    def __init__(self, series: Series, past: Past, last: int) -> None:
        self.series, self.theta, self.past, self.held = series, series.theta, past, len(past.centre)
        self.years = slice(past.first, last + 1)
        terms, states = series.terms(past.first_term, last, past.first), (last + 1 - past.first) * series.size
        super().__init__(terms, states, len(self.theta), dense_blocks=self.held)
        self._evaluated: deque[tuple[Array, Array, list[list[Array]]]] = deque(maxlen=2)
        self._last_year = {use.term: use for use in series.terms(last, last, past.first)}
        self._row = series.uses[0].data[last]
        low, high = np.tril_indices(self.held)
        self._past_hessian = scattered(self.band.position(low, high), past.hessian[low, high], self.band.length)

    def _outputs(self, states: Array) -> list[list[Array]]:
        """At states seen before, only those of the last year's terms whose data have changed are evaluated again."""
        seen = next((entry for entry in self._evaluated if entry[0] is states), None)
        if seen is None:
            outputs = [use.call(use.term.second_order, states, self.theta) for use in self.uses]
            self._evaluated.appendleft((states, self._row.copy(), outputs))
            return outputs
        _, row_then, outputs = seen
        changed = row_then != self._row
        row_then[:] = self._row
        for use, own in zip(self.uses, outputs, strict=True):
            last = self._last_year.get(use.term)
            if last is not None and changed.dot(use.term.reads):
                for part, row in zip(own, last.call(use.term.second_order, states, self.theta), strict=True):
                    part[-1] = row
        return outputs

    def joint(self, states: Array, theta: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = self._assembled(self._outputs(states))
        offset = states[: self.held] - self.past.centre
        pull = self.past.hessian.dot(offset)
        gradient[: self.held] += self.past.gradient + pull
        return value + offset.dot(self.past.gradient + pull / 2), gradient, hessian + self._past_hessian

    def nll(self, mode: Mode) -> float:
        return mode.nll + self.past.tilt.dot(mode.states[: self.held] + mode.step[: self.held] - self.past.centre)

    def past_before(self, first: int, mode: Mode) -> Past:
        """Integrate out the states before the year `first`, at this mode."""
        first_term = first + self.series.lags
        early = Window(self.series, self.past, first_term - 1)  # all the terms that hold those states
        states, inverse = (mode.states + mode.step)[: early.states], mode.factor.inverse()
        _, gradient, entries = early.joint(states, self.theta)
        hessian, tilt = early.band.dense(entries), np.zeros(early.states)
        tilt[: self.held] = self.past.tilt
        for use, (_, own_gradient, _) in zip(early.uses, early._outputs(states), strict=True):
            rows, columns = use.term.hessian_pattern
            weights = inverse[self.band.inverse_position(use.states[:, rows], use.states[:, columns])]
            weights *= np.where(rows == columns, 0.5, 1.0)
            swept = use.call(use.term.lagrangian, states, self.theta, weights, np.zeros(use.states.shape))[0]
            tilt += scattered(use.states.ravel(), (swept[:, : use.states.shape[1]] - own_gradient).ravel(), len(tilt))
        gone = (first - self.past.first) * self.series.size
        leading = Band(gone, early.band.width)
        own_factor = leading.factor(entries.reshape(early.states, -1)[:gone, : leading.width + 1])
        coupling = hessian[:gone, gone:]
        gain = (own_factor.solve(coupling) if own_factor else np.linalg.solve(hessian[:gone, :gone], coupling)).T
        gradient, hessian, tilt = (part[gone:] - gain @ part[:gone] for part in (gradient, hessian[:, gone:], tilt))
        return Past(states[gone:], gradient, hessian, tilt, first, first_term)
