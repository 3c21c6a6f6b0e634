"""One-step-ahead residuals from the Laplace approximation, by a fixed-lag smoother."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import wrightomega

from otolith.numerics.arrays import LOG_2PI, Array
from otolith.numerics.banded import Index
from otolith.numerics.laplace.marginal import Mode
from otolith.numerics.laplace.model import LaplaceModel, column_slices, data_table
from otolith.numerics.laplace.term import Use
from otolith.numerics.laplace.window import Past, Series, Window

PRIOR_SD = 10.0
SMALLEST_NUDGE = 1e-6
FIRST_WINDOW, WINDOW = 15, 10
"""The years kept in play: at first, while the start is loosely held, and later. Earlier ones hardly move any more."""
SHORT_WINDOW, WORTH_SHORTENING = 4, 20
"""The years kept in play between one observation and the next, in a year with at least this many of them."""
AGREEMENT = 0.02
"""How closely a short window must match the whole one in the nll of the year's observations so far."""


def one_step_residuals(
    model: LaplaceModel,
    data: Mapping[str, Array],
    observations: Sequence[str],
    theta: Array,
    states: Array,
    *,
    several_modes: bool = False,
    further: Sequence[Use] = (),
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
        further: terms of one year's state that apply only in a run of years, and read the same data.
    """
    (whole,) = model.marginal(data).uses
    columns, size = column_slices(data_table(data)[0]), model.states
    values_at, flags_at = (np.r_[*(columns[name + ending] for name in observations)] for ending in ("", "_observed"))
    seen = whole.data[:, flags_at] > 0
    table = whole.data.copy()
    table[:, flags_at] = 0
    uses = [replace(use, data=table[use.states[0, 0] // size :][: len(use.states)]) for use in (whole, *further)]
    series = Series(uses, size, model.lags, theta)
    residuals, current = np.full(seen.shape, np.nan), states.copy()
    past = Past(np.zeros(size), np.zeros(size), np.eye(size) / PRIOR_SD**2, np.zeros(size))
    for year, row in enumerate(table):
        window, own = Window(series, past, year), seen[year]
        tolerance = 1e-3 if past.first else 1e-9  # early years are loosely held
        walk = _Year(row, values_at[own], flags_at[own], states, tolerance, several_modes)
        current[year] += (current - states)[max(year - 1, 0)]
        mode = walk.solved(window, current[window.years].ravel())
        residuals[year, own], modes = walk.shortened(window, mode) or walk.through(window, mode)
        mode = modes[-1]
        found = states[window.years].ravel() if mode is None else mode.states + mode.step
        current[window.years] = found.reshape(-1, size)
        # The window narrows by a year each year, from its widest to its usual length.
        first = min(past.first + 2, year + 2 - WINDOW - model.lags)
        if mode is not None and year >= FIRST_WINDOW and first > past.first:
            past = window.past_before(first, mode)
    return residuals


@dataclass(frozen=True)
class _Year:
    """One year's observations, to be let in one by one: where each value and its flag stand in the `row` of data."""

    row: Array
    values_at: Index
    flags_at: Index
    fitted: Array
    tolerance: float
    several_modes: bool

    def solved(self, window: Window, start: Array | None) -> Mode | None:
        """From `start`, or failing that from the fitted states."""
        mode = None if start is None else window.mode(window.theta, start, tolerance=self.tolerance)
        return mode or window.mode(window.theta, self.fitted[window.years].ravel(), tolerance=self.tolerance)

    def through(self, window: Window, mode: Mode | None) -> tuple[Array, list[Mode | None]]:
        """From the mode without these observations, their residuals, and the modes with none, one, two and so on."""
        rises, slopes = np.full((2, len(self.flags_at)), np.nan)
        self.row[self.flags_at] = 0
        modes, nll = [mode], np.nan if mode is None else window.nll(mode)
        for i, (value_at, flag_at) in enumerate(zip(self.values_at, self.flags_at, strict=True)):
            self.row[flag_at] = 1
            mode = self.solved(window, None if mode is None else mode.states)
            other = self.solved(window, None) if self.several_modes else None
            if other is not None and (mode is None or other.joint < mode.joint - 0.01):
                mode = other
            modes.append(mode)
            before, nll = nll, np.nan if mode is None else window.nll(mode)
            if mode is not None:
                rises[i], slopes[i] = nll - before, self._slope(window, mode, nll, value_at)
        # Eliminating sd leaves r² + log r² = 2Δ + log(ℓ′² / 2π), which Wright's ω solves.
        levels = 2 * rises + np.log(slopes**2 + 1e-300) - LOG_2PI
        return np.sign(slopes) * np.sqrt(wrightomega(levels)), modes

    def shortened(self, window: Window, mode: Mode | None) -> tuple[Array, list[Mode | None]] | None:
        """The same with only the latest years in play, and only the last mode. None if that is slow or inaccurate.

        The whole window checks it where the earlier years have moved furthest, and at the end.
        """
        is_settled = window.past.first > 0 and not self.several_modes
        if mode is None or not is_settled or len(self.flags_at) < WORTH_SHORTENING:
            return None
        last = window.years.stop - 1
        short = Window(window.series, window.past_before(last + 1 - SHORT_WINDOW - window.series.lags, mode), last)
        residuals, found = self.through(short, self.solved(short, (mode.states + mode.step)[-short.states :]))
        modes = [own for own in found if own is not None]
        if len(modes) < len(found):
            return None
        moves = [np.linalg.norm(own.states[: short.held] - short.past.centre) for own in modes]
        for count in sorted({int(np.argmax(moves)), len(self.flags_at)}):
            self.row[self.flags_at] = np.arange(len(self.flags_at)) < count
            whole = self.solved(window, mode.states)
            rise = short.nll(modes[count]) - short.nll(modes[0])
            if whole is None or not abs(window.nll(whole) - window.nll(mode) - rise) < AGREEMENT:
                return None
        return residuals, [whole]

    def _slope(self, window: Window, mode: Mode, nll: float, value_at: int) -> float:
        """Of the nll in one value, by a nudge that stands clear of rounding. The states follow it to first order."""
        value, nudge = self.row[value_at], max(SMALLEST_NUDGE, mode.factor.rounding**0.5)
        self.row[value_at] += nudge
        change = window.joint(mode.states, mode.theta)[1] - mode.gradient
        moved = window.mode(mode.theta, mode.states - mode.factor.solve(change), tolerance=np.inf)
        self.row[value_at] = value
        return np.nan if moved is None else (window.nll(moved) - nll) / nudge
