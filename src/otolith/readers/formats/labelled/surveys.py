"""Surveys in labelled tables: their values, errors, effort and timing, and the list that describes them."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from otolith.data import AgeTable, Survey
from otolith.data.columns import as_fraction, error_kind, is_index, keyword
from otolith.errors import InputError
from otolith.readers.cells import is_missing
from otolith.readers.conventions import SURVEY_WORDS
from otolith.readers.formats.labelled.layouts import Block, Key, blocks
from otolith.readers.formats.labelled.sheets import Sheet, is_year_word
from otolith.readers.parts import Parts, without_codes

VALUE_WORDS = ("", "value", "data", "obs", "observed", "observation", *SURVEY_WORDS, "numbers", "number", "n")
TIMES = ("start", "end", "time", "timing")


def plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def field_of(heading: str) -> str | None:
    """What a column says about a survey, if it is not the survey's values."""
    return keyword(heading) if keyword(heading) in (*TIMES, "effort") else error_kind(heading)


def in_units(heading: str, block: Block) -> Block:
    return replace(block, table=as_fraction(heading, block.table)) if error_kind(heading) == "cv" else block


def value_heading(found: dict[Key, Block], groups: tuple[str, ...]) -> str | None:
    """The heading that best says 'these are the values': 'index' before 'n', which may count hauls."""
    headings = [key.heading for key in found if key.groups == groups and keyword(key.heading) in VALUE_WORDS]
    return min(headings, key=lambda heading: VALUE_WORDS.index(keyword(heading)), default=None)


def skip_column(sheet: Sheet, heading: str) -> None:
    sheet.reading.warnings.append(f"{sheet.source}: column '{heading}' is not used.")


def is_catalogue(sheet: Sheet) -> bool:
    """A list of the surveys and their timing, without years."""
    if keyword(sheet.name) not in (*SURVEY_WORDS, "survey_info", "survey_timing", "timing"):
        return False
    return not any(map(is_year_word, sheet.header.cells)) and sheet.column(*TIMES) is not None


def read_catalogue(sheet: Sheet) -> dict[str, dict[str, Any]]:
    """Each survey's entry, under its name and its file's stem."""
    entries = {}
    for row in sheet.rows:
        cells = {keyword(h): c for h, c in zip(sheet.header.cells, row.cells, strict=True) if c}
        name = cells.get("name") or cells.get("survey") or cells.get("fleet")
        times = [sheet.numbers(cells[word], row.line) for word in TIMES if not is_missing(cells.get(word, ""))]
        entry = {
            "name": name,
            "measures": keyword(cells.get("measures", "")).replace("_", "-") or None,
            "timing": (times[0], times[-1]) if times else None,
        }
        for key in (name, PurePath(cells["file"]).stem if "file" in cells else cells.get("sheet")):
            if key:
                entries[plain(key)] = entry
    return entries


def add_surveys(
    parts: Parts, sheet: Sheet, name: str, catalogue: dict[str, dict[str, Any]], *, numbers_are_ages: bool = True
) -> None:
    """A survey table may hold one survey or several, and their errors, effort and timing."""
    surveys: dict[str, dict[str, Block]] = defaultdict(dict)
    found = blocks(sheet, numbers_are_ages=numbers_are_ages)
    one_value_column = sheet.column("age", "ages") is not None or name != sheet.name
    for key, block in found.items():
        field, owner, values = field_of(key.heading), " ".join(key.groups), value_heading(found, key.groups)
        is_listed = plain(key.heading) in catalogue
        if field == "effort" and keyword(values or "") == "cpue":
            skip_column(sheet, key.heading)
        elif field:
            surveys[owner or name][field] = in_units(key.heading, block)
        elif key.heading == values:
            surveys[owner or name]["index"] = block
        elif values is not None and not is_listed and (owner or one_value_column or not is_index(key.heading)):
            skip_column(sheet, key.heading)
        elif owner or block.table.by_age or is_listed:
            surveys[f"{owner} {key.heading}".strip()]["index"] = block
        else:
            parts.add_column(key.heading, block.table)
    for survey, fields in surveys.items():
        if "index" in fields:
            entry = catalogue.get(plain(survey)) or catalogue.get(plain(sheet.name), {})
            add_survey(parts, survey, fields, entry, sheet)
        elif fields.keys() <= {"se", "cv"}:
            for word, block in fields.items():
                parts.add_column(word, block.table)
        else:
            raise InputError(
                f"{sheet.source}, line {sheet.header.line}: there is '{next(iter(fields))}' but no 'index' column."
            )


def add_survey(parts: Parts, name: str, fields: dict[str, Block], entry: dict[str, Any], sheet: Sheet) -> None:
    if "index" not in fields:
        raise InputError(f"{sheet.source}: survey '{name}' has no values.")
    tables = {word: without_codes(block.table, every_negative=True) for word, block in fields.items()}
    index = tables["index"]
    # Where several surveys share rows, each is padded with missing years that are not its own.
    if (seen := np.flatnonzero(np.isfinite(index.values).any(axis=1))).size and not entry:
        index = index.cut(index.years[seen[0] : seen[-1] + 1])
    if "effort" in tables:
        for word, table in (("index", index), ("se", tables.get("se"))):
            if table is not None:
                effort = tables["effort"].on(table.years, table.ages)
                tables[word] = table.with_values(table.values / np.where(effort > 0, effort, np.nan))
        index = tables["index"]
    times = [_constant(tables[word], name) for word in TIMES if word in tables]
    timing = (times[0], times[-1]) if times else entry.get("timing")
    if timing is None:
        parts.untimed.add(name)
    plus = fields["index"].plus_group or None
    survey = Survey(
        name, index, timing or (0.0, 0.0), entry.get("measures"), None, plus, tables.get("se"), tables.get("cv")
    )
    parts.surveys.append(survey)
    parts.from_tables.add(name)


def _constant(table: AgeTable, survey: str) -> float:
    values = np.unique(table.values[np.isfinite(table.values)])
    if len(values) != 1:
        raise InputError(f"{table.source}: survey '{survey}' needs one timing for all its rows.")
    return float(values[0])


def attach(parts: Parts, name: str, field: str, table: AgeTable) -> bool:
    for i, survey in enumerate(parts.surveys):
        if keyword(survey.name) == keyword(name):
            change: dict[str, Any] = {field: table}
            parts.surveys[i] = replace(survey, **change)
            return True
    return False
