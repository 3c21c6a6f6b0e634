"""Writing so that a crash, Ctrl-C, a full disk, an open file or a second run never leaves a mixture of old and new.

New files are prepared in a hidden folder. Then the old files move out, and the new ones in. A marker there says
which of those two steps is under way, so that the next run can undo the first, or finish the second, after a kill.
"""

import errno
import logging
import os
import shutil
import signal
import threading
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from pathlib import Path

from otolith.errors import InputError
from otolith.storage.locks import locked

Files = Mapping[str, str | bytes]
"""Contents by path within a folder, with / between parts."""

LOCK_SECONDS = 120.0
RETRY_PAUSES = (0.1, 0.3, 0.6, 1.0, *[2.0] * 9)
"""A virus scanner lets go of a file within the first few, and the rest give time to close a spreadsheet."""
_STAGING = ".otolith-swap-"
_GOING_OUT, _COMING_IN = "going-out", "coming-in"
_held: ContextVar[tuple[Path, ...]] = ContextVar("held", default=())


class _FileInUseError(Exception):
    """Its argument is the file that could not be moved."""


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder, having first mended what a killed one left. It may be nested."""
    if folder.resolve() in _held.get():
        yield
        return
    with locked(folder / ".otolith-lock", LOCK_SECONDS):
        token = _held.set((*_held.get(), folder.resolve()))
        try:
            for abandoned in list(folder.glob(f"{_STAGING}*")):
                _recover(abandoned)
            yield
        finally:
            _held.reset(token)


def write_files(folder: Path, files: Files, replacing: Iterable[str] = ()) -> None:
    """Write all the files and remove all those in `replacing`, or change nothing. No other file is touched."""
    replacing = list(replacing)
    with exclusive(folder):
        for name in files:
            if name not in replacing and os.path.lexists(folder / name):
                raise InputError(f"{folder / name} exists already, and is not replaced.")
        work = folder / f"{_STAGING}{uuid.uuid4().hex[:8]}"
        try:
            (work / "new").mkdir(parents=True)
            for name, content in files.items():
                path = work / "new" / name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content.encode("utf-8") if isinstance(content, str) else content)
            _swap_patiently(work, replacing, list(files))
        except OSError as error:
            raise InputError(
                f"Could not write to {folder}: {error.strerror or error}. What was there is unchanged."
            ) from None
        finally:
            if not ((work / _GOING_OUT).exists() or (work / _COMING_IN).exists()):
                shutil.rmtree(work, ignore_errors=True)
                _remove_empty_folders(folder, replacing)


def write_text(path: Path, text: str) -> None:
    """Write a new file."""
    write_files(path.parent, {path.name: text})


def _swap_patiently(work: Path, old: list[str], new: list[str]) -> None:
    """Windows will not move a file that a spreadsheet has open. The earlier results stay whole between tries."""
    for tries, pause in enumerate([*RETRY_PAUSES, 0.0], 1):
        try:
            _swap(work, old, new)
            return
        except _FileInUseError as error:
            blocked = error.args[0]
        if tries == 3:
            logging.getLogger("otolith").warning("%s is in use. Close it, and the results will be written.", blocked)
        time.sleep(pause)
    raise InputError(
        f"{blocked} could not be replaced: it is open in another program, such as Excel, or is write-protected. "
        f"The earlier results are unchanged, and the new ones are in {_set_aside(work)}."
    )


def place_aside(folder: Path) -> Path:
    """A free name inside the folder, for finished results that cannot take the place of what is there."""
    places = (folder / f"new-results-{number}" for number in count(1))
    return next(place for place in places if not os.path.lexists(place))


def _set_aside(work: Path) -> Path:
    place = place_aside(work.parent)
    shutil.move(work / "new", place)  # copies, if a scanner holds one of these too
    return place


def _swap(work: Path, old: list[str], new: list[str]) -> None:
    """Make every move or none."""
    folder, moved_out, moved_in = work.parent, [], []
    with _uninterrupted():
        try:
            (work / _GOING_OUT).touch()
            for name in old:
                _move(name, folder, work / "old")
                moved_out.append(name)
            _mark(work, _COMING_IN)
            for name in new:
                _move(name, work / "new", folder)
                moved_in.append(name)
        except BaseException:
            _undo(work, moved_out, moved_in)
            raise
        with suppress(OSError):  # the swap is made, and the next run will tidy up
            _mark(work, None)


def _undo(work: Path, moved_out: list[str], moved_in: list[str]) -> None:
    try:
        for name in reversed(moved_in):
            _move(name, work.parent, work / "new")
        _remove_empty_folders(work.parent, moved_in)
        if (work / _COMING_IN).exists():
            _mark(work, _GOING_OUT)
        for name in reversed(moved_out):
            _move(name, work / "old", work.parent)
        _mark(work, None)
    except (OSError, _FileInUseError) as error:
        raise _left_incomplete(work, error) from None


def _recover(work: Path) -> None:
    """Put back the old files of a swap that was cut short, or if they had all gone, bring in the new."""
    source = None
    if (work / _COMING_IN).exists():
        source = work / "new"
    elif (work / _GOING_OUT).exists():
        source = work / "old"
    try:
        if source is not None and not (work.is_symlink() or source.is_symlink()):
            for name in [path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()]:
                if not os.path.lexists(work.parent / name):
                    _move(name, source, work.parent)
            _mark(work, None)
    except (OSError, _FileInUseError) as error:
        raise _left_incomplete(work, error) from None
    shutil.rmtree(work, ignore_errors=True)


def _left_incomplete(work: Path, error: Exception) -> InputError:
    cause = f"{error} is in use" if isinstance(error, _FileInUseError) else str(error)
    return InputError(
        f"The results in {work.parent} are incomplete, as {cause}. The rest of the old and new files are in {work}. "
        "The next run that writes there will mend the folder."
    )


def _mark(work: Path, step: str | None) -> None:
    """Add before removing, so that there is always a marker. Where there are two, either way of mending works."""
    if step is not None:
        (work / step).touch()
    for other in {_GOING_OUT, _COMING_IN} - {step}:
        (work / other).unlink(missing_ok=True)


def _move(name: str, source: Path, destination: Path) -> None:
    try:
        (destination / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).rename(destination / name)
    except OSError as error:
        if isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY):
            visible = min(source, destination, key=lambda place: len(place.parts))
            raise _FileInUseError(visible / name) from None
        raise


def _remove_empty_folders(folder: Path, names: Iterable[str]) -> None:
    """Only those that held these files."""
    for inner in sorted({parent for name in names for parent in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (folder / inner).rmdir()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and kill for the instant that the moves take."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    stops = [stop for stop in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(stop) is not None]
    handlers = {stop: signal.signal(stop, lambda number, _: received.append(number)) for stop in stops}
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        if received:
            signal.raise_signal(received[0])
