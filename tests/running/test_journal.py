"""The mechanism of long runs: resuming, staleness, order, memory and progress."""

import errno
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otolith
from otolith.cli import progress
from otolith.diagnostics.recovery import summarise
from otolith.errors import WorkersLostError
from otolith.storage.journal import fingerprint, open_journal
from otolith.storage.output import Kind
from otolith.workers.jobs import WORKER_DIED
from otolith.workers.parallel import Failure, Workers


def run(folder, numbers, job, name="job", workers=None):
    with open_journal(folder, Kind.STUDY, fingerprint(name)) as journal:
        return list(journal.results(numbers, lambda number: partial(job, number), workers or Workers(1), "tasks"))


def test_a_journal_cut_at_any_byte_resumes_to_the_same_results(tmp_path):
    def job(number):
        ran.append(number)
        return {"path": np.arange(2) / 3 + number, "count": np.int64(number)}

    ran = []
    whole = run(tmp_path, [2, 0, 1], job)
    assert whole == [(n, {"path": [n, n + 1 / 3], "count": n}) for n in (2, 0, 1)]
    (path,) = tmp_path.iterdir()
    text = path.read_bytes()
    for length in range(len(text) + 1):
        path.write_bytes(text[:length])
        ran.clear()
        assert run(tmp_path, [2, 0, 1], job) == whole
        assert run(tmp_path, [2, 0, 1], job) == whole
        assert ran == [2, 0, 1][text[: length + 1].count(b"\n") :]


def test_a_run_can_be_extended_or_shortened_and_failures_are_tried_again(tmp_path):
    assert run(tmp_path, range(2), lambda n: 1 / n) == [
        (0, Failure("unexpected ZeroDivisionError: division by zero")),
        (1, 1),
    ]
    shown = []
    workers = Workers(1, progress=lambda *state: shown.append(state))
    assert run(tmp_path, range(3), lambda _: "new", workers=workers) == [(0, "new"), (1, 1), (2, "new")]
    assert shown == [("tasks", done, 3) for done in (1, 2, 3)]
    assert run(tmp_path, range(2), lambda _: "newer") == [(0, "new"), (1, 1)]


def test_numbers_that_json_lacks_survive():
    ((_, result),) = run(None, [0], lambda _: [np.nan, -np.inf, 0.1 + 0.2])
    np.testing.assert_array_equal(result, [np.nan, -np.inf, 0.1 + 0.2])


def test_a_stale_journal_is_never_read_and_goes_only_when_its_successor_is_done(tmp_path):
    def interrupted(_):
        raise KeyboardInterrupt

    run(tmp_path, [0], lambda _: "old")
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, [0], interrupted, "mistake")
    assert run(tmp_path, [0], interrupted) == [(0, "old")]
    assert run(tmp_path, [0], lambda _: "new", "changed") == [(0, "new")]
    assert len(list(tmp_path.iterdir())) == 1


def test_a_second_long_run_in_a_folder_is_refused(tmp_path):
    with (
        open_journal(tmp_path, Kind.STUDY, fingerprint(1)),
        pytest.raises(otolith.InputError, match="Another Otolith run"),
    ):
        run(tmp_path, [0], str)


def test_a_full_disk_is_named(tmp_path):
    with open_journal(tmp_path, Kind.STUDY, fingerprint(1)) as journal:

        def full(_):
            raise OSError(errno.ENOSPC, "No space left on device")

        journal._file.write = full
        with pytest.raises(otolith.InputError, match=r"jsonl: No space left on device\. The same command resumes"):
            journal.results([0], lambda _: int, Workers(1), "tasks")


def test_workers_that_keep_dying_stop_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr("otolith.workers.parallel.attempt", lambda job: job() if job() == "0" else WORKER_DIED)
    with pytest.raises(WorkersLostError, match=r"5 jobs in a row killed.* 1 of 100 tasks are kept"):
        run(tmp_path, range(100), int)


def test_the_fingerprint_follows_the_numbers_and_not_the_files(whiting, monkeypatch):
    heavier = whiting.with_series({"catch": whiting.catch.with_values(whiting.catch.values * (1 + 1e-12))})
    fit = otolith.Adapt().fit(whiting)
    parts = [whiting, heavier, otolith.Adapt(), otolith.Adapt(catch_cv=0.37), fit, replace(fit, data=heavier)]
    parts += [replace(fit, objective=fit.objective * 1.01), 0, 1, [0, 1], {"a": 1}, np.arange(2000), np.arange(2001)]
    names = [fingerprint(part) for part in parts]
    assert len(set(names)) == len(parts)
    assert fingerprint(otolith.Adapt().fit(replace(whiting, name="moved", checksums={}))) == fingerprint(fit)
    assert fingerprint(len) != fingerprint(len)
    monkeypatch.setattr("otolith.storage.journal.build", lambda: "another copy of Otolith")
    assert fingerprint(whiting) != names[0]


def test_memory_does_not_grow_with_the_results(tmp_path):
    def peak(count):
        tracemalloc.start()
        with open_journal(tmp_path, Kind.STUDY, fingerprint("job")) as journal:
            results = journal.results(range(count), lambda _: lambda: "x" * 2000, Workers(1), "tasks")
            assert sum(len(text) for _, text in results) == 2000 * count
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    few = peak(100)
    assert max(peak(3100), peak(3100)) - few < 16 * 3000  # fresh, then resumed


@given(st.integers(0, 1000), st.integers(1, 30))
def test_the_running_summary_equals_one_of_all_the_records_at_once(seed, count):
    rng = np.random.default_rng(seed)
    numbers = np.where(rng.random((count, 5)) < 0.2, np.nan, 1e6 + rng.random((count, 5)))
    records = [
        {"targets": {"q": row}, "on_bound": ["q"] if i == 0 else [], "members": []}
        for i, row in enumerate(numbers.tolist())
    ]
    (row,) = summarise([*records, {"status": "lost"}]).to_dict("records")
    table = pd.DataFrame(numbers)
    truth, mean, squared, se, coverage = table.mean()
    expected = {"truth": truth, "mean": mean, "sd": table[1].std(), "rmse": squared**0.5, "mean_se": se}
    expected |= {"coverage": coverage, "on_bound": 1 / count, "failed": 1 / (count + 1), "fits": count}
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-6, nan_ok=True)


def test_time_left_counts_neither_resumed_work_nor_starting_up(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    with progress.workers_with_progress(1, None) as workers:
        for clock[0], done in [(0, 900), (50, 901), (55, 902), (60, 903), (65, 904), (120, 915)]:
            workers.progress("replicates", done, 1000)
        for clock[0], done in [(130, 0), (131, 1), (191, 3)]:
            workers.progress("figures", done, 4)
    assert capsys.readouterr().err.splitlines() == [
        "replicates: 903 of 1,000, about 0:08:05 left",
        "replicates: 915 of 1,000, about 0:07:05 left",
        "figures: 3 of 4, about 0:00:30 left",
    ]
