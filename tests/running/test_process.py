"""What Otolith leaves behind in a process or on a machine, and what it can print there."""

import io
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from functools import partial

import joblib
import matplotlib as mpl
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from threadpoolctl import threadpool_info, threadpool_limits

import otolith
from otolith.examples import copy_example
from otolith.numerics.threads import _controller, one_blas_thread
from otolith.printing import printable
from otolith.report.canvas import render
from otolith.workers.parallel import Workers

BUSY = """
import functools, time
from otolith.cli.progress import workers_with_progress
with workers_with_progress(2, None) as workers:
    for _ in workers.as_completed(enumerate([int, functools.partial(time.sleep, 600)]), "jobs", 2):
        print(flush=True)
"""


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.skipif(joblib.cpu_count() == 1, reason="one core has no workers")
@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_busy_and_idle_workers_end_with_their_parent(stop):
    with psutil.Popen([sys.executable, "-c", BUSY], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        children = parent.children(recursive=True)
        getattr(parent, stop)()
    deadline = time.monotonic() + 60
    while any(map(is_alive, children)) and time.monotonic() < deadline:
        time.sleep(0.05)
    left = list(filter(is_alive, children))
    for child in left:
        child.kill()
    assert (len(children) >= 2, left) == (True, [])
    assert parent.returncode != 0


def test_jobs_are_taken_only_as_workers_become_free(tmp_path):
    def job(number):
        (tmp_path / str(number)).touch()

    ahead = []
    jobs = (ahead.append(n - len(list(tmp_path.iterdir()))) or (n, partial(job, n)) for n in range(60))
    assert len(list(Workers(2).as_completed(jobs, "jobs", 60))) == 60
    assert max(ahead) <= 8


def test_figures_drawn_by_two_threads_leave_the_style_and_the_warnings_alone():
    """The first to start is made to end first, which is the order that left the other's settings behind."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def draw(started, awaited):
        started.set()
        awaited.wait(0.3)
        return Figure(figsize=(1, 1))

    before = dict(mpl.rcParams.copy()), list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(render, draw, first_in, second_in)
        first.add_done_callback(lambda _: first_out.set())
        first_in.wait()
        assert pool.submit(render, draw, second_in, first_out).result() == first.result()
    assert (dict(mpl.rcParams.copy()), list(warnings.filters)) == before


def test_overlapping_fits_keep_one_blas_thread_and_then_give_the_rest_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["filepath"] in ours}

    ours = [pool["filepath"] for pool in _controller().select(user_api="blas").info()]
    with threadpool_limits(2, user_api="blas"):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = threads()
        second.__exit__(None, None, None)
        assert (during <= {1}, threads()) == (True, before)


def printed(thing, encoding):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding=encoding)) as stream:
        print(thing, flush=True)
        return stream.buffer.getvalue().decode(encoding)


def test_results_print_in_any_encoding(tmp_path):
    data = replace(otolith.read(copy_example("salmon", tmp_path / "salmon") / "salmon.csv"), name="Łosoś 鮭")
    results = otolith.assess(data, "indicators", settings={"diagnostics": {"peels": 0, "leave_out": False}}, jobs=1)
    fit = results["indicators"]
    assert "chi² is 11.91" in printed(fit, "cp1252")
    assert "chi^2 is 11.91" in printed(fit, "ascii")
    for thing in (data, fit, results):
        assert r"\u0141osos \u9bad" in printed(thing, "cp1252")
        assert printed(thing, "utf-8").splitlines() == repr(thing).splitlines()


@given(st.text(st.characters(max_codepoint=0x3000)), st.sampled_from(["ascii", "cp1252", "cp437", "cp1251", "utf-8"]))
def test_any_text_can_be_made_printable(text, encoding):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding=encoding)):
        result = printable(text)
    assert result.encode(encoding).decode(encoding) == result
    assert result == text or text.encode(encoding, "ignore").decode(encoding) != text
