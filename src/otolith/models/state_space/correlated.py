"""Normal densities of standardised errors z with structured correlations, leaving out the missing ones.

Each gives ½ zᵀR⁻¹z + ½ log det R. `observed` is 1 or 0 for each element.
"""

import casadi as ca

from otolith.numerics.arrays import Value, log


def compound_symmetric(z: Value, rho: Value) -> Value:
    """Every pair has correlation ρ."""
    count = z.numel()
    common = 1 + (count - 1) * rho
    quadratic = (ca.sumsqr(z) - rho / common * ca.sum1(z) ** 2) / (1 - rho)
    return (quadratic + (count - 1) * log(1 - rho) + log(common)) / 2


def autoregressive(z: Value, rho: Value) -> Value:
    """Correlation ρ^|i − j|."""
    variance = 1 - rho**2
    return (z[0] ** 2 + ca.sumsqr(z[1:] - rho * z[:-1]) / variance + (z.numel() - 1) * log(variance)) / 2


def markov(z: Value, steps: list[Value], observed: Value) -> Value:
    """Neighbours have the correlations `steps`, and others their product, so each depends on the last one seen."""
    total, mean, explained = observed[0] * z[0] ** 2, observed[0] * z[0], observed[0]
    for i, step in enumerate(steps, 1):
        mean, explained = step * mean, step**2 * explained
        total += observed[i] * ((z[i] - mean) ** 2 / (1 - explained) + log(1 - explained))
        mean, explained = mean + observed[i] * (z[i] - mean), explained + observed[i] * (1 - explained)
    return total / 2


def factored(z: Value, lower: list[list[Value]], observed: Value) -> Value:
    """R is L Lᵀ rescaled, `lower` being L's rows left of its unit diagonal. Only the last z may be missing."""
    total, innovations = 0.0, list[Value]()
    for i, row in enumerate(lower):
        length = 1 + sum(entry**2 for entry in row)
        innovations.append(z[i] * length**0.5 - sum(entry * e for entry, e in zip(row, innovations, strict=True)))
        total += observed[i] * (innovations[i] ** 2 - (log(length) if row else 0))
    return total / 2


def innovations(z: Value, correlation: Value, observed: Value) -> list[tuple[Value, Value]]:
    """Each element's error given those before it, and its variance. A missing one becomes an independent zero."""
    matrix, z = correlation * (observed @ observed.T) + ca.diag(1 - observed), z * observed
    found = [(z[0], matrix[0, 0])]
    while z.numel() > 1:  # eliminate one element at a time
        gain = matrix[1:, 0] / matrix[0, 0]
        matrix, z = matrix[1:, 1:] - gain @ matrix[1:, 0].T, z[1:] - gain * z[0]
        found.append((z[0], matrix[0, 0]))
    return found


def general(z: Value, correlation: Value, observed: Value) -> Value:
    """Any correlation matrix."""
    return sum(error**2 / variance + log(variance) for error, variance in innovations(z, correlation, observed)) / 2
