"""The catches that were reported, which the advice is set against, and what the model adds to them."""

from typing import NamedTuple

import numpy as np

from otolith.data import CATCH, AgeTable, BiomassSeries, Dataset, Stock
from otolith.results import Fit

LEAST_UNALLOCATED = 1e-3
"""Removals that exceed the predicted catch by less than this share are rounding."""


class PastCatch(NamedTuple):
    """A year's catch in weight."""

    year: int
    weight: float


def observed_catch(data: Dataset) -> AgeTable | None:
    """The catch in weight, in the years for which it is known in full."""
    if isinstance(data, BiomassSeries):
        return data.catch
    if isinstance(data, Stock) and data.has("catch_weight"):
        return AgeTable.yearly(data.catch.first_year, data.catch_biomass())
    return None


def reported_catches(fit: Fit) -> list[PastCatch]:
    """The catch of each year that has one. Where it has gaps, the model's prediction of it stands in."""
    observed = observed_catch(fit.data)
    if observed is None:
        return []
    weights = dict(zip(observed.years, observed.values[:, 0].tolist(), strict=True))
    if isinstance(fit.data, Stock) and "catch" in fit.trajectories:
        unallocated = unallocated_removals(fit)
        for year in fit.data.caught_years:
            if np.isnan(weights[year]):
                weights[year] = fit.trajectories["catch"].at(year) - unallocated.get(year, 0.0)
            else:
                weights[year] += _unweighed_catch(fit.data, year)
    return [PastCatch(year, max(weight, 0.0)) for year, weight in weights.items() if np.isfinite(weight)]


def _unweighed_catch(stock: Stock, year: int) -> float:
    """The catch of the ages whose weight in this year is zero, at the last weight that each of them had."""
    numbers = stock.at(CATCH, [year], gaps=True)[0]
    weights = stock.at("catch_weight", range(stock.catch.first_year, year + 1), gaps=True)
    total = 0.0
    for age in np.flatnonzero((weights[-1] == 0) & (numbers > 0)):
        known = weights[weights[:, age] > 0, age]
        if known.size:
            total += numbers[age] * known[-1]
    return total


def unallocated_removals(fit: Fit) -> dict[int, float]:
    """By year, what a model that scales the catch removes beyond what it predicts is reported."""
    stock = fit.data
    if not isinstance(stock, Stock) or not fit.has_parameter("catch_scale"):
        return {}
    removals = {}
    for year in stock.caught_years:
        predicted = _predicted_report(fit, stock, year)
        beyond = fit.trajectories["catch"].at(year) - predicted
        if abs(beyond) > LEAST_UNALLOCATED * predicted:
            removals[year] = float(beyond)
    return removals


def _predicted_report(fit: Fit, stock: Stock, year: int) -> float:
    """The weight of the catch that the model expects the fleets to report."""
    weights = {}
    for fleet in stock.fleets:
        if fleet.series_name in fit.observations and not fleet.is_sum:
            weights[fleet.series_name] = fleet.tables.get("catch_weight") or stock.table("catch_weight")
    if not weights:
        weights[CATCH] = stock.table("catch_weight")
    total = 0.0
    for name, weight in weights.items():
        if weight is None:
            return np.nan
        series = fit.observations[name]
        numbers = series.observed.with_values(series.predicted)
        total += np.nansum(numbers.on([year]) * weight.on([year], numbers.ages))
    return total
