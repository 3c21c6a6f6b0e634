"""Stock-recruit curves, giving log recruits. α is the slope at the origin."""

import numpy as np

from otolith.numerics.arrays import Array, Value, log, log1p


def ricker(spawners: Value, log_alpha: Value, beta: Value) -> Value:
    """log R = log α + log S − β S."""
    return log_alpha + log(spawners) - beta * spawners


def beverton_holt(spawners: Value, log_alpha: Value, beta: Value) -> Value:
    """log R = log α + log S − log(1 + β S)."""
    return log_alpha + log(spawners) - log1p(beta * spawners)


def segmented(spawners: Array, log_alpha: Array | float, beta: Array | float) -> Array:
    """log R = log α + log min(S, 1/β). Numbers only."""
    return log_alpha + np.log(np.minimum(spawners, 1 / beta))


CURVES = {"ricker": ricker, "beverton-holt": beverton_holt}
"""The smooth curves, which a model can estimate."""
ALL_CURVES = {**CURVES, "segmented": segmented}


def equilibrium_recruits(curve: str, spawners_per_recruit: Array, log_alpha: Array, beta: Array) -> Array:
    """The recruitment that replaces itself, or zero. A "constant" curve gives α whatever the stock. Numbers only."""
    if curve == "constant":
        return np.exp(log_alpha) + 0 * spawners_per_recruit
    surplus = np.exp(log_alpha) * spawners_per_recruit
    spawners = {"ricker": np.log(surplus), "beverton-holt": surplus - 1, "segmented": surplus}[curve] / beta
    return np.where(surplus > 1, spawners / spawners_per_recruit, 0.0)
