"""The catch that was reported, and what the model adds to it."""

from typing import NamedTuple

import numpy as np

from otolith.data import CATCH, AgeTable, BiomassSeries, Dataset, Stock
from otolith.results import Fit


class LastCatch(NamedTuple):
    """In weight, in the last year with a catch.

    `unallocated` is what the model removes beyond the reported catch, and `scaled_years` all in which it does so.
    """

    year: int
    reported: float
    unallocated: float = 0.0
    scaled_years: tuple[int, ...] = ()


def observed_catch(data: Dataset) -> AgeTable | None:
    """In weight, in the years for which it is known in full."""
    if isinstance(data, BiomassSeries):
        return data.catch
    if isinstance(data, Stock) and data.has("catch_weight"):
        return AgeTable.yearly(data.catch.first_year, data.catch_biomass())
    return None


def last_catch(fit: Fit) -> LastCatch | None:
    """Where the reported catch has gaps, the model's prediction of it stands in."""
    removed, data = fit.trajectories.get("catch"), fit.data
    if removed is None or (year := removed.last_year) is None:
        return None
    if not isinstance(data, Stock):
        stated = data.catch.on([year])[0, 0] if isinstance(data, BiomassSeries) else np.nan
        return LastCatch(year, float(stated) if stated >= 0 else max(removed.at(year), 0.0))
    year = min(year, data.caught_years[-1])
    beyond = {each: _unallocated(fit, data, each) for each in data.caught_years}
    unallocated, stated = beyond.get(year, 0.0), data.catch_biomass()[year - data.catch.first_year]
    reported = float(stated) if stated >= 0 else max(removed.at(year) - unallocated, 0.0)
    return LastCatch(year, reported, unallocated, tuple(each for each in beyond if beyond[each]))


def _unallocated(fit: Fit, stock: Stock, year: int) -> float:
    """A model that scales the catch predicts less of it than it removes."""
    if not fit.has_parameter("catch_scale"):
        return 0.0
    owners = [fleet for fleet in stock.fleets if fleet.series_name in fit.observations and not fleet.is_sum]
    weights = {own.series_name: own.tables.get("catch_weight") or stock.table("catch_weight") for own in owners}
    predicted = 0.0
    for name, weight in (weights or {CATCH: stock.table("catch_weight")}).items():
        series = fit.observations[name]
        numbers = series.observed.with_values(series.predicted)
        predicted += np.nansum(numbers.on([year]) * weight.on([year], numbers.ages)) if weight else np.nan
    beyond = fit.trajectories["catch"].at(year) - predicted
    return float(beyond) if abs(beyond) > 1e-3 * predicted else 0.0
