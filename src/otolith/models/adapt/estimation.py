"""The search for the least squares, and for the weights."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from otolith.data import CATCH
from otolith.models.adapt.objective import Objective
from otolith.numerics.arrays import Array
from otolith.numerics.complex_step import value_and_jacobian
from otolith.numerics.least_squares import levenberg_marquardt, trust_region
from otolith.numerics.optimise import Minimum


@dataclass(frozen=True)
class Solution:
    """`vector` holds all parameters. `sd` is each residual's estimated series SD, or 1 if none is estimated."""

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
    sd = np.ones(len(objective.weights) + len(objective.ties.free) * objective.settings.untuned)

    @lru_cache(maxsize=2)  # reweighting starts from the point last evaluated
    def unweighted(x: bytes) -> tuple[Array, Array]:
        return value_and_jacobian(lambda batch: objective.weighted(objective.completed(start, batch)), np.frombuffer(x))

    def residuals(x: Array) -> tuple[Array, Array]:
        values, jacobian = unweighted(x.tobytes())
        return values / sd, jacobian / sd[:, None]

    x, collapsed = start[free], list[str]()
    longest = np.where(objective.scales[free] == "identity", np.inf, 2.0)
    for sweep in range(300 * (objective.settings.weights == "estimated")):
        x = levenberg_marquardt(
            residuals, x, lower, upper, longest_step=longest, damping=1e-6, iterations=2 if sweep else 30
        ).x
        revised, collapsed = _series_sd(objective, unweighted(x.tobytes())[0])
        settled = not np.abs(np.log(revised / sd)).max() > 1e-7
        sd[:] = revised
        if settled:
            break
    if objective.settings.optimiser == "trust-region":
        minimum = trust_region(residuals, x, lower, upper)
    else:
        minimum = levenberg_marquardt(residuals, x, lower, upper, longest_step=longest)
    return Solution(objective.completed(start, minimum.x[None])[0], minimum, *residuals(minimum.x), sd, collapsed)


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
