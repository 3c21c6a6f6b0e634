"""What the benchmark scripts share: timing, memory, the reference folder and one output format."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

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
    """Run Python afresh (Linux only): wall seconds, the largest process's peak MB, and what it printed."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} ended with status {status}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024, output


def show(label: str, value: float, unit: str, *, at_most: float | None = None, at_least: float | None = None) -> None:
    """Print one figure beside its target."""
    verdict = ""
    if at_most is not None:
        verdict = f"target at most {at_most:.3g}: {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        verdict = f"target at least {at_least:.3g}: {'met' if value >= at_least else 'MISSED'}"
    print(f"{label:<62} {value:>9.3g} {unit:<7} {verdict}", flush=True)
