"""Values that cannot be meant as they stand, converted where they have only one reading."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from otolith.data.dataset import CATCH, Dataset
from otolith.data.headings import says_percent
from otolith.data.shapes import row_total
from otolith.data.stock import SHARES, TABLES, Stock
from otolith.data.survey import Survey
from otolith.data.table import AgeTable, name_cells
from otolith.numerics.arrays import Array

Data = TypeVar("Data", bound=Dataset)

_ROUNDING = 0.05
"""How far rounding or a smoother may carry a share past 0 or 1."""


def as_fraction(heading: str, table: AgeTable, notes: list[str]) -> AgeTable:
    """A CV headed as a percentage, made a fraction. A spreadsheet shows 0.2 as 20%, so it may be one already."""
    if not says_percent(heading):
        return table
    if _typical(table.values) < 1:
        notes.append(f"{table.source}: the values under '{heading}' are below 1, so 0.2 is taken to mean 20%.")
        return table
    return table.with_values(table.values / 100)


def converted(data: Data) -> Data:
    """The data with percentages, and numbers or proportions given in place of each other, converted."""
    notes: list[str] = []
    data = replace(data, surveys=tuple(_survey_errors(survey, notes) for survey in data.surveys))
    result: Dataset = _stock_tables(data, notes) if isinstance(data, Stock) else data
    assert isinstance(result, type(data))
    return replace(result, warnings=tuple(dict.fromkeys((*data.warnings, *notes))))


def _typical(values: Array) -> float:
    positive = values[values > 0]
    return float(np.median(positive)) if positive.size else np.nan


def _cv(table: AgeTable, whose: str, notes: list[str]) -> AgeTable:
    typical = _typical(table.values)
    if not 3 < typical <= 200 or (table.values[table.values > 0] < 1).any():
        return table
    notes.append(f"{table.source}: the CVs of {whose} are about {typical:.3g}, so they are taken as percentages.")
    return table.with_values(table.values / 100)


def _survey_errors(survey: Survey, notes: list[str]) -> Survey:
    if survey.cv is not None:
        return replace(survey, cv=_cv(survey.cv, f"'{survey.name}'", notes))
    if survey.se is None or (survey.index.values < 0).any():
        return survey
    relative = survey.errors(relative=True)
    if relative is not None and _typical(relative) < 0.003 and 0.01 < _typical(survey.se.values) < 1.5:
        notes.append(
            f"{survey.place}: its standard errors are under 0.3% of its values, so they are taken as errors in logs."
        )
        return replace(survey, se=None, cv=survey.se)
    return survey


def _stock_tables(stock: Stock, notes: list[str]) -> Stock:
    tables = dict(stock.tables)
    if "catch_cv" in tables:
        tables["catch_cv"] = _cv(tables["catch_cv"], "the catch", notes)
    for kind in SHARES:
        if kind in tables:
            tables[kind] = share(kind, tables[kind], stock.catch, notes)
    stock = replace(stock, tables=tables)
    return replace(stock, tables={**tables, CATCH: _catch_numbers(stock, notes)})


def share(kind: str, table: AgeTable, catch: AgeTable, notes: list[str]) -> AgeTable:
    """A table of shares, from percentages or from landed numbers if that is what it holds."""
    label = f"{table.source}: {TABLES[kind]} is outside 0-1"
    largest = np.nanmax(table.values, initial=0.0)
    if largest > 1 + _ROUNDING:
        landed = landed_share(table, catch) if kind == "landed_fraction" and table.by_age else None
        could_be_numbers = landed is not None and not (landed.values > 1 + _ROUNDING).any()
        could_be_percent = kind in ("maturity", "landed_fraction") and _is_percent(table.values)
        if landed is not None and could_be_numbers and not could_be_percent:
            notes.append(f"{label} and never above the catch, so it is taken as landed numbers, and divided by that.")
            table = landed
        elif could_be_percent and (largest == 100 or not could_be_numbers):
            notes.append(f"{label} and reaches {largest:g}, so it is taken as a percentage.")
            table = table.with_values(table.values / 100)
    excess = np.abs(table.values - np.clip(table.values, 0, 1))
    if (near := (excess > 1e-9) & (excess <= _ROUNDING)).any():
        notes.append(
            f"{label} by up to {excess[near].max():.2g} in {name_cells(near, table.years, table.ages)}; cut to it."
        )
        table = table.with_values(np.where(near, np.clip(table.values, 0, 1), table.values))
    return table


def _is_percent(values: Array) -> bool:
    """Every year must be, since a table that changes its unit has no one reading."""
    tops = np.nanmax(values, axis=1, initial=0.0)
    return 50 <= tops.max() <= 100 * (1 + _ROUNDING) and bool((tops[tops > 0] > 1 + _ROUNDING).all())


def landed_share(landed: AgeTable, catch: AgeTable) -> AgeTable:
    """Landed numbers over the catch, and 1 where nothing was caught."""
    caught = catch.on(landed.years, landed.ages)
    return landed.with_values(np.divide(landed.values, caught, out=np.ones_like(caught), where=caught > 0))


def _catch_numbers(stock: Stock, notes: list[str]) -> AgeTable:
    """Proportions at age give numbers, if the catch weights and the weight of each year's catch are known."""
    catch, years = stock.catch, stock.catch.years
    if row_total(catch) is None or not {"landings", "catch_weight"} <= set(stock.tables):
        return catch
    if (stock.at("landed_fraction", years, gaps=True) < 1).any():
        return catch
    landings, mean_weight = stock.tables["landings"], stock.catch_biomass()
    scale = landings.on(years)[:, 0] / np.where(mean_weight > 0, mean_weight, np.nan)
    notes.append(f"{catch.source} holds proportions at age. They are raised to the weights in {landings.source}.")
    return catch.with_values(catch.values * scale[:, None])
