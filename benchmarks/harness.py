"""What the benchmark scripts share: timing, memory, the reference folder and one output format."""

import contextlib
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil

REFERENCE = Path(os.environ.get("OTOLITH_REFERENCE", Path(__file__).parents[2] / "shared" / "reference"))


def cpu_seconds(job: Callable[[], object], repeats: int = 5) -> float:
    """The median CPU time of a call in this process."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return statistics.median(times)


def python_process(*arguments: object) -> tuple[float, float, str]:
    """Run Python afresh: wall seconds, the peak MB of it and its workers together, and what it printed."""
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=output)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True))))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(min(0.2, (time.perf_counter() - start) / 20))
        elapsed = time.perf_counter() - start
        output.seek(0)
        if process.returncode:
            raise RuntimeError(f"{arguments} ended with status {process.returncode}")
        return elapsed, peak / 2**20, output.read()


def show(label: str, value: float, unit: str, *, at_most: float | None = None, at_least: float | None = None) -> None:
    """Print one figure beside its target."""
    verdict = ""
    if at_most is not None:
        verdict = f"target at most {at_most:.3g}: {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        verdict = f"target at least {at_least:.3g}: {'met' if value >= at_least else 'MISSED'}"
    print(f"{label:<62} {value:>9.3g} {unit:<7} {verdict}", flush=True)
