"""ASAP 3 files: a small simulated one against hand calculation, and real ones against R's sums."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import reference
from simulated import same, warned

import otolith

# Two years, two ages, one fleet with discards, and three indices: by age in biomass, yearly, and unused.
SMALL = f"""# ASAP VERSION 3.0
2 2001 2 1 1 3
0.3 0.2 0.3 0.2  # M
1 0.25  # the next table is maturity times weight
0.5 2 0.5 2
2  1 2 1 2  0.5 1 0.5 1  # two tables of weights
1 2 1 2 1 1
{"0 " * (2 + 1 + 32)}
1 2  1 2 1 0 0
0.5 0.5 30  -999 -999 40  # the catch: proportions and total weight
3 1 5  0 0 0  # discards
0 0 0 0
1 2 2  2 2 2  1 1 1  -1 4 1  -1 -1 -1  1 1 1  1 2 1  2 2 2  1 0 1  1 1 0
{"0 " * (3 * 32)}
2001 10 0.2 1 2 50  2002 -999 0.2 0 0 0
2001 7 0.3 0 0 0  2002 8 0.4 0 0 0
2001 1 0.3 1 1 0  2002 1 0.4 1 1 0
###### FINIS ######
# Fleet Names
#$Trawl
# Survey Names
#$Spring bottom
#$Old fish
#$Unused
"""


def read_text(folder, text):
    (folder / "run.dat").write_text(text)
    return otolith.read(folder / "run.dat")


def test_values_at_age_are_raised_to_their_totals(tmp_path):
    stock = read_text(tmp_path, SMALL)
    same(stock.catch, [[10 + 6, 10 + 2], [np.nan, np.nan]])
    assert stock.catch_biomass()[0] == pytest.approx(30 + 5)
    assert (stock.at("maturity")[0].tolist(), stock.at("f_before_spawning")[0, 0]) == ([0.5, 1], 0.25)
    spring, old = stock.surveys
    same(spring.index, [[2, 4]])
    assert (spring.name, spring.timing, old.timing, old.covers) == ("Spring bottom", (0, 1), (0.25, 0.25), (2, 2))
    same(old.cv, [0.3, 0.4])
    assert warned(stock, "'Unused' is marked as not used")


def test_a_users_comment_may_come_first(tmp_path):
    assert read_text(tmp_path, "# Base run\n" + SMALL) == read_text(tmp_path, SMALL)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.3 0.2 0.3", "0.3 x 0.3", "line 3: this ASAP 3 file has 'x' in natural mortality"),
        ("0 0 0 0\n1 2 2", "0 0 0\n1 2 2", "ASAP 3"),
        ("2 2001 2", "9999 2001 9999", "declares 9999 years"),
        ("VERSION 3", "VERSION 2", "ASAP 2 file"),
    ],
)
def test_faults_are_named(old, new, message, tmp_path):
    with pytest.raises(otolith.InputError, match=message):
        read_text(tmp_path, SMALL.replace(old, new, 1))


PIECES = st.sampled_from(["", "\n", " ", "-1", "0", "NA", "9999", "1e99", "#", "x", "1.5", " 200 ", "-"])


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(19, len(SMALL)), st.integers(0, 4), PIECES), min_size=1, max_size=3))
def test_damaged_files_read_or_are_refused(tmp_path_factory, edits):
    text = SMALL
    for at, length, piece in edits:
        text = text[:at] + piece + text[at + length :]
    with contextlib.suppress(otolith.InputError):
        assert not (read_text(tmp_path_factory.getbasetemp(), text).catch.values < 0).any()


@pytest.mark.parametrize("name", ["bluefish", "summer-flounder", "yellowtail"])
def test_real_files_agree_with_r(name):
    expected = json.loads(reference("formats", "asap3", name, "expected.json").read_text())
    stock = otolith.read(reference("formats", "asap3", name, expected["file"]))
    assert [stock.years[0], stock.years[-1], stock.ages[0], stock.ages[-1]] == expected["years"] + expected["ages"]
    assert (list(stock.fbar_ages), stock.at("m_before_spawning")[0, 0]) == (
        expected["fbar_ages"],
        expected["spawning_fraction"],
    )
    for kind, key in (("natural_mortality",) * 2, ("maturity",) * 2, ("stock_weight", "ssb_weight")):
        assert stock.at(kind).sum() == pytest.approx(expected[f"{key}_sum"])
    assert stock.catch_biomass().sum() == pytest.approx(sum(f["catch_in_weight_sum"] for f in expected["fleets"]))
    for fleet, its in zip(stock.fleets or [stock], expected["fleets"], strict=True):
        lowest, highest = its["sum_of_products_over_stated_weight"]
        assert lowest - 1e-6 < its["catch_numbers_sum"] / fleet.catch.values.sum() < highest + 1e-6
    used = [its for its in expected["surveys"] if its["used"]]
    for survey, its in zip(stock.surveys, used, strict=True):
        assert (survey.name, survey.by_age, survey.time) == (its["name"], its["has_ages"], (its["month"] - 1) / 12)
        assert np.nansum(survey.index.values) == pytest.approx(its["total_sum"])
