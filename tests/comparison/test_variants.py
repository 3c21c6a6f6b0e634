"""Named variants as a sensitivity analysis."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import otolith

QUICK = {
    "robustness": {"enabled": False},
    "diagnostics": {"peels": 0, "leave_out": False, "assumptions": False},
    "advice": {"enabled": False},
}
VARIANTS = """
[diagnostics]
peels = 1
leave_out = false

[advice]
draws = 50
msy_replicates = 100

[variants."High M"]
data.natural_mortality = 0.35

[variants.baranov.adapt]
cohort = "baranov"
"""


def add_variants(folder, text=VARIANTS):
    with (folder / "assessment.toml").open("a") as file:
        file.write(text)


def test_variants_are_run_saved_and_compared(whiting_folder, run):
    add_variants(whiting_folder)
    options = ["--model", "adapt", "--jobs", 1, "--set", "data.natural_mortality=0.2", "--set", "data.first_year=1995"]
    code, printed = run("assess", whiting_folder, *options)
    assert code == 0 and "High M (adapt): spawning biomass in 2024" in printed
    done = otolith.load("results")
    alone = otolith.Adapt().fit(otolith.read(whiting_folder, natural_mortality=0.35, first_year=1995))
    pd.testing.assert_frame_equal(done.variants["High M"]["adapt"].summary, alone.summary)
    assert done.variants["baranov"]["adapt"].model.cohort == "baranov" != done["adapt"].model.cohort
    table = pd.read_csv("results/sensitivity/comparison.csv").set_index("run")
    assert table.index.tolist() == ["base", "High M", "baranov"] and table.size_change["High M"] > 10
    assert table[["catch", "mohn_rho_size", "delta_aic"]].notna().all(axis=None)
    assert "High M" in Path("results/report.html").read_text(encoding="utf-8")

    assert run("compare", "results", "--no-report")[0] == 0
    assert Path("comparison/comparison.csv").read_text() == Path("results/sensitivity/comparison.csv").read_text()
    assert run("report", "results/variants/baranov", "--jobs", 1)[0] == 0
    assert list(Path("results").rglob("report.html")) == [Path("results/report.html")]
    shutil.copytree("results", "copy", ignore=shutil.ignore_patterns("baranov"))
    with pytest.raises(otolith.InputError, match="variant 'baranov' are missing"):
        otolith.load("copy")
    assert run("fit", whiting_folder, "--model", "adapt", "--no-report")[0] == 0
    assert not Path("results/variants").exists() and not Path("results/sensitivity").exists()


def test_a_variant_builds_on_the_model_that_was_given(whiting):
    variants = {"m": {"data": {"natural_mortality": 0.3}}, "same": {"adapt": {"cohort": "baranov"}}}
    variants["other"] = {"state-space": {"recruitment": "ricker"}}
    done = otolith.assess(whiting, otolith.Adapt(cohort="baranov"), settings=QUICK | {"variants": variants}, jobs=1)
    assert done.variants["m"]["adapt"].model == done["adapt"].model
    assert list(done.variants["other"].fits) == ["state-space"]
    compared = otolith.compare(done)
    assert "same has the same data and settings as base." in compared.warnings
    assert set(compared.setting_differences.query("run == 'other'").setting) == {"model", "state-space.recruitment"}


def test_a_variant_of_another_model_is_set_against_that_model(whiting):
    variants = {"baranov": {"adapt": {"cohort": "baranov"}}, "vpa": {"models": ["adapt"]}}
    done = otolith.assess(whiting, ["state-space", "adapt"], settings=QUICK | {"variants": variants}, jobs=1)
    compared = otolith.compare(done)
    table = compared.table.set_index("run")
    assert table.against.to_dict() == {"base": "base", "base: adapt": "base", "baranov": "base: adapt", "vpa": "base"}
    new, old = (run["adapt"].trajectories["ssb"].at(2024) for run in (done.variants["baranov"], done))
    assert table.size_change["baranov"] == pytest.approx(100 * (new / old - 1))
    assert compared.setting_differences.query("run == 'baranov'").setting.tolist() == ["adapt.cohort"]
    assert [warning.split()[0] for warning in compared.warnings if "change" in warning] == ["vpa"]


@pytest.mark.parametrize("from_files", [True, False])
def test_a_variant_keeps_the_corrections_of_the_base_case(whiting, whiting_folder, from_files):
    more_catch, more_m = {"table": "catch", "times": 1.5}, {"table": "natural_mortality", "times": 1.1}
    base = {"cells": [more_catch], "drop_surveys": "Young fish"}
    variants = {"m": {"data": {"cells": more_m, "drop_surveys": ["Autumn trawl"]}}, "undone": {"data": {"cells": []}}}
    settings = QUICK | {"data": base, "variants": variants}
    done = otolith.assess(whiting_folder if from_files else whiting, "adapt", settings=settings, jobs=1)
    assert done.variants["m"].data == otolith.read(whiting_folder, cells=[more_catch, more_m], surveys="Winter trawl")
    assert done.variants["undone"].data.catch == whiting.catch


def test_a_variant_that_its_model_refuses_loses_nothing_else(whiting, tmp_path):
    variants = {"blind": {"data": {"drop_surveys": [survey.name for survey in whiting.surveys]}}}
    otolith.assess(whiting, "adapt", settings=QUICK | {"variants": variants}, out=tmp_path, jobs=1)
    done = otolith.load(tmp_path)
    assert done["adapt"].converged and done.variants["blind"]["adapt"].status.startswith("refused: ")
    assert "blind (adapt): the fit failed" in repr(done)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[variants.a.data]\nnatural_mortalty = 0.3", "Variant 'a': Setting 'data.natural_mortalty'"),
        ("[variants.a.adapt]\ncohort = 'none'", "Variant 'a': Setting 'adapt.cohort'"),
        ("[variants.a.data]\ndrop_surveys = 'Summer'", "Variant 'a': Setting 'data.drop_surveys'"),
        ("[variants.a]\nnatural_mortality = 0.3", "Variant 'a': there is no section"),
        ("[variants.a]\nmodels = ['adapt']\nstate-space.recruitment = 'ricker'", "not among its models"),
        ("[advice]\nfmsy = 0.3\n[variants.a.data]\nfbar_ages = [1, 2]", "advice.fmsy was agreed for those of the base"),
        ("[variants.a]", "give it settings"),
        ("[variants]\na = 3", "give it settings"),
        ("[variants.'../up']\nseed = 1", "name it with"),
        ("[variants.NUL]\nseed = 1", "name it with"),
        ("[variants.Base]\nseed = 1", "has that name"),
        ("[variants.a]\nseed = 1\n[variants.A]\nseed = 2", "has that name"),
        ("[variants.a.variants.b]\nseed = 1", "cannot have the section 'variants'"),
    ],
)
def test_a_wrong_variant_stops_the_run_before_any_fit(text, message, whiting_folder, run, monkeypatch):
    monkeypatch.setattr("otolith.jobs.assess.run_case", None)
    add_variants(whiting_folder, text)
    for command in ("assess", "check"):
        code, printed = run(command, whiting_folder)
        assert code == 2 and message in printed


def test_data_that_are_already_read_cannot_be_read_otherwise(whiting):
    with pytest.raises(otolith.InputError, match=r"Variant 'a'.*give their path"):
        otolith.assess(whiting, settings={"variants": {"a": {"data": {"path": "elsewhere"}}}})


def test_init_keeps_the_variants(whiting_folder, run):
    add_variants(whiting_folder)
    assert run("init", whiting_folder, "--out", "mine.toml")[0] == 0
    done = otolith.assess("mine.toml", "adapt", settings=QUICK, jobs=1)
    assert list(done.variants) == ["High M", "baranov"]
