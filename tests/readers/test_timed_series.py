"""Series by time, quarterly catches and effort, and the files that SPiCT's users keep."""

import re

import numpy as np
import pandas as pd
import pytest
from production_cases import CASES
from reference import reference

import otolith
from otolith.data import AgeTable

HEADER = "series,time,value,sd_factor\n"
QUARTERS = "".join(f"catch,{2001 + i / 4},{i + 1},1\n" for i in range(10))
SURVEY = "trawl,2001.3,5,2\ntrawl,2002.25,6,1\ntrawl,2002.8,8,1\n"


def read(tmp_path, text, name="stock.csv", **settings):
    (tmp_path / name).write_text(text)
    return otolith.read(tmp_path / name, **settings)


def original(name, **settings):
    return otolith.read(reference("production", "cases", name, "original"), **settings)


def rows(series):
    return np.transpose(series.where(series.value > 0).columns())


@pytest.mark.parametrize("name", CASES)
def test_every_value_of_a_reference_case_is_read_and_written_back(name, tmp_path):
    path = reference("production", "cases", name, "data.csv")
    data, table = otolith.read(path), pd.read_csv(path)
    assert set(data.series()) == set(table.series)
    for series, own in table.groupby("series"):
        np.testing.assert_allclose(rows(data.timed()[series])[:, [0, 2, 3]], own[["time", "value", "sd_factor"]], 1e-9)
    assert otolith.read(otolith.write(data, tmp_path / "copy")) == data


def test_part_of_a_year_is_no_yearly_catch(tmp_path):
    data = read(tmp_path, HEADER + QUARTERS + SURVEY, "stock.txt")
    np.testing.assert_array_equal(data.catch.values[:, 0], [10, 26, np.nan])
    np.testing.assert_array_equal(data.timed()["catch"].value, np.arange(1, 11))
    np.testing.assert_array_equal(data.survey("trawl").index.values[:, 0], [5, 7])


def test_values_follow_their_yearly_table(tmp_path):
    cells = [{"table": "catch", "years": 2002, "times": 2}]
    data = read(tmp_path, HEADER + QUARTERS + SURVEY, first_year=2002, last_year=2002, index_scale=10, cells=cells)
    np.testing.assert_allclose(data.timed()["catch"].value, [10, 12, 14, 16])
    np.testing.assert_allclose(rows(data.timed()["trawl"]), [[2002.25, 0, 60, 1], [2002.8, 0, 80, 1]])
    longer = data.with_series({"catch": AgeTable.yearly(2002, [52, 30])})
    np.testing.assert_allclose(rows(longer.timed()["catch"])[-2:], [[2002.75, 0.25, 16, 1], [2003, 1, 30, 1]])
    moved = read(
        tmp_path, HEADER + QUARTERS + "trawl,2001,5,2\ntrawl,2002,6,1\n", survey={"trawl": {"timing": [0.2, 0.4]}}
    )
    np.testing.assert_allclose(moved.timed()["trawl"].time, [2001.3, 2002.3])


def test_a_missing_quarter_leaves_a_hole(tmp_path):
    catch = read(tmp_path, HEADER + QUARTERS.replace("catch,2001.5,3,1\n", "") + SURVEY).timed()["catch"]
    np.testing.assert_array_equal(catch.duration, np.full(9, 0.25))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("trawl,2001.3,7,1", r"line 15: 'trawl' has a second value at 2001.3, after stock.csv, line 12"),
        ("trawl,NA,7,1", "line 15: the time must be in years"),
        ("trawl,2004,7,0", "line 15: the sd factor must be above zero"),
        ("trawl,2004,many,1", "line 15"),
        ("landings,2004,7,1", r"both 'catch' and 'landings' would be the catch.*data.columns.\"landings\""),
    ],
)
def test_a_bad_row_is_named(line, words, tmp_path):
    with pytest.raises(otolith.InputError, match=words):
        read(tmp_path, HEADER + QUARTERS + SURVEY + line)


@pytest.mark.parametrize("name", ["TAC", "discards", "days at sea", "trawl_cv", "sd catch", "stdevfacI"])
def test_a_series_that_is_no_index_is_left_out_until_a_setting_says_that_it_is(name, tmp_path):
    text = HEADER + QUARTERS + SURVEY + SURVEY.replace("trawl", name)
    data = read(tmp_path, text)
    assert list(data.series()) == ["catch", "trawl"]
    assert any(f'data.columns."{name}"="index"' in warning for warning in data.warnings)
    data = read(tmp_path, text, columns={name: "index"})
    assert list(data.series()) == ["catch", "trawl", name]
    assert otolith.read(otolith.write(data, tmp_path / "copy")) == data


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (QUARTERS + "Trawl,2004,7,1\nTrawl,2005,7,1", "much like 'trawl'"),
        (QUARTERS + "cacth,2003.5,7,1", "'cacth' is taken as an index of its own, but it has only one value"),
        (QUARTERS + "E,2001,7,1\nE,2002,7,1", "it may be the effort"),
        ("catch,2001.5,7,1\ncatch,2002.5,7,1", "the first value covers 2001.5 to 2002.5"),
    ],
)
def test_a_likely_slip_is_pointed_out(lines, words, tmp_path):
    assert any(words in warning for warning in read(tmp_path, HEADER + SURVEY + lines).warnings)


def test_other_spellings_of_the_same_table(tmp_path):
    body = QUARTERS + SURVEY + "effort,2001,3,1\neffort,2002,4,1\n"
    usual = read(tmp_path, HEADER + body).timed()
    assert read(tmp_path, "Series,Year,Value,sdFactor\n" + body.replace("effort", "obsE")).timed() == usual
    plain = read(tmp_path, "series,year,value\n" + re.sub(",[12]\n", "\n", body)).timed()
    np.testing.assert_array_equal(plain["trawl"].time, usual["trawl"].time)


def test_yearly_series_with_plain_labels_are_all_kept_under_their_released_names(tmp_path):
    lines = [f"{name},{year},{year % 7 + len(name)}" for name in ("catch", "cpue", "survey") for year in (2001, 2002)]
    data = read(tmp_path, "\n".join(["series,year,value", *lines]))
    assert list(data.series()) == ["catch", "value_cpue", "value_survey"]


def test_cvs_in_percent_and_several_in_a_year(tmp_path):
    text = "series,time,value,cv (%)\n" + QUARTERS.replace(",1\n", ",\n") + SURVEY.replace("8,1", "8,3")
    data = read(tmp_path, text)
    np.testing.assert_allclose(data.survey("trawl").cv.values[:, 0], [0.02, 0.02])
    assert any("each year's mean cv" in warning for warning in data.warnings)


def test_effort_is_used_alone_or_when_asked_for(tmp_path):
    assert list(read(tmp_path, "year,catch,effort\n2001,5,2\n2002,6,3\n").series()) == ["catch", "effort"]
    text = "year,catch,effort,cpue,stdevfacI\n2001,5,2,2.5,1\n2002,6,3,2,2\n"
    assert list(read(tmp_path, text).series()) == ["catch", "cpue"]
    assert list(read(tmp_path, text, columns={"effort": "effort"}).series()) == ["catch", "cpue", "effort"]


def test_only_the_last_rows_may_lack_only_their_errors(tmp_path):
    lines = ["year,catch,index,se", *(f"{2000 + i},5,{i + 2},0.5" for i in range(6))]
    assert read(tmp_path, "\n".join([*lines, "2006,5,9"])).surveys[0].index.values[-1] == 9
    for wrong in ([*lines, "2006,5"], [*lines[:3], "2002,5,4", *lines[4:]]):
        with pytest.raises(otolith.InputError, match="cells, but the header"):
            read(tmp_path, "\n".join(wrong))


def timed(**times):
    return {"surveys": list(times), "survey": {name: {"timing": time} for name, time in times.items()}}


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("shortfin-mako", {}),
        ("squid-8abd", {}),
        ("blonde-ray-9a", timed(LPUE=0.5)),
        ("cuckoo-ray-9a", timed(Q1_B_kg=0.25, Q4_B_kg=11 / 12) | {"first_year": 2001}),
        ("nephrops-fu25", timed(**{"DEM_kg/lance": 0.83})),
        ("white-anglerfish-78", timed(LPUE_Vigo=0, SPPGFS=0.875, MON2=11.5 / 12)),
        (
            "nephrops-fu2627-effort",
            {
                "columns": {"Index_Effort": "effort", "Index_CPUE": "ignore"},
                "survey": {"Index_Survey": {"timing": 0.83, "years": [1988, 2019]}},
            },
        ),
    ],
)
def test_the_authors_files_give_the_data_that_they_fitted(name, settings):
    ours = original(name, **settings).timed().values()
    theirs = otolith.read(reference("production", "cases", name, "data.csv")).timed().values()
    columns = 4 if name == "shortfin-mako" else 3  # the others' sd factors are in their scripts
    for our, their in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(rows(our)[:, :columns], rows(their)[:, :columns], rtol=1e-8)


def test_the_authors_quarters():
    data = original("northern-hake-quarterly")
    table = pd.read_csv(next(reference("production", "cases", "northern-hake-quarterly", "original").iterdir()))
    np.testing.assert_allclose(data.catch.values[:, 0], table.groupby("Year").Total_Catch.sum())
    seen = table.dropna(subset="resgasc").sort_values(["Year", "season"])
    np.testing.assert_allclose(rows(data.timed()["resgasc"])[:, 0], seen.Year + (seen.season - 0.5) / 4)
    np.testing.assert_allclose(rows(data.timed()["resgasc"])[:, 2], seen.resgasc)


def test_no_error_or_effort_of_the_authors_becomes_an_index():
    assert [survey.name for survey in original("blonde-ray-9a").surveys] == ["LPUE"]
    assert list(original("nephrops-fu2627-effort").series()) == ["catch", "Index_CPUE", "Index_Survey"]
    assert original("nephrops-fu30").survey("isunep_abun").cv.values[-1, 0] == pytest.approx(0.1091)
    ray = original("cuckoo-ray-9a")
    assert {survey.name[3:] for survey in ray.surveys} == {"B_g", "B_kg", "N"}
    assert any("'Q1_B_kg' repeats 'Q1_B_g'" in warning for warning in ray.warnings)
