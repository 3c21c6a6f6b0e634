"""Stock-recruit curves fitted to an assessment's estimates, with lognormal errors."""

from dataclasses import dataclass, replace

import numpy as np

from otolith.biology.recruitment import ALL_CURVES
from otolith.numerics.arrays import Array

FEWEST_PAIRS = 6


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
    # A breakpoint lies within the data. The smooth curves may run from a straight line to no dependence at all.
    widen = {"segmented": (1.0, 1.0), "ricker": (1e-3, 10.0), "beverton-holt": (1e-3, 1e3)}[name]
    bounds = np.log(widen[0] / spawners.max()), np.log(widen[1] / spawners.min())
    log_alpha, log_beta = _least_squares(name, spawners, np.log(recruits)[None], bounds)
    fitted = ALL_CURVES[name](spawners, log_alpha, np.exp(log_beta))
    residuals = (np.log(recruits) - fitted) * np.sqrt(count / (count - 2))
    again = _least_squares(name, spawners, fitted + rng.choice(residuals, (draws, count)), bounds)
    doubt = ""
    if log_beta[0] < bounds[0] + 1e-3:
        doubt = "recruitment shows no sign of levelling off at high SSB"
    elif log_beta[0] > bounds[1] - 1e-3:
        doubt = "recruitment shows no sign of falling at low SSB"
    aic = count * (np.log(2 * np.pi * max(np.var(np.log(recruits) - fitted), 1e-300)) + 1) + 6
    beta = np.exp(np.append(log_beta, again[1]))
    return Curve(name, np.append(log_alpha, again[0]), beta, float(residuals.std()), float(aic), doubt)


def _least_squares(name: str, spawners: Array, log_recruits: Array, bounds: tuple[float, float]) -> tuple[Array, Array]:
    """For each row. Given β, log α is a mean, so the search is over β alone, on a grid refined about its best."""

    def shapes(log_beta: Array) -> Array:
        return ALL_CURVES[name](spawners, 0.0, np.exp(log_beta)[..., None])

    grid, spacing = np.linspace(*bounds, 400, retstep=True)
    coarse = shapes(grid) - shapes(grid).mean(axis=1, keepdims=True)
    best = grid[np.argmin((coarse**2).sum(axis=1) - 2 * log_recruits @ coarse.T, axis=1)]
    for _ in range(20 if len(best) == 1 else 4):
        spacing /= 2
        near = np.clip(best[:, None] + spacing * np.array([0, -1, 1]), *bounds)
        best = near[np.arange(len(best)), np.argmin((log_recruits[:, None] - shapes(near)).var(axis=2), axis=1)]
    return (log_recruits - shapes(best)).mean(axis=1), best
