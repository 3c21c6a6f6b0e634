"""Pella and Tomlinson's surplus production, in the form of Pedersen & Berg (2017), on arrays or symbols."""

from typing import NamedTuple

import numpy as np

from otolith.numerics.arrays import Array, Value, exp, expm1


class Points(NamedTuple):
    """The biomass and F that give the maximum sustainable yield, and that yield."""

    bmsy: Value
    fmsy: Value
    msy: Value


class Production(NamedTuple):
    """The logarithms of the deterministic MSY m, the carrying capacity K, the shape n and the noise σb."""

    log_m: Value
    log_k: Value
    log_n: Value
    log_sd: Value

    @classmethod
    def of_rate(cls, log_r: Value, log_k: Value, log_n: Value, log_sd: Value) -> "Production":
        """From the growth rate r in place of m."""
        return cls(log_r - cls(0.0, log_k, log_n, log_sd).log_r, log_k, log_n, log_sd)

    @property
    def _log_shape(self) -> Value:
        """log n, kept just off zero: Fox's curve, n = 1, is a limit of the formulas."""
        return self.log_n + 1e-7 * (self.log_n * self.log_n < 1e-16)

    @property
    def log_peak(self) -> Value:
        """log(Bmsy / K), where Bmsy / K = n^(1 / (1 − n)) without noise."""
        return -self._log_shape / expm1(self._log_shape)

    @property
    def log_r(self) -> Value:
        """r = (m / K) n^(n / (n − 1))."""
        return self.log_m - self.log_k + self.log_n - self.log_peak

    def growth(self, log_b: Value) -> Value:
        """Surplus production per unit of biomass, r / (n − 1) × (1 − (B / K)^(n − 1))."""
        bend = expm1(self._log_shape)
        return -exp(self.log_r) / bend * expm1(bend * (log_b - self.log_k))

    def return_rate(self, log_b: Value) -> Value:
        """How fast log biomass returns after a disturbance: minus the slope of `growth`."""
        return exp(self.log_r + expm1(self.log_n) * (log_b - self.log_k))

    def next_log_biomass(self, log_b: Value, f: Value, step: Value) -> Value:
        """Its mean `step` years later. The noise about that has the standard deviation σb √step."""
        return log_b + step * (self.growth(log_b) - f - exp(2 * self.log_sd) / 2)

    def points(self, stochastic: bool) -> Points:
        """The stochastic ones are Bordet & Rivest's (2014), for small noise. With much noise they turn negative."""
        b, m = exp(self.log_k + self.log_peak), exp(self.log_m)
        f, n, variance = m / b, exp(self.log_n), exp(2 * self.log_sd)
        if not stochastic:
            return Points(b, f, m)
        return Points(
            b * (1 - variance * (1 + f * (n - 2) / 2) / (f * (2 - f) ** 2)),
            f - variance * (n - 1) * (1 - f) / (2 - f) ** 2,
            m * (1 - variance * (n / 2) / (1 - (1 - f) ** 2)),
        )


def season_weights(times: Array) -> Array:
    """A row per time. Its product with the three seasonal coefficients is the season's share of log F.

    That is a periodic quadratic spline with a knot each quarter, whose first coefficient is zero.
    """
    quarter, x = np.divmod(4 * np.asarray(times), 1.0)
    weights, rows = np.zeros((len(x), 4)), np.arange(len(x))
    for ahead, weight in enumerate(((1 - x) ** 2 / 2, 0.5 + x - x**2, x**2 / 2)):
        weights[rows, (quarter.astype(int) + ahead) % 4] = weight
    return weights[:, 1:]


def mean_season(coefficients: Value, step: float) -> Value:
    """The year's mean F over F without its season. `coefficients` is a sequence of three."""
    weights = season_weights(np.linspace(0, 1, round(1 / step), endpoint=False))
    factors = [exp(sum(float(w) * c for w, c in zip(row, coefficients, strict=True))) for row in weights]
    return sum(factors) / len(factors)
