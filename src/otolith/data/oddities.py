"""Mistakes that leave the data readable but cost an assessment."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import TypeVar

import numpy as np

from otolith.data.dataset import CATCH, EFFORT, Dataset
from otolith.data.repeats import in_words, repeated_surveys
from otolith.data.stock import BIOLOGY, TABLES, Stock
from otolith.data.survey import Measure
from otolith.data.table import AgeTable, name_cells, overlap
from otolith.errors import spans
from otolith.numerics.arrays import Array

Data = TypeVar("Data", bound=Dataset)


def examined(data: Data) -> Data:
    """The data with a warning for each oddity."""
    found = [note for name, table in data.series().items() for note in _series(name, table)]
    repeats = {other.name: one.name for one, other in combinations(data.surveys, 2) if one.index == other.index}
    if repeats := repeats | repeated_surveys(data):
        found.append(
            f"Some surveys hold the same values, which would count twice: {in_words(repeats)}. "
            "Leave out the repeats with data.drop_surveys."
        )
    if isinstance(data, Stock):
        found += [
            *_ranges(data),
            *_values(data),
            *_mix_ups(data),
            *_sum_of_products(data),
            *_only_totals(data),
            *_unweighted(data),
        ]
    return replace(data, warnings=tuple(dict.fromkeys((*data.warnings, *found))))


def _series(name: str, table: AgeTable) -> Iterator[str]:
    label = f"The {name}" if name in (CATCH, EFFORT) else f"Survey '{name}'"
    label += f" ({table.source})" if table.source else ""
    if (missing := np.isnan(table.values)).any():
        yield f"{label} is missing in {name_cells(missing, table.years, table.ages)}."
    if (zero := table.values == 0).any():
        cells = name_cells(zero, table.years, table.ages)
        yield f"{label} is zero in {cells}. A model that fits its logarithm takes zeros as missing."
    rich = (table.values > 0).sum(axis=1) >= 3
    repeats = (table.values[1:] == table.values[:-1]).all(axis=1) & rich[1:]
    if repeats.any():
        years = spans(np.array(table.years)[1:][repeats])
        yield f"{label} repeats the year before exactly in {years}. Check for a repeated row."
    yield from _jumps(label, table, 200)


def _jumps(label: str, table: AgeTable, factor: float) -> Iterator[str]:
    """Years when most ages change by more than `factor`, as they do when the units change."""
    logs = np.log(np.where(table.values > 0, table.values, np.nan))
    steps = np.diff(logs, axis=0)
    known = np.isfinite(steps).sum(axis=1)
    far = np.maximum((steps > np.log(factor)).sum(axis=1), (steps < -np.log(factor)).sum(axis=1)) > known / 2
    if far.any():
        years = spans(np.array(table.years)[1:][far])
        yield f"{label} changes by a factor of over {factor:g} in {years}. Check for a change of units."


def _mix_ups(stock: Stock) -> Iterator[str]:
    tables = stock.tables
    for kind in ("natural_mortality", "stock_weight", "catch_weight"):
        if kind in tables:
            yield from _jumps(f"{tables[kind].source or stock.name}: {TABLES[kind]}", tables[kind], 4)
    for one, other in combinations([k for k in ("natural_mortality", "maturity", "stock_weight") if k in tables], 2):
        if tables[one] == tables[other] and np.ptp(np.nan_to_num(tables[one].values)) > 0:
            yield f"The same values serve as {TABLES[one]} and {TABLES[other]}. Check for a copied file."
    if {"stock_weight", "maturity"} <= set(tables):
        weight, maturity = (tables[kind].on(stock.years, stock.ages) for kind in ("stock_weight", "maturity"))
        if (lost := (weight == 0) & (maturity > 0)).any():
            yield f"Mature fish weigh nothing in {name_cells(lost, stock.years, stock.ages)}, so add nothing to SSB."


def _ranges(stock: Stock) -> Iterator[str]:
    for kind, table in stock.tables.items():
        if kind == CATCH:
            continue
        years = stock.years if kind in BIOLOGY else stock.catch.years
        label = f"{table.source or stock.name}: {TABLES[kind]}"
        if absent := set(years) - set(table.years):
            yield f"{label} covers {spans(table.years)}, so years {spans(absent)} have none."
        if table.by_age and (absent := set(stock.catch.ages) - set(table.ages)):
            yield f"{label} covers ages {spans(table.ages)}, so ages {spans(absent)} have none."
        if table.by_age and (surplus := set(table.ages) - set(stock.ages)):
            yield f"{label} has ages {spans(surplus)}, which the catch lacks; they are not used."
        used = table.cut(years, stock.ages)
        if kind in (*BIOLOGY, "catch_weight") and (missing := np.isnan(used.values)).any():
            yield f"{label} is missing in {name_cells(missing, used.years, used.ages)}."
    for survey in stock.surveys:
        if not overlap(survey.years, stock.catch.years):
            yield f"{survey.place} covers {spans(survey.years)}, none of the catch's years."
    if stock.has("stock_weight") and not {"stock_weight", "catch_weight"} <= set(stock.tables):
        yield "One table of weights serves for both the stock and the catch."


def _values(stock: Stock) -> Iterator[str]:
    for kind, table in stock.tables.items():
        table = table.cut(stock.years, stock.ages)
        odd, words = table.values < 0, "negative"
        if kind == "natural_mortality":
            odd, words = odd | (table.values > 5), "outside 0-5"
        if odd.any():
            place = table.place(table.years[int(np.argmax(odd.any(axis=1)))]) or stock.name
            yield f"{place}: {TABLES[kind]} is {words} in {name_cells(odd, table.years, table.ages)}."
    if {"stock_weight", "catch_weight"} <= set(stock.tables):
        in_stock, in_catch = (stock.at(kind, gaps=True) for kind in ("stock_weight", "catch_weight"))
        both = (in_stock > 0) & (in_catch > 0)
        if both.any() and not 0.2 < (ratio := np.median(in_stock[both] / in_catch[both])) < 5:
            yield f"Stock weights are about {ratio:.3g} times the catch weights. Check their units."


def _only_totals(stock: Stock) -> Iterator[str]:
    if "landings" not in stock.tables or any(survey.measure.startswith("total-") for survey in stock.surveys):
        return
    landings = stock.tables["landings"]
    stated = landings.on(stock.years)[:, 0] > 0
    if years := set(np.array(stock.years)[stated]) - set(stock.caught_years):
        yield (
            f"{spans(years)} have a total in {landings.source} but no catch at age. Only state-space can "
            "fit them, with total_only_years=use, and it says when it does."
        )


def _products_over_stated(stock: Stock) -> tuple[Measure | None, Array]:
    """Whether the stated totals are nearer the whole catch or its landed part, and that over them by catch year."""
    if "landings" not in stock.tables or not stock.has("catch_weight"):
        return None, np.zeros(0)
    years = stock.catch.years
    stated = stock.tables["landings"].on(years)[:, 0]
    numbers, share, whole, landed = (
        stock.at(kind, years, gaps=True) for kind in (CATCH, "landed_fraction", "catch_weight", "landing_weight")
    )
    sums = np.nansum([numbers * whole, numbers * share * landed], axis=2)
    known = (stated > 0) & (sums[0] > 0)
    if not known.any():
        return None, np.zeros(0)
    ratios = sums / np.where(known, stated, np.nan)
    of_catch, of_landings = np.nanmean(np.abs(ratios - 1), axis=1)
    return ("total-landings", ratios[1]) if of_landings < of_catch - 1e-9 else ("total-catch", ratios[0])


def stated_total(stock: Stock) -> tuple[Measure | None, float]:
    """What the table `landings` measures, and the usual ratio of catch numbers times weights to it."""
    measure, ratios = _products_over_stated(stock)
    return measure, float(np.nanmedian(ratios)) if measure else np.nan


def _sum_of_products(stock: Stock) -> Iterator[str]:
    """Stated landings should be near catch numbers times weights, of the whole catch or its landed part."""
    measure, ratios = _products_over_stated(stock)
    if measure is None:
        return
    source = stock.tables["landings"].source
    label = f"Catch numbers times weights (the sum of products) and the stated landings ({source})"
    if not 0.5 < np.nanmedian(ratios) < 2:
        yield f"{label} differ by a factor of {np.nanmedian(ratios):.3g}. Check the units of all three."
    elif (far := np.abs(ratios - 1) > 0.2).any():
        yield f"{label} differ by over 20% in {spans(np.array(stock.catch.years)[far])}."


def _unweighted(stock: Stock) -> Iterator[str]:
    series = stock.series() | {fleet.series_name: fleet.catch for fleet in stock.fleets}
    for what, supplied in (
        ("observation weights", stock.observation_weights),
        ("matrices", stock.observation_matrices),
    ):
        for name in [name for name in supplied if name in series]:
            table, own = series[name], supplied[name]
            observed = np.array(table.years)[(table.values > 0).any(axis=1)]
            if lacking := set(observed) - set(own.years):
                yield f"'{name}' has {what} ({own.source}), but none for {spans(lacking)}, which are fitted without."
