"""One run at a time in a folder. The system lets go of a lock when its holder dies, so none is ever left stale."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from otolith.errors import InputError


@contextmanager
def locked(path: Path, patience: float) -> Iterator[None]:
    """Hold the lock file `path`, waiting up to `patience` seconds. It leaves no file, nor a new empty folder."""
    deadline = time.monotonic() + patience
    with removing_if_empty(path.parent):
        while (descriptor := _acquire(path)) is None:
            if time.monotonic() > deadline:
                raise InputError(
                    f"Another Otolith run is writing to {path.parent}. Wait for it to end, or choose another --out."
                )
            time.sleep(0.02)
        try:
            yield
        finally:
            _release(path, descriptor)


def is_held(path: Path) -> bool:
    """Whether a living run holds this lock file. One that a killed run left behind is removed."""
    descriptor = _acquire(path)
    if descriptor is None:
        return path.exists()
    _release(path, descriptor)
    return False


@contextmanager
def removing_if_empty(folder: Path) -> Iterator[None]:
    """Afterwards remove the folder, and those above it, if they are new and nothing was written there."""
    folder = folder.absolute()
    missing = [place for place in (folder, *folder.parents) if not place.exists()]
    try:
        yield
    finally:
        for place in missing:
            with suppress(OSError):
                place.rmdir()


def _acquire(path: Path) -> int | None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = _open(path)
    except OSError as error:
        if isinstance(error, FileNotFoundError | FileExistsError) and _can_be_made(path.parent):
            return None  # another run has just removed the empty folder
        raise InputError(f"Could not write to {path.parent}: {error.strerror}. Choose another --out.") from None
    with suppress(FileNotFoundError):  # the last holder may have deleted the file since it was opened here
        if _take(descriptor) and os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
    os.close(descriptor)
    return None


def _open(path: Path) -> int:
    with suppress(PermissionError):
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    with suppress(OSError):  # a colleague's lock file in a shared folder
        return os.open(path, os.O_RDONLY)
    time.sleep(0.2)  # Windows refuses a file while it is being deleted
    return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)


def _can_be_made(folder: Path) -> bool:
    nearest = next((place for place in (folder, *folder.parents) if os.path.lexists(place)), None)
    return nearest is not None and nearest.is_dir() and os.access(nearest, os.W_OK)


def _take(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # other errors mean a file system without locks, where the run must still go on
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


def _release(path: Path, descriptor: int) -> None:
    """Windows deletes a file only when nobody has it open. Elsewhere it must go while it is still held."""
    if sys.platform == "win32":
        os.close(descriptor)
    with suppress(OSError):
        path.unlink()
    if sys.platform != "win32":
        os.close(descriptor)
