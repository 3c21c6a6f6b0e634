"""A working group's run as it is kept: older files, its script's choices, and saved fits."""

import json
import shutil

import pytest
from agreement import PLAICE, SCRIPTS_CHOICES
from reference import reference

import otolith
from otolith.config import sam_entries, sam_run
from otolith.config.loading import load_setup
from otolith.config.reading import read_files
from otolith.readers.formats.r_data.serialised import load
from otolith.readers.gathering import Mapped

QUIET = {
    "robustness": {"enabled": False},
    "diagnostics": {"peels": 0, "leave_out": False, "residuals": False, "assumptions": False},
    "advice": {"enabled": False},
}


@pytest.mark.parametrize("name", ["whb-2025", "cod-coastal-2021", "cod-nea-2022", "ple-nsea-2022"])
def test_older_files_and_a_scripts_choices_give_sams_likelihood(name):
    data = SCRIPTS_CHOICES.get(name, {})
    folder = reference("working-groups", name)
    setup = load_setup(folder, folder / "model.cfg", {"data": data})
    expected = json.loads((folder / "expected.json").read_text())["nll"]
    assert setup.model("state-space").fit(setup.data).objective == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("data", "message"), [({}, "rows for 5 surveys.*data.surveys"), ({"surveys": ["SNS", *PLAICE[1:]]}, "other ages")]
)
def test_rows_are_never_matched_to_the_wrong_surveys(data, message):
    folder = reference("working-groups", "ple-nsea-2022")
    with pytest.raises(otolith.InputError, match=message):
        load_setup(folder, folder / "model.cfg", {"data": data})


@pytest.mark.parametrize("name", ["cod-2015", "herring-2025"])
def test_each_of_sams_parameters_is_held_under_the_name_that_estimates_it(name):
    path = reference("formats", "sam", f"{name}.RData")
    values, files = load(path.read_bytes(), name)["fit"]["pl"], read_files(path, {}, {})
    vectors = (
        "logFpar",
        "logSdLogFsta",
        "logSdLogN",
        "logSdLogObs",
        "transfIRARdist",
        "itrans_rho",
        "logScale",
        "rec_pars",
    )
    mapped = {v: Mapped(name, dict(enumerate(values[v].numbers.tolist())), {}) for v in vectors}
    section = sam_run.sections_for(sam_entries.of_saved(files.saved.sam, name), mapped, name, files, {})["state-space"]
    fit = otolith.StateSpace(**section | {"fixed": {}}).fit(files.selected({}))
    assert section["fixed"] == pytest.approx({key: value.estimate for key, value in fit.estimates.items()}, rel=2e-3)


@pytest.mark.parametrize(("data", "differs"), [({}, False), ({"last_year": 2013}, True)])
def test_the_stored_likelihood_stands_beside_ours(data, differs):
    done = otolith.assess(
        reference("formats", "sam", "cod-2015.RData"), "state-space", settings=QUIET | {"data": data}, jobs=1
    )
    assert "the saved SAM fit has 145.5167" in repr(done)
    assert ("This is not the saved fit" in repr(done)) == differs


def test_new_files_continue_a_saved_fit(tmp_path):
    saved, folder = reference("formats", "sam", "herring-2025.RData"), reference("working-groups", "her-nss-2025")
    setup = load_setup(folder, saved)
    assert setup.model("state-space") == load_setup(saved).model("state-space")
    assert setup.data.fbar_ages == (5, 12)
    for file in folder.glob("*.dat"):
        shutil.copy(file, tmp_path)
    with pytest.raises(otolith.InputError, match="has observation weights, and the new files have none"):
        load_setup(tmp_path, saved)
    assert load_setup(tmp_path, saved, {"data": {"observation_weights": False}}).data.observation_weights == {}


def copied(tmp_path, *parts, without=()):
    return shutil.copytree(
        reference(*parts), tmp_path / "data", ignore=shutil.ignore_patterns(*without), copy_function=shutil.copyfile
    )


def test_a_configuration_that_is_not_named_is_pointed_out():
    folder = reference("stocks", "nscod")
    assert load_setup(folder).data.warnings[0].startswith("NOT USED: model.cfg.")
    assert not any("NOT USED" in warning for warning in load_setup(folder, folder / "model.cfg").data.warnings)


def test_a_configuration_shows_that_weights_or_tags_are_missing(tmp_path):
    folder = copied(tmp_path, "extensions", "mack", without=["weight_1.dat", "expected"])
    assert "$fixVarToWeight is 1, but the files give no" in load_setup(folder, folder / "model.cfg").data.warnings[0]
    with pytest.raises(otolith.InputError, match="it is for tags"):
        load_setup(folder, folder / "model.cfg", {"data": {"files": {"tags": []}}})


def test_weights_that_lose_fleets_years_or_their_survey_are_noticed(tmp_path):
    folder, saved = (
        copied(tmp_path, "working-groups", "her-nss-2025"),
        reference("formats", "sam", "herring-2025.RData"),
    )
    rows = (folder / "observation_weights.csv").read_text().splitlines()
    folder.chmod(0o755)
    (folder / "observation_weights.csv").write_text(
        "\n".join(row for row in rows if row[0] in '"1' and ",1988," not in row)
    )
    with pytest.raises(otolith.InputError, match="have none for 'IESNS', 'recBar'"):
        load_setup(folder, saved)
    assert any("but none for 1988" in warning for warning in otolith.read(folder).warnings)
    (folder / "observation_weights.csv").write_text("fleet,year,age,weight\n2,2000,3,4\n")
    assert any("fleet 2 is 'IESNS'" in warning for warning in otolith.read(folder, surveys="Bar").warnings)
