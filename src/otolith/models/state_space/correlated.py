"""Normal densities of standardised errors z with structured correlations, leaving out the missing ones.

Each gives ½ zᵀR⁻¹z + ½ log det R. `observed` is 1 or 0 for each element.
"""

import casadi as ca

from otolith.numerics.arrays import Value, log


def independent(z: Value, weight: Value) -> Value:
    """½ Σ weight × z². With every other factor in the weight, its derivatives take the fewest operations."""
    return ca.sum1(weight / 2 * z**2)


def compound_symmetric(z: Value, rho: Value) -> Value:
    """Every pair has correlation ρ."""
    count = z.numel()
    common = 1 + (count - 1) * rho
    quadratic = independent(z, 1 / (1 - rho)) - independent(ca.sum1(z), rho / (common * (1 - rho)))
    return quadratic + ((count - 1) * log(1 - rho) + log(common)) / 2


def autoregressive(z: Value, rho: Value) -> Value:
    """Neighbours have correlation ρ, given for each pair, and others the product of those between."""
    variance = 1 - rho**2
    return independent(z[1:] - rho * z[:-1], 1 / variance) + (z[0] ** 2 + ca.sum1(log(variance))) / 2


def markov(error: Value, scale: Value, steps: Value, observed: Value, longest_gap: int) -> Value:
    """Neighbours have the correlations `steps`, and others their product, so each depends on the last one seen.

    z is `error` times `scale`. If no more than `longest_gap` elements in a row are missing between two that are seen,
    R⁻¹ is a band. It holds no state, so forming it first shortens every derivative in the states.
    """
    count, steps = error.numel(), ca.vertcat(0, steps)
    through_a_gap, coefficient = steps * (1 - _earlier(observed)), steps * _earlier(observed)
    to_innovations, variance = ca.SX.eye(count), 1.0
    for back in range(1, longest_gap + 2):
        to_innovations -= ca.SX(ca.Sparsity.band(count, back), coefficient[back:])
        variance -= coefficient**2
        coefficient = through_a_gap * _earlier(coefficient)
    to_innovations = to_innovations @ ca.diag(scale)
    precision = to_innovations.T @ ca.diag(observed / variance) @ to_innovations
    lower_half = ca.tril(precision, False) + ca.diag(ca.diag(precision) / 2)
    return ca.dot(error, lower_half @ error) + ca.dot(observed, log(variance)) / 2


def _earlier(column: Value) -> Value:
    """Each element's neighbour before it, or zero."""
    return ca.vertcat(0, column[:-1])


def factored(z: Value, lower: Value, observed: Value) -> Value:
    """R is L Lᵀ rescaled, `lower` being L, whose diagonal is 1. Only the last z may be missing."""
    length = ca.sum2(lower**2)
    return independent(ca.solve(lower, ca.sqrt(length) * z), observed) - ca.dot(observed, log(length)) / 2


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
