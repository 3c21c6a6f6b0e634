"""CSV files and workbooks, as people keep them."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import otolith
from otolith.data import AgeTable

CLEAN = "year,1,2,3\n2001,10,2.5,NA\n2002,1200,4,1\n"
EXPECTED = AgeTable(2001, 1, [[10, 2.5, np.nan], [1200, 4, 1]])


def catch_from(tmp_path, content, **settings):
    path = tmp_path / "côte est" / "catch.csv"
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return otolith.read(path, **settings).catch


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Fangst på havet\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\nyear;1;2;3\n2001;10;2,5;\n2002;1.200;4;1\n",
        CLEAN.replace("1200", '"1,200"'),
        CLEAN.replace("NA", "-1"),
        CLEAN.replace("NA", ""),
        "Catch at age,,,\n,,,\nYEAR,Age 1,age_2,3+\n\n2001,10,2.5,n/a\n2002,1200,4,1\nSource: port samples,,,\n",
        "Year,Age,,\n,1,2,3\n2001,10,2.5,NA\n2002,1200,4,1\n",
        "year,3,2,1,Total\n2002,1,4,1200,1205\n2001,NA,2.5,10,12.5\nTotal,1,6.5,1210,1217.5\n",
        '"","X1","X2","X3"\n"2001",10,2.5,NA\n"2002",1200,4,1\n',
        "age,2001,2002\n1,10,1200\n2,2.5,4\n3+,NA,1\n",
        ",2001,2002\nage 1,10,1200\nage 2,2.5,4\nage 3,NA,1\n",
        "age,year,value\n1,2001,10\n2,2001,2.5\n1,2002,1200\n2,2002,4\n3,2002,1\n",
        "year,age,catch\n2001,1,10\n2001,2,2.5\n2002,1,1200\n2002,2,4\n2002,3+,1\n",
        "year,1,2,3\n,t,t,t\n2001,１０,2.5,NA\n2002,1.2E+03,4,1\n",
    ],
)
def test_every_spelling_gives_the_same_table(content, tmp_path):
    assert catch_from(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "2001,1,1,1\n", "line 4: year 2001, age 1 is repeated from line 2"),
        (CLEAN.replace("year,1,2,3", "year,1,2,2"), "column '2' is repeated"),
        (CLEAN.replace("2.5", "2,5"), "line 2: 5 cells"),
        (CLEAN.replace(",1\n", "\n"), "line 3: 3 cells"),
        (CLEAN.replace("2.5", "two"), "line 2: 'two' is not a number"),
        (CLEAN.replace("2002", "20O2"), "line 3: '20O2' is not a year"),
        (CLEAN.replace("2002", "9002"), "limit of 2000 years"),
        ("year;1;2\n2001;1.200;5\n", "line 2: '1.200' could have a decimal mark or a thousands mark"),
        ("year;1;2\n2001;0,5;2.25\n", "mixes decimal points and commas"),
        ("", "no table found"),
        (b"\x89PNG\x00\x01\x02 abcdefgh", "not a text file"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(content, message, tmp_path):
    with pytest.raises(otolith.InputError, match=message):
        catch_from(tmp_path, content)


@pytest.mark.parametrize(("decimal", "value"), [("point", 1.2), ("comma", 1200)])
def test_the_decimal_setting_settles_the_doubt(decimal, value, tmp_path):
    assert catch_from(tmp_path, "year;1;2\n2001;1.200;5\n", decimal=decimal).values[0, 0] == value


def test_a_workbook_gives_what_its_csv_files_give(whiting, tmp_path):
    folder = otolith.write(whiting, tmp_path / "csv")
    with pd.ExcelWriter(tmp_path / "stock.xlsx") as book:
        pd.DataFrame({"Notes": ["Simulated data"]}).to_excel(book, sheet_name="Read me", index=False)
        for path in sorted(folder.glob("*.csv")):
            name = path.stem if "survey" in path.stem else path.stem.replace("_", " ").title()
            pd.read_csv(path).to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)
    assert otolith.read(tmp_path / "stock.xlsx", fbar_ages="3-6") == whiting


def test_one_long_table_holds_a_whole_stock(whiting, tmp_path):
    def long(table, **labels):
        return table.frame().stack().rename("value").reset_index().assign(**labels)

    parts = [long(t).assign(table=kind) for kind, t in whiting.tables.items()]
    parts += [long(s.index, start=s.timing[0], end=s.timing[1]).assign(table=s.name) for s in whiting.surveys]
    pd.concat(parts).to_csv(tmp_path / "all.csv", index=False)
    assert otolith.read(tmp_path / "all.csv", fbar_ages="3-6") == whiting


def test_yearly_series_with_errors_gaps_and_other_columns(tmp_path):
    (tmp_path / "s.csv").write_text(
        "Year,Catch (t),effort,trawl,trawl_cv,cpue,note\n2001,5,1,2,0.1,-1,x\n2003,6,1,3,0.2,4,\n"
    )
    series = otolith.read(tmp_path / "s.csv")
    assert [survey.name for survey in series.surveys] == ["trawl", "cpue"]
    np.testing.assert_array_equal(series.catch.values[:, 0], [5, np.nan, 6])
    np.testing.assert_array_equal(series.survey("trawl").errors(relative=False)[:, 0], [0.2, np.nan, 0.2 * 3])
    np.testing.assert_array_equal(series.survey("cpue").index.values[:, 0], [np.nan, np.nan, 4])


def test_indicators_may_be_negative(tmp_path):
    (tmp_path / "s.csv").write_text("year,a,b\n2001,-1,-1\n2002,-0.5,3\n")
    np.testing.assert_array_equal(otolith.read(tmp_path / "s.csv").matrix(), [[-1, np.nan], [-0.5, 3]])


NAMES = st.sampled_from(["<script>", "=1+1", "$x^$", "Øst, 'nord'", "2019 survey", "#7", "-", "a.b", "survey"])
CELLS = st.one_of(st.just(np.nan), st.floats(0, 1e12), st.integers(1000, 9999).map(lambda n: n / 1000))


@given(
    arrays(float, (3, 2), elements=CELLS),
    arrays(float, (2, 2), elements=CELLS),
    NAMES,
    st.sampled_from(["csv", "lowestoft"]),
)
def test_any_values_and_names_survive_a_round_trip(tmp_path_factory, catch, index, name, format):
    survey = otolith.Survey(name, AgeTable(2001, 0, index), (0.1, 0.25), "numbers", plus_group=True)
    stock = otolith.Stock(tables={"catch": AgeTable(2000, 0, catch)}, surveys=(survey,))
    assert otolith.read(otolith.write(stock, tmp_path_factory.mktemp("trip"), format)) == stock


LAYOUTS = {
    "catage.csv": "Year,1,2,3+\n2001,10,5,2\n2002,12,4,1\n",
    "natmort.csv": "1,2,3\n0.5,0.3,0.2\n",
    "biology.csv": "age,mat,sw\n1,0,0.1\n2,1,0.4\n3,1,0.9\n",
    "surveytime.csv": "smb,B\n0,0.5\n0.25,0.75\n",
    "smb.csv": "age,2001,2002\n1,5,7\n2,3,1\n",
    "surveys.csv": "survey,year,age,value,cv,start,end\nA,2001,1,5,0.2,0,1\nA,2002,1,7,0.3,0,1\n",
    "cpue.csv": "Stock,yr,cpue (A),cv (A),B\nN,2001,3,20%,1\nN,2002,4,10%,2\n",
    "se.csv": "yr,cpue (A),B\n2001,0.1,0.2\n2002,0.1,0.2\n",
    "landings.csv": "year,UK,FR,Total\n2001,1,2,3\n2002,2,2,4\n",
    "observation_weights.csv": "fleet,year,age,weight\n1,2001,1,2\n1,2002,1,3\n",
}
PIECES = st.sampled_from(
    ["", "\n", ",", ";", '"', "#", "-1", "0", "NA", "1e9", "+", "%", "(", "year", "age", "catch", "²"]
)
EDITS = st.lists(st.tuples(st.integers(0, 80), st.integers(0, 12), PIECES), min_size=1, max_size=3)


@settings(max_examples=300)
@given(st.sampled_from(sorted(LAYOUTS)), EDITS, st.booleans())
def test_damaged_tables_read_or_are_refused(tmp_path_factory, name, edits, alone):
    folder = tmp_path_factory.getbasetemp() / "damaged"
    folder.mkdir(exist_ok=True)
    text = LAYOUTS[name]
    for at, length, piece in edits:
        text = text[: at % (len(text) + 1)] + piece + text[at % (len(text) + 1) + length :]
    for file, content in (LAYOUTS | {name: text}).items():
        (folder / file).write_text(content, encoding="utf-8")
    with contextlib.suppress(otolith.InputError):
        data = otolith.read(folder / name if alone else folder)
        assert not any(np.isinf(table.values).any() for table in data.series().values())


def test_the_layouts_that_are_damaged_read_when_whole(read):
    stock = read(**{name.replace(".", "_"): text for name, text in LAYOUTS.items()})
    assert sorted(survey.name for survey in stock.surveys) == ["A", "B", "cpue", "smb"]
    assert {"natural_mortality", "maturity", "stock_weight", "landings"} < set(stock.tables)
