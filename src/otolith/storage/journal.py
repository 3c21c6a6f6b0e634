"""Long runs that resume: each task's result goes to a file as it arrives, and is read back in order at the end."""

import hashlib
import json
import tempfile
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields, is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from pydantic import BaseModel

from otolith.data import Dataset
from otolith.errors import InputError, WorkersLostError
from otolith.models import Model
from otolith.models.own import is_own
from otolith.results import Fit
from otolith.storage.codec import encode
from otolith.storage.locks import locked
from otolith.storage.output import Kind, claimed, kind_held
from otolith.version import build
from otolith.workers.jobs import WORKER_DIED
from otolith.workers.parallel import Failure, Workers

MOST_DEATHS = 5
"""When this many tasks in a row kill their workers, the fault is not in the tasks."""
_DIGITS = 12
_ANY_FINGERPRINT = "[0-9a-f]" * _DIGITS
_NAME = "replicates-{kind}-{fingerprint}.jsonl"
_WITHOUT_A_KIND = f"replicates-{_ANY_FINGERPRINT}.jsonl"
"""The journals of earlier releases, which this one cannot resume."""
_DONE, _FAILED = "done", "failed"
_MISSING = -1


def fingerprint(*parts: Any) -> str:
    """A name for this copy of Otolith and everything in `parts`: data, fits, settings, arrays and plain values.

    Nothing can tell what a user's function or model depends on, so with one among the parts the name is new each time.
    """
    return hashlib.sha256(json.dumps([build(), _essence(parts)]).encode()).hexdigest()[:_DIGITS]


def _essence(value: Any) -> Any:
    """What results depend on: the numbers themselves, and not the names of the files that they came from."""
    if isinstance(value, Fit):  # rounded, so that a run can resume on another processor
        outcome = [value.objective, *(np.nansum(path.estimate) for path in value.trajectories.values())]
        return _essence([value.model, value.data, [f"{number:.4g}" for number in outcome]])
    if callable(value) or (isinstance(value, Model) and is_own(value)):
        return uuid.uuid4().hex
    if isinstance(value, Dataset):
        return encode(replace(value, name="", warnings=(), checksums={}, decisions=()))
    if isinstance(value, BaseModel):
        return [type(value).__name__, _essence(value.model_dump())]
    if is_dataclass(value):
        return [type(value).__name__, [_essence(getattr(value, field.name)) for field in fields(value)]]
    if isinstance(value, Mapping):
        return _essence(list(value.items()))
    if isinstance(value, list | tuple):
        return [_essence(item) for item in value]
    return encode(value)


class Journal:
    """A line for each task that has ended: its number, whether it is done or failed, and its result or the reason."""

    def __init__(self, file: BinaryIO, path: Path | None) -> None:
        self._file, self._path = file, path

    def results(
        self, numbers: Collection[int], task: Callable[[int], Callable[[], Any]], workers: Workers, label: str
    ) -> Iterator[tuple[int, Any]]:
        """Run the tasks that the journal lacks, then give each number with its result, in the order of `numbers`.

        Only a position in the file, 8 bytes, is held for each task. Fresh results come through the file as old ones
        do, so sums over them are the same to the last digit however the run was shared out or interrupted.

        Args:
            numbers: distinct, from 0 up. A number must mean the same task in every run with this fingerprint.
            task: makes the job for a number. Its result may hold lists, dictionaries and arrays, which come back
                as JSON has them. A job that raises gives a `Failure`, and a later run tries it again.
        """
        positions = self._positions(max(numbers, default=-1) + 1)
        done = sum(1 for number in numbers if positions[number] != _MISSING)
        lacking = (int(number) for number in numbers if positions[number] == _MISSING)
        jobs, deaths = ((number, partial(_as_json, task(number))) for number in lacking), 0
        try:
            for number, result in workers.as_completed(jobs, label, len(numbers), done=done):
                if isinstance(result, Failure):
                    positions[number] = self._append(number, _FAILED, json.dumps(result.reason))
                else:
                    positions[number] = self._append(number, _DONE, result)
                    done += 1
                deaths = deaths + 1 if result is WORKER_DIED else 0
                if deaths == MOST_DEATHS:
                    raise WorkersLostError(
                        f"{deaths} jobs in a row killed their workers, perhaps for want of memory. Try fewer workers."
                    )
        except WorkersLostError as error:
            if self._path is None:
                raise
            raise WorkersLostError(
                f"{error} {done:,} of {len(numbers):,} {label} are kept in {self._path.parent}, "
                "and the same command resumes from there."
            ) from None
        return (self._read(positions[number]) for number in numbers)

    def _positions(self, size: int) -> np.ndarray:
        """Where each finished task's line starts."""
        positions, start, line = np.full(size, _MISSING, dtype=np.int64), 0, b"\n"
        self._file.seek(0)
        for line in self._file:
            with suppress(ValueError, TypeError):  # a line torn by an interruption; its task runs again
                number, state, _ = json.loads(line)
                if state == _DONE and isinstance(number, int) and 0 <= number < size:
                    positions[number] = start
            start += len(line)
        if not line.endswith(b"\n"):
            self._write("\n")
        return positions

    def _append(self, number: int, state: str, text: str) -> int:
        return self._write(f'[{number}, "{state}", {text}]\n')

    def _write(self, text: str) -> int:
        try:
            start = self._file.seek(0, 2)
            self._file.write(text.encode())
            self._file.flush()
        except OSError as error:
            raise _unwritable(self._path, error) from None
        return start

    def _read(self, position: int) -> tuple[int, Any]:
        self._file.seek(position)
        number, state, result = json.loads(self._file.readline())
        return number, result if state == _DONE else Failure(result)


@contextmanager
def open_journal(folder: Path | None, kind: Kind, name: str) -> Iterator[Journal]:
    """The journal with the fingerprint `name`. Without a folder it is a temporary file, and nothing resumes.

    Meanwhile the folder is claimed for this kind of run, and a second long run there is refused. Journals with other
    fingerprints are never read, and are deleted only if the block ends well, so that a mistaken command does not cost
    an interrupted run its work.
    """
    path = None
    superseded: set[Path] = set()
    with claimed(folder, kind), ExitStack() as stack:
        if folder is not None:
            stack.enter_context(locked(folder / ".otolith-running", patience=0.5))
            _refuse_anothers_work(folder, kind)
            path = folder / _NAME.format(kind=kind.label, fingerprint=name)
            superseded = _journals(folder, kind) - {path}
            if kind_held(folder) is kind:  # only the results beside such a journal say whose it is
                superseded.update(folder.glob(_WITHOUT_A_KIND))
        try:
            file = tempfile.TemporaryFile() if path is None else path.open("a+b")  # noqa: SIM115
        except OSError as error:
            raise _unwritable(path, error) from None
        stack.callback(_close, file)
        yield Journal(file, path)
        for stale in superseded:
            with suppress(OSError):  # it is harmless, and perhaps open elsewhere
                stale.unlink()


def _journals(folder: Path, kind: Kind) -> set[Path]:
    return set(folder.glob(_NAME.format(kind=kind.label, fingerprint=_ANY_FINGERPRINT)))


def _refuse_anothers_work(folder: Path, kind: Kind) -> None:
    """An interrupted run of another kind could not resume in a folder that this one had taken."""
    for other in Kind:
        begun = [path for path in _journals(folder, other) if path.stat().st_size]
        if begun and other is not kind:
            raise InputError(
                f"{folder} holds the finished replicates of {other.words}, which can still be resumed there. "
                f"Choose another --out, or delete {begun[0].name} to give them up."
            )


def _close(file: BinaryIO) -> None:
    with suppress(OSError):  # on a full disk, closing repeats the write whose failure has been reported
        file.close()


def _unwritable(path: Path | None, error: OSError) -> InputError:
    if path is None:
        return InputError(f"Could not write a temporary file: {error.strerror}.")
    return InputError(f"Could not write {path}: {error.strerror}. The same command resumes from here.")


def _as_json(job: Callable[[], Any]) -> str:
    return json.dumps(job(), default=_listed)


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be kept in a journal")
