"""The layouts of a labelled table: wide or long, with years down or across."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otolith.data import ALL_AGES, AgeTable
from otolith.data.columns import keyword
from otolith.data.limits import MAX_SURVEYS, checked_range
from otolith.errors import InputError
from otolith.readers.cells import age_label, integer, is_missing, is_numeric, is_plus
from otolith.readers.formats.labelled.sheets import Row, Sheet, is_year_word

_GROUP_COLUMNS = ("survey", "fleet", "table", "quantity", "variable", "slot", "series", "indicator", "name")
_NOT_VALUES = ("total", "sum", "sop", "iter", "unnamed_0")
_NAME_AND_AGE = re.compile(r"(.+?)[ _.-]+age[ _.-]?(\d+\+?)", re.IGNORECASE)


class Key(NamedTuple):
    """A block's labels: the words in its rows' label columns, and its column's heading. Either may be empty."""

    groups: tuple[str, ...]
    heading: str


@dataclass(frozen=True)
class Block:
    table: AgeTable
    plus_group: bool


def blocks(sheet: Sheet, *, numbers_are_ages: bool = True) -> dict[Key, Block]:
    """Every table in the sheet. Each value gets a year, an age and a `Key`, whatever the layout."""
    header = sheet.header
    across = {i: year for i, cell in enumerate(header.cells) if (year := _year_heading(cell)) is not None}
    year_at = next((i for i, cell in enumerate(header.cells) if is_year_word(cell)), None)
    age_at = sheet.column("age", "ages")
    if across:
        year_at = None
    elif year_at is None:
        if age_at is not None and header.cells[0] == header.cells[age_at] and _year_heading(sheet.rows[0].cells[0]):
            age_at = None  # 'age' in the corner names the columns
        elif not all(_year_heading(row.cells[0]) for row in sheet.rows):
            raise InputError(
                f"{sheet.source}, line {header.line}: no years found. Head their column 'year'. "
                "Values that hold in every year go in a setting, such as data.maturity=[0,0.5,1]."
            )
        year_at = 0
    group_at = [i for name in _GROUP_COLUMNS if (i := sheet.column(name)) is not None and _is_label(sheet, i)]
    if across and age_at is None and 0 not in across and 0 not in group_at:
        by_age = numbers_are_ages and all(age_label(row.cells[0]) is not None for row in sheet.rows)
        age_at = 0 if by_age else None
    heading_at = 0 if across and 0 not in (age_at, *group_at, *across) else None
    labels = {year_at, age_at, heading_at, *group_at}
    columns = _value_columns(sheet, [i for i in range(len(header.cells)) if i not in labels], across)

    cells: dict[Key, dict[tuple[int, int], tuple[float, int]]] = defaultdict(dict)
    plus: set[Key] = set()
    for row in sheet.rows:
        groups = tuple(row.cells[i] for i in group_at)
        for i in columns:
            year = across[i] if year_at is None else _year(row, year_at, sheet)
            heading = (header.cells[i] if not across else "") if heading_at is None else row.cells[heading_at]
            if age_at is not None:
                label = row.cells[age_at]
            elif numbers_are_ages and age_label(heading) is not None:
                heading, label = "", heading
            else:
                match = _NAME_AND_AGE.fullmatch(heading)
                heading, label = (match[1], match[2]) if match else (heading, "")
            key, age = Key(groups, heading), _age(label, row, sheet)
            if (year, age) in cells[key]:
                earlier = cells[key][year, age][1]
                what = f"year {year}" + f", age {age}" * (age != ALL_AGES)
                if earlier == row.line:
                    raise InputError(f"{sheet.source}, line {header.line}: column '{header.cells[i]}' is repeated.")
                raise InputError(f"{sheet.source}, line {row.line}: {what} is repeated from line {earlier}.")
            cells[key][year, age] = sheet.numbers(row.cells[i], row.line), row.line
            if is_plus(label):
                plus.add(key)
        if len(cells) > 5 * MAX_SURVEYS:
            raise InputError(f"{sheet.source}: it holds more series than the limit of {MAX_SURVEYS}.")
    return {key: Block(_table(values, sheet), key in plus) for key, values in cells.items()}


def _year_heading(cell: str) -> int | None:
    year = integer(cell.lstrip("XxYy"))
    return year if year is not None and 1000 <= year <= 9999 else None


def _is_label(sheet: Sheet, column: int) -> bool:
    """A column headed 'survey' holds names, unless it is an index in a table of series."""
    cells = [row.cells[column] for row in sheet.rows]
    mostly_words = sum(not is_numeric(cell) for cell in cells) > len(cells) / 2
    return mostly_words or keyword(sheet.header.cells[column]) != "survey" or sheet.column("age") is not None


def _value_columns(sheet: Sheet, candidates: list[int], across: dict[int, int]) -> list[int]:
    columns = []
    for i in candidates:
        heading, cells = sheet.header.cells[i], [row.cells[i] for row in sheet.rows]
        words = sum(not is_numeric(cell) for cell in cells)
        is_text = words and age_label(heading) is None and all(is_missing(c) or not is_numeric(c) for c in cells)
        numbers_rows = [integer(cell) for cell in cells] in (list(range(len(cells))), list(range(1, len(cells) + 1)))
        unnamed = not heading or (numbers_rows and keyword(heading) in ("x", "id", "row"))
        if is_text or unnamed or (across and i not in across) or keyword(heading) in _NOT_VALUES:
            if not numbers_rows:
                sheet.reading.warnings.append(f"{sheet.source}: column {i + 1} ('{heading}') is not used.")
        else:
            columns.append(i)
    if not columns:
        raise InputError(f"{sheet.source}, line {sheet.header.line}: no column holds numbers.")
    return columns


def _year(row: Row, column: int, sheet: Sheet) -> int:
    year = integer(row.cells[column])
    if year is None:
        raise InputError(f"{sheet.source}, line {row.line}: '{row.cells[column][:40]}' is not a year.")
    checked_range(year, year, "years", f"{sheet.source}, line {row.line}")
    return year


def _age(label: str, row: Row, sheet: Sheet) -> int:
    if is_missing(label) or label.lower() in ("-1", "all"):
        return ALL_AGES
    age = age_label(label)
    if age is None:
        raise InputError(f"{sheet.source}, line {row.line}: '{label[:40]}' is not an age.")
    return age


def _table(cells: dict[tuple[int, int], tuple[float, int]], sheet: Sheet) -> AgeTable:
    years, ages = (sorted({label[axis] for label in cells}) for axis in (0, 1))
    if ALL_AGES in ages and len(ages) > 1:
        line = next(line for (_, age), (_, line) in cells.items() if age == ALL_AGES)
        raise InputError(f"{sheet.source}, line {line}: the age is missing.")
    rows = checked_range(years[0], years[-1], "years", sheet.source)
    width = 1 if ages == [ALL_AGES] else len(checked_range(ages[0], ages[-1], "ages", sheet.source))
    grid = np.full((len(rows), width), np.nan)
    for (year, age), (value, _) in cells.items():
        grid[year - years[0], age - ages[0]] = value
    return AgeTable(years[0], ages[0], grid, sheet.source, {year: line for (year, _), (_, line) in cells.items()})
