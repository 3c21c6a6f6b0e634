"""CSV files and workbook sheets, reduced to a header and rows of text."""

import csv
import io
import re
import zipfile
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from otolith.data.columns import keyword
from otolith.data.limits import MAX_FILE_BYTES
from otolith.errors import InputError, spans
from otolith.readers.cells import Numbers, age_label, ascii_digits, from_text, integer, is_missing, is_numeric
from otolith.readers.text import Reading

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_YEAR_WORDS = {"year", "years", "yr", "år", "aar", "ár", "année", "annee", "año", "ano", "jahr", "jaar", "год", "年"}
_MAX_CELLS = 5_000_000


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def is_year_word(cell: str) -> bool:
    return keyword(cell) in _YEAR_WORDS


@dataclass
class Sheet:
    """`name` says what it holds (a file's stem or a sheet's name), and `source` is how messages refer to it."""

    name: str
    source: str
    raw: list[Row]
    reading: Reading
    separator: str = ","

    @cached_property
    def _split(self) -> tuple[Row, list[Row]]:
        """The header and the rows beneath, without titles, comments, or empty rows and columns."""
        rows = [row for row in self.raw if row.filled and not re.match(r"#(?!N/A)", row.cells[0])]
        top = rows[:30]
        widest = max((row.filled for row in top), default=0)
        if widest < 2:
            raise InputError(f"{self.source}: no table found. It needs a header row and at least two columns.")
        named = [i for i, row in enumerate(top) if row.filled > 1 and any(map(is_year_word, row.cells))]
        wide = next(i for i, row in enumerate(top) if row.filled >= max(widest - 1, 2) or row.filled == widest)
        at = max(named, key=lambda i: top[i].filled, default=wide)
        header, body = rows[at], rows[at + 1 :]
        if body and _completes_header(header, body[0]):
            year = next(i for i, cell in enumerate(header.cells) if is_year_word(cell))
            header, body = Row(body[0].line, [*header.cells[: year + 1], *body[0].cells[year + 1 :]]), body[1:]
        if any(len([c for c in row.cells if c and is_numeric(c)]) > 2 for row in rows[:at]):
            raise InputError(f"{self.source}, line {rows[0].line}: there are numbers above the header row.")
        if body and header.cells[0] and all(len(row.cells) == len(header.cells) + 1 and row.cells[-1] for row in body):
            header = Row(header.line, ["", *header.cells]) if not is_year_word(header.cells[0]) else header
        body = self._without_notes(header, body)
        header = Row(header.line, _with_plus_age(header.cells))
        if not body:
            raise InputError(f"{self.source}, line {header.line}: there are no rows below the header.")
        return self._rectangle(header, body)

    @property
    def header(self) -> Row:
        return self._split[0]

    @property
    def rows(self) -> list[Row]:
        return self._split[1]

    @cached_property
    def numbers(self) -> Numbers:
        cells = ((row.line, cell) for row in self.rows for cell in row.cells)
        european = self.separator == ";" or (self.separator == "\t" and _mixes_thousands(self.rows))
        return Numbers.detect(cells, self.source, self.reading.decimal, european=european)

    def column(self, *names: str) -> int | None:
        """The position of the first column with one of these keywords."""
        keywords = [keyword(cell) for cell in self.header.cells]
        return next((keywords.index(name) for name in names if name in keywords), None)

    def _without_notes(self, header: Row, body: list[Row]) -> list[Row]:
        def is_note(row: Row) -> bool:
            first = next(cell for cell in row.cells if cell)
            if row.cells == header.cells or keyword(first) in ("total", "totals", "sum", "mean", "average"):
                return True
            wordy = all(is_missing(cell) or not (is_numeric(cell) or age_label(cell) is not None) for cell in row.cells)
            return wordy and (row.filled == 1 or row is body[0])  # a footnote, or a row of units

        for title, row in pairwise(body):
            if row.cells == header.cells and title.filled == 1 and "cont" not in "".join(title.cells).lower():
                raise InputError(f"{self.source}, line {title.line}: a second table starts. Give each its own file.")
        if notes := {row.line for row in body if is_note(row)}:
            self.reading.warnings.append(f"{self.source}: line {spans(notes)} holds no data and is not used.")
        return [row for row in body if row.line not in notes]

    def _rectangle(self, header: Row, body: list[Row]) -> tuple[Row, list[Row]]:
        width = max(i for i, cell in enumerate(header.cells) if cell) + 1
        for row in body:
            if len(row.cells) < width or any(cell and is_numeric(cell) for cell in row.cells[width:]):
                raise InputError(
                    f"{self.source}, line {row.line}: {len(row.cells)} cells, but the header on line {header.line} "
                    f"has {width}. Write NA where a value is missing, and put no separator inside a number."
                )
        used = [i for i in range(width) if header.cells[i] or any(row.cells[i] for row in body)]
        header, *body = (Row(row.line, [row.cells[i] for i in used]) for row in (header, *body))
        return header, body


def _with_plus_age(cells: list[str]) -> list[str]:
    """A plus group headed only '+gp' follows the age before it."""
    named = cells[:1]
    for before, cell in pairwise(cells):
        age = age_label(before) if re.fullmatch(r"(\+|plus)[ _-]?(gp|group)?", cell.lower()) else None
        named.append(cell if age is None else f"{age + 1}+")
    return named


def _mixes_thousands(rows: list[Row]) -> bool:
    """Whether a column holds both 2.100 and 830, as one with points for thousands would."""
    patterns = (r"[1-9]\d{0,2}\.\d{3}", r"\d{3}")
    columns = zip(*(row.cells for row in rows), strict=True)
    return any(all(any(re.fullmatch(p, cell) for cell in column) for p in patterns) for column in columns)


def _completes_header(header: Row, below: Row) -> bool:
    """Whether the header is 'Year, Age' over a merged cell, with the ages on the next row."""
    words = [keyword(cell) for cell in header.cells if cell]
    labels = [cell for cell in below.cells if cell]
    under_year = [b for a, b in zip(header.cells, below.cells, strict=False) if is_year_word(a)]
    return words[1:] in (["age"], ["ages"]) and under_year == [""] and all(age_label(c) is not None for c in labels)


def read_csv(path: Path, reading: Reading) -> Sheet:
    text = reading.text(path)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    separator = declared[1] if declared else _separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        rows = [Row(reader.line_num, [_tidy(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path.name}, line {reader.line_num}: not readable as CSV ({error}).") from None
    return Sheet(path.stem, path.name, rows, reading, separator)


def _separator(text: str) -> str:
    """The mark found on most lines; a comma yields to the others, since it may be a decimal mark."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:50_000].split("\n") if line.strip()]
    counts = {mark: sum(mark in line.strip(" \t") for line in lines) for mark in ";\t|,"}
    most = max(counts.values())
    return next(mark for mark in counts if counts[mark] >= 0.7 * most) if most > len(lines) / 4 else " "


def _tidy(cell: str) -> str:
    return from_text(" ".join(ascii_digits(cell).split()))


def read_workbook(path: Path, reading: Reading) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    content = io.BytesIO(reading.content(path))
    try:
        if zipfile.is_zipfile(content):
            _check_unpacked_size(zipfile.ZipFile(content), path.name)
        content.seek(0)
        book = CalamineWorkbook.from_filelike(content)
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{path.name}: not readable as a workbook ({error}).") from None
    sheets = [
        Sheet(
            name,
            f"{path.name}, sheet '{name}'",
            [Row(number, [_cell_text(value) for value in row]) for number, row in enumerate(grid, 1)],
            reading,
        )
        for name, grid in grids.items()
    ]
    return [sheet for sheet in sheets if any(row.filled for row in sheet.raw)]


def _check_unpacked_size(archive: zipfile.ZipFile, name: str) -> None:
    """A sheet is loaded as a full grid, so one far-off cell could take all memory."""
    if sum(entry.file_size for entry in archive.infolist()) > 10 * MAX_FILE_BYTES:
        raise InputError(f"{name}: unpacked, it is over the limit of {10 * MAX_FILE_BYTES / 1e6:.0f} MB.")
    for entry in archive.namelist():
        if entry.startswith("xl/worksheets/") and entry.endswith(".xml"):
            cells = re.findall(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^>/]*>', archive.read(entry))
            width = max((sum((c - 64) * 26**i for i, c in enumerate(column[::-1])) for column, _ in cells), default=0)
            if width * max((int(row) for _, row in cells), default=0) > _MAX_CELLS:
                raise InputError(
                    f"{name}: a sheet spans over {_MAX_CELLS:,} cells. Delete stray cells far from the table."
                )


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # The exponent keeps a stored number such as 1.234 from being taken for one with a thousands mark.
        return str(int(value)) if integer(repr(value)) is not None else f"{value:.17e}"
    return _tidy(str(value))
