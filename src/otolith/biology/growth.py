"""Ford-Brody growth in weight: each year's gain is ρ times the one before."""

from typing import NamedTuple

import numpy as np

from otolith.numerics.arrays import Array, Value


class Growth(NamedTuple):
    """`omega` is the weight a year before recruitment as a share of `recruit_weight`."""

    rho: float
    omega: float
    recruit_weight: float

    def misfit(self, weights: Array) -> float:
        """The largest relative error in `weights`, which run from the age of recruitment and may have NaN."""
        return float(np.nanmax(np.abs([weight_at_age(j, *self) / weight - 1 for j, weight in enumerate(weights)])))


def weight_at_age(years_recruited: int, rho: Value, omega: Value, recruit_weight: Value = 1.0) -> Value:
    """W = w (ω + (1 − ω)(1 + ρ + ... + ρ^j)) at j years after recruitment (Schnute 1985); ρ = 1 is a line."""
    return recruit_weight * (omega + (1 - omega) * sum(rho**power for power in range(years_recruited + 1)))


def fit_growth(
    weights: Array, rho: float | None = None, omega: float | None = None, largest_rho: float = 1.0
) -> Growth:
    """Least squares on weights from the age of recruitment on, NaN where missing. Numbers only.

    ρ and ω are held where given, and otherwise kept between 0 and 1, or `largest_rho`. For any ρ the curve is linear in
    the weights at and before recruitment, so the search is over ρ alone, on a grid refined about its best point.
    """
    ages = np.flatnonzero(np.isfinite(weights))
    observed, low, high = weights[ages], 0.0, largest_rho
    for _ in range(1 if rho is not None else 5):
        rhos = np.linspace(low, high, 101) if rho is None else np.array([rho])
        gains = np.column_stack([weight_at_age(age, rhos, 0.0) for age in ages.tolist()])
        if omega is None:
            centred = gains - gains.mean(axis=1, keepdims=True)
            slope = np.maximum(centred @ observed, 0.0) / np.maximum((centred**2).sum(axis=1), 1e-300)
            before = np.maximum(observed.mean() - slope * gains.mean(axis=1), 0.0)
            omegas = before / (before + slope)
        else:
            omegas = np.full(len(rhos), omega)
        shapes = omegas[:, None] + (1 - omegas[:, None]) * gains
        scales = shapes @ observed / (shapes**2).sum(axis=1)
        best = int(np.argmin(((scales[:, None] * shapes - observed) ** 2).sum(axis=1)))
        low, high = rhos[max(best - 1, 0)], rhos[min(best + 1, len(rhos) - 1)]
    return Growth(float(rhos[best]), float(omegas[best]), float(scales[best]))
