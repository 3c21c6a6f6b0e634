"""The search for the least squares, and for the weights."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from otolith.data import CATCH
from otolith.models.adapt.objective import Objective
from otolith.numerics.arrays import Array
from otolith.numerics.complex_step import value_and_jacobian
from otolith.numerics.curvature import invert_hessian
from otolith.numerics.least_squares import levenberg_marquardt, trust_region
from otolith.numerics.optimise import Minimum


@dataclass(frozen=True)
class Solution:
    """`vector` holds all parameters. `residuals` have been divided by `sd`, which is 1 unless it was reweighted."""

    vector: Array
    minimum: Minimum
    residuals: Array
    jacobian: Array
    sd: Array
    collapsed: list[str]


def solve(objective: Objective, start: Array) -> Solution:
    """Least squares. Estimated weights are found by reweighting, which maximises the normal likelihood."""
    free = objective.parameters.free
    lower, upper = objective.parameters.lower[free], objective.parameters.upper[free]
    sd = np.ones(len(objective.weights) + len(objective.shrunk))

    @lru_cache(maxsize=2)  # reweighting starts from the point last evaluated
    def unweighted(x: bytes) -> tuple[Array, Array]:
        return value_and_jacobian(lambda batch: objective.weighted(objective.completed(start, batch)), np.frombuffer(x))

    def residuals(x: Array) -> tuple[Array, Array]:
        values, jacobian = unweighted(x.tobytes())
        return values / sd, jacobian / sd[:, None]

    x, collapsed = start[free], list[str]()
    longest = np.where(objective.scales[free] == "identity", np.inf, 2.0)
    reweighted = objective.settings.weights == "estimated" or objective.settings.shrinkage_sd is not None
    if objective.settings.shrinkage_sd is not None:  # so that the first sweep cannot run to a bound
        sd[len(objective.weights) :] = _shrinkage_sd(objective, unweighted(x.tobytes())[0])
    for sweep in range(300 if reweighted else 0):
        x = levenberg_marquardt(
            residuals, x, lower, upper, longest_step=longest, damping=1e-6, iterations=2 if sweep else 30
        ).x
        values, revised = unweighted(x.tobytes())[0], np.ones(len(sd))
        if objective.settings.weights == "estimated":
            revised, collapsed = _series_sd(objective, values)
        if objective.settings.shrinkage_sd is not None:
            revised[len(objective.weights) :] = _shrinkage_sd(objective, values)
        settled = not np.abs(np.log(revised / sd)).max() > 1e-7
        sd[:] = revised
        if settled:
            break
    if objective.settings.optimiser == "trust-region":
        minimum = trust_region(residuals, x, lower, upper)
    else:
        minimum = levenberg_marquardt(residuals, x, lower, upper, longest_step=longest)
    return Solution(objective.completed(start, minimum.x[None])[0], minimum, *residuals(minimum.x), sd, collapsed)


def _shrinkage_sd(objective: Objective, residuals: Array) -> float:
    """The SD of shrinkage beside the other residuals, whose common SD is unknown unless the weights are estimated."""
    sd = objective.settings.shrinkage_sd
    assert sd is not None
    if objective.settings.weights == "estimated":
        return sd
    return sd / max(float(np.sqrt(np.mean(residuals[: len(objective.weights)] ** 2))), 1e-8)


def orthogonality_offset(residuals: Array, jacobian: Array) -> float:
    """The annex's test of convergence, √((n − p) gᵀv / (p S)), for the gradient g of S and the step v to its minimum.

    It is zero at a minimum, where the residuals are orthogonal to every parameter's direction.
    """
    count, parameters = jacobian.shape
    if count <= parameters or not parameters or not np.isfinite(jacobian).all() or not residuals @ residuals > 0:
        return np.nan
    half_gradient = jacobian.T @ residuals
    step = invert_hessian(jacobian.T @ jacobian, tolerance=1e-12).covariance @ half_gradient
    return float(np.sqrt((count - parameters) * abs(2 * half_gradient @ step) / (parameters * (residuals @ residuals))))


def _series_sd(objective: Objective, residuals: Array) -> tuple[Array, list[str]]:
    """The root mean square of each index series, and the names of those held at a floor."""
    sd, collapsed = np.ones(len(residuals)), []
    for term in objective.terms:
        for column in np.flatnonzero(term.used.any(axis=0) & (term.name != CATCH)).tolist():
            rows = np.flatnonzero(objective.series == term.label(column))
            size = 1.0 if objective.settings.residuals == "log" else np.nanmean(term.observed[:, column])
            spread = np.sqrt(np.mean(residuals[rows] ** 2))
            sd[rows] = max(spread, 0.01 * size)
            if spread < 0.01 * size:
                collapsed.append(term.label(column))
    return sd, collapsed
