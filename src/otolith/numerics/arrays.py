"""Array types, and functions that take numbers and CasADi symbols alike."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Value = Any
"""A number, a NumPy array or a CasADi expression."""

LOG_2PI = float(np.log(2 * np.pi))
Z95 = 1.959963984540054
"""Half the width of a 95% normal interval, in standard errors."""


def is_symbolic(value: Value) -> bool:
    """Whether `value` is a CasADi matrix. Asking does not import CasADi."""
    return type(value).__module__.startswith("casadi")


def exp(value: Value) -> Value:
    return value.exp() if is_symbolic(value) else np.exp(value)


def expm1(value: Value) -> Value:
    return value.expm1() if is_symbolic(value) else np.expm1(value)


def log(value: Value) -> Value:
    return value.log() if is_symbolic(value) else np.log(value)


def log1p(value: Value) -> Value:
    return value.log1p() if is_symbolic(value) else np.log1p(value)


def log_gamma(value: Value) -> Value:
    """log Γ of a positive value to about 1e-10, by Stirling's series six steps further on. CasADi has none."""
    far, steps = value + 6, value * (value + 1) * (value + 2) * (value + 3) * (value + 4) * (value + 5)
    small = 1 / far**2
    series = (1 / 12 - small * (1 / 360 - small * (1 / 1260 - small / 1680))) / far
    return (far - 0.5) * log(far) - far + LOG_2PI / 2 + series - log(steps)


def scattered(positions: Any, values: Array, size: int) -> Array:
    """A vector with each value added in at its position."""
    return np.bincount(positions, values, size).astype(float, copy=False)


def bridged(values: Array) -> Array:
    """Each column with its gaps interpolated, for starting values. An empty column gets the overall mean."""
    filled, rows = values.copy(), np.arange(len(values))
    for column in filled.T:
        known = np.isfinite(column)
        column[:] = np.interp(rows, rows[known], column[known]) if known.any() else np.nanmean(values)
    return filled


def frozen(values: Any) -> Array:
    """A read-only copy, as floats."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array
