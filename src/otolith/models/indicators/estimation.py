"""Finding the optimum, and its covariance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv, dpotrf

from otolith.models.base import Run
from otolith.models.indicators.criteria import Criterion, Evaluation, Squares
from otolith.models.indicators.inputs import Sample
from otolith.models.indicators.structure import Structure, slots
from otolith.numerics.arrays import Array
from otolith.numerics.curvature import invert_hessian
from otolith.numerics.optimise import minimise

RUNAWAY = 50.0
"""A standardised variance or covariance beyond this is on its way to infinity."""


@dataclass(frozen=True, eq=False)
class Solution:
    """`free` marks the parameters searched over, and `at_bound` those among them that a bound holds.

    `information` is that of the free parameters."""

    vector: Array
    value: float
    converged: bool
    free: NDArray[np.bool_]
    at_bound: NDArray[np.bool_]
    information: Array


def descend(criterion: Criterion, structure: Structure, start: Array) -> Solution:
    """Fisher scoring that turns into Newton's method near the optimum or, with no Hessian, has secant corrections."""
    free, vector = structure.free.copy(), start.copy()
    if isinstance(criterion, Squares):
        free[structure.at.means], vector[structure.at.means] = False, criterion.sample.values.mean(axis=0)
    last: list[Evaluation] = []  # at `vector`

    def objective(values: Array) -> tuple[float, Array]:
        vector[free] = values
        last[:] = [criterion(vector, free)]
        return last[0].value, last[0].gradient

    def curvature(_values: Array) -> Array:
        _, gradient, information, hessian = last[0]
        if hessian is None or not gradient.size:
            return information
        distance = abs(float(gradient @ dposv(information, gradient)[1]))  # in squared standard errors
        blends = (hessian + min(distance + extra, 1.0) * (information - hessian) for extra in (0.0, 0.25, 0.5))
        return next((blend for blend in blends if not dpotrf(blend)[1]), information)

    lower, upper = structure.lower[free], structure.upper[free]
    found = minimise(
        objective,
        vector[free],
        lower,
        upper,
        curvature=curvature,
        tolerance=1e-10,
        longest_step=1.0,
        memory=3 if isinstance(criterion, Squares) or structure.memory.links_years else 0,
        iterations=150,
    )
    if not np.array_equal(vector[free], found.x):
        objective(found.x)
    at_bound = free.copy()
    at_bound[free] = (found.x <= lower) | (found.x >= upper)
    runaway = np.abs(vector[structure.at.errors][free[structure.at.errors]]).max(initial=0.0) > RUNAWAY
    return Solution(vector, found.value, found.converged and not runaway, free, at_bound, last[0].information)


def solve(criterion: Criterion, structure: Structure, how: Run, warm: Array | None = None) -> Solution:
    """Descend from each start in turn until one gives a proper solution, and keep the best."""
    found: list[Solution] = []
    for start in _starts(criterion.sample, structure, warm):
        start = np.where(structure.free, np.clip(start, structure.lower, structure.upper), structure.held)
        if how.jitter:
            return descend(criterion, structure, _jittered(criterion, structure, start, how))
        found.append(descend(criterion, structure, start))
        if found[-1].converged and (warm is not None or len(found) > 3 or not _suspect(found[-1], structure)):
            break
    return min(found, key=lambda solution: (not solution.converged, round(solution.value, 7)))


def warm_start(structure: Structure, how: Run) -> Array | None:
    if how.start is None or not how.start.converged:
        return None
    earlier = {name: estimate.estimate for name, estimate in how.start.estimates.items()}
    needed = structure.free & structure.shown
    if any(name not in earlier for name in np.array(structure.names)[needed]) or not needed[structure.at.variance]:
        return None
    natural = np.array(
        [earlier.get(name, offset) for name, offset in zip(structure.names, structure.offset, strict=True)]
    )
    return (natural - structure.offset) / structure.unit


def _suspect(solution: Solution, structure: Structure) -> bool:
    """Whether another optimum is likely: a variance on its bound, or an indicator that barely follows the rest."""
    errors = solution.vector[structure.at.error_variances]
    return bool(solution.at_bound.any() or errors.max() > 0.9)


def covariance_of(criterion: Criterion, solution: Solution) -> tuple[Array, NDArray[np.bool_]]:
    """The covariance of the whole vector from the expected information, and the parameters left undetermined.

    A variance on its bound stays uncertain if the data allow: taken as known, it would make abundance look exact.
    """
    free, curvature = solution.free, invert_hessian(solution.information)
    if curvature.flat.any():
        free, inside = free & ~solution.at_bound, ~solution.at_bound[free]
        curvature = invert_hessian(solution.information[inside][:, inside])
    block = curvature.covariance
    if isinstance(criterion, Squares) and not criterion.generalised:
        block = block @ criterion.gradient_covariance(solution.vector, free) @ block
    covariance, flat = np.zeros((len(free), len(free))), free.copy()
    covariance[np.ix_(free, free)], flat[free] = block, curvature.flat
    if isinstance(criterion, Squares):
        count = len(criterion.sample.names)
        covariance[np.ix_(slots(count).means, slots(count).means)] = criterion.observed[:count, :count] / len(
            criterion.sample.years
        )
    return covariance, flat


def three_indicators(s: Array) -> tuple[Array, Array, float]:
    """Eq. 9: loadings, error variances and the variance of abundance from a 3 × 3 covariance matrix."""
    variance = s[0, 1] * s[0, 2] / s[1, 2]
    loadings = np.array([1.0, s[0, 1] / variance, s[0, 2] / variance])
    return loadings, np.diag(s) - loadings**2 * variance, float(variance)


def _starts(sample: Sample, structure: Structure, warm: Array | None) -> Iterator[Array]:
    at, count, scaler = structure.at, len(sample.names), structure.scaler
    if warm is not None:
        yield warm
    seen = sample.seen.astype(float)
    s = sample.filled.T @ sample.filled / np.maximum(seen.T @ seen - 1, 1)
    if count == 3 and sample.seen.all() and not (structure.shown[at.trend] or structure.memory.links_years):
        loadings, errors, variance = three_indicators(s)
        start = np.zeros(at.size)
        start[at.loadings], start[at.error_variances] = loadings / loadings[scaler], errors
        start[at.variance] = variance * loadings[scaler] ** 2
        if np.isfinite(start).all():
            yield start

    by_year = sample.time @ sample.filled / np.maximum(sample.time**2 @ seen, 1e-9)
    values, vectors = np.linalg.eigh(s)
    guesses = [0.9 * vectors[:, -1] * np.sqrt(values[-1])]
    if structure.shown[at.trend]:
        guesses.append(1.1 * by_year)
    for guess in [*guesses, *(0.95 * s)]:  # each indicator's correlation with abundance
        guess = np.clip(guess, -0.95, 0.95)
        guess[scaler] = np.copysign(max(abs(guess[scaler]), 0.1), guess[scaler])
        start = np.zeros(at.size)
        loadings = start[at.loadings] = np.where(
            structure.free[at.loadings], guess / guess[scaler], structure.held[at.loadings]
        )
        start[at.error_variances] = 1 - guess**2
        for i, j in zip(*np.nonzero(structure.held[at.errors] * (1 - np.eye(count))), strict=True):
            start[at.errors[i, i]] += 2 * abs(structure.held[at.errors[i, j]])  # room for a fixed covariance
        total = guess[scaler] ** 2
        if structure.shown[at.trend]:
            start[at.trend] = loadings @ by_year / (loadings @ loadings)
        start[at.variance] = max(total - start[at.trend] ** 2, total / 10)
        start[at.autocorrelation], start[at.error_autocorrelations] = 0.5, 0.3
        steady = ~structure.shown[at.efficiency_trends]
        if not steady.all() and steady.any():
            shared = loadings[steady] @ by_year[steady] / (loadings[steady] @ loadings[steady])
            start[at.efficiency_trends] = np.nan_to_num(by_year - loadings * shared)
        yield start


def _jittered(criterion: Criterion, structure: Structure, start: Array, how: Run) -> Array:
    """The start plus noise, halved until the covariance is possible."""
    noise = np.random.default_rng(how.seed).normal(0, how.jitter, len(start)) * structure.free
    for _ in range(30):
        moved = np.clip(start + noise, structure.lower, structure.upper)
        if np.isfinite(criterion(moved, np.zeros_like(structure.free)).value):
            return moved
        noise /= 2
    return start
