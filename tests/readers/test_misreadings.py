"""Files that could be read as the wrong numbers: each is read rightly or refused."""

import numpy as np
import pandas as pd
import pytest
from simulated import warned

import otolith

CATCH = "year,1,2,3\n2001,10,5,2\n2002,12,4,1\n"
HEAD = "title\n1 2\n2001 2002\n1 3\n1\n"
FLEET = "title\n101\nTrawl\n2001 2002\n1 1 0 1\n1 2\n"


@pytest.mark.parametrize("extra", ["lower", "hauls", "TAC", "cpue_upper", "upper 95"])
def test_a_column_beside_an_index_is_no_second_index(read, extra):
    data = read(data_csv=f"X,year,Total catch,{extra},cpue\n1,2001,10,3,5\n2,2002,12,4,7\n")
    assert [survey.name for survey in data.surveys] == ["cpue"]
    assert data.catch.values.ravel().tolist() == [10, 12]
    assert warned(data, extra)


@pytest.mark.parametrize(("heading", "field", "value"), [("CV (%)", "cv", 0.2), ("cpue_sd", "se", 20)])
def test_errors_are_known_under_other_names(read, heading, field, value):
    (survey,) = read(data_csv=f"year,catch_t,cpue,{heading}\n2001,10,5,20\n2002,12,7,20\n").surveys
    assert getattr(survey, field).values.ravel().tolist() == [value, value]


def test_an_unusual_name_among_indices_is_pointed_out(read):
    assert warned(read(data_csv="year,catch,cpue,price\n2001,10,5,2\n2002,12,7,3\n"), "price")


def test_a_long_survey_table_has_one_column_of_values(read):
    text = "survey,year,age,n,index,sd,depth\nA,2001,1,40,5,1,80\nA,2002,1,41,7,2,90\n"
    (survey,) = read(catch_csv=CATCH, surveys_csv=text).surveys
    assert (survey.index.values.ravel().tolist(), survey.se.values.ravel().tolist()) == ([5, 7], [1, 2])


def test_a_catch_rate_is_not_divided_by_effort_again(read):
    (survey,) = read(catch_csv=CATCH, survey_A_csv="year,cpue,effort\n2001,5,100\n2002,7,200\n").surveys
    assert survey.index.values.ravel().tolist() == [5, 7]


@pytest.mark.parametrize(
    "files",
    [
        {"catch_csv": "year,1,2,+gp,SOP\n2001,10,5,2,99\n2002,12,4,1,101\n"},
        {"catch_csv": CATCH.replace("3\n", "3\n,-,-,-\n", 1)},
        {"catch_csv": "Year,2004\n" + CATCH},
        {"catch_txt": "age 2001 2002\n1 10 12\n2 5 4\n3 2 1\n"},
        {"cn_dat": HEAD + "2001 10 5 2\n2002 12 4 1\n"},
        {"cn_dat": HEAD + "1 2 3\n10 5 2\n12 4 1\n"},
        {"cn_dat": HEAD.replace("1 3", "1 3+") + "10 5 2\n12 4 1\n"},
        {"cn_dat": HEAD + "10 5 2\n12 4 1\n", "cn_bak": HEAD + "1 1 1\n1 1 1\n"},
    ],
)
def test_labels_and_extras_do_not_shift_the_catch(read, files):
    catch = read(**files).catch
    assert (catch.years, catch.ages) == (range(2001, 2003), range(1, 4))
    assert catch.values.tolist() == [[10, 5, 2], [12, 4, 1]]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"catch_csv": "year,1,2,fleets\n2001,10,5,2\n2002,12,4,3\n"}, "line 1: 'fleets' is not an age"),
        ({"catch_csv": CATCH.replace(",1,", ",,", 1)}, "line 1: column 2 has values but no age"),
        ({"all_csv": "table,year,age,value\ncatch,2001,1,5\ncatch north,2001,1,7\n"}, "line 3: 'catch north' could be"),
        ({"catch_csv": CATCH + "Discards\nyear,1,2,3\n2003,1,1,1\n"}, "line 4: a second table"),
        ({"catch_tsv": "year\t1\t2\n2001\t12.345\t2.100\n2002\t830\t700\n"}, "data.decimal"),
        ({"cn_dat": HEAD + "10\t\t2\t17\n12\t4\t1\t17\n"}, "line 6: a cell is empty"),
        (
            {"catch_csv": CATCH, "survey_dat": FLEET + "2001 5 3\n2002 7 4\n"},
            "line 7: the first column holds",
        ),
    ],
)
def test_doubtful_layouts_are_refused(read, files, message):
    with pytest.raises(otolith.InputError, match=message):
        read(**files)


def test_a_comment_under_a_survey_name_is_not_its_name_and_lost_surveys_are_noticed(read):
    text = FLEET.replace("101", "102").replace("Trawl\n", "Trawl\n# revised\n") + "1 5 3\n1 7 4\n"
    data = read(catch_csv=CATCH, survey_dat=text)
    assert [survey.name for survey in data.surveys] == ["Trawl"]
    assert warned(data, "announces 2 surveys")


def test_the_decimal_setting_settles_only_what_is_in_doubt(read):
    files = {"catch_csv": "year;1;2\n2001;1,200;4\n2002;3;4\n", "sw_csv": "year,1,2\n2001,0.5,1.250\n2002,0.5,1.250\n"}
    stock = read({"decimal": "comma"}, **files)
    assert (stock.catch.values[0, 0], stock.at("stock_weight")[0, 1]) == (1.2, 1.25)


def test_sheet_names_may_say_what_they_hold_in_brackets(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, value in {"Catch (numbers)": 9.5, "Weights (catch)": 2.125, "Weights (stock)": 1.5}.items():
            pd.DataFrame({"year": [2001, 2002], 1: value, 2: value}).to_excel(book, sheet_name=name, index=False)
    stock = otolith.read(tmp_path / "book.xlsx", decimal="comma")
    assert [stock.at(kind)[0, 0] for kind in ("catch", "catch_weight", "stock_weight")] == [9.5, 2.125, 1.5]


def test_a_folder_keeps_its_settings_when_another_file_points_at_it(whiting, tmp_path):
    otolith.write(whiting, tmp_path / "data", "lowestoft")
    (tmp_path / "data" / "assessment.toml").write_text("[data]\nfbar_ages = [1, 2]\nplus_group = '5+'\n")
    (tmp_path / "assessment.toml").write_text("[data]\npath = 'data'\nfbar_ages = [2, 3]\n")
    stock = otolith.read(tmp_path)
    assert (stock.ages[-1], tuple(stock.fbar_ages)) == (5, (2, 3))


def test_changes_of_units_and_copied_tables_are_flagged():
    catch = pd.DataFrame(np.arange(1.0, 13).reshape(4, 3), range(2001, 2005), [1, 2, 3])
    weight = catch * 0 + [0.1, 0.5, 1.0]
    changed = weight.mul([1, 1, 1000, 1000], axis=0)
    assert warned(otolith.Stock.from_frames(catch, stock_weight=changed), "over 4 in 2003")
    assert warned(otolith.Stock.from_frames(catch, stock_weight=weight, maturity=weight), "copied file")


def test_a_list_of_surveys_that_ends_in_file_names_is_no_index_file(read):
    listing = "name,time,file\n" + "".join(f"{name},0.5,{name.lower()}.csv\n" for name in "ABC")
    stock = read(catch_csv=CATCH, surveys_csv=listing, a_csv=CATCH, b_csv=CATCH, c_csv=CATCH)
    assert [(survey.name, survey.timing) for survey in stock.surveys] == [(name, (0.5, 0.5)) for name in "ABC"]
