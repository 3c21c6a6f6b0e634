"""No run loses the results of another kind in its folder, whichever starts or ends first."""

import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest
from closed_loop import POINTS

import otolith
from otolith.examples import copy_example
from otolith.jobs import assess as assessing
from otolith.jobs import evaluate as evaluating
from otolith.storage import journal
from otolith.storage.output import MANIFEST, Kind, claimed, publish

OLD_RESULTS = Path(__file__).parents[1] / "product" / "format_1" / "fits" / "results"
KINDS = ("assessment", "comparison", "evaluation", "study")
NOTHING_MORE = {
    "robustness": {"enabled": False},
    "diagnostics": {"peels": 0, "leave_out": False, "assumptions": False},
    "advice": {"enabled": False},
}


@pytest.fixture(scope="module")
def jobs(whiting, tmp_path_factory):
    """By kind, a quick run into a folder."""
    done = otolith.assess(whiting, "adapt", settings=NOTHING_MORE, jobs=1)
    study = tmp_path_factory.mktemp("study") / "study.toml"
    study.write_text('replicates = 2\nerrors = false\n[simulate]\nmodel = "variable-mortality"\n')
    short = {"advice": POINTS, "evaluation": {"replicates": 2, "years": 3}}
    return {
        "assessment": lambda out: otolith.assess(
            whiting, "adapt", out=out, settings=NOTHING_MORE, report=False, jobs=1
        ),
        "save": lambda out: done.save(out, report=False),
        "comparison": lambda out: otolith.compare(done, done, out=out, report=False),
        "evaluation": lambda out: otolith.evaluate(done["adapt"], out=out, settings=short, report=False, jobs=1),
        "study": lambda out: otolith.study(study, out=out, report=False, jobs=1),
    }


@pytest.fixture(scope="module")
def finished(jobs, tmp_path_factory):
    """A folder with a folder of results for each kind."""
    top = tmp_path_factory.mktemp("finished")
    for kind in KINDS:
        jobs[kind](top / kind)
    return top


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def meanwhile(monkeypatch, owner, step, action):
    """Do something else just before a run first takes this step."""
    original = getattr(owner, step)

    def interposed(*arguments, **options):
        monkeypatch.setattr(owner, step, original)
        action()
        return original(*arguments, **options)

    monkeypatch.setattr(owner, step, interposed)


@pytest.mark.parametrize(("first", "second"), list(product(KINDS, (*KINDS, "save"))))
def test_only_a_run_of_the_same_kind_replaces_results(jobs, finished, tmp_path, first, second):
    out = shutil.copytree(finished / first, tmp_path / "out")
    if second.replace("save", "assessment") == first:
        jobs[second](out)
        assert contents(out).keys() == contents(finished / first).keys()
        return
    with pytest.raises(otolith.InputError, match=f"holds an? {first}.*Choose another --out"):
        jobs[second](out)
    assert contents(out) == contents(finished / first)


@pytest.mark.parametrize("kind", KINDS)
def test_plots_of_the_data_replace_no_results_and_any_results_replace_them(
    jobs, finished, whiting_folder, run, monkeypatch, kind
):
    monkeypatch.setattr("otolith.report.page.data_page", lambda *_: {"report.html": "plots"})
    out = shutil.copytree(finished / kind, Path("out"))
    assert run("check", whiting_folder, "--out", out)[0] == 2
    assert contents(out) == contents(finished / kind)
    assert run("check", whiting_folder, "--out", "plots")[0] == 0
    jobs[kind](Path("plots"))
    assert contents(Path("plots")).keys() == contents(out).keys()


@pytest.mark.parametrize("missing", [None, MANIFEST, "assessment.json"])
def test_an_assessment_of_the_first_release_is_recognised(jobs, tmp_path, missing):
    out = shutil.copytree(OLD_RESULTS, tmp_path / "out")
    if missing:
        (out / missing).unlink()
    with pytest.raises(otolith.InputError, match="holds an assessment"):
        jobs["evaluation"](out)


def test_a_report_does_not_replace_that_of_another_kind(finished, run):
    out = shutil.copytree(finished / "evaluation", Path("out"))
    shutil.copytree(finished / "assessment", out, dirs_exist_ok=True, ignore=shutil.ignore_patterns(MANIFEST))
    code, printed = run("report", out)
    assert (code, "holds an evaluation" in printed, (out / "new-results-1").exists()) == (2, True, False)


def test_a_folder_that_was_emptied_takes_any_kind_and_the_users_files_say_nothing(jobs, finished, tmp_path):
    shutil.copy(finished / "assessment" / MANIFEST, tmp_path)
    (tmp_path / "performance.csv").write_text("mine")
    jobs["study"](tmp_path)
    jobs["study"](tmp_path)
    assert (tmp_path / "performance.csv").read_text() == "mine"


def test_results_in_a_folder_inside_are_not_taken_for_the_outer_runs_own(jobs, finished, tmp_path):
    out = shutil.copytree(finished / "assessment", tmp_path / "out")
    jobs["evaluation"](out / "evaluation")
    jobs["save"](out)
    assert contents(out / "evaluation") == contents(finished / "evaluation")
    shutil.rmtree(out / "adapt")
    jobs["study"](out / "adapt")
    with pytest.raises(otolith.InputError, match=r"summary\.csv exists and is not from"):
        jobs["save"](out)
    assert contents(out / "adapt") == contents(finished / "study")


@pytest.mark.parametrize(
    ("running", "second"),
    [pair for pair in product(("assessment", "evaluation", "study"), KINDS) if pair != ("assessment", "assessment")],
)
def test_a_run_is_refused_while_another_works_in_the_folder(jobs, finished, tmp_path, monkeypatch, running, second):
    def start_the_second():
        with pytest.raises(otolith.InputError, match=r"Another Otolith run is writing.*hoose another --out"):
            jobs[second](tmp_path)

    step = (assessing, "run_case") if running == "assessment" else (journal.Journal, "results")
    meanwhile(monkeypatch, *step, start_the_second)
    jobs[running](tmp_path)
    assert contents(tmp_path).keys() == contents(finished / running).keys()


def test_assessments_that_overlap_take_turns(jobs, finished, tmp_path, monkeypatch):
    meanwhile(monkeypatch, assessing, "run_case", lambda: jobs["save"](tmp_path))
    jobs["assessment"](tmp_path)
    assert contents(tmp_path) == contents(finished / "assessment")


def test_an_evaluation_that_was_overtaken_stops_before_its_replicates(jobs, finished, tmp_path, monkeypatch):
    meanwhile(monkeypatch, evaluating, "open_journal", lambda: jobs["save"](tmp_path))
    with pytest.raises(otolith.InputError, match="holds an assessment"):
        jobs["evaluation"](tmp_path)
    assert contents(tmp_path) == contents(finished / "assessment")


def test_finished_work_is_set_aside_if_other_results_have_arrived(jobs, finished, tmp_path, monkeypatch):
    """As they can from an earlier release, or on a file system without locks."""

    def arrive():
        shutil.copytree(finished / "assessment", tmp_path, dirs_exist_ok=True)

    meanwhile(monkeypatch, journal.Journal, "results", arrive)
    with pytest.raises(otolith.InputError, match=r"the new results are in .*new-results-1"):
        jobs["evaluation"](tmp_path)
    assert contents(finished / "assessment").items() <= contents(tmp_path).items()
    assert (
        contents(tmp_path / "new-results-1")["performance.csv"] == contents(finished / "evaluation")["performance.csv"]
    )


def test_an_interrupted_run_keeps_its_replicates(jobs, finished, tmp_path):
    (replicates,) = (finished / "evaluation").glob("*.jsonl")
    kept = Path(shutil.copy(replicates, tmp_path))
    with pytest.raises(otolith.InputError, match="finished replicates of an evaluation"):
        jobs["study"](tmp_path)
    jobs["assessment"](tmp_path)
    assert kept.read_bytes() == replicates.read_bytes()


def test_the_journal_of_an_earlier_release_goes_only_with_results_of_its_kind(jobs, tmp_path):
    old = tmp_path / "replicates-0123456789ab.jsonl"
    old.write_text('[0, "done", {}]\n')
    jobs["study"](tmp_path)
    assert old.exists()
    jobs["study"](tmp_path)
    assert not old.exists()


def test_a_claim_ends_with_its_process(tmp_path):
    code = (
        "import sys, pathlib; from otolith.storage.output import Kind, claimed\n"
        "with claimed(pathlib.Path(sys.argv[1]), Kind.STUDY): print(flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        with pytest.raises(otolith.InputError, match="is writing a study"), claimed(tmp_path, Kind.ASSESSMENT):
            pass
        run.kill()
    publish(tmp_path, Kind.ASSESSMENT, {"assessment.json": "new"})
    assert set(contents(tmp_path)) == {"assessment.json", MANIFEST}


def test_a_run_that_fails_leaves_no_folder(tmp_path):
    with pytest.raises(otolith.InputError):
        otolith.assess(copy_example("yellowfin", tmp_path / "tuna"), "adapt", out=tmp_path / "new" / "out")
    assert not (tmp_path / "new").exists()
