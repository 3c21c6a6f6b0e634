"""What the catch and the surveys of a stock with ages follow, before catchability and error."""

import numpy as np

from otolith.data import CATCH, Stock, Survey
from otolith.data.survey import CATCH_STATISTICS, COMPONENT
from otolith.numerics.arrays import Array
from otolith.projection.by_age import AgeYear
from otolith.projection.history import History


def catch_series(history: History) -> dict[str, range]:
    """By name, the ages of each catch that the fit keeps apart."""
    if not history.fleets:
        return {CATCH: history.stock.catch.ages}
    return {fleet.series_name: fleet.catch.ages for fleet in history.fleets}


def catches_followed(history: History, state: AgeYear, f: Array) -> dict[str, Array]:
    """By series, the numbers caught by replicate and by that series' own ages."""
    caught = state.catch_numbers_by_fleet(f)
    catches = {}
    for position, (name, ages) in enumerate(catch_series(history).items()):
        columns = np.subtract(ages, history.stock.ages[0])
        catches[name] = caught[:, position, columns]
    return catches


def index_followed(stock: Stock, survey: Survey, state: AgeYear, f: Array, stock_weight: Array) -> Array:
    """What a survey measures, by replicate and the survey's columns."""
    if survey.measure == "fbar":
        return f[:, None]
    if survey.measure == COMPONENT:
        return np.repeat(state.size(f)[:, None], len(survey.ages), axis=1)
    return _measured_at_age(survey, state, f, stock_weight) @ stock.ages_seen(survey).T


def _measured_at_age(survey: Survey, state: AgeYear, f: Array, stock_weight: Array) -> Array:
    biology = state.biology
    z = state.f_at_age(f) + biology.m
    if survey.measure == "ssb":
        return state.ssb_at_age(f)
    if survey.measure == "exploitable-biomass":
        total_selectivity = state.selectivity.sum(axis=1, keepdims=True)
        selected_weight = (state.pattern * biology.catch_weight).sum(axis=1) / total_selectivity
        return selected_weight * state.numbers * np.exp(-z / 2)
    if survey.measure in CATCH_STATISTICS:
        weight = biology.landed_weight if survey.measure == "total-landings" else biology.catch_weight
        return (state.catch_numbers_by_fleet(f) * weight).sum(axis=1)
    alive = state.numbers * np.exp(-survey.time * z)
    if survey.measure == "biomass":
        return alive * stock_weight
    return alive
