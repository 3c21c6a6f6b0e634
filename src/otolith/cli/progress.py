"""Workers that show their progress and the time left: as a bar in a terminal, and as a line a minute in a log."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from otolith.workers.parallel import Workers

LOG_SECONDS = 60.0
Show = Callable[[str, int, int], None]


class Countdown:
    """The time left in a stage, from its pace in this run. Work done before a resume says nothing about that."""

    def __init__(self) -> None:
        self._stage, self._done = ("", 0), 0
        self._since: tuple[float, int] | None = None

    def left(self, label: str, done: int, total: int) -> str:
        now, is_new = time.monotonic(), (label, total) != self._stage or done <= self._done
        self._stage, self._done = (label, total), done
        if is_new:
            self._since = None
        elif self._since is None:  # the first job also pays for starting the workers and tracing the model
            self._since = now, done
        elif now - self._since[0] >= 1:
            seconds_each = (now - self._since[0]) / (done - self._since[1])
            return f"about {timedelta(seconds=round(seconds_each * (total - done)))} left"
        return ""


@contextmanager
def _bar() -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    name, left = TextColumn("{task.description}", markup=False), TextColumn("{task.fields[left]}")
    columns = name, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), left
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task, countdown = bar.add_task("starting", total=None, left=""), Countdown()

        def show(label: str, done: int, total: int) -> None:
            bar.update(task, description=label, completed=done, total=total, left=countdown.left(label, done, total))

        yield show


@contextmanager
def _log() -> Iterator[Show]:
    countdown, last = Countdown(), time.monotonic()

    def show(label: str, done: int, total: int) -> None:
        nonlocal last
        left = countdown.left(label, done, total)
        if left and time.monotonic() - last >= LOG_SECONDS:
            print(f"{label}: {done:,} of {total:,}, {left}", file=sys.stderr, flush=True)
            last = time.monotonic()

    yield show


@contextmanager
def workers_with_progress(jobs: int | None, scheduler: str | None) -> Iterator["Workers"]:
    from otolith.workers.parallel import Workers

    handler = signal.signal(signal.SIGTERM, _end_tidily)
    try:
        with _bar() if sys.stderr.isatty() else _log() as show, Workers(jobs, scheduler, show) as workers:
            yield workers
    except KeyboardInterrupt:
        print("Interrupted. No results are left half written.", file=sys.stderr)
        raise SystemExit(130) from None
    finally:
        signal.signal(signal.SIGTERM, handler)


def _end_tidily(number: int, _: object) -> None:
    """After a plain kill, as from a batch system, stop the workers and give back the terminal."""
    raise SystemExit(128 + number)
