"""Impossible values are converted or refused, and plus groups are honoured, in files and in Python alike."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from simulated import CATCH, INDEX, MATURITY, WEIGHT, YEARS, csv, lowestoft, same, warned

import otolith

ONES = np.ones(10)
LANDED = np.tile([0.3, 0.6, 0.9, 1, 1], (10, 1))


def frame(values):
    return pd.DataFrame(values, YEARS, range(1, np.shape(values)[1] + 1))


@pytest.fixture(params=["files", "frames"])
def stock_of(request, read):
    def stock_of(catch=CATCH, index=INDEX, **tables):
        tables = {"natural_mortality": 0 * CATCH + 0.2, "stock_weight": WEIGHT, "maturity": MATURITY} | tables
        if request.param == "files":
            return read(
                catch_csv=csv(catch), survey_A_csv=csv(index), **{f"{k}_csv": csv(v) for k, v in tables.items()}
            )
        frames = {kind: frame(v) if np.ndim(v) == 2 else pd.Series(v, YEARS) for kind, v in tables.items()}
        return otolith.Stock.from_frames(frame(catch), surveys=[otolith.Survey.from_frame("A", frame(index))], **frames)

    return stock_of


@pytest.mark.parametrize(
    ("kind", "given", "meant"),
    [
        ("maturity", 100 * MATURITY, MATURITY),
        ("maturity", np.where(MATURITY == 1, 1.004, MATURITY), MATURITY),
        ("landed_fraction", LANDED * CATCH, LANDED),
        ("landed_fraction", 100 * LANDED, LANDED),
        ("catch_cv", 0 * CATCH + 20, 0 * CATCH + 0.2),
    ],
)
def test_values_with_one_reading_are_converted(stock_of, kind, given, meant):
    stock = stock_of(**{kind: given})
    same(stock.tables[kind], meant)
    assert warned(stock, "outside 0-1") or warned(stock, "percentages")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"maturity": 3 * MATURITY}, "maturity is outside 0-1"),
        ({"maturity": MATURITY * np.repeat([1, 100], 5)[:, None]}, "maturity is outside 0-1 in 2016-2020"),
        ({"landed_fraction": 2 * CATCH}, "landed fraction is outside 0-1"),
        ({"m_before_spawning": 0 * CATCH + 4}, "M before spawning is outside 0-1"),
        ({"natural_mortality": 0 * CATCH + 20}, "above 5"),
        ({"catch_cv": 0 * CATCH + np.repeat([0.2, 20], [8, 2])[:, None]}, "above 1000% in 2019-2020"),
        ({"catch": CATCH / CATCH.sum(axis=1, keepdims=True)}, "sum to 1,"),
        ({"catch": 100 * CATCH / CATCH.sum(axis=1, keepdims=True)}, "sum to 100,"),
    ],
)
def test_others_are_refused(stock_of, tables, message):
    with pytest.raises(otolith.InputError, match=message):
        stock_of(**tables)


def test_proportions_are_raised_to_the_yearly_weight(stock_of):
    shares = CATCH / CATCH.sum(axis=1, keepdims=True)
    same(stock_of(shares, catch_weight=WEIGHT, landings=(CATCH * WEIGHT).sum(axis=1)).catch, CATCH)


def test_no_model_takes_a_survey_of_proportions_or_weights_that_change_unit(stock_of):
    with pytest.raises(otolith.InputError, match="proportions at age and no abundance"):
        otolith.Adapt().fit(stock_of(index=INDEX / INDEX.sum(axis=1, keepdims=True)))
    with pytest.raises(otolith.InputError, match="hundredfold in 2016"):
        otolith.Adapt().fit(stock_of(stock_weight=WEIGHT * np.repeat([1, 1000], 5)[:, None]))


@pytest.mark.parametrize(
    ("heading", "cell"), [("cv (%)", "20"), ("cv", "20"), ("CV (%)", "0.2"), ("cv", "20%"), ("cv", "0.2")]
)
def test_a_cv_of_twenty_percent_however_it_is_written(read, heading, cell):
    errors = f"year,{heading}\n" + "".join(f"{year},{cell}\n" for year in YEARS)
    data = read(catch_csv=csv(CATCH[:, 0], ["catch"]), survey_A_csv=csv(INDEX[:, 0], ["index"]), survey_A_cv_csv=errors)
    same(data.survey("A").cv, 0.2 * ONES)


def test_missing_codes_among_negative_values():
    values = pd.DataFrame({"A": [-0.5, -999, -1], "B": [1.0, -1, 2]}, [2001, 2002, 2003])
    np.testing.assert_array_equal(otolith.Indicators.from_frame(values).matrix(), [[-0.5, 1], [np.nan] * 2, [-1, 2]])


@pytest.mark.parametrize("blank", [np.nan, 0.0])
def test_a_plus_group_that_moves_stops_every_model_until_it_is_gathered(whiting, tmp_path, blank):
    catch = whiting.catch.values.copy()
    catch[-12:, 4], catch[-12:, 5:] = catch[-12:, 4:].sum(axis=1), blank
    folder = otolith.write(
        replace(whiting, tables={**whiting.tables, "catch": whiting.catch.with_values(catch)}), tmp_path / "x"
    )
    with pytest.raises(otolith.InputError, match=r"catch\.csv, line 30: the plus group moves.*data\.plus_group=5"):
        otolith.StateSpace().fit(otolith.read(folder))
    gathered = otolith.StateSpace().prepared(otolith.read(folder, plus_group=5, fbar_ages="2-4"))
    np.testing.assert_allclose(gathered.catch.values[:, -1], whiting.catch.values[:, 4:].sum(axis=1))
    assert not any(otolith.read(folder, plus_group=8).obstacles.values())


def test_old_ages_that_are_only_missing_are_no_plus_group(whiting):
    catch = whiting.catch.frame()
    catch.iloc[-12:, 5:] = np.nan
    assert not any(otolith.Stock.from_frames(catch).obstacles.values())


def test_survey_ages_above_the_plus_group_are_summed_into_it(stock_of):
    older = np.hstack([INDEX, INDEX[:, :2] / 50])
    summed = np.column_stack([INDEX, older[:, 4:].sum(axis=1)])
    stock = stock_of(index=older)
    same(stock.survey("A").index, summed)
    same(stock.with_survey(otolith.Survey.from_frame("B", frame(2 * older))).survey("B").index, 2 * summed)


@pytest.mark.parametrize("headings", [["1", "2", "3", "4+"], ["X1", "X2", "X3", "X4."]])
def test_a_surveys_plus_group_is_honoured_or_its_age_left_out(read, headings):
    assert read(catch_csv=csv(CATCH), survey_A_csv=csv(INDEX, headings)).survey("A").plus_group
    cut = read({"last_age": 4})
    assert (cut.survey("A").ages, warned(cut, "age 4 is a plus group")) == (range(1, 4), True)


def test_a_true_age_cannot_stand_for_the_plus_group(read):
    stock = read({"survey": {"A": {"plus_group": False}}}, catch_csv=csv(CATCH[:, :4]), survey_A_csv=csv(INDEX))
    assert (stock.survey("A").ages, warned(stock, "age 4 is a true age")) == (range(1, 4), True)


def test_a_lowestoft_survey_may_mark_its_plus_group(read):
    rows = "".join(f"1 {' '.join(map(str, row))}\n" for row in INDEX)
    survey = read(cn_dat=lowestoft(CATCH), survey_dat=f"Title\n101\nTrawl\n2011 2020\n1 1 0 1\n1 4+\n{rows}").surveys[0]
    same(survey.index, INDEX)
    assert survey.plus_group


def test_stated_ages_of_mean_f_outlive_further_settings(whiting):
    settings = {
        "data": {"plus_group": 7},
        "diagnostics": {"peels": 0, "leave_out": False},
        "advice": {"enabled": False},
    }
    assert otolith.assess(whiting, "adapt", settings=settings, jobs=1).data.fbar_ages == (3, 6)


@pytest.mark.parametrize("how", ["blank rows", "no rows", "survey"])
def test_years_with_only_a_total_use_it(whiting, tmp_path, how):
    catch = whiting.catch.cut(range(1989, 2030))
    catch = catch if how == "no rows" else replace(whiting.catch, values=catch.on(whiting.catch.years))
    stock = replace(whiting, tables={**whiting.tables, "catch": catch})
    folder = otolith.write(stock, tmp_path / "x")
    # A total cannot tell the first year's ages apart, so they need a density of their own.
    settings, model = {}, otolith.StateSpace(first_year_density=True)
    if how == "survey":
        (folder / "survey_total.csv").write_text("\n".join((folder / "landings.csv").read_text().split("\n")[:5]))
        settings, model = {"survey": {"total": {"measures": "total-catch"}}}, model.replace(total_only_years="ignore")
    fit = model.fit(otolith.read(folder, **settings))
    assert fit.converged
    years = range(fit.data.years[0], 1989)
    np.testing.assert_allclose(
        fit.trajectories["catch"].on(years), whiting.tables["landings"].on(years)[:, 0], rtol=0.15
    )
    assert len(fit.observations) == 5
    assert model.prepared(fit.data) == fit.data
    assert len(model.prepared(fit.data.peel(2)).surveys) == 4


def test_a_last_year_with_only_a_total_uses_it_and_a_peel_does_not(whiting):
    prepared = otolith.StateSpace().prepared(whiting.with_series({"catch": whiting.catch.cut(range(2024))}))
    assert prepared.survey("total catch").years == range(2024, 2025)
    for stock in (prepared, whiting):
        assert "total catch" not in otolith.StateSpace().prepared(stock.peel(2)).series()


def test_cells_are_blanked_replaced_or_scaled_as_the_settings_ask(read):
    changes = [
        {"table": "catch", "equal_to": CATCH[2, 1]},
        {"table": "catch", "years": "2019-2020", "ages": 5, "value": 7},
        {"table": "A", "times": 1000},
        {"table": "maturity", "equal_to": 0.3, "value": 0.5},
    ]
    stock = read({"cells": changes}, catch_csv=csv(CATCH), survey_A_csv=csv(INDEX), maturity_csv=csv(MATURITY))
    expected = CATCH.copy()
    expected[2, 1], expected[-2:, 4] = np.nan, 7
    same(stock.catch, expected)
    same(stock.survey("A").index, 1000 * INDEX)
    assert (stock.at("maturity")[0, 1], warned(stock, "made missing in 2013 (age 2)")) == (0.5, True)
    for wrong, message in (({"table": "cach"}, "Did you mean 'catch'"), ({"table": "A", "years": 1990}, "no value")):
        with pytest.raises(otolith.InputError, match=message):
            read({"cells": wrong})


@pytest.mark.parametrize(
    "names", [("Survey 2", "Survey 3"), ("survey_2", "Survey 1"), ("A (north)", "A (south)"), ("a", "A")]
)
def test_written_surveys_keep_their_own_timing_and_errors(names, tmp_path):
    surveys = [
        otolith.Survey.from_frame(name, frame(INDEX * i), timing=(0.1 * i, 0.2 * i), cv=frame(0 * INDEX + i / 10))
        for i, name in enumerate(names, 1)
    ]
    stock = otolith.Stock.from_frames(frame(CATCH), surveys=surveys)
    assert otolith.read(otolith.write(stock, tmp_path / "copy")) == stock


@pytest.mark.parametrize(
    "tables",
    [{"catch": WEIGHT, "stock_weight": CATCH}, {"natural_mortality": MATURITY}, {"maturity": 1 / (1 + 4 * WEIGHT)}],
)
def test_swapped_tables_are_refused(stock_of, tables):
    with pytest.raises(otolith.InputError, match=r"with age"):
        stock_of(**tables)


@pytest.mark.parametrize("format", ["csv", "lowestoft"])
@pytest.mark.parametrize("catch", [1000 * WEIGHT, np.tile(CATCH[0], (10, 1)), np.tile(CATCH[:, :1], 5)])
def test_an_unlikely_catch_that_was_written_reads_back(catch, format, tmp_path):
    stock = otolith.Stock.from_frames(frame(catch))
    assert otolith.read(otolith.write(stock, tmp_path / "copy", format)) == stock
