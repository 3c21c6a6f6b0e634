"""What the catch and the surveys of an age-structured stock follow."""

import numpy as np

from otolith.biology.catch import mean_survival
from otolith.biology.spawning import spawning_biomass_at_age
from otolith.data import CATCH, Stock, Survey
from otolith.data.survey import COMPONENT
from otolith.numerics.arrays import Array
from otolith.projection.by_age import AgeYear
from otolith.projection.history import History


def catch_series(history: History) -> dict[str, range]:
    """By name, the ages of each catch that the fit keeps apart."""
    return {fleet.series_name: fleet.catch.ages for fleet in history.fleets} or {CATCH: history.stock.catch.ages}


def catches(stock: Stock, names: dict[str, range], state: AgeYear, f: Array) -> dict[str, Array]:
    by_fleet = _caught(state, f).swapaxes(0, 1)
    return {name: own[:, np.subtract(names[name], stock.ages[0])] for name, own in zip(names, by_fleet, strict=True)}


def _caught(state: AgeYear, f: Array) -> Array:
    """Numbers by replicate, fleet and age."""
    exposed = state.numbers * mean_survival(f[:, None] * state.selectivity + state.biology.m)
    return f[:, None, None] * state.pattern * exposed[:, None]


def index(stock: Stock, survey: Survey, state: AgeYear, f: Array, stock_weight: Array) -> Array:
    """By replicate and the survey's columns."""
    biology, at_age = state.biology, f[:, None] * state.selectivity
    alive = state.numbers * np.exp(-survey.time * (at_age + biology.m))
    if survey.measure == "fbar":
        return f[:, None]
    if survey.measure == COMPONENT:
        return np.repeat(state.size(f)[:, None], len(survey.ages), axis=1)
    if survey.measure == "ssb":
        amount = spawning_biomass_at_age(state.numbers, at_age, *biology[:4])
    elif survey.measure == "exploitable-biomass":
        share = (state.pattern * biology.catch_weight).sum(axis=1) / state.selectivity.sum(axis=1, keepdims=True)
        amount = share * state.numbers * np.exp(-(at_age + biology.m) / 2)
    elif survey.measure in ("catch-biomass", "total-catch", "total-landings"):
        weight = biology.landed_weight if survey.measure == "total-landings" else biology.catch_weight
        amount = (_caught(state, f) * weight).sum(axis=1)
    else:
        amount = alive * stock_weight if survey.measure == "biomass" else alive
    return amount @ stock.ages_seen(survey).T
