"""Stock-recruit curves, giving log recruits. α is the slope at the origin."""

from otolith.numerics.arrays import Value, log, log1p


def ricker(spawners: Value, log_alpha: Value, beta: Value) -> Value:
    """log R = log α + log S − β S."""
    return log_alpha + log(spawners) - beta * spawners


def beverton_holt(spawners: Value, log_alpha: Value, beta: Value) -> Value:
    """log R = log α + log S − log(1 + β S)."""
    return log_alpha + log(spawners) - log1p(beta * spawners)


CURVES = {"ricker": ricker, "beverton-holt": beverton_holt}
