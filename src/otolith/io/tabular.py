"""Reading CSV files and workbook sheets as the parts of a dataset."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from otolith.data import CATCH, AgeTable, Survey
from otolith.data.columns import as_fraction, error_kind, is_index, keyword
from otolith.errors import InputError
from otolith.io.cells import is_missing
from otolith.io.layouts import Block, Key, blocks
from otolith.io.names import SURVEY_WORDS, survey_label, table_kind
from otolith.io.parts import Parts, without_codes
from otolith.io.sheets import Sheet, is_year_word

_VALUE_WORDS = ("", "value", "data", "obs", "observed", "observation", *SURVEY_WORDS, "numbers", "number", "n")
_YEARLY_CATCH = re.compile(r"(total_)?(catch|catches|landings|yield)(_(k?t|mt|kg|tonnes|tons|total|weight))?")
_TIMES = ("start", "end", "time", "timing")
_COMPANIONS = {"se": "se", "sd": "se", "cv": "cv", "catch": "fleet_catch"}


def add_sheets(parts: Parts, sheets: list[Sheet], kinds: dict[str, str]) -> list[Sheet]:
    """Add the sheets that `kinds` (by sheet name) or their own names explain, and give back the others."""
    catalogues = [sheet for sheet in sheets if sheet.name not in kinds and _is_catalogue(sheet)]
    catalogue = {key: entry for sheet in catalogues for key, entry in _catalogue(sheet).items()}
    labels = {sheet.name: survey_label(sheet.name) for sheet in sheets}
    # frasyr keeps its catch as 'caa' and numbers the columns of its index file: they are series, not ages.
    frasyr = any(keyword(name) == "caa" for name in kinds)
    unused, companions = [], []
    for sheet in sheets:
        kind, entry = kinds.get(sheet.name), catalogue.get(_plain(sheet.name))
        stem, _, ending = sheet.name.rpartition("_")
        if kind == "covariates":
            parts.covariates |= {key.heading: block.table for key, block in blocks(sheet).items()}
        elif kind and kind != "surveys":
            _add_table(parts, sheet, kind)
        elif any(sheet is listed for listed in catalogues):
            continue
        elif ending.lower() in _COMPANIONS and (labels.get(stem) or survey_label(stem) or _plain(stem) in catalogue):
            companions.append((sheet, stem, _COMPANIONS[ending.lower()]))
        elif kind or entry or labels[sheet.name]:
            name = (entry or {}).get("name") or labels[sheet.name] or sheet.name
            series = frasyr and keyword(sheet.name) == "index"
            _add_surveys(parts, sheet, name, catalogue, numbers_are_ages=not series)
        else:
            unused.append(sheet)
    for sheet, stem, field in companions:
        name = catalogue.get(_plain(stem), {}).get("name") or survey_label(stem) or stem
        if not _attach(parts, name, field, without_codes(_single(sheet).table, every_negative=True)):
            unused.append(sheet)
    read = {_plain(name) for name in (*(survey.name for survey in parts.surveys), *parts.columns)}
    if absent := sorted({e["name"] for e in catalogue.values() if e["name"] and _plain(e["name"]) not in read}):
        parts.reading.warnings.append(f"{catalogues[0].source} lists {', '.join(absent)}, but no table has that name.")
    return unused


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def add_lone_sheet(parts: Parts, sheet: Sheet) -> None:
    """A sheet that is the whole dataset: columns of yearly series, or a long table of a stock."""
    found = blocks(sheet)
    unnamed = [key for key in found if found[key].table.by_age and keyword(key.heading) in _VALUE_WORDS]
    if unnamed and not unnamed[0].groups and not any(table_kind(key.heading) == CATCH for key in found):
        kind = table_kind(sheet.name)
        if kind is None and (survey_label(sheet.name) or survey_label(unnamed[0].heading)):
            return _add_surveys(parts, sheet, sheet.name, {})
        return parts.add_table(kind or CATCH, _single(sheet).table)
    by_age = any(block.table.by_age for block in found.values())
    names = {key: [word for word in (*key.groups, key.heading) if keyword(word) not in _VALUE_WORDS] for key in found}
    has_catch = any(table_kind(word) == CATCH for words in names.values() for word in words[:1])
    surveys: dict[str, dict[str, Block]] = defaultdict(dict)
    for key, block in found.items():
        words = names[key] or [word for word in (key.heading, *key.groups) if word] or ["index"]
        kind = table_kind(words[0]) if len(words) == 1 else None
        if not by_age and not (kind == CATCH or (has_catch and kind in ("effort", "landings"))):
            kind = CATCH if not has_catch and _YEARLY_CATCH.fullmatch(keyword(words[0])) else None
        if by_age and not np.isfinite(block.table.values).any():
            continue
        if key.groups and keyword(key.heading) in _TIMES and (not names[key][1:] or table_kind(words[0])):
            continue
        if kind and kind != "covariates":
            parts.add_table(kind, block.table)
        elif not by_age:
            parts.add_column("_".join(words), block.table)
        elif len(words) > 1 and (field := _field(words[-1])):
            surveys[words[-2]][field] = _in_units(words[-1], block)
        elif key.groups and keyword(key.heading) not in _VALUE_WORDS and _value_heading(found, key.groups) is not None:
            _skip(sheet, key.heading)
        else:
            surveys[words[-1]]["index"] = block
    for name, fields in surveys.items():
        _add_survey(parts, name, fields, {}, sheet)
    return None


def _field(heading: str) -> str | None:
    """What a column says about a survey, if it is not the survey's values."""
    return keyword(heading) if keyword(heading) in (*_TIMES, "effort") else error_kind(heading)


def _in_units(heading: str, block: Block) -> Block:
    return replace(block, table=as_fraction(heading, block.table)) if error_kind(heading) == "cv" else block


def _value_heading(found: dict[Key, Block], groups: tuple[str, ...]) -> str | None:
    """The heading that best says 'these are the values': 'index' before 'n', which may count hauls."""
    headings = [key.heading for key in found if key.groups == groups and keyword(key.heading) in _VALUE_WORDS]
    return min(headings, key=lambda heading: _VALUE_WORDS.index(keyword(heading)), default=None)


def _skip(sheet: Sheet, heading: str) -> None:
    sheet.reading.warnings.append(f"{sheet.source}: column '{heading}' is not used.")


def _single(sheet: Sheet) -> Block:
    found = blocks(sheet)
    if len(found) > 1:
        by_age = [key for key, block in found.items() if block.table.by_age]
        odd = next((key for key in found if key not in by_age), list(found)[1])
        raise InputError(
            f"{sheet.source}, line {sheet.header.line}: '{' '.join((*odd.groups, odd.heading)).strip()}' is not an "
            "age. Expected a column per age, or columns for year, age and value."
        )
    return next(iter(found.values()))


def _add_table(parts: Parts, sheet: Sheet, kind: str) -> None:
    if kind == CATCH and all(key.heading or key.groups for key in blocks(sheet)) and len(blocks(sheet)) > 1:
        add_lone_sheet(parts, sheet)
    else:
        parts.add_table(kind, _single(sheet).table)


def _is_catalogue(sheet: Sheet) -> bool:
    """A list of the surveys and their timing, without years."""
    if keyword(sheet.name) not in (*SURVEY_WORDS, "survey_info", "survey_timing", "timing"):
        return False
    return not any(map(is_year_word, sheet.header.cells)) and sheet.column(*_TIMES) is not None


def _catalogue(sheet: Sheet) -> dict[str, dict[str, Any]]:
    """Each survey's entry, under its name and its file's stem."""
    entries = {}
    for row in sheet.rows:
        cells = {keyword(h): c for h, c in zip(sheet.header.cells, row.cells, strict=True) if c}
        name = cells.get("name") or cells.get("survey") or cells.get("fleet")
        times = [sheet.numbers(cells[word], row.line) for word in _TIMES if not is_missing(cells.get(word, ""))]
        entry = {
            "name": name,
            "measures": keyword(cells.get("measures", "")).replace("_", "-") or None,
            "timing": (times[0], times[-1]) if times else None,
        }
        for key in (name, PurePath(cells["file"]).stem if "file" in cells else cells.get("sheet")):
            if key:
                entries[_plain(key)] = entry
    return entries


def _add_surveys(
    parts: Parts, sheet: Sheet, name: str, catalogue: dict[str, dict[str, Any]], *, numbers_are_ages: bool = True
) -> None:
    """A survey table may hold one survey or several, and their errors, effort and timing."""
    surveys: dict[str, dict[str, Block]] = defaultdict(dict)
    found = blocks(sheet, numbers_are_ages=numbers_are_ages)
    one_value_column = sheet.column("age", "ages") is not None or name != sheet.name
    for key, block in found.items():
        field, owner, values = _field(key.heading), " ".join(key.groups), _value_heading(found, key.groups)
        is_listed = _plain(key.heading) in catalogue
        if field == "effort" and keyword(values or "") == "cpue":
            _skip(sheet, key.heading)
        elif field:
            surveys[owner or name][field] = _in_units(key.heading, block)
        elif key.heading == values:
            surveys[owner or name]["index"] = block
        elif values is not None and not is_listed and (owner or one_value_column or not is_index(key.heading)):
            _skip(sheet, key.heading)
        elif owner or block.table.by_age or is_listed:
            surveys[f"{owner} {key.heading}".strip()]["index"] = block
        else:
            parts.add_column(key.heading, block.table)
    for survey, fields in surveys.items():
        if "index" in fields:
            entry = catalogue.get(_plain(survey)) or catalogue.get(_plain(sheet.name), {})
            _add_survey(parts, survey, fields, entry, sheet)
        elif fields.keys() <= {"se", "cv"}:
            for word, block in fields.items():
                parts.add_column(word, block.table)
        else:
            raise InputError(
                f"{sheet.source}, line {sheet.header.line}: there is '{next(iter(fields))}' but no 'index' column."
            )


def _add_survey(parts: Parts, name: str, fields: dict[str, Block], entry: dict[str, Any], sheet: Sheet) -> None:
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
    times = [_constant(tables[word], name) for word in _TIMES if word in tables]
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


def _attach(parts: Parts, name: str, field: str, table: AgeTable) -> bool:
    for i, survey in enumerate(parts.surveys):
        if keyword(survey.name) == keyword(name):
            change: dict[str, Any] = {field: table}
            parts.surveys[i] = replace(survey, **change)
            return True
    return False
