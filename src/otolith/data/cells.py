"""Blanking, replacing or scaling chosen cells, as working groups do in their scripts."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from otolith.data.dataset import CATCH, Dataset
from otolith.data.fleets import combined
from otolith.data.settings import CellSettings
from otolith.data.stock import Stock
from otolith.data.table import AgeTable, name_cells
from otolith.errors import suggest
from otolith.settings import SettingError

Data = TypeVar("Data", bound=Dataset)


def with_cells(data: Data, changes: tuple[CellSettings, ...]) -> Data:
    """The changes are made in order, to the data as the files have them. Each is listed in the warnings."""
    for change in changes:
        notes: list[str] = []
        changed = _of_stock(data, change, notes) if isinstance(data, Stock) else _of_series(data, change, notes)
        if not notes:
            raise SettingError("data.cells", f"no value of '{change.table}' matches, so nothing would change.")
        assert isinstance(changed, type(data))
        data = replace(changed, warnings=(*data.warnings, *notes))
    return data


def _of_series(data: Dataset, change: CellSettings, notes: list[str], others: tuple[str, ...] = ()) -> Dataset:
    series = data.series()
    if change.table not in series or change.fleet is not None:
        lacking = f"fleet '{change.fleet}' with a table" if change.fleet else "table or survey"
        hint = "" if change.fleet else suggest(change.table, [*series, *others])
        raise SettingError("data.cells", f"there is no {lacking} '{change.table}'. {hint}".strip())
    return data.with_series({change.table: _changed(series[change.table], change, notes)})


def _of_stock(stock: Stock, change: CellSettings, notes: list[str]) -> Dataset:
    kind = change.table
    owners = [fleet for fleet in stock.fleets if kind in fleet.tables and change.fleet in (None, fleet.name)]
    if owners:
        fleets = [
            replace(fleet, tables={**fleet.tables, kind: _changed(fleet.tables[kind], change, notes)})
            if fleet in owners
            else fleet
            for fleet in stock.fleets
        ]
        return replace(stock, fleets=tuple(fleets), tables=combined(fleets, stock.tables, []))
    if kind in stock.tables and kind != CATCH and change.fleet is None:
        return replace(stock, tables={**stock.tables, kind: _changed(stock.tables[kind], change, notes)})
    return _of_series(stock, change, notes, tuple(stock.tables))


def _changed(table: AgeTable, change: CellSettings, notes: list[str]) -> AgeTable:
    chosen = np.outer(_within(table.years, change.years), _within(table.ages, change.ages))
    if change.equal_to == "missing":
        chosen &= np.isnan(table.values)
    elif change.equal_to is not None:
        chosen &= np.isclose(table.values, change.equal_to, rtol=1e-12, atol=0)
    if change.times is not None:
        values, what = table.values * change.times, f"multiplied by {change.times:g}"
    elif change.value == "missing":
        values, what = np.full(table.values.shape, np.nan), "made missing"
    else:
        values, what = np.full(table.values.shape, change.value), f"set to {change.value:g}"
    if chosen.any():
        cells = name_cells(chosen, table.years, table.ages)
        notes.append(f"'{change.table}' ({table.source}) is {what} in {cells}, as the settings ask.")
    return table.with_values(np.where(chosen, values, table.values))


def _within(labels: range, span: tuple[int, int] | None) -> list[bool]:
    return [span is None or span[0] <= label <= span[1] for label in labels]
