"""Stock-recruit curves fitted to an assessment's estimates, with lognormal errors.

The curves are those of `biology.recruitment`. α is the slope at the origin, and β the strength of density dependence:
the segmented curve has its breakpoint at an SSB of 1/β.
"""

from dataclasses import dataclass, replace

import numpy as np

from otolith.biology.recruitment import ALL_CURVES
from otolith.numerics.arrays import Array

FEWEST_PAIRS = 6
"""No curve is fitted to fewer stock-recruit pairs than this."""
NEARLY_ZERO = 1e-300
"""Stands in for a zero whose logarithm or reciprocal is needed."""

_FEWEST_SUCCESSIVE_YEARS = 3
_NO_VARIATION = 1e-12
_CURVE_PARAMETERS = 2
_BETA_LIMITS = {"segmented": (1.0, 1.0), "ricker": (1e-3, 10.0), "beverton-holt": (1e-3, 1e3)}
"""The least β times the highest SSB, and the greatest β times the lowest SSB.

So a breakpoint lies within the data, while a smooth curve may run from a straight line to no dependence on SSB at all.
"""
_ON_A_LIMIT = 1e-3
"""An estimate of log β this close to one of its limits is held there by the limit, and not by the data."""
_GRID_SIZE = 400
_HALVINGS_FOR_ONE_FIT = 20
_HALVINGS_FOR_RESAMPLES = 4
"""Resamples differ from one another by far more than the error that is left after this many."""


@dataclass(frozen=True, eq=False)
class Pairs:
    """The stock-recruit pairs: SSB in each of `years`, and the recruits that it gave `lag` years later."""

    years: Array
    spawners: Array
    recruits: Array
    lag: int

    def autocorrelation(self, residuals: Array) -> Array:
        """Pearson's correlation between the residuals of successive years, or 0 where it is unknown.

        The pairs run along the last axis of `residuals`. Those on either side of a gap in the years are not compared.
        """
        has_a_successor = np.flatnonzero(np.diff(self.years) == 1)
        if len(has_a_successor) < _FEWEST_SUCCESSIVE_YEARS:
            return np.zeros(residuals.shape[:-1])
        earlier = residuals[..., has_a_successor]
        later = residuals[..., has_a_successor + 1]
        covariance = (earlier * later).mean(axis=-1) - earlier.mean(axis=-1) * later.mean(axis=-1)
        product_of_sds = earlier.std(axis=-1) * later.std(axis=-1)
        correlation = covariance / np.maximum(product_of_sds, _NO_VARIATION)
        return np.where(product_of_sds > _NO_VARIATION, np.clip(correlation, -1, 1), 0.0)


@dataclass(frozen=True)
class Curve:
    """A stock-recruit curve, with random draws of its parameters.

    Attributes:
        name: a key of `ALL_CURVES`, or "constant" for a recruitment of α at any stock size.
        log_alpha, beta: by draw. Draw 0 is the estimate.
        sd: the standard deviation of log recruitment about the curve.
        doubt: why the data do not determine the curve, if they do not.
    """

    name: str
    log_alpha: Array
    beta: Array
    sd: float = 0.0
    aic: float = np.nan
    doubt: str = ""

    def for_draws(self, draws: int) -> "Curve":
        """The curve with its estimate and this many draws, which repeat if there are too few."""
        available = np.arange(1, len(self.beta))
        chosen = np.append(0, np.resize(available, draws))
        return replace(self, log_alpha=self.log_alpha[chosen], beta=self.beta[chosen])

    def recruits(self, spawners: Array) -> Array:
        """Median recruitment in each draw."""
        if self.name == "constant":
            return np.exp(self.log_alpha)
        spawners = np.maximum(spawners, NEARLY_ZERO)
        return np.exp(ALL_CURVES[self.name](spawners, self.log_alpha, self.beta))


def model_curve(name: str, parameters: Array) -> Curve:
    """A curve that the assessment model itself estimated.

    `parameters` has a row of draws for each parameter: recruitment for the "constant" curve, or else α and β.
    """
    log_alpha = np.log(parameters[0])
    if name == "constant":
        doubt = "the model takes recruitment to be the same at any stock size"
        return Curve(name, log_alpha, beta=np.zeros_like(log_alpha), doubt=doubt)
    return Curve(name, log_alpha, beta=parameters[1])


def fit_curve(name: str, spawners: Array, recruits: Array, draws: int, rng: np.random.Generator) -> Curve:
    """The curve that fits the pairs best, with draws of its parameters from a bootstrap of the residuals."""
    count = len(spawners)
    log_recruits = np.log(recruits)
    equal_weights = np.full((1, count), 1 / count)
    log_alpha, beta = least_squares(name, spawners, log_recruits[None], equal_weights)
    fitted = ALL_CURVES[name](spawners, log_alpha, beta)
    residuals = log_recruits - fitted

    # Residuals are smaller than the true errors, since the curve was fitted to them.
    errors = residuals * np.sqrt(count / (count - _CURVE_PARAMETERS))
    resampled = fitted + rng.choice(errors, (draws, count))
    drawn_log_alpha, drawn_beta = least_squares(name, spawners, resampled, equal_weights)
    return Curve(
        name=name,
        log_alpha=np.append(log_alpha, drawn_log_alpha),
        beta=np.append(beta, drawn_beta),
        sd=float(errors.std()),
        aic=_aic(residuals),
        doubt=_why_undetermined(name, spawners, beta[0]),
    )


def _aic(residuals: Array) -> float:
    """Akaike's criterion for normal errors, whose variance counts as one more parameter."""
    variance = max(float(residuals.var()), NEARLY_ZERO)
    deviance = len(residuals) * (np.log(2 * np.pi * variance) + 1)
    return float(deviance + 2 * (_CURVE_PARAMETERS + 1))


def _why_undetermined(name: str, spawners: Array, beta: float) -> str:
    """What the pairs fail to show, if the estimate of β is on one of its limits."""
    least, greatest = _log_beta_limits(name, spawners)
    if np.log(beta) < least + _ON_A_LIMIT:
        return "recruitment shows no sign of levelling off at high SSB"
    if np.log(beta) > greatest - _ON_A_LIMIT:
        return "recruitment shows no sign of falling at low SSB"
    return ""


def _log_beta_limits(name: str, spawners: Array) -> tuple[float, float]:
    least, greatest = _BETA_LIMITS[name]
    return np.log(least / spawners.max()), np.log(greatest / spawners.min())


def least_squares(name: str, spawners: Array, log_recruits: Array, weights: Array) -> tuple[Array, Array]:
    """log α and β for many fits of one curve at once.

    Given β, the best log α is a mean, so the search is over β alone. It starts on a grid across the whole range,
    because the segmented curve often has several local minima.

    Args:
        spawners: by pair.
        log_recruits, weights: by fit and pair. Either may have a single row, which then serves every fit.
            Each row of weights sums to 1.
    """

    def curve_without_alpha(log_beta: Array) -> Array:
        return ALL_CURVES[name](spawners, 0.0, np.exp(log_beta)[..., None])

    def residual_variance(log_beta: Array) -> Array:
        residuals = log_recruits - curve_without_alpha(log_beta)
        residuals -= (weights * residuals).sum(axis=-1, keepdims=True)
        return (weights * residuals**2).sum(axis=-1)

    least, greatest = _log_beta_limits(name, spawners)
    grid, step = np.linspace(least, greatest, _GRID_SIZE, retstep=True)
    log_beta = grid[_best_of_curves(curve_without_alpha(grid), log_recruits, weights)]

    fits = np.arange(len(log_beta))
    halvings = _HALVINGS_FOR_ONE_FIT if len(fits) == 1 else _HALVINGS_FOR_RESAMPLES
    for _ in range(halvings):
        step /= 2
        tried = np.clip([log_beta, log_beta - step, log_beta + step], least, greatest)
        best = np.argmin(residual_variance(tried), axis=0)
        log_beta = tried[best, fits]

    if name == "segmented":
        # Any breakpoint beyond the pairs that have weight fits as well as one at the outermost of them.
        at_each_pair = np.where(weights > 0, -np.log(spawners), np.nan)
        log_beta = np.clip(log_beta, np.nanmin(at_each_pair, axis=1), np.nanmax(at_each_pair, axis=1))
    log_alpha = (weights * (log_recruits - curve_without_alpha(log_beta))).sum(axis=1)
    return log_alpha, np.exp(log_beta)


def _best_of_curves(curves: Array, log_recruits: Array, weights: Array) -> np.ndarray:
    """For each fit, the row of `curves` that leaves the least variance. Each row is a log recruitment by pair.

    var(R − curve) = var(R) + var(curve) − 2 cov(R, curve), and var(R) is the same for every curve. Matrix products
    give the other two terms without an array by fit, curve and pair, which would be large and slow.
    """
    centred_curves = (curves - curves.mean(axis=1, keepdims=True)).T
    centred_recruits = log_recruits - (weights * log_recruits).sum(axis=1, keepdims=True)
    variance = weights @ centred_curves**2 - (weights @ centred_curves) ** 2
    covariance = (weights * centred_recruits) @ centred_curves
    return np.argmin(variance - 2 * covariance, axis=1)
