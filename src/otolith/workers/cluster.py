"""Jobs on a Dask cluster, whose scheduler may vanish and whose workers may come and go with other software."""

import asyncio
import logging
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from otolith.errors import InputError, WorkersLostError
from otolith.version import build
from otolith.workers.jobs import WORKER_DIED, Failure, Numbered, Result, attempt

PATIENCE_SECONDS = 60.0
"""How long the scheduler may be silent, or without workers."""
POLL_SECONDS = 2.0
JOBS_PER_THREAD = 3
"""Enough in flight that no worker waits for the network."""


def _is_more_than_information(record: logging.LogRecord) -> bool:
    """If the scheduler is lost while jobs are being sent, Dask logs a traceback as mere information."""
    return record.levelno > logging.INFO


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                'A cluster needs Dask: install Otolith with its extra, as in pip install ".[cluster]".'
            ) from None
        self.address, self._threads, self._counted = address, 0, float("-inf")
        self._carry = _carrier(build())
        logging.getLogger("distributed.batched").addFilter(_is_more_than_information)
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Could not reach a Dask scheduler at {address}: {error}") from None
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Quietly. If the scheduler is gone, Dask would log a long traceback above the message that says so."""
        log, silence = logging.getLogger("distributed.client"), logging.Filter("nothing")
        log.addFilter(silence)
        try:
            with suppress(OSError):
                self._client.close(timeout=5)
        finally:
            log.removeFilter(silence)

    def run(self, jobs: Iterator[Numbered[Result]]) -> Iterator[tuple[int, Result | Failure]]:
        """Each job's number and result, as soon as it is done."""
        import cloudpickle

        numbers: dict[Any, int] = {}
        finished: SimpleQueue[Any] = SimpleQueue()
        while True:
            room = max(JOBS_PER_THREAD * self._count_threads() - len(numbers), 0)
            for number, job in islice(jobs, room):
                parcel = cloudpickle.dumps(partial(attempt, job))
                with self._talking():
                    future = self._client.submit(self._carry, parcel, pure=False)
                    future.add_done_callback(finished.put)
                numbers[future] = number
            if not numbers:
                return
            try:
                future = finished.get(timeout=POLL_SECONDS)
            except Empty:
                continue
            yield numbers.pop(future), self._result(future)
            future.release()

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            with self._talking():
                answer = future.result(timeout=PATIENCE_SECONDS)
        except KilledWorker:
            return WORKER_DIED
        return self._opened(answer, "A Dask worker")

    def _opened(self, answer: bytes | str, worker: str) -> Any:
        if isinstance(answer, str):
            raise WorkersLostError(
                f"{worker} {answer}, and this is Otolith {build()}. "
                "Install the same Otolith and libraries for every worker, and restart them."
            )
        return pickle.loads(answer)

    def _check_workers(self) -> None:
        """Refuse unfit workers before any work is done. One that joins later is caught by its first job."""
        self._count_threads()
        with self._talking():
            versions = self._client.get_versions()["workers"]
        ours = ".".join(map(str, sys.version_info[:2]))
        for worker, found in versions.items():
            theirs = found.get("packages", {}).get("python", ours)
            if not f"{theirs}.".startswith(f"{ours}."):
                raise WorkersLostError(f"The Dask worker {worker} has Python {theirs}, and needs {ours} as here.")
        with self._talking():
            answers = self._client.run(self._carry, pickle.dumps(build), on_error="ignore")
        for worker, answer in answers.items():
            self._opened(answer, f"The Dask worker {worker}")

    def _count_threads(self) -> int:
        """How many jobs can run at once. Asking also shows that the scheduler is still there."""
        started = time.monotonic()
        while time.monotonic() - self._counted > POLL_SECONDS:
            with self._talking():
                threads = self._client.sync(self._client.scheduler.ncores, callback_timeout=PATIENCE_SECONDS)
            if threads:
                self._threads, self._counted = sum(threads.values()), time.monotonic()
            elif time.monotonic() - started > PATIENCE_SECONDS:
                raise WorkersLostError(
                    f"The Dask scheduler at {self.address} has no workers. Start some with 'dask worker'."
                )
            else:
                time.sleep(0.2)
        return self._threads

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Dask reports a lost scheduler in many ways, depending on what it was doing."""
        lost = WorkersLostError(f"The connection to the Dask scheduler at {self.address} was lost.")
        if self._client.status != "running":
            raise lost
        try:
            yield
        except (OSError, CancelledError, asyncio.CancelledError):
            raise lost from None
        except Exception:
            if self._client.status != "running":
                raise lost from None
            raise


def _carrier(wanted: str) -> Callable[[bytes], bytes | str]:
    """A function that runs a pickled job on a worker, and gives its pickled result or says in words why it cannot.

    Being nested, it is sent whole and not by name, so it runs where Otolith is missing. It must use no name of ours.
    """

    def otolith_job(parcel: bytes) -> bytes | str:
        import cloudpickle

        try:
            import otolith.version
        except ImportError as error:
            return f"has no Otolith ({error})"
        found = otolith.version.build() if hasattr(otolith.version, "build") else otolith.version.__version__
        if found != wanted:
            return f"has Otolith {found}"
        try:
            job = cloudpickle.loads(parcel)
        except Exception as error:
            return f"cannot open its job ({type(error).__name__}: {error})"
        return cloudpickle.dumps(job())

    return otolith_job
