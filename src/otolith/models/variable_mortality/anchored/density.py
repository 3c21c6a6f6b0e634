"""The joint density, as a short sum of named terms. Each sees the population through a window of a few years."""

from collections.abc import Callable
from functools import cache, lru_cache

import casadi as ca
import numpy as np

from otolith.models.variable_mortality.anchored.equations import (
    log_f_to_log_survivors,
    log_index,
    shared_error_nll,
)
from otolith.models.variable_mortality.anchored.inputs import Inputs
from otolith.models.variable_mortality.anchored.surveys import Layout
from otolith.models.variable_mortality.anchored.window import Frame, Window, positions, window_use
from otolith.models.variable_mortality.equations import SIGMA, TAU, M, deviation_term
from otolith.numerics.arrays import Value, exp, log, log1p
from otolith.numerics.banded import Index
from otolith.numerics.laplace import normal_nll
from otolith.numerics.laplace.marginal import Marginal
from otolith.numerics.laplace.term import Term, Use

RATIO, OLDEST_SD, PLUS_SD, FIRST_CATCHABILITY = range(3, 7)
"""Positions in the parameter vector, after M, tau and sigma. The SDs of the year effects follow the catchabilities."""

RATIO_SD = 0.25
"""The prior SD of the log of `oldest_f_ratio`, about zero."""
_TIED_AGES, _RECENT_YEARS = 2, 3
_LAST_F_SD, _LAST_F_SHARED_SD = 0.4, 0.3  # 0.5 together
_PLUS_SURVIVAL_SD = 0.2
WALL_WIDTH = 0.03
_GUESS_SD, _HELD_SD = 1.0, 1e-4


def marginal_of(inputs: Inputs, held: dict[int, float]) -> Marginal:
    """`held` gives the survivors of some cohorts, by their numbers."""
    at, years = positions(inputs), len(inputs.years)
    count = FIRST_CATCHABILITY + len(inputs.catchabilities) + sum(s.layout.year_effect for s in inputs.surveys)
    oldest, tied = _oldest_use(inputs, count)
    last, shrunk = _last_year_use(inputs, count)
    uses = [
        _survey_use(inputs, count),
        oldest,
        last,
        _positive_m_use(inputs),
        Use(deviation_term(), at.deviations[:, None], np.full((years, 1), TAU), np.zeros((years, 1))),
    ]
    if inputs.plus_group:
        uses.append(_plus_group_use(inputs, count))
    # Where no catch tells of a state, it stays loosely near the first guess.
    loose = {int(c): (0.0, _GUESS_SD) for c in np.setdiff1d(np.arange(inputs.cohorts), [*tied, *shrunk])}
    if inputs.plus_group and not inputs.fished[0, -2:].all():
        loose[inputs.cohorts] = 0.0, _GUESS_SD
    loose |= {cohort: (np.log(value) - inputs.guess[cohort], _HELD_SD) for cohort, value in held.items()}
    if loose:
        states = at.survivors[list(loose)][:, None]
        uses.append(Use(_near_term(), states, np.full(states.shape, TAU), np.array(list(loose.values()))))
    return Marginal(uses, at.size, count)


def _survey_use(inputs: Inputs, parameters: int) -> Use:
    parts = []
    for survey in inputs.surveys:
        parts += [np.nan_to_num(survey.logs), np.isfinite(survey.logs)]
        parts += [np.broadcast_to(survey.relative_sd, survey.logs.shape), survey.counted.reshape(len(survey.logs), -1)]
    rows = inputs.surveyed_rows
    frame = Frame(1, inputs.true_ages, inputs.plus_group, parameters)
    term = _survey_term(frame, tuple(survey.layout for survey in inputs.surveys))
    return window_use(term, frame, inputs, rows, np.hstack(parts)[rows])


@lru_cache(maxsize=8)
def _survey_term(frame: Frame, layouts: tuple[Layout, ...]) -> Term:
    """log index = log q + log abundance + the survey's year effect + an error of its own."""

    def density(window: Window, theta: Value, take: Callable[[int], list[Value]]) -> Value:
        total, effect = 0, frame.parameters - sum(layout.year_effect for layout in layouts)
        for layout in layouts:
            logs, used, relative_sd = (take(len(layout.ages)) for _ in range(3))
            counted = [take(frame.ages) for _ in range(3)]
            errors = [
                observed
                - theta[FIRST_CATCHABILITY + slot]
                - log_index(ages, window.numbers[0], window.f[0], window.m[0], counted, layout.exploitable)
                for observed, ages, slot in zip(logs, layout.ages, layout.slots, strict=True)
            ]
            year_sd = exp(theta[effect]) if layout.year_effect else 0
            total += shared_error_nll(errors, used, [exp(theta[SIGMA]) * sd for sd in relative_sd], year_sd)
            effect += layout.year_effect
        return total

    return frame.term(density, sum(3 * len(layout.ages) + 3 * frame.ages for layout in layouts))


def _oldest_use(inputs: Inputs, parameters: int) -> tuple[Use, Index]:
    """Also gives the cohorts that it anchors."""
    oldest, fished = inputs.true_ages - 1, inputs.fished
    tied_ages = min(_TIED_AGES, max(inputs.true_ages // 2 - 1, 1))
    younger = fished[:, oldest - tied_ages : oldest]
    tied = fished[:, oldest] & younger.any(axis=1)
    shares = younger / np.maximum(younger.sum(axis=1, keepdims=True), 1)
    frame = Frame(1, inputs.true_ages, inputs.plus_group, parameters)
    data = np.column_stack([shares, tied])
    return window_use(_oldest_term(frame, tied_ages), frame, inputs, np.arange(len(tied)), data), np.flatnonzero(tied)


@lru_cache(maxsize=8)
def _oldest_term(frame: Frame, tied_ages: int) -> Term:
    """The anchor: F at the oldest true age is near `oldest_f_ratio` times the mean of the ages before it."""

    def density(window: Window, theta: Value, take: Callable[[int], list[Value]]) -> Value:
        shares, (tied,) = take(tied_ages), take(1)
        oldest, f = frame.true_ages - 1, window.positive_f[0]
        younger = sum(share * log(f[oldest - tied_ages + i]) for i, share in enumerate(shares))
        anchor = normal_nll(log(f[oldest]), theta[RATIO] + younger, exp(theta[OLDEST_SD]))
        return tied * (anchor + log_f_to_log_survivors(f[oldest]))

    return frame.term(density, tied_ages + 1)


def _plus_group_use(inputs: Inputs, parameters: int) -> Use:
    rows = np.arange(len(inputs.years))
    frame = Frame(2, inputs.true_ages, True, parameters)
    log_ratio = np.full(len(rows), np.log(inputs.plus_ratio))
    data = np.column_stack([inputs.fished[:, -2:].all(axis=1), rows < rows[-1], log_ratio])
    return window_use(_plus_group_term(frame), frame, inputs, rows, data)


@lru_cache(maxsize=8)
def _plus_group_term(frame: Frame) -> Term:
    """The plus group's F is near the oldest true age's, and next year it holds about the survivors of both."""

    def density(window: Window, theta: Value, take: Callable[[int], list[Value]]) -> Value:
        fished, has_next, log_ratio = take(3)
        oldest_f, plus_f = window.positive_f[0][-2:]
        expected = log(oldest_f) + log_ratio
        alike = normal_nll(log(plus_f), expected, exp(theta[PLUS_SD])) + log_f_to_log_survivors(plus_f)
        survival = normal_nll(log(window.numbers[1][-1]), log(window.oldest_survivors), _PLUS_SURVIVAL_SD)
        return fished * alike + has_next * survival

    return frame.term(density, 3)


def _last_year_use(inputs: Inputs, parameters: int) -> tuple[Use, Index]:
    """Also gives the cohorts that it anchors."""
    fished = inputs.fished[:, : inputs.true_ages - 1]
    last = int(np.flatnonzero(inputs.fished.any(axis=1))[-1])
    first = max(last - _RECENT_YEARS, 0)
    earlier = fished[first:last]
    shrunk = fished[last] & earlier.any(axis=0)
    shares = earlier / np.maximum(earlier.sum(axis=0), 1)
    frame = Frame(last - first + 1, inputs.true_ages, inputs.plus_group, parameters)
    use = window_use(_last_year_term(frame), frame, inputs, np.array([first]), np.append(shares, shrunk)[None])
    return use, inputs.cohort_of[last, :-1][shrunk]


@lru_cache(maxsize=8)
def _last_year_term(frame: Frame) -> Term:
    """The last year's F is near its mean over the years before. This term also holds the ratio's prior."""
    ages = frame.true_ages - 1

    def density(window: Window, theta: Value, take: Callable[[int], list[Value]]) -> Value:
        *earlier, latest = window.positive_f
        shares, shrunk = [take(ages) for _ in earlier], take(ages)
        changes = [
            log(latest[a]) - sum(share[a] * log(f[a]) for share, f in zip(shares, earlier, strict=True))
            for a in range(ages)
        ]
        total = shared_error_nll(changes, shrunk, [_LAST_F_SD] * ages, _LAST_F_SHARED_SD)
        total += sum(shrunk[a] * log_f_to_log_survivors(latest[a]) for a in range(ages))
        return total + normal_nll(theta[RATIO], 0, RATIO_SD)

    return frame.term(density, frame.years * ages)


def _positive_m_use(inputs: Inputs) -> Use:
    surveyed = slice(inputs.surveyed_rows[0], None)
    pattern = inputs.m_pattern[surveyed]
    lowest = pattern.min(axis=1, keepdims=True, where=pattern > 0, initial=pattern.max())
    return Use(_positive_m_term(), positions(inputs).deviations[surveyed, None], np.full(lowest.shape, M), lowest)


@cache
def _positive_m_term() -> Term:
    """A soft wall against deviations that would make M negative at any age."""

    def density(deviation: Value, level: Value, lowest_share: Value) -> Value:
        below_zero = -(level * lowest_share + deviation) / WALL_WIDTH
        return log1p(exp(below_zero)) ** 2 / 2

    return Term(density, 1, 1, 1)


@cache
def _near_term() -> Term:
    return Term(lambda state, _, data: normal_nll(state, *ca.vertsplit(data)), 1, 1, 2)
