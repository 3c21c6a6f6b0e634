"""Starts from the data, the search, and the covariance at its end."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from otolith.biology.catch import baranov_catch
from otolith.biology.delay_difference import biomass_per_recruitment
from otolith.models.base import Run
from otolith.models.delay_difference.inputs import Inputs
from otolith.models.delay_difference.structure import BIOMASS, PROCESS, RECRUITMENT, STEEPNESS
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
    prior_weight: float = 1.0


def solve(inputs: Inputs, how: Run) -> Solution:
    """Descend from the most promising start, and from others while the end is doubtful and not yet confirmed."""
    solutions: list[Solution] = []
    for start in _starts(inputs, how):
        solutions.append(_descend(inputs, start))
        confirmed = any(abs(earlier.value - solutions[-1].value) < 1e-4 for earlier in solutions[:-1])
        if how.jitter or confirmed or not _doubtful(inputs, solutions[-1]):
            break
    best = min(solutions, key=lambda solution: (not solution.converged, round(solution.value, 6)))
    return best if inputs.structure.recruitment_varies else _with_priors_weighed(inputs, best)


def _with_priors_weighed(inputs: Inputs, solution: Solution) -> Solution:
    """A sum of squares leaves out σ², so priors must be multiplied by it: refit until the mean square settles."""
    if not inputs.priors.sd.size:
        return solution
    for _ in range(30):
        path = inputs.path(inputs.theta(solution.x))
        squares = (path.errors**2 / path.variances).sum() + path.lacking @ path.lacking
        weight = max(squares / np.isfinite(inputs.index).sum(), 1e-12)
        if not solution.converged or np.isclose(weight, solution.prior_weight, rtol=1e-4, atol=0):
            break
        weighed = replace(inputs, priors=inputs.priors._replace(sd=inputs.priors.sd / np.sqrt(weight)))
        solution = replace(_descend(weighed, solution.x), prior_weight=weight)
    return solution


def scale_covariance(inputs: Inputs, solution: Solution) -> Array:
    """The share of the free parameters' covariance that comes from the errors of a borrowed scale."""
    shifts = inputs.priors.shift / inputs.priors.sd[:, None]
    moved = solution.covariance @ inputs.prior_residuals(solution.x)[1].T @ shifts
    return moved @ moved.T * solution.prior_weight**2


def _doubtful(inputs: Inputs, solution: Solution) -> bool:
    lacking = inputs.path(inputs.theta(solution.x)).lacking.any()
    return bool(not solution.converged or solution.at_bound.any() or solution.flat.any() or lacking)


def _bounds(inputs: Inputs) -> tuple[Array, Array]:
    return inputs.parameters.lower[inputs.free], inputs.parameters.upper[inputs.free]


def _descend(inputs: Inputs, start: Array) -> Solution:
    """Quasi-Newton from the information matrix at the start, so that the first steps already follow the ridge.

    That matrix can go stale, so the end is checked against the curvature there and the search resumed if need be.
    """
    for _ in range(3):
        information = _information(inputs, start)
        found = minimise(
            inputs.objective, start, *_bounds(inputs), initial=information, longest_step=1.0, iterations=150
        )
        solution = _finish(inputs, found)
        if solution.converged or not np.isfinite(solution.value):
            break
        start = solution.x
    return solution


def _information(inputs: Inputs, x: Array) -> Array:
    """Of independent normal errors v with variances f: Σ (∂v)²/f + ½ (∂ ln f)². For least squares, J'J."""
    at, rows = inputs.path(inputs.theta(x)), []
    for step in STEP * np.eye(len(x)):
        moved = inputs.path(inputs.theta(x + step))
        errors, variances = (moved.errors - at.errors) / np.sqrt(at.variances), np.log(moved.variances / at.variances)
        rows.append(np.concatenate([errors.ravel(), variances.ravel() / np.sqrt(2), moved.lacking - at.lacking]) / STEP)
    jacobian = np.reshape(rows, (len(x), 2 * at.errors.size + at.lacking.size))
    priors = inputs.prior_residuals(x)[1]
    return jacobian @ jacobian.T + priors.T @ priors


def _finish(inputs: Inputs, found: Minimum) -> Solution:
    """The covariance, after moving onto its bound any parameter that was only creeping towards it."""
    x, value, gradient = found.x, found.value, found.gradient
    lower, upper = _bounds(inputs)
    for i in np.flatnonzero(np.isfinite(lower) & (x > lower) & (x < lower + 4)):
        trial = np.where(np.arange(len(x)) == i, lower, x)
        if (lowered := inputs.objective(trial))[0] < value + 1e-8:
            x, (value, gradient) = trial, lowered
    at_bound = (x <= lower) | (x >= upper)
    inside = np.ix_(~at_bound, ~at_bound)
    if inputs.structure.recruitment_varies:
        hessian = hessian_from_gradient(lambda values: inputs.objective(values)[1], x)
    else:
        hessian = _information(inputs, x)
    curvature = invert_hessian(hessian[inside])
    covariance, flat = np.zeros_like(hessian), np.zeros_like(at_bound)
    covariance[inside], flat[~at_bound] = curvature.covariance, curvature.flat
    settled = bool(np.isfinite(value) and gradient @ covariance @ gradient < 1e-7)
    return Solution(x, value, settled and (found.converged or not flat.any()), covariance, at_bound, flat)


def _starts(inputs: Inputs, how: Run) -> Iterator[Array]:
    """The earlier fit if there is one, then the guesses in order of merit."""
    lower, upper = _bounds(inputs)
    guesses = [np.clip(_guess(inputs, f)[inputs.free], lower, upper) for f in TRIAL_F]
    guesses.sort(key=lambda x: np.nan_to_num(inputs.objective(x)[0], nan=np.inf))
    if how.start is not None and not how.start.converged:
        how = replace(how, start=None)
    if how.start is not None or how.jitter:
        best = dict(zip(inputs.parameters.names, np.exp(inputs.theta(guesses[0])), strict=True))
        yield how.starting_values(inputs.parameters.starting_at(best))[inputs.free]
    yield from guesses


def _guess(inputs: Inputs, f: float) -> Array:
    """θ for a stock whose mean catch is the equilibrium yield at this F, or whose size a fixed catchability gives."""
    m, rho, omega, _, typical = inputs.constants
    index, theta = inputs.index, np.zeros(len(inputs.free))
    of_recruits = np.array(inputs.structure.of_recruits)
    level, known = np.nanmean(index, axis=0), ~inputs.parameters.free[inputs.catchabilities] & ~of_recruits
    on_1_january = level * np.exp(inputs.times * (m + f))
    biomass = typical / baranov_catch(1.0, f, m)
    if known.any():
        biomass = np.mean((on_1_january / np.exp(inputs.parameters.start[inputs.catchabilities]))[known])
    elif (borrowed := inputs.priors.weights[:, inputs.catchabilities].any(axis=1)).any():
        levels = inputs.priors.weights[borrowed, inputs.catchabilities] @ np.log(on_1_january)
        biomass = np.exp(np.mean(levels - inputs.priors.mean[borrowed]))
    recruitment = biomass / biomass_per_recruitment(f, m, rho, omega)
    trend = (index / level)[:, ~of_recruits]
    first, measured = np.nanmean(trend[np.isfinite(trend).any(axis=1)][:3]), np.where(of_recruits, recruitment, biomass)
    noise = [np.sum(np.diff(column[np.isfinite(column)]) ** 2) / np.isfinite(column).sum() / 3 for column in index.T]
    noise = np.maximum(noise, (0.03 * level) ** 2)
    theta[BIOMASS], theta[RECRUITMENT] = np.log(biomass * max(first, 0.1)), np.log(recruitment)
    theta[STEEPNESS], theta[PROCESS] = np.log(0.8), np.mean(np.log(noise * (measured / level) ** 2))
    theta[inputs.catchabilities], theta[inputs.measurements] = np.log(on_1_january / measured), np.log(noise)
    if inputs.structure.lognormal:
        theta[inputs.measurements] = np.log(np.log1p(noise / level**2))
    if inputs.shown[STEEPNESS]:
        theta[RECRUITMENT] += 0.2  # it is that of the unfished stock
    if not inputs.structure.recruitment_varies:  # eq. 7
        theta = np.where(inputs.parameters.free, theta, inputs.parameters.start)
        path = inputs.path(inputs.theta(theta[inputs.free]))
        weights = np.isfinite(index) / path.variances
        theta[inputs.catchabilities] += (weights * path.errors).sum(axis=0) / weights.sum(axis=0)
    return theta
