"""NOAA VPA/ADAPT files: the program's own runs, and a small simulated file changed in many ways."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from adapt.simulated_cohorts import truth
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import reference

import otolith
from otolith.config.loading import load_setup

RUNS = {"CCGOMyt": "CCGOMYT_VPA.dat", "GBhaddock": "GBHaddock_VPA.dat", "GBwinter": "GBWINTER_VPA.dat"}


def fitted(path, **sections):
    setup = load_setup(path, None, sections)
    model = setup.model("adapt")
    return model.fit(setup.prepared(model))


@pytest.mark.parametrize("run", RUNS)
def test_the_programs_runs_are_repeated(run, tmp_path):
    path = reference("noaa-adapt", run, RUNS[run])
    folder, expected = path.parent, json.loads((path.parent / "expected.json").read_text())
    if "run_differs_from_input" in expected:  # put back the last row of indices that the run had
        lines = path.read_text().splitlines()
        row = expected["run_differs_from_input"]["index_row_2017"]
        lines[lines.index("CHECKED INDEX") - 1] = " ".join(map(str, row))
        path = tmp_path / path.name
        path.write_text("\n".join(lines))
    fit = fitted(path, adapt={"intervals": "noaa"})
    assert fit.converged
    assert fit.objective == pytest.approx(expected["sum_of_squares"], abs=0.01)
    assert fit.statistics["observations"] == expected["observations"]
    theirs = {
        name: pd.read_csv(folder / f"{name}.csv", index_col=0) for name in ("numbers", "fishing_mortality", "ssb")
    }
    np.testing.assert_allclose(fit.numbers, theirs["numbers"], rtol=1e-3)
    np.testing.assert_allclose(fit.fishing_mortality, theirs["fishing_mortality"], rtol=1e-3, atol=5e-6)  # 5 decimals
    np.testing.assert_allclose(fit.trajectories["ssb"].estimate, theirs["ssb"].total, rtol=1e-3)
    assert fit.trajectories["fbar"].estimate[-1] == pytest.approx(expected["last_mean_f"], abs=1e-4)

    errors = fit.tables["numbers_intervals"].query("year == 2017").set_index("age").se
    for entry in expected["estimates"]:
        if entry["age"] > 1:
            assert errors[entry["age"]] == pytest.approx(entry["se"] or entry["se_recomputed"], rel=2e-3)
    for entry in expected["catchabilities"]:
        ours = fit.estimates[f"catchability[{entry['survey']}, age {entry['ages']}]"]
        assert ours == pytest.approx((entry["q"], entry["se"]), rel=1e-3)


def rows(values):
    return "\n".join("  ".join(f"{value:.6g}" for value in row) for row in values)


def simulated_blocks():
    n, _, catch = truth()
    noise = np.exp(np.random.default_rng(0).normal(0, 0.2, (13, 7)))
    index = np.column_stack([n[:, :4], n[:, 3:].sum(axis=1), n[:, 1], n[:, 2]]) * noise
    index[-1, [0, 5]] = 0, -999
    headings = "Spring Spring Spring Spring Spring Autumn SSB\n1 2 3 4 4:6 2 3\n" + "1-JAN " * 5 + "MEAN SPAWN\n"
    weights = "\n".join(["0.1 0.4 0.9 1.5 2.2 3.0"] * 12)
    return {
        "MODEL ID": "SIMULATED",
        "PARAM": "12 6 7 6 4 2001 1 0 123456",
        "PARTIAL RECRUIT": "0.1 0.5 0.9 1*2",
        "AGE ESTIMATE": "2 3 4 5",
        "STOCK ESTIMATE": "500*4",
        "STOCK MIN-MAX": "1 1e+8",
        "F-PLUS": "1.00000*12",
        "AGES-F": "3-5",
        "AGES-SUMMARY": "3-4",
        "MFSPAWN": "0.25 0.25",
        "CATCH AT AGE": rows(catch),
        "WEIGHT AT AGE": weights,
        "BIOMASS": "1*78",
        "SSB": weights.replace("3.0", "3.3"),
        "M MATRIX": ".25*72",
        "MATURITY": "\n".join(["0 0.2 0.8 1*3"] * 12),
        "SURVEY INDEX": headings + "NUMBER " * 6 + "WEIGHT\n" + rows(index),
        "CHECKED INDEX": "1 2 3 4 5 6",
        "OPTIONS": "1 0 0 1 0 1 1 1 0 3",
        "YEAR_RANGE": "2001-2012",
    }


def simulated_text(changes=None):
    """`changes` has, by keyword, the block's new text, a pair of old and new text, or None to drop it."""
    blocks = simulated_blocks()
    for keyword, change in (changes or {}).items():
        blocks[keyword] = blocks[keyword].replace(*change, 1) if isinstance(change, tuple) else change
    return "VPA/ADAPT V 3.0\n##\n" + "".join(f"{key}\n{text}\n" for key, text in blocks.items() if text is not None)


@pytest.fixture
def written(tmp_path):
    def write(changes=None):
        (tmp_path / "run.dat").write_text(simulated_text(changes))
        return tmp_path / "run.dat"

    return write


def test_the_stock_is_read(written):
    stock = otolith.read(written())
    assert (stock.catch.years, stock.ages, stock.fbar_ages) == (range(2001, 2013), range(1, 7), (3, 4))
    assert [(s.name, s.years[-1], s.timing, s.covers) for s in stock.surveys] == [
        ("Spring", 2013, (0, 0), None),
        ("Spring 4-6", 2013, (0, 0), (4, 6)),
        ("Autumn", 2012, (0, 1), None),
    ]
    assert np.isnan(stock.survey("Spring").index.values[-1, 0])
    assert (stock.at("stock_weight")[0, -1], stock.at("catch_weight", [2001])[0, -1]) == (3.3, 3.0)
    assert (stock.at("f_before_spawning") == 0.25).all()
    assert any("columns 7 are left out" in warning for warning in stock.warnings)


def test_the_users_settings_win_over_the_files(written):
    own, changed = fitted(written()), fitted(written(), adapt={"cohort": "pope", "oldest": "ratio"})
    assert (own.model.cohort, own.model.oldest, own.model.terminal_ages) == ("baranov", "heincke", (1, 2, 3, 4))
    assert changed.model == own.model.replace(cohort="pope", oldest="ratio")
    assert changed.converged


def test_a_file_is_assessed_in_full_and_saved(written, tmp_path):
    chosen = {"diagnostics": {"peels": 2, "bootstrap": 3}, "advice": {"draws": 20}}
    result = otolith.assess(written(), "adapt", out=tmp_path / "out", report=False, jobs=1, settings=chosen)
    found = result.diagnostics["adapt"]
    assert [peel["status"] for peel in found["retrospective"].values["peels"]] == ["converged"] * 2
    assert found["bootstrap"].values["bootstrap"]["failed"] == 0
    assert len(result.advice["adapt"].forecast)
    loaded = otolith.load(tmp_path / "out")["adapt"]
    assert loaded.model.fit(loaded.data).objective == pytest.approx(fitted(written()).objective)


FROM_AGE_0 = {"PARAM": ("2001 1", "2001 0"), "SURVEY INDEX": ("1 2 3 4 4:6 2 3", "0 1 2 3 3:5 1 2")}


def with_cell(keyword, row, column, value):
    lines = [line.split() for line in simulated_blocks()[keyword].splitlines()]
    lines[row][column] = value
    return {keyword: "\n".join(map(" ".join, lines))}


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"OPTIONS": "2 0 0 1 0 1 1 1 0 3"}, "OPTIONS has 2 as option 1"),
        ({"OPTIONS": "1 0 0 1 0 1 1 0 0 3"}, "OPTIONS has 0 as option 8"),
        ({"OPTIONS": "1 0 0 1 0 1 1 1 1 3"}, "options 6 and 9"),
        ({"OPTIONS": "1 0 0 1 0 1 0 1 0 3"}, "option 7.*neither estimated nor averaged"),
        ({"PARAM": (" 1 0 ", " 1 500 ")}, "PARAM has a request for 500 bootstraps.*Make that count 0"),
        (FROM_AGE_0, "PARAM has a first age of 0"),
        ({"F-PLUS": "0.8 1*11"}, "F-PLUS has a ratio"),
        ({"M MATRIX": "0.5 .25*71"}, "M MATRIX has a natural mortality that varies"),
        ({"AGE ESTIMATE": "3 4 5 6"}, "plus group among the estimated ages"),
        (with_cell("CATCH AT AGE", 3, 5, "0"), r"zero catch in 2004 \(age 6\)"),
        (with_cell("CATCH AT AGE", 3, 1, "-999"), r"missing catch in 2004 \(age 2\)"),
        (with_cell("SURVEY INDEX", -1, 5, "400"), r"MEAN index in 2013.*column 6"),
        (with_cell("SURVEY INDEX", -1, 0, "900"), "index of recruits in 2013"),
    ],
)
def test_unverified_options_are_refused_by_name(written, changes, named):
    path = written(changes)
    with pytest.raises(otolith.InputError, match=rf"run.dat, line \d+: .*{named}.*data.saved_settings=false"):
        fitted(path)
    assert fitted(path, data={"saved_settings": False}, adapt={"intervals": "indices"}).converged


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (with_cell("CATCH AT AGE", 2, 1, "1.2.3"), "line 26: '1.2.3' is not a number"),
        (with_cell("CATCH AT AGE", 2, 1, ""), "line 26: CATCH AT AGE should have 12 years of 6 values.*has 71"),
        ({"M MATRIX": ".2*999999999"}, "line 65: M MATRIX should have.*has more"),
        ({"M MATRIX": f".2*{'9' * 5000}"}, "line 65: M MATRIX has.*count of copies"),
        ({"PARAM": ("12 6", "999999999 6")}, "line 5: PARAM declares 999999999 years"),
        ({"PARAM": (" 7 ", " 999999999 ")}, "line 5: PARAM declares 999999999 indices"),
        ({"M MATRIX": "1" * 100_000 + "x"}, r"line 65: '1{40}' is not a number"),
        ({"M MATRIX": "1" * 200}, "line 65: M MATRIX has 1{30}, which is beyond any real value"),
        ({"MATURITY": None}, "no MATURITY block"),
        ({"CATCH MULTIPLIER": "1*12"}, r"line \d+: 'CATCH MULTIPLIER' is not a block.*verified"),
        ({"AGES-F": "3-9"}, "line 17: AGES-F has '3-9' where a range within 1-6"),
        ({"CHECKED INDEX": "1 2 3 4 5 5"}, "CHECKED INDEX has the same value twice"),
        ({"CHECKED INDEX": "1 2 3 4 5 7"}, "timing 'SPAWN' in column 7.*not verified"),
        (with_cell("SURVEY INDEX", 3, 1, "WEIGHT"), "type 'WEIGHT' in column 2.*not verified"),
        ({"MFSPAWN": "0.2 0.3"}, "MFSPAWN.*not verified.*data.f_before_spawning"),
    ],
)
def test_faults_are_named_with_their_line(written, changes, message):
    with pytest.raises(otolith.InputError, match=rf"run.dat.*{message}"):
        otolith.read(written(changes))


def test_unequal_shares_before_spawning_can_be_given(written):
    stock = otolith.read(written({"MFSPAWN": "0.2 0.3"}), f_before_spawning=0.2, m_before_spawning=0.3)
    assert (stock.at("f_before_spawning")[0, 0], stock.at("m_before_spawning")[0, 0]) == (0.2, 0.3)


WORDS = [
    "0",
    "-1",
    "NA",
    "1e308",
    "1e-320",
    "7*0",
    "*",
    "2*3*4",
    "9" * 30,
    "1:0",
    "PARAM",
    "SSB\n",
    "\n",
    "²",
    "0.5",
    "6",
]


@settings(max_examples=120)
@given(st.lists(st.tuples(st.integers(0, 10**6), st.sampled_from(WORDS) | st.text(max_size=3)), min_size=1, max_size=3))
def test_a_damaged_file_is_read_or_refused(damage):
    lines = [line.split() for line in simulated_text().splitlines()]
    for position, word in damage:
        line = lines[position % len(lines)]
        line[position // len(lines) % len(line)] = word
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.dat")
        path.write_text("\n".join(map(" ".join, lines)), encoding="utf-8")
        try:
            setup = load_setup(path)
            stock = setup.prepared(setup.model("adapt"))
        except otolith.InputError as error:
            assert len(str(error)) < 1000
        else:
            assert stock.catch.values.shape == (12, 6)
