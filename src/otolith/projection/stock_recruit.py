"""Stock-recruit curves fitted to an assessment's estimates, with lognormal errors."""

from dataclasses import dataclass, replace

import numpy as np

from otolith.biology.recruitment import ALL_CURVES
from otolith.numerics.arrays import Array

FEWEST_PAIRS = 6


@dataclass(frozen=True, eq=False)
class Pairs:
    """SSB in each of `years`, and the recruits that it gave `lag` years later."""

    years: Array
    spawners: Array
    recruits: Array
    lag: int

    def autocorrelation(self, residuals: Array) -> Array:
        """Pearson's, between the residuals of successive years along the last axis. It is 0 where it is unknown."""
        earlier = np.flatnonzero(np.diff(self.years) == 1)
        if len(earlier) < 3:
            return np.zeros(residuals.shape[:-1])
        first, second = residuals[..., earlier], residuals[..., earlier + 1]
        covariance = (first * second).mean(axis=-1) - first.mean(axis=-1) * second.mean(axis=-1)
        scale = first.std(axis=-1) * second.std(axis=-1)
        return np.clip(np.where(scale > 1e-12, covariance / np.maximum(scale, 1e-12), 0.0), -1, 1)


@dataclass(frozen=True)
class Curve:
    """Entry 0 of `log_alpha` and `beta` is the estimate, and the others come from a residual bootstrap.

    Attributes:
        doubt: why the data do not determine the curve, if they do not.
    """

    name: str
    log_alpha: Array
    beta: Array
    sd: float = 0.0
    aic: float = np.nan
    doubt: str = ""

    def for_draws(self, draws: int) -> "Curve":
        """The estimate and this many draws, which repeat if there are too few."""
        chosen = np.append(0, np.resize(np.arange(1, len(self.beta)), draws))
        return replace(self, log_alpha=self.log_alpha[chosen], beta=self.beta[chosen])

    def recruits(self, spawners: Array) -> Array:
        """Median recruitment in each draw."""
        if self.name == "constant":
            return np.exp(self.log_alpha)
        return np.exp(ALL_CURVES[self.name](np.maximum(spawners, 1e-300), self.log_alpha, self.beta))


def model_curve(name: str, parameters: Array) -> Curve:
    """A curve that the model itself estimated, from rows of draws: R for "constant", or else α and β."""
    if name == "constant":
        doubt = "the model takes recruitment to be the same at any stock size"
        return Curve(name, np.log(parameters[0]), np.zeros(parameters.shape[1]), doubt=doubt)
    return Curve(name, np.log(parameters[0]), parameters[1])


def fit_curve(name: str, spawners: Array, recruits: Array, draws: int, rng: np.random.Generator) -> Curve:
    count = len(spawners)
    evenly = np.full((1, count), 1 / count)
    log_alpha, beta = least_squares(name, spawners, np.log(recruits)[None], evenly)
    fitted = ALL_CURVES[name](spawners, log_alpha, beta)
    residuals = (np.log(recruits) - fitted) * np.sqrt(count / (count - 2))
    again = least_squares(name, spawners, fitted + rng.choice(residuals, (draws, count)), evenly)
    least, greatest = _log_beta_bounds(name, spawners)
    doubt = ""
    if np.log(beta[0]) < least + 1e-3:
        doubt = "recruitment shows no sign of levelling off at high SSB"
    elif np.log(beta[0]) > greatest - 1e-3:
        doubt = "recruitment shows no sign of falling at low SSB"
    aic = count * (np.log(2 * np.pi * max(np.var(np.log(recruits) - fitted), 1e-300)) + 1) + 6
    log_alpha, beta = np.append(log_alpha, again[0]), np.append(beta, again[1])
    return Curve(name, log_alpha, beta, float(residuals.std()), float(aic), doubt)


def _log_beta_bounds(name: str, spawners: Array) -> tuple[float, float]:
    """A breakpoint lies within the data. The smooth curves may run from a straight line to no dependence at all."""
    widen = {"segmented": (1.0, 1.0), "ricker": (1e-3, 10.0), "beverton-holt": (1e-3, 1e3)}[name]
    return np.log(widen[0] / spawners.max()), np.log(widen[1] / spawners.min())


def least_squares(name: str, spawners: Array, log_recruits: Array, shares: Array) -> tuple[Array, Array]:
    """log α and β for each row of `log_recruits` or of `shares`, the weights of the pairs, which sum to 1.

    Given β, log α is a mean, so the search is over β alone, on a grid refined about its best.
    """

    def shapes(log_beta: Array) -> Array:
        return ALL_CURVES[name](spawners, 0.0, np.exp(log_beta)[..., None])

    def variance(log_beta: Array) -> Array:
        residuals = log_recruits - shapes(log_beta)
        residuals -= (shares * residuals).sum(axis=-1, keepdims=True)
        return (shares * residuals**2).sum(axis=-1)

    bounds = _log_beta_bounds(name, spawners)
    grid, spacing = np.linspace(*bounds, 400, retstep=True)
    coarse = (shapes(grid) - shapes(grid).mean(axis=1, keepdims=True)).T
    weighted = shares * (log_recruits - (shares * log_recruits).sum(axis=1, keepdims=True))
    best = grid[np.argmin(shares @ coarse**2 - (shares @ coarse) ** 2 - 2 * weighted @ coarse, axis=1)]
    for _ in range(20 if len(best) == 1 else 4):
        spacing /= 2
        near = np.clip(best + spacing * np.array([[0], [-1], [1]]), *bounds)
        best = near[np.argmin(variance(near), axis=0), np.arange(len(best))]
    if name == "segmented":  # any breakpoint beyond the pairs that count fits as well as the outermost of them
        counted = np.where(shares > 0, -np.log(spawners), np.nan)
        best = np.clip(best, np.nanmin(counted, axis=1), np.nanmax(counted, axis=1))
    return (shares * (log_recruits - shapes(best))).sum(axis=1), np.exp(best)
