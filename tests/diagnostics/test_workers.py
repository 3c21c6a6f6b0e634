import os
import signal
import subprocess
import sys
import time
from functools import partial

import pandas as pd
import pytest

import otolith
from otolith.workers.parallel import Failure, Workers

STUDY = """
replicates = 12
[simulate]
model = "variable-mortality"
[estimate.free]
cohorts = "coexisting"
profile = false
[estimate.unsuited]
model = "state-space"
[cases.short]
simulate.design.years = 8
[grid]
"simulate.design.tau" = [0.1, 0.3]
"""


@pytest.fixture
def study_file(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    return tmp_path / "s.toml"


def test_results_do_not_depend_on_the_workers(study_file):
    from distributed import LocalCluster

    serial = otolith.study(study_file, jobs=1)
    pd.testing.assert_frame_equal(otolith.study(study_file, jobs=2), serial, check_exact=True)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        pd.testing.assert_frame_equal(
            otolith.study(study_file, scheduler=cluster.scheduler_address), serial, check_exact=True
        )
    assert not otolith.study(study_file, jobs=1, seed=1).equals(serial)


def test_refits_do_not_depend_on_the_workers(whiting):
    fit = otolith.StateSpace().fit(whiting)
    one, two = (
        otolith.diagnose(fit, residuals=False, peels=2, leave_out=False, bootstrap=3, jobs=jobs) for jobs in (1, 2)
    )
    assert [one[name].values for name in one] == [two[name].values for name in two]


def test_failed_replicates_are_counted_with_their_reason(study_file, tmp_path):
    summary = otolith.study(study_file, out=tmp_path / "out", jobs=1)
    assert summary.groupby("estimator").failed.max().to_dict() == {"free": 0, "unsuited": 1}
    failures = pd.read_csv(tmp_path / "out" / "failures.csv")
    assert failures["count"].tolist() == [12, 12]
    assert "natural mortality" in failures.reason[0]
    assert "could not be drawn" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_study_can_simulate_from_a_fit_and_estimate_with_another_model(tmp_path):
    (tmp_path / "s.toml").write_text(
        'replicates = 6\n[simulate]\nmodel = "adapt"\nexample = "whiting"\n'
        '[estimate.other]\nmodel = "variable-mortality"\nform = "paper"\nprofile = false\n[estimate.same]'
    )
    rows = otolith.study(tmp_path / "s.toml", jobs=1).query("target == 'ssb, all years'").set_index("estimator")
    assert abs(rows.bias["same"]) < 0.02
    assert rows.rmse["other"] > rows.rmse["same"]


def test_a_killed_study_resumes_and_gives_the_same_results(study_file, tmp_path):
    command = [
        sys.executable,
        "-m",
        "otolith",
        "study",
        study_file,
        "--out",
        tmp_path / "out",
        "--jobs",
        "1",
        "--no-report",
        "--replicates",
        "60",
    ]
    process = subprocess.Popen(command)
    journal, deadline = [], time.monotonic() + 120
    while time.monotonic() < deadline and not (journal and journal[0].read_text().count("\n") > 5):
        time.sleep(0.02)
        journal = list((tmp_path / "out").glob("replicates-*.jsonl"))
    process.kill()
    process.wait()
    assert not (tmp_path / "out" / "summary.csv").exists()
    journal[0].write_text(journal[0].read_text()[:-20])  # a torn line
    kept = journal[0].read_text()
    resumed = otolith.study(study_file, out=tmp_path / "out", replicates=15, jobs=1, report=False)
    assert journal[0].read_text().startswith(kept)
    assert journal[0].read_text().count('"free"') <= max(kept.count('"free"'), 15) + 16
    pd.testing.assert_frame_equal(resumed, otolith.study(study_file, replicates=15, jobs=1), check_exact=True)


def test_a_killed_worker_costs_at_most_the_job_that_kills_it(tmp_path):
    def job(number):
        if number == 5 or (number == 2 and not (tmp_path / "2").exists()):
            (tmp_path / str(number)).touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return 1 / (number - 3)

    results = Workers(2).map([partial(job, number) for number in range(7)], "test")
    assert [r.reason[:18] if isinstance(r, Failure) else r for r in results] == [
        -1 / 3,
        -1 / 2,
        -1,
        "unexpected ZeroDiv",
        1,
        "its worker process",
        1 / 3,
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("replicates", "replicats"), "Did you mean 'replicates'"),
        (("design.years", "design.yaers"), "'simulate.design.yaers'.*Did you mean 'years'"),
        (('cohorts = "coexisting"', 'cohorts = "all"'), "'estimate.free.cohorts'"),
        (('model = "variable-mortality"', 'model = "adapt"'), "give data or example"),
    ],
)
def test_mistakes_in_a_study_file_are_named(study_file, change, message):
    study_file.write_text(STUDY.replace(*change))
    with pytest.raises(otolith.InputError, match=message):
        otolith.study(study_file)


def test_a_studys_report_puts_the_members_of_a_family_of_parameters_last(study_file, tmp_path):
    study_file.write_text('[simulate]\nmodel = "kalman-em"\n[estimate.em]\nrecruitment_order = 0\nstarts = 1\n')
    summary = otolith.study(study_file, out=tmp_path / "out", replicates=2, jobs=1)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    shown = sorted(summary.target.unique(), key=lambda target: page.index(f"Results: {target}"))
    assert shown != list(summary.target.unique())
    assert shown == sorted(summary.target.unique(), key=lambda target: "[" in target)
