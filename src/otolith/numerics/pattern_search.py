"""Minimising without derivatives, by polling along directions that follow the curvature."""

from collections.abc import Callable
from functools import partial

import numpy as np

from otolith.numerics.arrays import Array
from otolith.numerics.optimise import Minimum

Inexact = Callable[[Array, float], float]
"""Gives the value at a point, to within the stated error."""


def pattern_search(function: Inexact, start: Array, lower: Array, upper: Array, rounds: int = 60) -> Minimum:
    """Each sweep polls both ways along every direction, asking for more accuracy as the steps shrink.

    Directions are scaled so that a unit step changes the value by about a half, and are renewed every round.
    """
    x, step, evaluations = np.clip(start, lower, upper), 1.0, 0

    def counted(point: Array, error: float) -> float:
        nonlocal evaluations
        evaluations += 1
        value = function(point, error)
        return value if np.isfinite(value) else np.inf

    converged = False
    for _ in range(rounds):
        directions = _directions(counted, x, (x > lower) & (x < upper))
        before = counted(x, 1e-12)
        for _ in range(12):
            accurate = partial(counted, error=1e-3 * step**2)
            value = earlier = accurate(x)
            for direction in directions:
                x, value = _poll(accurate, x, value, step * direction, lower, upper)
            step = float(np.clip(np.sqrt(earlier - value) / 10, 1e-3, 1.0)) if np.isfinite(earlier) else step
            if earlier - value < 1e-9:
                break
        if converged := bool(before - value < 1e-7 and step <= 1e-3):
            break
    return Minimum(x, counted(x, 1e-12), np.full(x.size, np.nan), converged, (x <= lower) | (x >= upper), evaluations)


def _poll(
    function: Callable[[Array], float], x: Array, value: float, move: Array, lower: Array, upper: Array
) -> tuple[Array, float]:
    """Try a step each way, then the bottom of the parabola through them, or longer steps while they pay."""
    tried = {0.0: value}

    def attempt(length: float) -> float:
        tried[length] = function(np.clip(x + length * move, lower, upper))
        return tried[length]

    ahead, behind = attempt(1.0), attempt(-1.0)
    bend = ahead + behind - 2 * value
    longest = max(2 / np.abs(move).max(), 1.0)
    if 0 < bend < np.inf:
        attempt(float(np.clip((behind - ahead) / (2 * bend), -longest, longest)))
    best = min(tried, key=tried.__getitem__)
    while 1 <= abs(best) < longest and attempt(2 * best) < tried[best]:
        best *= 2
    return np.clip(x + best * move, lower, upper), tried[best]


def _directions(function: Inexact, x: Array, inside: np.ndarray) -> Array:
    """The axes of the curvature, found by differences. A coordinate on a bound keeps its own axis."""
    axes, size = np.eye(x.size), 3e-5
    moves = size * axes[inside]
    centre = function(x, 1e-13)
    ahead = np.array([function(x + move, 1e-13) for move in moves])
    behind = np.array([function(x - move, 1e-13) for move in moves])
    hessian = np.diag(ahead + behind - 2 * centre)
    for i, j in zip(*np.tril_indices(len(moves), -1), strict=True):
        hessian[i, j] = function(x + moves[i] + moves[j], 1e-13) - ahead[i] - ahead[j] + centre
    if not np.isfinite(hessian).all():
        return 0.01 * axes
    values, vectors = np.linalg.eigh(hessian / size**2)
    scaled = (vectors / np.sqrt(np.maximum(np.abs(values), 1e-4))).T @ axes[inside]
    return np.vstack([scaled / np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1.0), 0.1 * axes[~inside]])
