"""Starts from the data, the search, and the covariance at its end."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from otolith.biology.catch import baranov_catch
from otolith.biology.delay_difference import biomass_per_recruitment
from otolith.models.base import Run
from otolith.models.delay_difference.equations import BIOMASS, PROCESS, RECRUITMENT, STEEPNESS
from otolith.models.delay_difference.problem import Problem
from otolith.numerics.arrays import Array
from otolith.numerics.curvature import hessian_from_gradient, invert_hessian
from otolith.numerics.optimise import Minimum, minimise

TRIAL_F = (0.05, 0.2, 0.5)
STEP = 1e-5
"""For differences in the logarithms of the parameters."""


@dataclass(frozen=True, eq=False)
class Solution:
    """`covariance`, `at_bound` and `flat` are of the free parameters. Least squares leaves σ² out of the first."""

    x: Array
    value: float
    converged: bool
    covariance: Array
    at_bound: NDArray[np.bool_]
    flat: NDArray[np.bool_]


def solve(problem: Problem, how: Run) -> Solution:
    """Descend from the most promising start, and from others while the end is doubtful and not yet confirmed."""
    solutions: list[Solution] = []
    for start in _starts(problem, how):
        solutions.append(_descend(problem, start))
        confirmed = any(abs(earlier.value - solutions[-1].value) < 1e-4 for earlier in solutions[:-1])
        if how.jitter or confirmed or not _doubtful(problem, solutions[-1]):
            break
    return min(solutions, key=lambda solution: (not solution.converged, round(solution.value, 6)))


def _doubtful(problem: Problem, solution: Solution) -> bool:
    lacking = problem.path(problem.theta(solution.x)).lacking.any()
    return bool(not solution.converged or solution.at_bound.any() or solution.flat.any() or lacking)


def _bounds(problem: Problem) -> tuple[Array, Array]:
    return problem.parameters.lower[problem.free], problem.parameters.upper[problem.free]


def _descend(problem: Problem, start: Array) -> Solution:
    """Quasi-Newton from the information matrix at the start, so that the first steps already follow the ridge.

    That matrix can go stale, so the end is checked against the curvature there and the search resumed if need be.
    """
    for _ in range(3):
        information = _information(problem, start)
        found = minimise(
            problem.objective, start, *_bounds(problem), initial=information, longest_step=1.0, iterations=150
        )
        solution = _finish(problem, found)
        if solution.converged or not np.isfinite(solution.value):
            break
        start = solution.x
    return solution


def _information(problem: Problem, x: Array) -> Array:
    """Of independent normal errors v with variances f: Σ (∂v)²/f + ½ (∂ ln f)². For least squares, J'J."""
    at, rows = problem.path(problem.theta(x)), []
    for step in STEP * np.eye(len(x)):
        moved = problem.path(problem.theta(x + step))
        errors, variances = (moved.errors - at.errors) / np.sqrt(at.variances), np.log(moved.variances / at.variances)
        rows.append(np.concatenate([errors.ravel(), variances.ravel() / np.sqrt(2), moved.lacking - at.lacking]) / STEP)
    jacobian = np.reshape(rows, (len(x), 2 * at.errors.size + at.lacking.size))
    return jacobian @ jacobian.T


def _finish(problem: Problem, found: Minimum) -> Solution:
    """The covariance, after moving onto its bound any parameter that was only creeping towards it."""
    x, value, gradient = found.x, found.value, found.gradient
    lower, upper = _bounds(problem)
    for i in np.flatnonzero(np.isfinite(lower) & (x > lower) & (x < lower + 4)):
        trial = np.where(np.arange(len(x)) == i, lower, x)
        if (lowered := problem.objective(trial))[0] < value + 1e-8:
            x, (value, gradient) = trial, lowered
    at_bound = (x <= lower) | (x >= upper)
    inside = np.ix_(~at_bound, ~at_bound)
    if problem.structure.kalman:
        hessian = hessian_from_gradient(lambda values: problem.objective(values)[1], x)
    else:
        hessian = _information(problem, x)
    curvature = invert_hessian(hessian[inside])
    covariance, flat = np.zeros_like(hessian), np.zeros_like(at_bound)
    covariance[inside], flat[~at_bound] = curvature.covariance, curvature.flat
    settled = bool(np.isfinite(value) and gradient @ covariance @ gradient < 1e-7)
    return Solution(x, value, settled and (found.converged or not flat.any()), covariance, at_bound, flat)


def _starts(problem: Problem, how: Run) -> Iterator[Array]:
    """The earlier fit if there is one, then the guesses in order of merit."""
    lower, upper = _bounds(problem)
    guesses = [np.clip(_guess(problem, f)[problem.free], lower, upper) for f in TRIAL_F]
    guesses.sort(key=lambda x: np.nan_to_num(problem.objective(x)[0], nan=np.inf))
    if how.start is not None and not how.start.converged:
        how = replace(how, start=None)
    if how.start is not None or how.jitter:
        best = dict(zip(problem.parameters.names, np.exp(problem.theta(guesses[0])), strict=True))
        yield how.starting_values(problem.parameters.starting_at(best))[problem.free]
    yield from guesses


def _guess(problem: Problem, f: float) -> Array:
    """θ for a stock whose mean catch is the equilibrium yield at this F, or whose size a fixed catchability gives."""
    m, rho, omega, _, typical = problem.constants
    index, theta = problem.index, np.zeros(len(problem.free))
    level, known = np.nanmean(index, axis=0), ~problem.parameters.free[problem.catchabilities]
    biomass = typical / baranov_catch(1.0, f, m)
    if known.any():
        biomass = np.mean((level / np.exp(problem.parameters.start[problem.catchabilities]))[known])
    recruitment = biomass / biomass_per_recruitment(f, m, rho, omega)
    first = np.nanmean((index / level)[np.isfinite(index).any(axis=1)][:3])
    noise = [np.sum(np.diff(column[np.isfinite(column)]) ** 2) / np.isfinite(column).sum() / 3 for column in index.T]
    noise = np.maximum(noise, (0.03 * level) ** 2)
    theta[BIOMASS], theta[RECRUITMENT] = np.log(biomass * max(first, 0.1)), np.log(recruitment)
    theta[STEEPNESS], theta[PROCESS] = np.log(0.8), np.mean(np.log(noise * (biomass / level) ** 2))
    theta[problem.catchabilities], theta[problem.measurements] = np.log(level / biomass), np.log(noise)
    if problem.shown[STEEPNESS]:
        theta[RECRUITMENT] += 0.2  # it is that of the unfished stock
    if not problem.structure.kalman:  # eq. 7
        theta = np.where(problem.parameters.free, theta, problem.parameters.start)
        path = problem.path(problem.theta(theta[problem.free]))
        weights = np.isfinite(index) / path.variances
        theta[problem.catchabilities] += (weights * path.errors).sum(axis=0) / weights.sum(axis=0)
    return theta
