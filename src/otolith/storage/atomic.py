"""Writing so that a crash, Ctrl-C or a full disk leaves what was there before."""

import shutil
import signal
import threading
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from otolith.errors import InputError

_PREFIX = ".otolith-"


@contextmanager
def staged_folder(target: Path, owned: Collection[str] = ()) -> Iterator[Path]:
    """Yield an empty folder to fill. On success its entries move into `target`; on failure nothing changes.

    Entries of `target` named in `owned` are removed even if nothing replaces them. Others are left alone.
    """
    created = not target.exists()
    work = target / f"{_PREFIX}{uuid.uuid4().hex[:8]}"
    new, old = work / "new", work / "old"
    try:
        for abandoned in target.glob(f"{_PREFIX}*/old"):  # by a run that was killed before it moved anything
            if not any(abandoned.iterdir()):
                shutil.rmtree(abandoned.parent, ignore_errors=True)
        new.mkdir(parents=True)
        old.mkdir()
        yield new
        fresh = sorted(entry.name for entry in new.iterdir())
        moves = [(target / name, old / name) for name in sorted({*owned, *fresh}) if (target / name).exists()]
        _move_all(moves + [(new / name, target / name) for name in fresh])
    except OSError as error:
        raise InputError(
            f"Could not write to {target}: {error.strerror or error}. What was there is unchanged."
        ) from None
    finally:
        shutil.rmtree(work, ignore_errors=True)
        if created:
            with suppress(OSError):
                target.rmdir()  # succeeds only if nothing was written


def write_text(path: Path, text: str) -> None:
    with staged_folder(path.parent) as staging:
        (staging / path.name).write_text(text, encoding="utf-8", newline="\n")


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every rename or none. Windows refuses one when a spreadsheet has the file open."""
    done: list[tuple[Path, Path]] = []
    with _uninterrupted():
        try:
            for source, destination in moves:
                source.rename(destination)
                done.append((source, destination))
        except BaseException:
            for source, destination in reversed(done):
                destination.rename(source)
            raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C for the instant that the renames take."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
