"""A list of the surveys and their timing."""

from pathlib import PurePath

from otolith.data.headings import is_year_word, keyword, words
from otolith.errors import InputError
from otolith.readers.cells import is_missing, is_numeric
from otolith.readers.conventions import SURVEY_WORDS
from otolith.readers.documents import Timing
from otolith.readers.formats.labelled.sheets import Row, Sheet

TIMES = ("start", "end", "time", "timing")
_TAF_NAMES = ("surveytime", "surveytimes")


def is_timing(sheet: Sheet) -> bool:
    name = "".join(words(sheet.name))
    if name in _TAF_NAMES:
        return True
    if name not in (*SURVEY_WORDS, "surveyinfo", "surveytiming", "timing"):
        return False
    return not any(map(is_year_word, sheet.header.cells)) and sheet.column(*TIMES) is not None


def read_timings(sheet: Sheet) -> list[Timing]:
    """A row per survey or, as ICES TAF keeps it, a column per survey."""
    if "".join(words(sheet.name)) in _TAF_NAMES and not any(
        keyword(c) in TIMES for row in sheet.raw[:1] for c in row.cells
    ):
        return _of_columns(sheet)
    timings = []
    for row in sheet.rows:
        cells = {keyword(h): c for h, c in zip(sheet.header.cells, row.cells, strict=True) if c}
        name = cells.get("name") or cells.get("survey") or cells.get("fleet")
        table = PurePath(cells["file"]).stem if "file" in cells else cells.get("sheet", "")
        times = [sheet.numbers(cells[word], row.line) for word in TIMES if not is_missing(cells.get(word, ""))]
        if not (name or table):
            raise InputError(f"{sheet.source}, line {row.line}: no survey is named. Head their column 'name'.")
        measures = keyword(cells.get("measures", "")).replace("_", "-") or None
        timings.append(Timing(name or "", table, (times[0], times[-1]) if times else None, measures, sheet.source))
    return timings


def _of_columns(sheet: Sheet) -> list[Timing]:
    """One survey makes a table of one column, so the rows are taken as they stand."""
    header, *rows = sheet.raw or [Row(1, [])]
    if len(rows) not in (1, 2) or any(len(row.cells) != len(header.cells) for row in rows):
        raise InputError(f"{sheet.source}: expected the surveys' names, a row of their starts and a row of their ends.")
    timings = []
    for i, name in enumerate(header.cells):
        if name and all(is_numeric(row.cells[i]) and not is_missing(row.cells[i]) for row in rows):
            times = [sheet.numbers_in(rows)(row.cells[i], row.line) for row in rows]
            timings.append(Timing(name, "", (times[0], times[-1]), source=sheet.source))
    return timings


def timing_of(timings: list[Timing], table: str, *names: str) -> Timing | None:
    """The entry for a table, or else for the first of the names that has one. An exact match comes first."""
    for same in (str.__eq__, lambda one, other: "".join(words(one)) == "".join(words(other)) != ""):
        found = [entry for entry in timings if table and same(entry.table, table)]
        found += [
            entry for name in names for entry in timings if same(entry.name, name) and not (table and entry.table)
        ]
        if found:
            return found[0]
    return None
