"""Running many independent jobs: here, on all cores, or on a Dask cluster."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

from otolith.errors import InputError, NotApplicableError

Result = TypeVar("Result")
STARTUP_SECONDS = 2.0
"""About what it costs to start worker processes. Less work than this is quicker done here."""


@dataclass(frozen=True)
class Failure:
    """A job that raised an error or killed its worker. `inapplicable` if it said that it cannot apply."""

    reason: str
    inapplicable: bool = False


def attempt(job: Callable[[], Result]) -> Result | Failure:
    try:
        return job()
    except InputError as error:
        return Failure(str(error), isinstance(error, NotApplicableError))
    except Exception as error:  # one job's fault must not cost the others' results
        return Failure(f"unexpected {type(error).__name__}: {error}")


def _numbered(number: int, job: Callable[[], Result]) -> tuple[int, Result | Failure]:
    return number, attempt(job)


class Workers:
    """Jobs carry their own seeds, so results do not depend on how many workers there are.

    Args:
        jobs: worker processes. None uses all cores, once there has been enough work to pay for starting them.
        scheduler: the address of a Dask scheduler to use instead.
        progress: called with a label, the jobs done and their total.
    """

    def __init__(
        self,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Callable[[str, int, int], None] | None = None,
    ) -> None:
        if jobs is not None and jobs < 1 and jobs != -1:
            raise InputError(f"The number of jobs must be at least 1, or -1 for all cores, not {jobs}.")
        self.jobs, self.progress = jobs, progress
        self._spent = 0.0
        self._client = _connect(scheduler) if scheduler else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._client is not None:
            self._client.close()

    def map(self, jobs: Sequence[Callable[[], Result]], label: str, *, long: bool = False) -> list[Result | Failure]:
        """The results in the order of the jobs. `long` jobs are known to be worth starting the workers for."""
        self._spent += STARTUP_SECONDS * long
        results = dict(self.as_completed(jobs, label))
        return [results[number] for number in range(len(jobs))]

    def as_completed(self, jobs: Sequence[Callable[[], Result]], label: str) -> Iterator[tuple[int, Result | Failure]]:
        """Each job's number and result, as soon as it is done."""
        finished = self._on_cluster(jobs) if self._client is not None else self._locally(jobs)
        if self.progress:
            self.progress(label, 0, len(jobs))
        for done, pair in enumerate(finished, 1):
            if self.progress:
                self.progress(label, done, len(jobs))
            yield pair

    def _locally(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result | Failure]]:
        pending = dict(enumerate(jobs))
        while pending and (
            self.jobs == 1 or os.cpu_count() == 1 or (self.jobs is None and self._spent < STARTUP_SECONDS)
        ):
            number, started = next(iter(pending)), time.perf_counter()
            result = attempt(pending.pop(number))
            self._spent += time.perf_counter() - started
            yield number, result
        alone = False  # after a crash that let nothing through, find out whether the first job is the cause
        while pending:
            batch, before = list(pending.items())[: 1 if alone else None], len(pending)
            try:
                for number, result in self._pool(batch):
                    del pending[number]
                    yield number, result
                alone = False
            except BrokenExecutor:
                if alone:
                    del pending[batch[0][0]]
                    yield batch[0][0], Failure("its worker process died, perhaps for want of memory")
                alone = len(pending) == before

    def _pool(self, batch: list[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
        from joblib import Parallel, delayed, parallel_config

        with parallel_config("loky", inner_max_num_threads=1):
            pool = Parallel(n_jobs=self.jobs or -1, return_as="generator_unordered", max_nbytes=None)
            yield from pool(delayed(_numbered)(number, job) for number, job in batch)

    def _on_cluster(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result | Failure]]:
        from distributed import KilledWorker, as_completed

        assert self._client is not None
        numbers = {self._client.submit(partial(attempt, job), pure=False): n for n, job in enumerate(jobs)}
        for future in as_completed(numbers, loop=self._client.loop):
            try:
                result = future.result()
            except KilledWorker:
                result = Failure("it killed its workers, perhaps for want of memory")
            yield numbers.pop(future), result


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A cluster needs Dask: install Otolith with its extra, as in pip install ".[cluster]".'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Could not reach a Dask scheduler at {address}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=60)
    except TimeoutError:
        client.close()
        raise InputError(f"The Dask scheduler at {address} has no workers. Start some with 'dask worker'.") from None
    return client
