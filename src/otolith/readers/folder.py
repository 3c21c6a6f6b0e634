"""Finding a dataset's files in a folder, by their names, their content and any index file."""

from pathlib import Path, PureWindowsPath

from otolith.data import CATCH
from otolith.errors import InputError, first_few, suggest
from otolith.readers.conventions import ALIASES, INDEX_ORDER, kinds_by_name, survey_label, table_kind
from otolith.readers.formats.labelled.sheets import WORKBOOKS, Sheet, is_year_word, read_csv, read_workbook
from otolith.readers.formats.labelled.tables import add_lone_sheet, add_sheets
from otolith.readers.formats.lowestoft import LowestoftFile
from otolith.readers.parts import Parts
from otolith.readers.text import Reading
from otolith.settings import SettingError

_TABULAR = (".csv", ".tsv", ".tab")
_BACKUPS = (".bak", ".old", ".orig")
_NOT_DATA = (".md", ".cfg", ".toml", ".json", ".html", ".pdf", ".png", ".svg", ".r", ".rdata", ".py", ".docx", ".zip")


def read_file(path: Path, parts: Parts) -> str:
    """Read one file as the whole dataset, and give the dataset's name."""
    if path.suffix.lower() in WORKBOOKS:
        _add_book(parts, read_workbook(path, parts.reading))
        return path.stem
    opened = _open(path, parts.reading)
    if isinstance(opened, Sheet):
        add_lone_sheet(parts, opened)
    elif opened.is_index:
        read_folder(path.parent, parts, path)
        return path.resolve().parent.name
    elif opened.is_survey:
        parts.surveys += opened.surveys()
    else:
        parts.add_table(_kind_of_lone_file(path, opened), opened.table())
    return path.stem


def read_folder(folder: Path, parts: Parts, index: Path | None = None) -> None:
    """Settings choose a table's file first, then an index file does, then the files' names."""
    paths = [
        path
        for path in sorted(folder.iterdir(), key=lambda path: [part.zfill(9) for part in path.stem.split("_")])
        if path.is_file() and path.suffix.lower() not in _NOT_DATA and not path.name.startswith((".", "~"))
    ]
    books = [path for path in paths if path.suffix.lower() in WORKBOOKS]
    if len(paths) == 1 and index is None:
        read_file(paths[0], parts)
        return
    peeked = {path: _peek(path, parts.reading) for path in paths if path.suffix.lower() not in (*WORKBOOKS, *_BACKUPS)}
    lowestoft = {path: file for path, file in peeked.items() if isinstance(file, LowestoftFile)}
    chosen = {_find(folder, name, f"Setting 'data.files.{kind}'"): kind for kind, name in _choices(parts).items()}
    indexes = [index] if index else [path for path, file in lowestoft.items() if file.is_index]
    if len(indexes) > 1:
        raise InputError(f"{folder} has several index files ({_names(indexes)}). Give the path of the one to use.")
    listed = _listed(indexes[0], parts) if indexes else {}
    named = kinds_by_name(path.stem for path in peeked)
    found = {path: named[path.stem] for path in peeked if path.stem in named and path not in indexes}
    found |= {path: "surveys" for path, file in lowestoft.items() if file.is_survey}
    for source in (listed, found):
        settled = set(chosen.values())
        chosen |= {path: kind for path, kind in source.items() if kind not in settled and path not in chosen}
    if indexes and (beside := [path for path in chosen if path in found and path not in listed]):
        parts.reading.warnings.append(f"{indexes[0].name} does not list {_names(beside)}, read from beside it.")
    if len(several := [path for path in lowestoft if chosen.get(path) == "surveys"]) > 1:
        parts.reading.warnings.append(f"Surveys are read from all of {_names(several)}. data.files.surveys picks one.")

    sheets, kinds = [], dict[str, str]()
    for path in dict.fromkeys([*paths, *chosen]):
        kind = chosen.get(path)
        if path in books or path in indexes or (kind is None and path not in peeked):
            continue
        if kind is None and (
            path in found or (survey_label(path.stem) is None and not isinstance(peeked[path], Sheet))
        ):
            continue
        opened = _open(path, parts.reading)
        if isinstance(opened, Sheet):
            sheets.append(opened)
            kinds |= {opened.name: kind} if kind else {}
        elif kind is None and "surveys" in chosen.values():
            del parts.reading.checksums[path.name]
        elif kind in (None, "surveys"):
            parts.surveys += opened.surveys()
        else:
            parts.add_table(kind, opened.table())
    for sheet in add_sheets(parts, sheets, kinds):
        del parts.reading.checksums[sheet.source]
    if not parts.tables and not parts.columns and all(survey.by_age for survey in parts.surveys):
        if len(books) == 1:
            read_file(books[0], parts)
        elif paths and not parts.surveys:
            raise InputError(
                f"{folder}: no catch numbers found among {_names(paths)}. Name their file cn.dat, canum.txt or "
                'catch.csv, set data.files.catch="NAME", or give the path of one file.'
            )
    if unused := [path for path in paths if path.name not in parts.reading.checksums]:
        parts.reading.warnings.append(f"Files not used: {_names(unused)}. data.files can say what one holds.")


def _choices(parts: Parts) -> dict[str, str]:
    for kind in parts.settings.files:
        if kind not in (*ALIASES, "surveys"):
            raise SettingError("data.files", f"there is no table '{kind}'. {suggest(kind, [*ALIASES, 'surveys'])}")
    return parts.settings.files


def _add_book(parts: Parts, sheets: list[Sheet]) -> None:
    names = [sheet.name for sheet in sheets]
    for kind, name in _choices(parts).items():
        if name not in names:
            raise SettingError(f"data.files.{kind}", f"there is no sheet '{name}'. {suggest(name, names)}")
    kinds = {name: kind for name, kind in kinds_by_name(names).items() if kind not in parts.settings.files}
    kinds |= {name: kind for kind, name in parts.settings.files.items()}
    tables = [sheet for sheet in sheets if sum(row.filled > 1 for row in sheet.raw) > 1] or sheets
    if len(tables) == 1:
        add_lone_sheet(parts, tables[0])
        unused = [sheet for sheet in sheets if sheet is not tables[0]]
    else:
        unused = add_sheets(parts, sheets, kinds)
    if unused:
        parts.reading.warnings.append(f"Sheets not used: {', '.join(sheet.name for sheet in unused)}.")


def _open(path: Path, reading: Reading) -> Sheet | LowestoftFile:
    """A file is a labelled table or a Lowestoft file by its content; the suffix only breaks a tie."""
    file = LowestoftFile(path.name, reading.text(path), reading)
    if file.is_table or file.is_survey or file.is_index:
        return file
    words = file.text[:2000].replace(",", " ").replace(";", " ").split("\n")
    rows = [cells for line in words[:6] if len(cells := line.split()) > 1]
    headed = any(is_year_word(row[0]) or (row[0].lower() == "age" and row[1].isdigit()) for row in rows)
    return read_csv(path, reading) if path.suffix.lower() in _TABULAR or headed else file


def _peek(path: Path, reading: Reading) -> Sheet | LowestoftFile | None:
    """Open a file that may be no concern of ours: its faults, warnings and checksum do not count."""
    try:
        return _open(path, Reading(reading.encoding, reading.decimal))
    except InputError:
        return None


def _kind_of_lone_file(path: Path, file: LowestoftFile) -> str:
    return kinds_by_name([path.stem]).get(path.stem) or _kind_of_code(file) or CATCH


def _kind_of_code(file: Sheet | LowestoftFile | None) -> str | None:
    code = file.type_code if isinstance(file, LowestoftFile) else None
    return INDEX_ORDER[code - 1] if code and 1 <= code <= len(INDEX_ORDER) else None


def _listed(index: Path, parts: Parts) -> dict[Path, str]:
    """What an index file lists. Lists with a line left out are common, so a known name outranks a position."""
    entries = LowestoftFile(index.name, parts.reading.text(index), parts.reading).listed_files()
    names = [PureWindowsPath(line.text.strip('"')) for line in entries]
    named = kinds_by_name(name.stem for name in names)
    listed: dict[Path, str] = {}
    for position, (line, name) in enumerate(zip(entries, names, strict=True)):
        if set(line.text) == {"*"}:
            continue
        by_position = INDEX_ORDER[position] if position < len(INDEX_ORDER) else None
        kind = named.get(name.stem) or table_kind(name.stem)
        try:
            path = _find(index.parent, name.as_posix(), f"{index.name}, line {line.number}")
        except InputError as error:
            if (kind or by_position) not in (None, "landings"):
                raise
            parts.reading.warnings.append(str(error))
            continue
        file = _peek(path, parts.reading)
        if isinstance(file, LowestoftFile) and file.is_survey:
            kind = "surveys"
        elif kind is None and by_position:
            kind = by_position if len(entries) >= len(INDEX_ORDER) else _kind_of_code(file)
            if kind is None:
                raise InputError(
                    f"{index.name}, line {line.number}: the list is short of the usual eight files, so it is not "
                    f"clear what {name.name} holds. Write **** for each file left out."
                )
            kind = None if kind in named.values() else kind
        if kind is None:
            parts.reading.warnings.append(f"{index.name}, line {line.number}: {name.name} is listed but not used.")
        elif path not in listed:
            listed[path] = kind
        elif by_position:  # one file may serve twice, as stock and catch weights or both spawning shares do
            other = by_position if listed[path] != by_position else INDEX_ORDER[names.index(name)]
            parts.add_table(other, LowestoftFile(path.name, parts.reading.text(path), parts.reading).table())
    return listed


def _find(folder: Path, name: str, place: str) -> Path:
    """A named file, in any letter case, and without the folders of the machine where the list was written."""
    if (folder / name).is_file():
        return folder / name
    present = {path.name.lower(): path for path in folder.iterdir() if path.is_file()}
    bare = PureWindowsPath(name).name
    if bare.lower() not in present:
        raise InputError(f"{place}: there is no file '{name}'. {suggest(bare, (p.name for p in present.values()))}")
    return present[bare.lower()]


def _names(paths: list[Path]) -> str:
    return first_few([path.name for path in paths], 20)
