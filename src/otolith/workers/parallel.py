"""Running many independent jobs: here, on all cores, or on a Dask cluster."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Self

from otolith.errors import InputError, WorkersLostError
from otolith.settings import whole
from otolith.workers.cluster import Cluster
from otolith.workers.jobs import Failure, Numbered, Result, attempt
from otolith.workers.processes import on_processes

__all__ = ["Failure", "Workers", "attempt"]

STARTUP_SECONDS = 2.0
"""About what it costs to start worker processes. Less work than this is quicker done here."""


class Workers:
    """Jobs carry their own seeds, so results do not depend on how many workers there are.

    Args:
        jobs: worker processes. None uses all cores, once there has been enough work to pay for starting them.
        scheduler: the address of a Dask scheduler to use instead.
        progress: called with a label, the jobs done and their total: before the first job, and after each.

    Attributes:
        lost: the error that stopped these workers, if one did. Asking more of them raises it again.
    """

    def __init__(
        self,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Callable[[str, int, int], None] | None = None,
    ) -> None:
        jobs = whole(jobs)
        if jobs is not None and jobs < 1 and jobs != -1:
            raise InputError(f"The number of jobs must be at least 1, or -1 for all cores, not {jobs}.")
        self.jobs, self.progress = jobs, progress
        self.lost: WorkersLostError | None = None
        self._spent = 0.0
        self._cluster = Cluster(scheduler) if scheduler else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._disconnect()

    def _disconnect(self) -> None:
        if self._cluster is not None and not self.lost:
            self._cluster.close()

    def at_hand(self) -> "Workers":
        """Workers on this machine, for the last steps of a run, which a failing cluster must not hold up."""
        if self.lost:
            return Workers(1, None, self.progress)
        return self if self._cluster is None else Workers(self.jobs, None, self.progress)

    def map(self, jobs: Sequence[Callable[[], Result]], label: str) -> list[Result | Failure]:
        """The results in the order of the jobs."""
        results = dict(self.as_completed(enumerate(jobs), label, len(jobs)))
        return [results[number] for number in range(len(jobs))]

    def as_completed(
        self, jobs: Iterable[Numbered[Result]], label: str, total: int, *, done: int = 0, long: bool = False
    ) -> Iterator[tuple[int, Result | Failure]]:
        """Each job's number and result, as soon as it is done. Jobs are taken only as the workers become free.

        Args:
            total, done: for the progress shown, the size of the whole work and how much of it was done earlier.
            long: the jobs are known to be worth starting the workers for.
        """
        if self.lost:
            raise self.lost
        if long:
            self._spent += STARTUP_SECONDS
        finished = self._cluster.run(iter(jobs)) if self._cluster is not None else self._locally(iter(jobs))
        show = self.progress or (lambda *_: None)
        show(label, done, total)
        try:
            for count, (number, result) in enumerate(finished, done + 1):
                show(label, count, total)
                yield number, result
        except WorkersLostError as error:
            self._disconnect()
            self.lost = error
            raise

    def _locally(self, jobs: Iterator[Numbered[Result]]) -> Iterator[tuple[int, Result | Failure]]:
        for number, job in jobs:
            if self._is_worth_sharing():
                yield from on_processes(chain([(number, job)], jobs), self.jobs or -1)
                return
            started = time.perf_counter()
            result = attempt(job)
            self._spent += time.perf_counter() - started
            yield number, result

    def _is_worth_sharing(self) -> bool:
        if self.jobs == 1 or os.cpu_count() == 1:
            return False
        return self.jobs is not None or self._spent >= STARTUP_SECONDS
