"""Reading CSV files and workbook sheets as the parts of a dataset."""

import re
from collections import defaultdict

import numpy as np

from otolith.data import CATCH
from otolith.data.columns import keyword
from otolith.errors import InputError
from otolith.readers.conventions import survey_label, table_kind
from otolith.readers.formats.labelled.layouts import Block, Key, blocks
from otolith.readers.formats.labelled.sheets import Sheet
from otolith.readers.formats.labelled.surveys import (
    TIMES,
    VALUE_WORDS,
    add_survey,
    add_surveys,
    attach,
    field_of,
    in_units,
    is_catalogue,
    plain,
    read_catalogue,
    skip_column,
    value_heading,
)
from otolith.readers.parts import Parts, without_codes

_YEARLY_CATCH = re.compile(r"(total_)?(catch|catches|landings|yield)(_(k?t|mt|kg|tonnes|tons|total|weight))?")
_COMPANIONS = {"se": "se", "sd": "se", "cv": "cv", "catch": "fleet_catch"}


def add_sheets(parts: Parts, sheets: list[Sheet], kinds: dict[str, str]) -> list[Sheet]:
    """Add the sheets that `kinds` (by sheet name) or their own names explain, and give back the others."""
    catalogues = [sheet for sheet in sheets if sheet.name not in kinds and is_catalogue(sheet)]
    catalogue = {key: entry for sheet in catalogues for key, entry in read_catalogue(sheet).items()}
    labels = {sheet.name: survey_label(sheet.name) for sheet in sheets}
    # frasyr keeps its catch as 'caa' and numbers the columns of its index file: they are series, not ages.
    frasyr = any(keyword(name) == "caa" for name in kinds)
    unused, companions = [], []
    for sheet in sheets:
        kind, entry = kinds.get(sheet.name), catalogue.get(plain(sheet.name))
        stem, _, ending = sheet.name.rpartition("_")
        if kind == "covariates":
            parts.covariates |= {key.heading: block.table for key, block in blocks(sheet).items()}
        elif kind and kind != "surveys":
            _add_table(parts, sheet, kind)
        elif any(sheet is listed for listed in catalogues):
            continue
        elif ending.lower() in _COMPANIONS and (labels.get(stem) or survey_label(stem) or plain(stem) in catalogue):
            companions.append((sheet, stem, _COMPANIONS[ending.lower()]))
        elif kind or entry or labels[sheet.name]:
            name = (entry or {}).get("name") or labels[sheet.name] or sheet.name
            series = frasyr and keyword(sheet.name) == "index"
            add_surveys(parts, sheet, name, catalogue, numbers_are_ages=not series)
        else:
            unused.append(sheet)
    for sheet, stem, field in companions:
        name = catalogue.get(plain(stem), {}).get("name") or survey_label(stem) or stem
        if not attach(parts, name, field, without_codes(_single(sheet, blocks(sheet)).table, every_negative=True)):
            unused.append(sheet)
    read = {plain(name) for name in (*(survey.name for survey in parts.surveys), *parts.columns)}
    if absent := sorted({e["name"] for e in catalogue.values() if e["name"] and plain(e["name"]) not in read}):
        parts.reading.warnings.append(f"{catalogues[0].source} lists {', '.join(absent)}, but no table has that name.")
    return unused


def add_lone_sheet(parts: Parts, sheet: Sheet) -> None:
    """A sheet that is the whole dataset: columns of yearly series, or a long table of a stock."""
    _add_blocks(parts, sheet, blocks(sheet))


def _add_blocks(parts: Parts, sheet: Sheet, found: dict[Key, Block]) -> None:
    unnamed = [key for key in found if found[key].table.by_age and keyword(key.heading) in VALUE_WORDS]
    if unnamed and not unnamed[0].groups and not any(table_kind(key.heading) == CATCH for key in found):
        kind = table_kind(sheet.name)
        if kind is None and (survey_label(sheet.name) or survey_label(unnamed[0].heading)):
            return add_surveys(parts, sheet, sheet.name, {})
        return parts.add_table(kind or CATCH, _single(sheet, found).table)
    by_age = any(block.table.by_age for block in found.values())
    names = {key: [word for word in (*key.groups, key.heading) if keyword(word) not in VALUE_WORDS] for key in found}
    has_catch = any(table_kind(word) == CATCH for words in names.values() for word in words[:1])
    surveys: dict[str, dict[str, Block]] = defaultdict(dict)
    for key, block in found.items():
        words = names[key] or [word for word in (key.heading, *key.groups) if word] or ["index"]
        kind = table_kind(words[0]) if len(words) == 1 else None
        if not by_age and not (kind == CATCH or (has_catch and kind in ("effort", "landings"))):
            kind = CATCH if not has_catch and _YEARLY_CATCH.fullmatch(keyword(words[0])) else None
        if by_age and not np.isfinite(block.table.values).any():
            continue
        if key.groups and keyword(key.heading) in TIMES and (not names[key][1:] or table_kind(words[0])):
            continue
        if kind and kind != "covariates":
            parts.add_table(kind, block.table)
        elif not by_age:
            parts.add_column("_".join(words), block.table)
        elif len(words) > 1 and (field := field_of(words[-1])):
            surveys[words[-2]][field] = in_units(words[-1], block)
        elif key.groups and keyword(key.heading) not in VALUE_WORDS and value_heading(found, key.groups) is not None:
            skip_column(sheet, key.heading)
        else:
            surveys[words[-1]]["index"] = block
    for name, fields in surveys.items():
        add_survey(parts, name, fields, {}, sheet)
    return None


def _single(sheet: Sheet, found: dict[Key, Block]) -> Block:
    if len(found) > 1:
        by_age = [key for key, block in found.items() if block.table.by_age]
        odd = next((key for key in found if key not in by_age), list(found)[1])
        raise InputError(
            f"{sheet.source}, line {sheet.header.line}: '{' '.join((*odd.groups, odd.heading)).strip()}' is not an "
            "age. Expected a column per age, or columns for year, age and value."
        )
    return next(iter(found.values()))


def _add_table(parts: Parts, sheet: Sheet, kind: str) -> None:
    found = blocks(sheet)
    if kind == CATCH and len(found) > 1 and all(key.heading or key.groups for key in found):
        _add_blocks(parts, sheet, found)
    else:
        parts.add_table(kind, _single(sheet, found).table)
