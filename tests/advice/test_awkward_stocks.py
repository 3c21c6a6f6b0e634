"""Ordinary stocks whose data have a twist, each against the same stock without it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pinned_cases import AGREED, fitted

import otolith
from otolith import advise
from otolith.models.base import Run

EXACT = AGREED | {"draws": 0}


def with_tables(data, **tables):
    tables = {kind: data.constant(table, kind) if np.isscalar(table) else table for kind, table in tables.items()}
    return replace(data, tables={**data.tables, **tables})


def refitted_as(fit, **tables):
    """The same estimates, with other biology."""
    return replace(fit, data=with_tables(fit.data, **tables))


@pytest.mark.parametrize(("f_before", "judged"), [(0.1, "next-year"), (0.49, "next-year"), (0.5, "same-year")])
def test_a_catch_is_judged_by_the_first_ssb_that_most_of_it_affects(f_before, judged):
    fit = refitted_as(fitted("state-space"), f_before_spawning=f_before)
    points = EXACT | {"blim": 150_000, "btrigger": 200_000}
    found = advise(fit, **points)
    pd.testing.assert_frame_equal(found.options, advise(fit, **points, affected_ssb=judged).options)
    aimed = found.options.set_index("scenario").loc["blim"]
    assert aimed["size" if judged == "same-year" else "next_size"] == pytest.approx(150_000)


def test_a_spring_spawner_below_blim_is_not_closed_if_it_recovers_in_the_year():
    fit = refitted_as(fitted("state-space"), f_before_spawning=0.1)
    points = EXACT | {"blim": 200_000, "btrigger": 210_000}
    assert advise(fit, **points).advised.catch > 30_000
    assert advise(fit, **points, affected_ssb="same-year").advised.catch == 0


def with_cells(table, cells, value):
    values = table.values.copy()
    values[cells] = value
    return table.with_values(values)


@pytest.mark.parametrize(
    ("kinds", "cells"),
    [
        (["stock_weight", "catch_weight"], np.s_[39, 7]),
        (["catch_weight"], np.s_[39, 2]),
        (["stock_weight", "catch_weight"], np.s_[37:, 4]),
        (["maturity"], np.s_[38]),
        (["natural_mortality"], np.s_[38]),
    ],
    ids=["a weight", "a catch weight", "every recent weight", "a year's maturity", "a year's M"],
)
def test_zeros_that_stand_for_unknown_biology_are_not_averaged(kinds, cells):
    """The biology is the same in every year, so the right answer is that with the cells filled in."""
    fit = fitted("state-space")
    steady = {kind: fit.data.constant(fit.data.at(kind, [2024])[0], kind) for kind in ("stock_weight", "catch_weight")}
    whole = refitted_as(fit, **steady)
    holed = refitted_as(whole, **{kind: with_cells(whole.data.tables[kind], cells, 0.0) for kind in kinds})
    expected, found = advise(whole, **EXACT), advise(holed, **EXACT)
    pd.testing.assert_frame_equal(found.reference_points, expected.reference_points, rtol=1e-4)
    pd.testing.assert_frame_equal(found.options, expected.options, rtol=1e-4)


def test_status_is_not_judged_by_an_ssb_that_lacks_a_weight(whiting):
    holed = with_tables(whiting, stock_weight=with_cells(whiting.tables["stock_weight"], np.s_[40, 2], 0.0))
    whole, fit = fitted("state-space").trajectories["ssb"].at(2025), otolith.StateSpace().fit(holed)
    advice = advise(fit, **EXACT | {"btrigger": 0.9 * whole})
    assert fit.trajectories["ssb"].at(2025) < 0.9 * whole
    assert advice.status_figures.size == pytest.approx(whole, rel=0.03)
    assert "above Btrigger" in advice.status
    assert "weights of zero" in " ".join(advice.warnings)


@pytest.fixture(scope="module")
def closed(whiting):
    """No catch in the last three years. The surveys go on as if it had been taken, which is no matter here."""
    return whiting.with_series({"catch": with_cells(whiting.catch, np.s_[-3:], 0.0)})


@pytest.mark.parametrize("model", [otolith.Adapt(), otolith.StateSpace(), otolith.KalmanEM()], ids=lambda m: m.name)
def test_years_of_closure_give_no_selectivity(closed, model):
    fit = model.fit(closed)
    with pytest.raises(otolith.InputError, match=r"no fishing in 2022-2024.*average_years to 6"):
        advise(fit, **EXACT)


def test_the_f_that_a_model_leaves_in_closed_years_does_not_reach_the_advice(closed):
    fit = otolith.Adapt().fit(closed)
    assert fit.f_at_age.values[-3:, -1].all()
    unfished = fit.f_at_age.with_values(np.where(np.arange(40)[:, None] < 37, fit.f_at_age.values, 0.0))
    clean = replace(fit, f_at_age=unfished, terminal=replace(fit.terminal, f=np.zeros(8)))
    found, expected = (advise(each, **EXACT, average_years=6) for each in (fit, clean))
    pd.testing.assert_frame_equal(found.reference_points, expected.reference_points)
    pd.testing.assert_frame_equal(found.options, expected.options)
    assert found.options.set_index("scenario").catch["status_quo"] == 0
    assert "in 2024 is 0," in found.status


def test_zero_catches_that_the_user_calls_unknown_are_no_closure(closed):
    fit = otolith.StateSpace(zero_catch_years="missing").fit(closed)
    assert advise(fit, **EXACT).options.set_index("scenario").fbar["status_quo"] > 0.1


def with_empty_years(data, last_year):
    """As FLR extends a stock for a forecast: biology, and blanks for the catch and the surveys."""

    def longer(table, repeat):
        values = table.on(range(table.first_year, last_year + 1))
        if repeat:
            values[len(table.years) :] = table.values[-1]
        return table.with_values(values)

    tables = {kind: longer(table, kind not in ("catch", "landings")) for kind, table in data.tables.items()}
    surveys = tuple(replace(survey, index=longer(survey.index, False)) for survey in data.surveys)
    return replace(data, tables=tables, surveys=surveys)


@pytest.mark.parametrize("model", [otolith.StateSpace(), otolith.Adapt()], ids=lambda m: m.name)
def test_empty_last_years_do_not_move_the_advice(whiting, model):
    extended = with_empty_years(whiting, 2028)
    fit = model.fit(extended)
    assert "There is no catch or survey in 2026-2028, so the assessment ends in 2025." in fit.warnings
    ended = extended.with_series({name: table.cut(range(2026)) for name, table in extended.series().items()})
    found, expected = advise(fit, **EXACT), advise(model.fit(ended), **EXACT)
    assert (found.status, found.advised.year) == (expected.status, 2026)
    assert found.advised.catch == pytest.approx(expected.advised.catch)


def test_a_fit_that_has_run_on_into_empty_years_gives_no_advice(whiting):
    """It may have been saved by an earlier release."""
    fit = otolith.StateSpace().run(with_empty_years(whiting, 2028), Run(start=fitted("state-space")))
    with pytest.raises(otolith.InputError, match=r"data.last_year=2025"):
        advise(fit, **EXACT)


@pytest.mark.parametrize("name", ["production", "delay-difference"])
def test_empty_last_rows_of_a_biomass_series_do_not_move_it_either(name):
    fit = fitted(name)
    table = pd.DataFrame({"catch": fit.data.catch.values[:, 0], "index": fit.data.surveys[0].index.values[:, 0]})
    table = table.set_axis(pd.Index(fit.data.years, name="year"))
    whole, padded = (otolith.BiomassSeries.from_frame(each) for each in (table, table.reindex(range(1934, 1971))))
    expected, found = (advise(fit.model.fit(data), draws=0).advised for data in (whole, padded))
    assert (found.year, found.catch) == pytest.approx((expected.year, expected.catch))
