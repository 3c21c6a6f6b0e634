"""A quasi-Newton minimiser with bounds, for objectives that may be infinite in places."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf

from otolith.numerics.arrays import Array

Objective = Callable[[Array], tuple[float, Array]]
"""From a point (p,), the value and its gradient (p,)."""


@dataclass(frozen=True)
class Minimum:
    """Where a search ended. `at_bound` marks the coordinates that a bound holds back."""

    x: Array
    value: float
    gradient: Array
    converged: bool
    at_bound: NDArray[np.bool_]
    evaluations: int


def minimise(
    objective: Objective,
    start: Array,
    lower: Array | float = -np.inf,
    upper: Array | float = np.inf,
    *,
    curvature: Callable[[Array], Array] | None = None,
    initial: Array | None = None,
    tolerance: float = 1e-10,
    longest_step: float = 2.0,
    memory: int = 6,
    iterations: int = 500,
) -> Minimum:
    """Minimise by BFGS, with a line search projected onto the bounds.

    Args:
        objective: gives the value and gradient. A value that is not finite makes the search step back.
        curvature: an approximate Hessian, called at the point last evaluated. The last `memory` secant pairs
            correct it, and the same array is taken to be unchanged.
            Without it the Hessian is built from the gradients alone.
        initial: without `curvature`, a Hessian for the gradients to build on.
        tolerance: stop when the decrease still expected is below this.
        longest_step: the most any coordinate moves at once, unless the slope keeps up.
    """
    x = np.clip(start, lower, upper)
    value, gradient = objective(x)
    evaluations = 1
    held = np.zeros(x.size, dtype=bool)
    if not _finite(value, gradient):
        return Minimum(x, np.inf, gradient, False, held, evaluations)
    pairs: deque[tuple[Array, Array]] = deque(maxlen=memory)
    given = curvature(x) if curvature else None
    base = np.eye(x.size) * max(np.abs(gradient).max(initial=0.0), 1.0) if given is None else _positive(given)
    if initial is not None:
        base = _positive(initial)
    hessian, fresh, reach = base, True, longest_step
    for _ in range(iterations):
        held = ((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0))
        step = _newton_step(hessian, gradient, held, x <= lower, x >= upper, reach)
        expected = -0.5 * float(gradient @ step)
        if expected < tolerance:
            return Minimum(x, value, gradient, True, held, evaluations)
        length = 1.0
        for _ in range(25):
            trial = np.clip(x + length * step, lower, upper)
            trial_value, trial_gradient = objective(trial)
            evaluations += 1
            slope = min(float(gradient @ (trial - x)), 0.0)
            if not _finite(trial_value, trial_gradient):
                length *= 0.25
                continue
            rounding = 1e-13 * (1 + abs(value))  # below this only the gradient can tell progress
            if trial_value <= value + 1e-4 * slope + rounding:
                break
            length *= float(np.clip(-0.5 * slope / (trial_value - value - slope), 0.1, 0.5))
            if length * expected < tolerance:
                length = 0.0
                break
        else:
            length = 0.0
        if length == 0.0:
            if fresh:
                return Minimum(x, value, gradient, expected < 1e4 * tolerance, held, evaluations)
            pairs.clear()
            hessian, fresh = base, True
            continue
        # A long way from the minimum, a step that was cut short and gained as promised earns a longer one.
        on_course = length == 1 and np.abs(step).max() > reach / 2 and trial_value - value < 0.9 * slope
        reach = 2 * reach if on_course else longest_step
        pair = trial - x, trial_gradient - gradient
        x, value, gradient = trial, trial_value, trial_gradient
        if curvature:
            latest = curvature(x)
            only_adds_a_pair = latest is given and len(pairs) < memory
            pairs.append(pair)
            if only_adds_a_pair:
                hessian = _bfgs(hessian, *pair)
            else:
                given, base = latest, _positive(latest)
                hessian = base
                for earlier in pairs:
                    hessian = _bfgs(hessian, *earlier)
        else:
            if fresh and initial is None and pair[0] @ pair[1] > 0:
                hessian = np.eye(x.size) * (pair[0] @ pair[1]) / (pair[0] @ pair[0])
            hessian = _bfgs(hessian, *pair)
        fresh = False
    return Minimum(x, value, gradient, False, held, evaluations)


def _finite(value: float, gradient: Array) -> bool:
    return bool(np.isfinite(value) and np.isfinite(gradient).all())


def _positive(hessian: Array) -> Array:
    """The matrix with its eigenvalues made positive, after scaling to a unit diagonal."""
    hessian = np.where(np.isfinite(hessian), hessian, 0.0)
    root, failed = dpotrf(hessian)
    if not failed and (root.diagonal() ** 2 > 1e-5 * hessian.diagonal() + 1e-12).all():
        return hessian  # clearly positive already, as it usually is
    roots = np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1e-12))
    scale = np.outer(roots, roots)
    values, vectors = np.linalg.eigh(hessian / scale)
    return (vectors * np.maximum(np.abs(values), 1e-10)) @ vectors.T * scale


def _newton_step(
    hessian: Array,
    gradient: Array,
    held: NDArray[np.bool_],
    at_lower: NDArray[np.bool_],
    at_upper: NDArray[np.bool_],
    longest: float,
) -> Array:
    """The Newton step in the free coordinates, damped until it is no longer than `longest`."""
    step = np.zeros_like(gradient)
    if held.all():
        return step
    free = ~held
    block = _positive(hessian[free][:, free])
    step[free] = -np.linalg.solve(block, gradient[free])
    if np.abs(step).max() > longest:
        values, vectors = np.linalg.eigh(block)
        along = vectors.T @ gradient[free]
        damping = np.abs(gradient[free]).max() / longest * 2.0 ** np.arange(-30, 8)
        steps = -vectors @ (along[:, None] / (np.abs(values)[:, None] + damping))
        step[free] = steps[:, np.argmax(np.abs(steps).max(axis=0) <= longest)]
    blocked = (at_lower & (step < 0)) | (at_upper & (step > 0))
    return _newton_step(hessian, gradient, held | blocked, at_lower, at_upper, longest) if blocked.any() else step


def _bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Powell's damped update, which keeps the matrix positive definite."""
    product = hessian @ step
    assumed, seen = step @ product, step @ change
    if assumed <= 0:
        return hessian
    if seen < 0.2 * assumed:
        share = 0.8 * assumed / (assumed - seen)
        change = share * change + (1 - share) * product
        seen = step @ change
    return hessian + change[:, None] * change / seen - product[:, None] * product / assumed
