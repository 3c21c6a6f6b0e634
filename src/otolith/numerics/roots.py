"""Bisection on many problems at once."""

from collections.abc import Callable

import numpy as np

from otolith.numerics.arrays import Array


def last_true(holds: Callable[[Array], np.ndarray], grid: Array, count: int, halvings: int = 36) -> Array:
    """For each of `count` problems, where a condition first stops holding along the grid.

    It is the grid's start if the condition never holds, and NaN if it holds throughout.
    """
    failing = ~np.array([holds(np.full(count, point)) for point in grid])
    first = np.argmax(failing, axis=0)
    low, high = grid[np.maximum(first - 1, 0)], grid[first]
    for _ in range(halvings):
        middle = (low + high) / 2
        inside = holds(middle)
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return np.where(failing.any(axis=0), low, np.nan)
