"""A Dask cluster that fails. Every cluster here is started by the test, on this machine's loopback."""

import json
import logging
import subprocess
import sys
import time
from functools import partial

import dask
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import otolith
from otolith.cli import main
from otolith.config.loading import load_setup
from otolith.errors import WorkersLostError
from otolith.jobs.assess import run
from otolith.jobs.study import run_study
from otolith.workers.parallel import Workers

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
STUDY = 'replicates = 30\n[simulate]\nmodel = "adapt"\nexample = "whiting"\n'


@pytest.fixture
def cluster():
    """Two threads of this process, which spares starting others."""
    options = {"scheduler_kwargs": {"dashboard": False}, "worker_dashboard_address": "127.0.0.1:0"}
    started = LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options, **LOOPBACK)
    yield started
    with dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):  # its scheduler may be gone
        started.close()


@pytest.fixture
def dask_command():
    started = []

    def start(*arguments):
        options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        started.append(subprocess.Popen([sys.executable, "-m", "dask", *map(str, arguments), *options]))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_a_study_outlives_its_killed_scheduler(dask_command, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [caplog.handler])
    (tmp_path / "s.toml").write_text(STUDY)
    scheduler = dask_command("scheduler", "--port", 0, "--scheduler-file", tmp_path / "at.json")
    dask_command("worker", "--scheduler-file", tmp_path / "at.json", "--no-nanny", "--nthreads", 1)
    with Client(scheduler_file=tmp_path / "at.json", set_as_default=False) as client:
        address = client.scheduler.address

    def kill(label, done, total):
        if done == 8:
            scheduler.kill()

    lost = pytest.raises(WorkersLostError, match=r"scheduler at .* was lost\. \d+ of 30 replicates are kept")
    with lost, Workers(None, address, kill) as workers:
        run_study(tmp_path / "s.toml", tmp_path / "out", {}, False, workers)
    assert not (tmp_path / "out/summary.csv").exists()
    assert "Traceback" not in caplog.text
    shown = []
    resumed = run_study(tmp_path / "s.toml", tmp_path / "out", {}, False, Workers(1, None, lambda *s: shown.append(s)))
    assert 8 <= shown[0][1] < 30
    pd.testing.assert_frame_equal(resumed, otolith.study(tmp_path / "s.toml", jobs=1), check_exact=True)


def test_an_assessment_that_loses_its_scheduler_keeps_what_is_done_and_fails(
    cluster, whiting_folder, tmp_path, monkeypatch, capsys
):
    def close(label, done, total):
        if label.endswith("bootstrap") and done == 2:
            cluster.sync(cluster.scheduler.close)

    monkeypatch.setattr("otolith.cli.commands.workers_with_progress", partial(Workers, progress=close))
    settings = ["diagnostics.bootstrap=100", "diagnostics.self_test=5", "diagnostics.peels=2", "advice.draws=50"]
    command = ["otolith", "assess", whiting_folder, "--model", "adapt", "--no-report", "--out", tmp_path / "out"]
    command += ["--scheduler", cluster.scheduler_address, *(f"--set={setting}" for setting in settings)]
    monkeypatch.setattr(sys, "argv", list(map(str, command)))
    with pytest.raises(SystemExit, match=r"^2$"):
        main()
    assert "was lost. The finished work is in" in capsys.readouterr().err
    found = otolith.load(tmp_path / "out").diagnostics["adapt"]
    assert found["retrospective"].values["mohn_rho"]
    for name in ("bootstrap", "self_test"):
        (check,) = found[name].checks
        assert (check.passed, "was lost" in check.text, found[name].skipped) == (False, True, "")
    assert not json.loads((tmp_path / "out/adapt/diagnostics.json").read_text())["not_applicable"]


def test_models_that_a_lost_cluster_was_to_fit_are_fitted_here(cluster, whiting_folder, tmp_path):
    models = ["adapt", "indicators", "delay-difference"]
    setup = load_setup(whiting_folder, None, {"diagnostics": {"peels": 1}, "advice": {"enabled": False}})
    with Workers(1, cluster.scheduler_address) as workers, pytest.raises(WorkersLostError, match="was lost"):
        cluster.sync(cluster.scheduler.close)
        run(setup, models, tmp_path / "out", workers, report=False)
    assert {name for name, fit in otolith.load(tmp_path / "out").fits.items() if fit.at_optimum} == set(models)


def test_a_worker_with_another_otolith_or_none_is_refused_whenever_it_comes(dask_command):
    def another_copy():
        import otolith.version

        otolith.version.build = lambda: "0.2.0+edited"

    def first_release():
        import otolith.version

        del otolith.version.build
        otolith.version.__version__ = "0.1.0"

    def none():
        import sys

        sys.modules["otolith"] = sys.modules["otolith.version"] = None

    with LocalCluster(n_workers=0, processes=False, scheduler_kwargs={"dashboard": False}, **LOOPBACK) as cluster:
        address = cluster.scheduler_address
        dask_command("worker", address, "--no-nanny", "--nthreads", 1)
        early = [Workers(None, address) for _ in range(3)]
        assert early[0].map([int], "jobs") == [0]
        faults = [(another_copy, r"Otolith 0\.2\.0\+edited"), (first_release, r"Otolith 0\.1\.0"), (none, "no Otolith")]
        for workers, (change, words) in zip(early, faults, strict=True):
            with Client(address, set_as_default=False) as client:
                client.run(change)
            with pytest.raises(WorkersLostError, match=rf"The Dask worker tcp://127\.0\.0\.1:\d+ has {words}"):
                Workers(None, address)
            with workers, pytest.raises(WorkersLostError, match=f"A Dask worker has {words}"):
                workers.map([int], "jobs")


def test_a_cluster_whose_workers_have_all_gone_is_not_waited_on_for_ever(cluster, monkeypatch):
    with Workers(None, cluster.scheduler_address) as workers:
        monkeypatch.setattr("otolith.workers.cluster.PATIENCE_SECONDS", 1.0)
        monkeypatch.setattr("otolith.workers.cluster.POLL_SECONDS", 0.05)
        cluster.scale(0)
        with pytest.raises(WorkersLostError, match="has no workers"):
            workers.map([partial(time.sleep, 0.01)] * 10_000, "jobs")


def test_few_jobs_are_in_flight_on_a_cluster(cluster):
    taken = []
    jobs = (taken.append(number) or (number, partial(abs, -number)) for number in range(40))
    with Workers(None, cluster.scheduler_address) as workers:
        for done, (number, result) in enumerate(workers.as_completed(jobs, "jobs", 40)):
            assert (result, len(taken) - done <= 6) == (number, True)
    assert done == 39
