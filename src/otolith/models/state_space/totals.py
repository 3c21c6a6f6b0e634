"""Years whose catch is known only as a total in weight."""

from dataclasses import replace

import numpy as np

from otolith.data import CATCH, AgeTable, Stock, Survey
from otolith.data.oddities import stated_total
from otolith.errors import spans

NAME = "total catch"


def with_totals(stock: Stock) -> Stock:
    """The stock with those totals as one more series, which the model fits as the sum of catch times weight."""
    if any(survey.measure.startswith("total-") and survey.name != NAME for survey in stock.surveys):
        return stock
    measure, ratio = stated_total(stock)
    if measure is None or not 0.8 < ratio < 1.25:  # the totals are then of something else, and the data say so
        return stock
    years = stock.years
    totals = stock.tables["landings"].on(years)[:, 0]
    if NAME in stock.series():  # simulated totals stand in for the stated ones
        drawn = stock.series()[NAME].on(years)[:, 0]
        totals, stock = np.where(np.isfinite(drawn), drawn, totals), stock.without(NAME)
    has_weights = np.isfinite(stock.at("catch_weight", years, gaps=True)).all(axis=1)
    wanted = (totals > 0) & has_weights & ~np.isin(years, stock.caught_years)
    if not wanted.any():
        return stock
    source, used = stock.tables["landings"].source, np.array(years)[wanted]
    index = AgeTable.yearly(years.start, np.where(wanted, totals, np.nan), source).cut(range(used[0], used[-1] + 1))
    span = range(min(used[0], stock.catch.first_year), max(used[-1] + 1, stock.catch.years.stop))
    catch = replace(stock.catch, first_year=span.start, values=stock.catch.on(span))
    place = f" in {source}" if source else ""
    note = f"{spans(used)} have no catch at age, so their totals{place} are fitted, as '{NAME}'."
    return replace(
        stock,
        tables={**stock.tables, CATCH: catch},
        surveys=(*stock.surveys, Survey(NAME, index, measures=measure)),
        warnings=tuple(dict.fromkeys((*stock.warnings, note))),
    )
