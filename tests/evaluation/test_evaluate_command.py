"""The command, its files, and long runs."""

import json

import pandas as pd
import pytest
from closed_loop import POINTS, evaluated
from reference import reference

import otolith
from otolith.jobs import evaluate as evaluations

FULL = {"advice": POINTS, "evaluation": {"assessment": "full", "replicates": 4, "years": 3}}


def test_the_command_writes_the_table_and_the_report(whiting_folder, tmp_path, run):
    chosen = ["replicates=120", "years=8", "f=[0.2,0.4]", "btrigger=[100000,150000]"]
    out, sets = tmp_path / "out", [word for each in chosen for word in ("--set", f"evaluation.{each}")]
    code, printed = run("evaluate", whiting_folder, "--out", out, "--jobs", "1", *sets)
    assert code == 0
    table = pd.read_csv(out / "performance.csv")
    assert ",".join(table) == "f,btrigger,term,risk1,risk3,catch,ssb,fbar,catch_variation,failed"
    assert table.term.tolist() == ["short", "medium", "long"] * 4
    assert table.notna().all(axis=None)
    assert "Against the provisional Blim" in printed
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 5
    assert "could not be drawn" not in page


def test_a_run_is_the_same_on_two_workers_and_after_an_interruption(whiting, tmp_path, monkeypatch):
    def evaluate(name, jobs=1, **changes):
        settings = FULL | {"evaluation": FULL["evaluation"] | changes}
        otolith.evaluate(whiting, "state-space", out=tmp_path / name, settings=settings, report=False, jobs=jobs)
        return (tmp_path / name / "performance_details.csv").read_text()

    whole, batch, done = evaluate("shared", jobs=2), evaluations._batch, []

    def interrupted(loop, rule, number):
        if number == 2 and len(done) == 2:
            done.append("stop")
            raise KeyboardInterrupt
        done.append(number)
        return batch(loop, rule, number)

    monkeypatch.setattr(evaluations, "_batch", interrupted)
    with pytest.raises(KeyboardInterrupt):
        evaluate("resumed", replicates=3)
    assert evaluate("resumed") == whole
    assert done == [0, 1, "stop", 2, 3]
    assert evaluate("resumed", implementation_bias=10) != whole
    assert [json.loads(line)[0] for line in next((tmp_path / "resumed").glob("*.jsonl")).open()] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"assessment": "ful"}, "evaluation.assessment"),
        ({"f": [-0.1]}, "evaluation.f"),
        ({"model": "adapt"}, "assessment=full"),
        ({"model": "indicators", "assessment": "full"}, "indicators"),
        ({"tac_limits": [20, 25]}, "evaluation.tac_limits"),
        ({"shortcut": "f-error", "true_m": 1.5}, "evaluation.true_m"),
        ({"recruitment_years": [2015, 2017]}, "evaluation.recruitment_years"),
    ],
)
def test_bad_settings_are_refused_by_name(fit, chosen, message):
    with pytest.raises(otolith.InputError, match=message):
        evaluated(fit, **chosen)


def test_a_fit_gives_what_its_data_give_and_cannot_be_changed(fit, whiting):
    chosen = {"replicates": 3, "years": 2, "f": 0.3, "error_sd": 0.1}
    pd.testing.assert_frame_equal(evaluated(fit, **chosen).details, evaluated(whiting, "state-space", **chosen).details)
    with pytest.raises(otolith.InputError, match="its own data and model"):
        otolith.evaluate(fit, settings={"data": {"fbar_ages": [2, 3]}})


def test_procedures_that_could_never_work_are_refused(whiting):
    with pytest.raises(otolith.InputError, match="needs data by age"):
        otolith.evaluate(whiting, "delay-difference", procedure=otolith.Adapt())
    with pytest.raises(otolith.InputError, match=r"such as otolith.Adapt\(\)"):
        otolith.evaluate(whiting, procedure=otolith.Adapt)
    with pytest.raises(otolith.InputError, match="not both"):
        otolith.evaluate(whiting, procedure=len, settings={"evaluation": {"assessment": "full", "model": "adapt"}})


def test_a_production_fit_too_vague_to_draw_from_is_refused_and_its_remedy_works():
    path, chosen = reference("production", "cases", "nephrops-fu25", "data.csv"), {"replicates": 5, "years": 4}
    with pytest.raises(otolith.InputError, match=r"evaluation\.without=state"):
        otolith.evaluate(path, "surplus-production", settings={"evaluation": chosen})
    done = otolith.evaluate(path, "surplus-production", settings={"evaluation": chosen | {"without": "state"}}, jobs=1)
    assert done.performance[["risk3", "ssb", "catch"]].notna().all(axis=None)
    assert not done.performance.failed.any()


def test_data_with_no_population_model_are_refused(tmp_path):
    salmon = otolith.examples.copy_example("salmon", tmp_path / "salmon")
    with pytest.raises(otolith.InputError, match="no sound fit to condition"):
        otolith.evaluate(salmon)
