"""Jobs on worker processes of this machine."""

import atexit
import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

from otolith.workers.jobs import WORKER_DIED, Failure, Numbered, Result, attempt


def on_processes(jobs: Iterator[Numbered[Result]], count: int) -> Iterator[tuple[int, Result | Failure]]:
    """Each job's number and result, with two jobs in flight for each of `count` processes; -1 means all cores."""
    while True:
        in_flight: dict[int, Callable[[], Result]] = {}
        try:
            for number, result in _pool(_noting(jobs, in_flight), count):
                del in_flight[number]
                yield number, result
            return
        except BrokenExecutor:  # any job in flight may be the cause, so each runs again by itself
            suspects = list(in_flight.items())
        for number, job in suspects:
            try:
                yield from _pool([(number, job)], count)
            except BrokenExecutor:
                yield number, WORKER_DIED


def _noting(jobs: Iterator[Numbered[Result]], taken: dict[int, Callable[[], Result]]) -> Iterator[Numbered[Result]]:
    for number, job in jobs:
        taken[number] = job
        yield number, job


def _pool(jobs: Iterable[Numbered[Any]], count: int) -> Iterator[tuple[int, Any]]:
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1, initializer=_serve, initargs=(os.getpid(),)):
        pool = Parallel(n_jobs=count, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    yield from pool(delayed(_numbered)(number, job) for number, job in jobs)


def _numbered(number: int, job: Callable[[], Result]) -> tuple[int, Result | Failure]:
    return number, attempt(job)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed too abruptly to say so."""
    gc.set_threshold(50_000)  # the default collects hundreds of times while the libraries load
    atexit.register(gc.freeze)  # the parent waits for this process to end, and need not wait for a last collection
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    if sys.platform == "win32":  # an orphan keeps its parent's number there
        import _winapi

        _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)
