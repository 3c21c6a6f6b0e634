"""The equations, for numbers and symbols alike. Sequences run over ages; an element may hold many years."""

from collections.abc import Sequence

from otolith.biology.catch import mean_survival
from otolith.numerics.arrays import LOG_2PI, Value, exp, log, log1p

Values = Sequence[Value] | Value


def back_through(survivors: Value, catch: Values, m: Values, carried_f: Values) -> tuple[list[Value], list[Value]]:
    """A cohort's N and F at each age, from the survivors of the last. M includes the year's deviation.

    This is the paper's eq. 1 with the catch at mid-year: N(t+1) = (N(t) exp(−M/2) − C(t)) exp(−M/2).
    Going backward keeps numbers above the catch at any parameters. A year with no known catch has `carried_f`.
    """
    numbers: list[Value] = []
    f: list[Value] = []
    for age in reversed(range(len(catch))):
        half_year = exp(m[age] / 2)
        after_catch = survivors * half_year * exp(carried_f[age])
        survivors = (after_catch + catch[age]) * half_year
        numbers.insert(0, survivors)
        f.insert(0, log1p(catch[age] / after_catch) + carried_f[age])
    return numbers, f


def log_index(ages: Sequence[int], numbers: Values, f: Values, m: Values, counted: Values, follows_f: bool) -> Value:
    """log Σ worth × N exp(−F f_share − M m_share). An index that `follows_f` counts each age by its share of F."""
    worth, f_share, m_share = counted
    at_age = [worth[a] * numbers[a] * exp(-f_share[a] * f[a] - m_share[a] * m[a]) for a in ages]
    if follows_f:
        total_f = sum(f[a] + 1e-9 for a in ages)
        at_age = [value * (f[a] + 1e-9) / total_f for a, value in zip(ages, at_age, strict=True)]
    return log(sum(at_age) + (sum(worth[a] for a in ages) == 0))  # finite where nothing is counted


def shared_error_nll(errors: Values, used: Values, sds: Values, shared_sd: Value) -> Value:
    """Normal errors, each the sum of its own part and one that all share, which is integrated out exactly.

    `used` is 1 for an error that counts, and 0 for one that does not.
    """
    weights = [flag / sd**2 for flag, sd in zip(used, sds, strict=True)]
    weighted = [weight * error for weight, error in zip(weights, errors, strict=True)]
    inflation = 1 + shared_sd**2 * sum(weights)
    squares = sum(w * error for w, error in zip(weighted, errors, strict=True))
    squares -= (shared_sd * sum(weighted)) ** 2 / inflation
    constants = sum(flag * (log(sd) + LOG_2PI / 2) for flag, sd in zip(used, sds, strict=True))
    return squares / 2 + log(inflation) / 2 + constants


def log_f_to_log_survivors(f: Value) -> Value:
    """What turns a negative log density of log F into one of log survivors: |d log F / d log S| = (1 − exp(−F)) / F."""
    return -log(mean_survival(f))
