"""Which column is the catch, which an index, and whose errors are whose: in files and in DataFrames alike."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulated import CATCH, INDEX, WEIGHT, csv, same, taken, warned

import otolith

TOTAL, A, B = CATCH.sum(axis=1), INDEX[:, 0], INDEX[:, 1]
ONES = np.ones(10)


def table(**columns):
    return csv(np.column_stack(list(columns.values())), list(columns))


@pytest.fixture(params=["file", "frame"])
def series(request, read):
    def series(columns):
        text = table(**columns)
        return (
            read(data_csv=text)
            if request.param == "file"
            else otolith.BiomassSeries.from_frame(pd.read_csv(io.StringIO(text)))
        )

    return series


@pytest.mark.parametrize(
    "headings",
    [
        ("cpue (A)", "cv (A)", "cpue (B)", "cv (B)"),
        ("cpue [A]", "CV [A] (%)", "cpue [B]", "CV [B] (%)"),
        ("A (kg/h)", "A_cv", "B (kg/h)", "cv_B"),
        ("index1", "cv1", "index2", "cv2"),
        ("A_mean", "A_cv", "A_north_mean", "A_north_cv"),
        ("cpueA", "cvA", "cpueB", "cv"),
    ],
)
def test_each_index_gets_its_own_cv(series, headings):
    unit = 100 if "%" in headings[1] else 1
    data = series({"catch": TOTAL} | dict(zip(headings, (A, 0.1 * unit * ONES, B, 0.3 * unit * ONES), strict=True)))
    assert [(s.name, s.cv.values[0, 0]) for s in data.surveys] == [(headings[0], 0.1), (headings[2], 0.3)]


@given(st.permutations(range(4)))
def test_the_order_of_the_columns_does_not_matter(order):
    columns = [("cpue (A)", A), ("cv (A)", 0.1), ("cpue (B)", B), ("cv (B)", 0.3)]
    data = otolith.BiomassSeries.from_frame(pd.DataFrame({"catch": TOTAL} | dict(columns[i] for i in order)))
    assert [data.survey(name).cv.values[0, 0] for name in ("cpue (A)", "cpue (B)")] == [0.1, 0.3]


@pytest.mark.parametrize(
    ("headings", "doubtful"),
    [(("A", "cv", "B", "cv.1"), "cv.1"), (("A", "cv (C)", "B", "cv (D)"), "cv (C)"), (("A", "B", "se", "TAC"), "se")],
)
def test_an_error_that_could_belong_to_either_is_refused_until_a_setting_says(read, headings, doubtful):
    text = table(catch=TOTAL, **{h: A if h == "A" else B if h in ("B", "TAC") else 0.2 * ONES for h in headings})
    with pytest.raises(otolith.InputError, match=r"data\.columns"):
        read(data_csv=text)
    stated = {h: "cv:B" if h == doubtful else "ignore" for h in headings if h not in ("A", "B")}
    assert [survey.cv is not None for survey in read({"columns": stated}).surveys] == [False, True]


@pytest.mark.parametrize(
    "heading", ["catch_cv", "Index_Effort", "Effort (days)", "cpue_var", "catch (n)", "SP_landings"]
)
def test_what_is_no_index_is_left_out_with_a_warning(series, heading):
    data = series({"catch": TOTAL, "cpue": A, heading: 0.1 * ONES})
    assert [(survey.name, survey.cv) for survey in data.surveys] == [("cpue", None)]
    assert taken(data)[heading] != "index of biomass"
    assert warned(data, heading)


def test_places_are_not_errors(series):
    names = ["Trawl NE", "Trawl SE", "BITS SD 25"]
    assert [s.name for s in series({"catch": TOTAL} | dict(zip(names, INDEX.T, strict=False))).surveys] == names


def test_a_cv_stays_with_its_own_file(read):
    stock = read(catch_csv=csv(CATCH), survey_A_csv=table(biomass=A, cv=0.1 * ONES), survey_B_csv=table(abundance=B))
    assert [survey.cv is not None for survey in stock.surveys] == [True, False]


def test_jabbas_three_files(read):
    data = read(
        CatchDAB_csv=table(Total=TOTAL),
        cpueDAB_csv=table(Observer=A, Logbook=B),
        seDAB_csv=table(Logbook=0.3 * ONES, Observer=0.2 * ONES),
    )
    same(data.catch, TOTAL)
    assert [(s.name, s.cv.values[0, 0]) for s in data.surveys] == [("Observer", 0.2), ("Logbook", 0.3)]
    with pytest.raises(otolith.InputError, match="'Logbooks' matches none"):
        read(seDAB_csv=table(Logbooks=0.3 * ONES, Observer=0.2 * ONES))


@pytest.mark.parametrize("more", [{}, {"Total": A + B}, {"All gears": A + B}])
def test_the_columns_of_a_catch_file_are_fleets_and_a_total_is_not_counted_twice(read, more):
    data = read(catch_csv=table(Longline=A, Seine=B, **more), cpue_csv=table(Observer=INDEX[:, 2]))
    same(data.catch, A + B)
    assert [survey.name for survey in data.surveys] == ["Observer"]


def test_fleets_beside_an_index_are_summed_but_rival_catches_are_refused(series):
    same(series({"Catch (trawl)": A, "Catch (seine)": B, "cpue": TOTAL}).catch, A + B)
    with pytest.raises(otolith.InputError, match="more than one column could be the catch"):
        series({"catch (t)": A, "catch (kg)": 1000 * A, "cpue": B})


def test_cmsys_table(read):
    text = "Stock,yr,ct,bt\nDAB_N,2011,10,1.5\nDAB_N,2012,12,NA\nDAB_S,2011,7,NA\nDAB_S,2012,8,NA\n"
    with pytest.raises(otolith.InputError, match=r"DAB_N, DAB_S.*data\.stock"):
        read(stocks_csv=text)
    north, south = read({"stock": "DAB_N"}), read({"stock": "DAB_S"})
    assert (north.name, north.catch.values.sum(), north.survey("bt").index.values[0, 0]) == ("DAB_N", 22, 1.5)
    assert (south.catch.values.sum(), south.surveys) == (15, ())


@pytest.mark.parametrize("settings", [{"columns": {"cpeu": "ignore"}}, {"stock": "cod"}, {"indices": "idx"}])
def test_a_setting_without_effect_is_refused(read, settings):
    with pytest.raises(otolith.InputError, match=f"data.{next(iter(settings))}"):
        read(settings, data_csv=table(catch=TOTAL, cpue=A))


def long(label, values, years=range(2011, 2021)):
    rows = np.reshape(values, (10, -1))
    ages = ["all"] if rows.shape[1] == 1 else range(1, rows.shape[1] + 1)
    return "".join(
        f"{label},{age},{year},{value}\n" for year in years for age, value in zip(ages, rows[year - 2011], strict=True)
    )


def test_flrs_long_table_has_no_surveys_among_its_results(read):
    slots = {
        "catch": TOTAL,
        "catch.n": CATCH,
        "stock.n": 9 * CATCH,
        "harvest": CATCH / 5000,
        "stock.wt": WEIGHT,
        "stock": A,
    }
    stock = read(stock_csv="slot,age,year,data\n" + "".join(long(*pair) for pair in slots.items()))
    same(stock.catch, CATCH)
    same(stock.tables["landings"], TOTAL)
    assert not stock.surveys
    assert warned(stock, "stock.n")


def test_labels_that_differ_in_case_or_start_with_a_hash_lose_no_rows(read):
    early, late = range(2011, 2016), range(2016, 2021)
    rows = long("catch", CATCH, early) + long("Catch", CATCH, late) + long("Spring trawl", INDEX, early)
    rows += long("Spring Trawl", INDEX, late) + long("#2 net", INDEX / 2) + long("#old", INDEX, [2011])
    stock = read(all_csv="table,age,year,value\n" + rows)
    same(stock.catch, CATCH)
    same(stock.survey("Spring trawl").index, INDEX)
    same(stock.survey("#2 net").index, INDEX / 2)
    assert warned(stock, "'Spring Trawl' is taken as 'Spring trawl'")
    assert warned(stock, "line 132-135 starts with #")


def test_a_long_table_of_covariates_keeps_each_and_knows_missing_codes(read):
    text = "year,name,value\n2011,nao,-1\n2012,nao,-999\n2011,temperature,8\n2012,temperature,9\n"
    covariates = read(catch_csv=csv(CATCH), covariates_csv=text).covariates
    same(covariates["nao"], [-1, np.nan])
    same(covariates["temperature"], [8, 9])


@pytest.mark.parametrize(
    "text", ["age,M,maturity\n1,0.5,0\n2,0.3,0.6\n3,0.2,1\n", ",1,2,3\nM,0.5,0.3,0.2\nmat,0,0.6,1\n"]
)
def test_biology_by_age_alone(read, text):
    stock = read(catch_csv=csv(CATCH[:, :3]), biology_csv=text)
    same(stock.tables["natural_mortality"], [[0.5, 0.3, 0.2]] * 10)
    same(stock.tables["maturity"], [[0, 0.6, 1]] * 10)


def test_rows_that_all_stop_at_one_age_and_headings_set_apart_by_spaces(read, tmp_path):
    stock = read(catch_csv=csv(CATCH), survey_csv=csv(INDEX).replace(",4\n", ",4,5\n", 1))
    same(stock.surveys[0].index, INDEX)
    assert warned(stock, "every row stops")
    (tmp_path / "series.dat").write_text("Year\tCatch   Index\n2016\t12.5\t40\n2017\t14\t38\n")
    same(otolith.read(tmp_path / "series.dat").catch, [12.5, 14])


def test_seasons_are_named_as_the_cause_of_repeated_years(read):
    with pytest.raises(otolith.InputError, match="split by 'Step'"):
        read(catage_csv="Year,Step,0,1\n1983,1,5,6\n1983,2,7,8\n")


@pytest.mark.parametrize("heading", ["Catch (t/a)", "Catch (tonnes per year)", "Catch (VIIb/c)", "obsC"])
def test_a_catch_stays_one_unless_it_is_per_unit_of_effort(series, heading):
    data = series({heading: TOTAL, "catch per haul": A, "timeI": 2011.5 + np.arange(10), "catch limit": B})
    same(data.catch, TOTAL)
    assert [survey.name for survey in data.surveys] == ["catch per haul"]


@pytest.mark.parametrize(
    ("columns", "catch"),
    [
        ({"Japan": A, "Indonesia": B}, A + B),
        ({"DK": A, "SE": B, "NO": TOTAL}, A + B + TOTAL),
        ({"Trawl": A, "Seine": B, "Grand total": 1.1 * (A + B)}, 1.1 * (A + B)),
        ({"Trawl": A, "days": B}, A),
    ],
)
def test_what_a_catch_file_sums(read, columns, catch):
    same(read(catch_csv=table(**columns), cpue_csv=table(Observer=INDEX[:, 2])).catch, catch)


def test_a_long_table_may_have_a_column_for_each_quantity(read):
    rows = [f"{2011 + y},{a + 1},{v},{v / 2},{INDEX[y, a]}\n" for (y, a), v in np.ndenumerate(CATCH[:, :4])]
    stock = read(data_csv="year,age,landings,discards,survey\n" + "".join(rows))
    same(stock.catch, 1.5 * CATCH[:, :4])
    same(stock.surveys[0].index, INDEX)


def test_a_plus_group_that_is_marked_at_two_ages(read):
    rows = "year,age,value\n2011,1,9\n2011,2,5\n2011,3+,2\n2012,1,8\n2012,2+,6\n"
    with pytest.raises(otolith.InputError, match=r"the plus group moves.*data\.plus_group=2"):
        read(catch_csv=rows, survey_csv=rows)
    stock = read({"plus_group": 2})
    same(stock.catch, [[9, 7], [8, 6]])
    same(stock.surveys[0].index, [[9, 7], [8, 6]])
