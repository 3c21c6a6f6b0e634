"""Workers that show their progress in a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from otolith.numerics.parallel import Workers


@contextmanager
def workers_with_progress(jobs: int | None, scheduler: str | None) -> Iterator["Workers"]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    from otolith.numerics.parallel import Workers

    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("starting", total=None)

        def show(label: str, done: int, total: int) -> None:
            bar.update(task, description=label, completed=done, total=total)

        try:
            with Workers(jobs, scheduler, show) as workers:
                yield workers
        except KeyboardInterrupt:
            print("Interrupted. Earlier results are untouched.", file=sys.stderr)
            raise SystemExit(130) from None
