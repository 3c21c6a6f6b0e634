"""R's data files: FLR and SAM objects, written by R itself (r_files/make.R), and real ones against R's sums."""

import contextlib
import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import reference
from simulated import same, warned

import otolith
from otolith.config.loading import load_setup

FILES = Path(__file__).parent / "r_files"
CATCH = np.reshape([50, 90, 20, 70, 40, 35, 30, 85, 15, 95, 25, 45, 40, 75, 10, 60, 30, 28], (6, 3))


@pytest.mark.parametrize("names", [["flr.RData"], ["flr_bzip2.rda"], ["flr_xz.RData"], ["stock.rds", "indices.rds"]])
def test_flr_objects_in_any_compression_together_or_apart(names, tmp_path):
    for name in names:
        shutil.copy(FILES / name, tmp_path)
    stock = otolith.read(tmp_path)
    same(stock.catch, CATCH)
    np.testing.assert_allclose(stock.at("catch_weight")[0], 0.75 * np.array([0.2, 0.4, 0.8]) + 0.25 * 0.1)
    assert (stock.name, stock.fbar_ages, stock.at("m_before_spawning")[0, 0]) == ("Simulated", (2, 3), 0.25)
    trawl, acoustic = stock.surveys
    same(trawl.index, CATCH[:, :2] / 10)
    assert (trawl.timing, trawl.plus_group, acoustic.measure, acoustic.covers) == (
        (0.5, 0.75),
        False,
        "biomass",
        (2, 3),
    )


def test_a_plus_group_that_an_index_states_is_not_overruled_in_silence():
    path = FILES / "flr.RData"
    assert warned(otolith.read(path), "states a plus group at age 2")
    assert warned(otolith.read(path, plus_group=2, fbar_ages=(1, 2)), "states a plus group at age 2")
    for choice in (True, False):
        stock = otolith.read(path, survey={"Trawl": {"plus_group": choice}})
        assert (stock.surveys[0].plus_group, warned(stock, "states a plus group")) == (choice, False)
    for without_it in ({"drop_surveys": ["Trawl"]}, {"survey": {"Trawl": {"ages": [1, 1]}}}):
        assert not warned(otolith.read(path, **without_it), "states a plus group")


def test_an_index_that_states_no_plus_group_does_not_gain_one_in_silence(tmp_path):
    for name in ("stock.rds", "true_ages.rds"):
        shutil.copy(FILES / name, tmp_path)
    stock = otolith.read(tmp_path)
    assert (stock.surveys[0].plus_group, warned(stock, "states no plus group at age 3")) == (True, True)
    for same_ages in ({"plus_group": 3}, {"last_age": 3}):
        stock = otolith.read(tmp_path, **same_ages)
        assert (stock.surveys[0].plus_group, warned(stock, "states no plus group at age 3")) == (True, True)
    stock = otolith.read(tmp_path, survey={"Trawl": {"plus_group": False}})
    assert (list(stock.surveys[0].ages), warned(stock, "states no plus group")) == ([2], False)


def test_settings_may_name_files_beside_an_r_file(tmp_path):
    for name in ("stock.rds", "indices.rds"):
        shutil.copy(FILES / name, tmp_path)
    (tmp_path / "new.csv").write_text("1,2,3\n0.5,0.4,0.3\n")
    stock = otolith.read(tmp_path / "stock.rds", files={"surveys": "indices.rds", "natural_mortality": "new.csv"})
    assert (len(stock.surveys), stock.at("natural_mortality")[0].tolist()) == (2, [0.5, 0.4, 0.3])


def test_several_candidates_are_named_and_settings_choose():
    with pytest.raises(otolith.InputError, match=r"base \(FLStock\), doubled \(FLStock\).*data\.stock"):
        otolith.read(FILES / "several.rds")
    with pytest.raises(otolith.InputError, match=r"idx \(FLIndices\), old \(FLIndices\).*data\.indices"):
        otolith.read(FILES / "several.rds", stock="doubled")
    same(otolith.read(FILES / "several.rds", stock="doubled", indices="old").catch, 2 * CATCH)


def test_areas_are_fleets():
    stock = otolith.read(FILES / "fleets.rds")
    same(stock.catch, 4 * CATCH)
    assert [fleet.name for fleet in stock.fleets] == ["A", "B"]


@pytest.mark.parametrize(("name", "cause"), [("seasons.rds", "2 seasons"), ("table.rds", r"no FLStock.*data\.frame")])
def test_what_cannot_be_used_is_named(name, cause):
    with pytest.raises(otolith.InputError, match=cause):
        otolith.read(FILES / name)


def test_a_sam_fit_is_read_past_its_functions_and_brings_its_settings():
    setup = load_setup(FILES / "sam_fit.RData", None, {"state-space": {"f_correlation": "ar1"}})
    stock, model = setup.data, setup.model("state-space")
    same(stock.catch, CATCH)
    same(stock.observation_weights["Eggs ø"], range(1, 7))
    assert (stock.fbar_ages, stock.survey("Eggs ø").measure, stock.survey("Eggs ø").time) == ((1, 2), "biomass", 0.25)
    assert (model.f_states, model.f_correlation, setup.refusals) == (("1", "2", "3"), "ar1", {})
    same(otolith.read(FILES / "sam_early_data.rds").catch, CATCH)


def test_a_fit_that_cannot_be_repeated_is_refused_and_its_data_still_read():
    setup = load_setup(FILES / "sam_unknown.rds")
    with pytest.raises(otolith.InputError, match=r"laterOption.*data\.saved_settings=false"):
        setup.prepared(setup.model("state-space"))
    setup = load_setup(FILES / "sam_unknown.rds", None, {"data": {"saved_settings": False}})
    same(setup.prepared(setup.model("state-space")).catch, CATCH)


def test_a_fit_brings_the_parameters_that_it_held_or_tied():
    model = load_setup(FILES / "sam_held.rds").model("state-space")
    assert model.observation_sd == ("catch:1-3", "Eggs ø")
    assert model.fixed == pytest.approx({"observation_sd[Eggs ø]": 0.4})


UNPACKED = {name: gzip.decompress((FILES / name).read_bytes()) for name in ("flr.RData", "sam_fit.RData")}
WORDS = st.one_of(st.integers(-3, 300), st.sampled_from([2**31 - 1, -(2**31), 0x402, 0x20E, 0x7FF00000]))


@settings(max_examples=300)
@given(st.sampled_from(sorted(UNPACKED)), st.lists(st.tuples(st.integers(0, 10**6), WORDS), min_size=1, max_size=3))
def test_damaged_files_read_or_are_refused(tmp_path_factory, name, edits):
    content = bytearray(UNPACKED[name])
    for at, word in edits:
        at = at * 7919 % (len(content) - 4)
        content[at : at + 4] = word.to_bytes(4, "big", signed=True)
    path = tmp_path_factory.getbasetemp() / "damaged.RData"
    path.write_bytes(content)
    with contextlib.suppress(otolith.InputError):
        assert not any(np.isinf(table.values).any() for table in load_setup(path).data.series().values())


@pytest.mark.parametrize("name", ["hake-gsa10", "plaice-7d", "saithe-north-sea"])
def test_real_flr_files_agree_with_r(name):
    expected = json.loads(reference("formats", "flr", name, "expected.json").read_text())
    slots = {"stock.wt": "stock_weight", "m": "natural_mortality", "mat": "maturity", "m.spwn": "m_before_spawning"}
    for key, facts in expected["stocks"].items():
        stock = otolith.read(reference("formats", "flr", name, expected["file"]), stock=key)
        assert [stock.catch.years[0], stock.catch.years[-1], *stock.fbar_ages] == facts["years"] + facts["fbar_ages"]
        assert ([stock.ages[0], stock.ages[-1]], stock.plus_group) == (facts["ages"], facts["plusgroup"] is not None)
        assert stock.catch.values.sum() == pytest.approx(facts["catch_numbers_total"])
        assert (stock.catch.values * stock.at("landed_fraction")).sum() == pytest.approx(facts["sums"]["landings.n"])
        assert {s: np.nansum(stock.tables[k].values) for s, k in slots.items()} == pytest.approx(
            {s: facts["sums"][s] for s in slots}
        )
        for survey, its in zip(stock.surveys, expected["surveys"], strict=True):
            assert (survey.name, list(survey.timing), [survey.ages[0], survey.ages[-1]]) == (
                its["name"],
                its["timing"],
                its["ages"],
            )
            assert survey.index.values.sum() == pytest.approx(its["index_sum"])
    assert warned(stock, "is the landings alone") == (name == "plaice-7d")


@pytest.mark.parametrize(
    ("fit", "folder"), [("cod-2015", "stocks/nscod"), ("herring-2025", "working-groups/her-nss-2025")]
)
def test_real_sam_fits_hold_their_stocks(fit, folder):
    saved, kept = otolith.read(reference("formats", "sam", f"{fit}.RData")), otolith.read(reference(folder))
    for ours, theirs in zip(saved.series().values(), kept.series().values(), strict=True):
        same(ours, np.where(theirs.values > 0, theirs.values, np.nan))
    for kind in kept.tables.keys() - {"catch"}:
        np.testing.assert_allclose(saved.at(kind, saved.catch.years), kept.at(kind, saved.catch.years), rtol=1e-9)
    assert [s.time for s in saved.surveys] == pytest.approx([s.time for s in kept.surveys])
