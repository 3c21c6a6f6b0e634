"""The catch equation, exact (Baranov) and with all catch taken at mid-year (Pope), and their inverses."""

import numpy as np

from otolith.numerics.arrays import Array, Value, exp, expm1, log1p


def mean_survival(z: Value) -> Value:
    """Mean abundance over a year as a share of that on 1 January: (1 − exp(−Z)) / Z."""
    z = z + 1e-300  # defined at Z = 0
    return -expm1(-z) / z


def baranov_catch(numbers: Value, f: Value, m: Value) -> Value:
    """C = N F (1 − exp(−Z)) / Z, with Z = F + M."""
    return numbers * f * mean_survival(f + m)


def baranov_slope(f: Value, m: Value) -> Value:
    """The derivative of C / N with respect to F."""
    z = f + m + 1e-300
    return (m * mean_survival(z) + f * exp(-z)) / z


def baranov_f(numbers: Array | float, catch: Array | float, m: Array | float) -> Array:
    """The F that takes `catch` from `numbers`; NaN where the catch is not below them. Numbers only."""
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.asarray(catch, dtype=float) / numbers
    share = np.where((share >= 0) & (share < 1), share, np.nan)
    f = -np.log1p(-share)  # the root at M = 0 lies below, and Newton climbs a concave curve monotonically
    for _ in range(100):
        step = (share - baranov_catch(1.0, f, m)) / baranov_slope(f, m)
        f = f + step
        if not (np.abs(step) > 1e-13 * (1 + f)).any():
            break
    return f


def pope_catch(numbers: Value, f: Value, m: Value) -> Value:
    """C = N exp(−M/2) (1 − exp(−F))."""
    return -numbers * exp(-m / 2) * expm1(-f)


def pope_f(survivors: Value, catch: Value, m: Value) -> Value:
    """The F that leaves `survivors` at the year's end: N = C exp(M/2) + survivors exp(M)."""
    return log1p(catch * exp(-m / 2) / survivors)
