"""A fleet's observations as a total and an additive logistic-normal composition."""

import casadi as ca
import numpy as np
from scipy.special import logsumexp

from otolith.numerics.arrays import Array, Value, exp, log


def errors(log_errors: Value, mean: Value) -> Value:
    """The errors in the log ratios to the oldest age, and then in the log of the total. The Jacobian is 1."""
    total = log(ca.sum1(exp(mean + log_errors)) / ca.sum1(exp(mean)))
    return ca.vertcat(log_errors[:-1] - log_errors[-1], total)


def log_errors(drawn: Array, mean: Array) -> Array:
    """The inverse of `errors`, for a row per year."""
    ratios = np.column_stack([drawn[:, :-1], np.zeros(len(drawn))])
    return ratios + (drawn[:, -1] + logsumexp(mean, axis=1) - logsumexp(mean + ratios, axis=1))[:, None]
