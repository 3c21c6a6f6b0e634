"""An output folder holds the results of one kind of run.

A run replaces all that an earlier run of its kind wrote there, at once, and touches nothing else. Every job goes the
same way: it holds the folder with `claimed` while it works, and ends with `publish`.
"""

import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from enum import Enum
from pathlib import Path

import pandas as pd

from otolith.errors import InputError
from otolith.storage.atomic import LOCK_SECONDS, Files, exclusive, place_aside, write_files
from otolith.storage.locks import is_held, locked, removing_if_empty
from otolith.storage.workbook import WORKBOOK, workbook_bytes
from otolith.storage.writer import csv_text

MANIFEST = ".otolith-files.json"
INDEX = "assessment.json"
_CLAIM = ".otolith-running-{kind}-{run}"
FOLDER_NAMES = "up to 40 letters, digits, spaces or any of _ . , + - = % ( )"
_FOLDER_NAME = re.compile(r"\w([\w .+=%(),-]{0,38}[\w+=%)-])?")
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?")
"""Windows gives no folder these names."""


class Kind(Enum):
    """A kind of run, with its name in messages and a file that it alone always writes.

    Every release has listed its files in the manifest, so that file tells what any folder holds.
    """

    ASSESSMENT = "an assessment", INDEX
    COMPARISON = "a comparison", "data_differences.csv"
    EVALUATION = "an evaluation", "performance.csv"
    STUDY = "a study", "summary.csv"
    PLOTS = "plots of the data", None
    """These hold no estimates and take seconds to draw again, so any run may replace them."""

    def __init__(self, words: str, own_file: str | None) -> None:
        self.words = words
        self.own_file = own_file

    @property
    def label(self) -> str:
        """Its name within the name of a file."""
        return self.name.lower()


def table_text(table: pd.DataFrame) -> str:
    return csv_text([table.columns, *table.itertuples(index=False, name=None)])


def table_files(tables: Mapping[str, pd.DataFrame], *, workbook: bool = False) -> dict[str, str | bytes]:
    """A CSV file for each, and if asked one workbook of them all."""
    files: dict[str, str | bytes] = {f"{name}.csv": table_text(table) for name, table in tables.items()}
    return files | {WORKBOOK: workbook_bytes(tables)} if workbook else files


def is_plain_name(part: str) -> bool:
    """Whether it names one file or folder, and cannot lead out of the folder that it is in."""
    return bool(part.strip(".")) and not set(part) & set("/\\:")


def is_folder_name(name: object) -> bool:
    """Whether a folder can have this name on any system."""
    return isinstance(name, str) and bool(_FOLDER_NAME.fullmatch(name)) and not _DEVICES.fullmatch(name.casefold())


def _stays_inside(name: str) -> bool:
    return all(is_plain_name(part) for part in name.split("/"))


def _listed(folder: Path) -> set[str]:
    """The files in a folder's manifest. A missing or damaged manifest lists none."""
    try:
        names = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        return {name for name in names if _stays_inside(name)}
    except (OSError, ValueError, TypeError, AttributeError):
        return set()


def written_before(folder: Path) -> set[str]:
    """The files listed by the last run, unless a link, a folder or another run's file has since taken their place."""
    names = _listed(folder)
    inner_folders = {parent for name in names for parent in Path(name).parents[:-1]}
    for inner in inner_folders:
        names -= {f"{inner.as_posix()}/{name}" for name in _listed(folder / inner)}
    return {name for name in names if _is_ordinary_file(folder, name)}


def _is_ordinary_file(folder: Path, name: str) -> bool:
    path = folder / name
    try:
        return path.is_file() and not path.is_symlink() and not _obstacle(folder, name)
    except (OSError, ValueError):
        return False


def _obstacle(folder: Path, name: str) -> Path | None:
    """A link or a file where `name` needs a folder."""
    parents = (folder / parent for parent in Path(name).parents[:-1])
    return next((parent for parent in parents if parent.is_symlink() or parent.is_file()), None)


def kind_held(folder: Path) -> Kind | None:
    """The kind of run whose results are in the folder, if there are any."""
    if written_before(folder):
        listed = _listed(folder)
        for kind in Kind:
            if kind.own_file in listed:
                return kind
    if (folder / INDEX).is_file():  # copied without the manifest, which is a hidden file
        return Kind.ASSESSMENT
    return None


def _kinds_running(folder: Path) -> list[Kind]:
    """The kinds of run that have claimed the folder and are still alive."""
    running = []
    for kind in Kind:
        claims = list(folder.glob(_CLAIM.format(kind=kind.label, run="*")))
        running += [kind for claim in claims if is_held(claim)]
    return running


def check_destination(folder: Path, kind: Kind, names: Iterable[str] = (), inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder that cannot be written, or where this run would replace anything but an earlier one of its kind.

    Args:
        names: files that the run will write.
        inputs: files and folders that it reads.
    """
    _refuse_a_file_as_folder(folder)
    with exclusive(folder):
        if reason := _conflict(folder, kind, names, inputs):
            raise InputError(f"{reason} Choose another --out.")


def _refuse_a_file_as_folder(folder: Path) -> None:
    """A file in the way is best named before a lock is tried there."""
    blocker = next((place for place in (folder, *folder.absolute().parents) if place.exists()), None)
    if blocker is not None and blocker.is_file():
        raise InputError(f"Cannot write results to {folder}: {blocker} is a file. Choose another folder with --out.")


def _conflict(folder: Path, kind: Kind, names: Iterable[str], inputs: Iterable[Path] = ()) -> str:
    """Why the run must not write to the folder, or an empty string. The caller holds the folder's lock."""
    held = kind_held(folder)
    if held is not None and held is not kind:
        return f"{folder} holds {held.words}, and {kind.words} cannot go in a folder that holds other results."
    for other in _kinds_running(folder):
        if other is not kind:
            return f"Another Otolith run is writing {other.words} to {folder}, which cannot also hold {kind.words}."
    ours = written_before(folder)
    replaced = {(folder / part).resolve() for name in ours for part in (name, name.split("/")[0])}
    for path in inputs:
        if path.resolve() in replaced:
            return f"{path} is an input, and writing to {folder} would replace it."
    for name in sorted(set(names) - ours):
        target = _obstacle(folder, name) or folder / name
        if os.path.lexists(target):
            return f"{target} exists and is not from an earlier Otolith run in {folder}, so it cannot be replaced."
    return ""


@contextmanager
def claimed(folder: Path | None, kind: Kind, names: Iterable[str] = (), inputs: Iterable[Path] = ()) -> Iterator[None]:
    """Check the destination, and then keep other kinds of run from starting there until the block ends.

    Runs of one kind may overlap, so each has a lock file of its own. Without a folder there is nothing to do.
    """
    with ExitStack() as stack:
        if folder is not None:
            _refuse_a_file_as_folder(folder)
            stack.enter_context(removing_if_empty(folder))
            claim = folder / _CLAIM.format(kind=kind.label, run=uuid.uuid4().hex[:8])
            with exclusive(folder):  # so that of two runs that start together, exactly one is first
                check_destination(folder, kind, names, inputs)
                stack.enter_context(locked(claim, LOCK_SECONDS))
        yield


def publish(folder: Path, kind: Kind, files: Files, keeping: Iterable[str] = ()) -> None:
    """Replace the files written before, except those in `keeping`, with these.

    The folder is checked again, since it may have changed during the work. If the files can no longer go there, they
    go in a new folder inside it, which the error names.
    """
    for name in files:
        if not _stays_inside(name):
            raise InputError(f"'{name}' cannot be the name of a file of results. Rename the table that it holds.")
    _refuse_a_file_as_folder(folder)
    with exclusive(folder):
        if reason := _conflict(folder, kind, files):
            aside = place_aside(folder)
            write_files(aside, {MANIFEST: _manifest(files), **files})
            raise InputError(f"{reason} What was there is unchanged, and the new results are in {aside}.")
        before = written_before(folder)
        kept = (before & set(keeping)) - set(files)
        replaced = sorted(before - kept - {MANIFEST})
        if (folder / MANIFEST).is_file():
            replaced.append(MANIFEST)
        write_files(folder, {MANIFEST: _manifest({*files, *kept}), **files}, replaced)


def _manifest(names: Iterable[str]) -> str:
    return json.dumps(sorted(names), indent=0)
