"""The same data as they would be if the catch, the surveys or M had been recorded on another scale."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from otolith.data.dataset import CATCH, EFFORT, Dataset
from otolith.data.series import BiomassSeries
from otolith.data.stock import Stock
from otolith.data.survey import CATCH_STATISTICS, Survey
from otolith.data.table import AgeTable
from otolith.numerics.arrays import Array

ByYear = Callable[[Array], Array]
"""From years to the factor for each."""

_AMOUNTS_CAUGHT = (CATCH, "catch_se", "landings")


def follows_the_stock(survey: Survey) -> bool:
    """Whether it has a catchability that could drift. The other kinds are the fishery's own statistics."""
    return survey.measure not in (*CATCH_STATISTICS, "fbar")


def with_surveys_times(data: Dataset, factors: ByYear) -> Dataset:
    """The data with every index of the stock multiplied. Effort is divided, since the catch per effort is an index."""
    surveys = [_survey_times(survey, factors) if follows_the_stock(survey) else survey for survey in data.surveys]
    data = replace(data, surveys=tuple(surveys))
    if isinstance(data, BiomassSeries) and data.effort is not None:
        return data.with_series({EFFORT: _times(data.effort, lambda years: 1 / factors(years))})
    return data


def with_catch_times(data: Dataset, factors: ByYear) -> Dataset:
    """The data with the catch multiplied wherever it appears: in total, by fleet, and in the fishery's statistics."""
    surveys = []
    for survey in data.surveys:
        if survey.measure in CATCH_STATISTICS:
            survey = _survey_times(survey, factors)
        if survey.fleet_catch is not None:
            survey = replace(survey, fleet_catch=_times(survey.fleet_catch, factors))
        surveys.append(survey)
    data = replace(data, surveys=tuple(surveys))
    if not isinstance(data, Stock):
        return data.with_series({CATCH: _times(data.series()[CATCH], factors)})
    fleets = [replace(fleet, tables=_catches_times(fleet.tables, factors)) for fleet in data.fleets]
    return replace(data, tables=_catches_times(data.tables, factors), fleets=tuple(fleets))


def with_mortality_times(stock: Stock, factor: float) -> Stock:
    """The stock with its table of M multiplied, if it has one."""
    m = stock.tables.get("natural_mortality")
    if m is None:
        return stock
    return replace(stock, tables={**stock.tables, "natural_mortality": m.with_values(m.values * factor)})


def _times(table: AgeTable, factors: ByYear) -> AgeTable:
    return table.with_values(table.values * factors(np.array(table.years, dtype=float))[:, None])


def _survey_times(survey: Survey, factors: ByYear) -> Survey:
    se = None if survey.se is None else _times(survey.se, factors)
    return replace(survey, index=_times(survey.index, factors), se=se)


def _catches_times(tables: Mapping[str, AgeTable], factors: ByYear) -> dict[str, AgeTable]:
    return {kind: _times(table, factors) if kind in _AMOUNTS_CAUGHT else table for kind, table in tables.items()}
