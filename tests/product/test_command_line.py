"""The commands and the files that they write."""

import csv
import errno
import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from reference import reference

import otolith
from otolith.config.study_file import read_study
from otolith.examples import copy_example

QUICK = ["--model", "adapt", "--no-report", "--jobs", "1", "--set", "diagnostics.peels=1", "--set", "advice.draws=50"]


def strict_json(path):
    return json.loads(Path(path).read_text(), parse_constant=pytest.fail)


def snapshot(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_help_loads_no_numerical_library():
    code = "import sys, otolith.cli.commands; print({'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"


def test_assess_writes_the_files_of_the_contract(run, whiting_folder):
    before = snapshot(whiting_folder)
    code, output = run("assess", whiting_folder, *QUICK)
    assert (code, snapshot(whiting_folder)) == (0, before)
    assert "Spawning biomass in 2025" in output
    assert "gives a catch of" in output
    headers = {
        "summary": "year,quantity,estimate,se,low,high",
        "numbers": "year,1,2,3,4,5,6,7,8",
        "fishing_mortality": "year,1,2,3,4,5,6,7,8",
        "residuals": "year,fleet,age,observed,predicted,residual",
        "forecast": "scenario,year,quantity,estimate,low,high",
    }
    assert {name: Path(f"results/adapt/{name}.csv").read_text().split("\n")[0] for name in headers} == headers
    result = strict_json("results/adapt/result.json")
    assert (result["format_version"], result["model"], result["status"], result["settings"]["cohort"]) == (
        4,
        "adapt",
        "converged",
        "pope",
    )
    assert {"otolith_version", "objective", "log_likelihood", "statistics", "warnings"} <= set(result)
    assert set(result["parameters"]["survivors[age 1]"]) == {"estimate", "se"}
    assert {"cn.dat", "survey.dat", "assessment.toml"} <= set(result["input_checksums"])
    assert set(strict_json("results/adapt/diagnostics.json")["mohn_rho"]) == {"ssb", "fbar", "recruitment"}
    points = strict_json("results/adapt/reference_points.json")
    assert all(set(points[name]) >= {"estimate", "low", "high"} for name in ("f01", "fmax", "f35spr", "fmsy"))
    assert "undetermined" in points["fmsy"] and "undetermined" not in points["fmsy_simulated"]
    assert all(points[name]["estimate"] > 0 for name in ("fmsy_lower", "fmsy_upper", "fp05", "flim", "bpa"))
    assert {"zero_catch", "status_quo"} <= set(pd.read_csv("results/adapt/forecast.csv").scenario)


def test_cod_from_its_working_groups_files(run):
    assert (
        run("fit", reference("stocks", "nscod"), "--model", "adapt", "--set", "data.last_year=2014", "--no-report")[0]
        == 0
    )
    assert strict_json("results/adapt/result.json")["objective"] == pytest.approx(29.410527, abs=1e-6)


def test_check(run, whiting_folder):
    found = json.loads(run("check", whiting_folder, "--json")[1])
    assert (found["years"], found["ages"], found["warnings"]) == ([1985, 2024], [1, 8], [])
    assert found["catch_numbers_total"] == pytest.approx(
        pd.read_csv(whiting_folder / "cn.dat", skiprows=5, sep=" ", header=None).sum().sum()
    )
    assert {key: found["surveys"][0][key] for key in ("name", "years", "ages")} == {
        "name": "Winter trawl",
        "years": [1988, 2025],
        "ages": [1, 6],
    }
    code, output = run("check", whiting_folder, "--out", "plots")
    assert (code, "state-space: yes" in output) == (0, True)
    assert {path.name for path in Path("plots/figures").iterdir()} == {
        "data_catch_curves.png",
        "data_cohort_consistency.png",
    }


@pytest.mark.parametrize("example", ["whiting", "yellowfin", "salmon"])
def test_init_writes_settings_that_change_nothing_even_when_uncommented(run, example, tmp_path):
    run("example", example, "data")
    Path("data/assessment.toml").unlink()
    assert run("init", "data")[0] == 0
    written = Path("data/assessment.toml")
    assert run("init", "data") == (2, f"Error: {written} exists already. Edit it, or write another with --out FILE.\n")
    before = otolith.read("data")
    written.write_text(re.sub(r"(?m)^# (\w+ = .)", r"\1", written.read_text(encoding="utf-8")), encoding="utf-8")
    assert otolith.read(written) == before
    assert run("check", written)[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "adpt"], "Did you mean 'adapt'"),
        (["--set", "adapt.cohrt=pope"], "'adapt.cohrt': there is no such setting. Did you mean 'cohort'"),
        (["--set", "adapt.cohort=baranof"], "expected 'pope' or 'baranov'"),
        (["--set", "advise.years=2"], "Did you mean 'advice'"),
        (["--set", "advice.scenarios.x={f=1, catch=2}"], "'advice.scenarios.x': give exactly one of"),
        (["--set", "nonsense"], "write SECTION.KEY=VALUE"),
        (["--config", "absent.toml"], "there is no such file"),
        (["--jobs", "0"], "at least 1"),
        (["--out", "whiting/cn.dat"], "is a file"),
    ],
)
def test_bad_settings_exit_2_and_write_nothing(run, whiting_folder, arguments, message):
    code, output = run("assess", whiting_folder, *arguments)
    assert (code, message in output, Path("results").exists()) == (2, True, False), output


def test_a_model_that_needs_a_fact_names_the_setting(run):
    run("example", "yellowfin", "y")
    code, output = run("assess", "y/yellowfin.csv", "--model", "delay-difference")
    assert (code, "delay-difference.natural_mortality" in output) == (2, True)


def test_a_fit_that_fails_is_written_and_exits_3(run, whiting_folder):
    years = ["--set", 'data.survey."Young fish".years=2023-2024', "--set", "data.surveys=Young fish"]
    assert run("assess", whiting_folder, *QUICK, *years)[0] == 3
    assert strict_json("results/adapt/result.json")["status"] != "converged"
    assert run("report", "results")[0] == 0
    assert "did not converge" in Path("results/report.html").read_text(encoding="utf-8")


def test_one_model_breaking_does_not_cost_the_others(run, whiting_folder, monkeypatch):
    monkeypatch.setattr(otolith.StateSpace, "_fit", lambda *_: 1 / 0)
    assert run("assess", whiting_folder, "--model", "state-space", *QUICK)[0] == 3
    assert [strict_json(f"results/{name}/result.json")["status"][:11] for name in ("state-space", "adapt")] == [
        "unexpected ",
        "converged",
    ]


def test_a_rerun_leaves_nothing_stale_and_keeps_the_users_files(run, whiting_folder):
    run("assess", whiting_folder, *QUICK)
    run("report", "results", "--jobs", "1")
    mine = [Path("results/notes.txt"), Path("results/adapt/mine.csv")]
    for path in mine:
        path.write_text("mine")
    for out in ("results", "fresh"):
        assert run("fit", whiting_folder, "--model", "state-space", "--no-report", "--out", out)[0] == 0
    assert snapshot("results") == snapshot("fresh") | {path.relative_to("results"): b"mine" for path in mine}


def test_files_that_are_not_otoliths_are_never_replaced(run, whiting_folder):
    Path("results").mkdir()
    Path("results/report.html").write_text("mine")
    assert run("fit", whiting_folder, "--model", "adapt")[0] == 2
    assert snapshot("results") == {Path("report.html"): b"mine"}


@pytest.mark.parametrize("step", ["write_bytes", "rename"])
@pytest.mark.parametrize(
    ("fault", "status"), [(OSError(errno.ENOSPC, "No space left on device"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_full_disk_or_ctrl_c_leaves_earlier_results_whole(run, whiting_folder, monkeypatch, step, fault, status):
    run("assess", whiting_folder, *QUICK)
    before, original, calls = snapshot("results"), getattr(Path, step), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise fault
        return original(*arguments)

    monkeypatch.setattr(Path, step, failing)
    assert run("fit", whiting_folder, "--model", "adapt", "--no-report", "--set", "data.last_year=2020")[0] == status
    assert snapshot("results") == before


def test_a_name_like_a_formula_stays_text_in_csv(whiting, tmp_path):
    renamed = replace(whiting, surveys=(replace(whiting.surveys[0], name="=1+1"), *whiting.surveys[1:]))
    otolith.assess(renamed, "adapt", out=tmp_path / "out", report=False, jobs=1)
    cells = {
        cell
        for path in (tmp_path / "out").rglob("*.csv")
        for row in csv.reader(path.read_text(encoding="utf-8").splitlines())
        for cell in row
    }
    assert "'=1+1" in cells
    assert not any(cell.startswith("=") for cell in cells)


def test_every_bundled_study_file_runs(run):
    for path in sorted(copy_example("studies", "studies").glob("*.toml")):
        plan, cases = read_study(path, {})
        assert all("targets" in record for record in cases[0].replicate(plan.seed, 0).values()), path.name


def test_a_study_starts_afresh_when_either_of_two_settings_files_of_one_name_changes(whiting_folder, tmp_path):
    (tmp_path / "assessment.toml").write_text('[adapt]\ncohort = "pope"\n')
    file = tmp_path / "study.toml"
    file.write_text('replicates = 2\n[simulate]\nmodel = "adapt"\ndata = "whiting"\nconfig = "assessment.toml"\n')
    before = otolith.study(file, out=tmp_path / "out", report=False, jobs=1)
    (tmp_path / "out" / "replicates-notes.jsonl").write_text("mine")
    with (whiting_folder / "assessment.toml").open("a") as settings:
        settings.write("natural_mortality = 0.6\n")
    after = otolith.study(file, out=tmp_path / "out", report=False, jobs=1)
    assert after.equals(otolith.study(file, jobs=1))
    assert not after.equals(before)
    assert (tmp_path / "out" / "replicates-notes.jsonl").exists()
