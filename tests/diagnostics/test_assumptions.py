"""The tests for drift, unreported catch and a wrong M find what is there, of the right size, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from flawed import flawed
from hypothesis import given
from hypothesis import strategies as st
from reference import reference

import otolith
from otolith import Adapt, DelayDifference, KalmanEM, StateSpace, SurplusProduction, VariableMortality
from otolith.data.rescaling import with_catch_times, with_surveys_times
from otolith.diagnostics.searches import MORTALITY, Search, Suspicion
from otolith.diagnostics.what_if import Refitter, WhatIf
from otolith.examples import copy_example

ONLY = {"residuals": False, "peels": 0, "leave_out": False, "jobs": 1}


def examined(fit):
    finding = otolith.diagnose(fit, **ONLY)["assumptions"]
    return {check.name: check for check in finding.checks}, finding.values.get("assumptions")


@pytest.fixture(scope="module")
def clean():
    return StateSpace().fit(flawed("clean")[1])


def test_clean_data_pass(clean):
    checks, _ = examined(clean)
    assert [(name, check.passed) for name, check in checks.items()] == [("drift", True), ("natural_mortality", True)]


@pytest.mark.parametrize("model", [StateSpace(), Adapt(), KalmanEM()], ids=lambda model: model.name)
def test_creep_is_a_caution_with_the_true_rate_and_the_true_bias(model):
    truth, data = flawed("creep")
    fit = model.fit(data)
    checks, values = examined(fit)
    assert checks["drift"].level == "caution"
    assert np.expm1(values["drift"]["creep"]) == pytest.approx(0.03, abs=0.007)
    corrected = fit.trajectories["ssb"].at(2020) / (1 + checks["drift"].size_bias)
    assert corrected == pytest.approx(truth.ssb[-1], rel=0.15)
    assert checks["drift"].size_bias > 0.3 and checks["drift"].f_bias < -0.2


def test_unreported_catch_is_told_from_creep_and_shows_in_f():
    truth, data = flawed("unreported")
    fit = StateSpace().fit(data)
    checks, values = examined(fit)
    assert (checks["drift"].level, values["unreported_catch"]["since"]) == ("caution", 2011)
    assert values["unreported_catch"]["catch_factor"] == pytest.approx(1 / 0.6, rel=0.1)
    assert fit.trajectories["fbar"].at(2020) / (1 + checks["drift"].f_bias) == pytest.approx(truth.fbar[-1], rel=0.2)
    assert "The best reading is that the catch has been" in checks["drift"].text
    assert not checks["natural_mortality"].counts


def test_a_falling_catchability_makes_the_stock_too_low(clean):
    fading = with_surveys_times(clean.data, lambda years: 0.93 ** np.maximum(years - 2010, 0))
    checks, _ = examined(StateSpace().fit(fading))
    assert (checks["drift"].level, "fallen" in checks["drift"].text) == ("caution", True)
    assert checks["drift"].size_bias < -0.15


def test_an_m_that_is_twice_the_truth_conflicts_with_the_data(clean):
    checks, values = examined(StateSpace().fit(WhatIf(m_factor=2).applied_to(StateSpace(), clean.data)[1]))
    assert (checks["natural_mortality"].level, checks["drift"].counts) == ("caution", False)
    assert values["natural_mortality"]["m_factor"] < 0.75  # the prior holds it back from 0.5
    assert checks["natural_mortality"].size_bias > 0.2


def test_a_significant_drift_is_only_a_note_if_its_effect_is_too_small_to_matter(monkeypatch):
    for limit in ("MATERIAL_SIZE", "MATERIAL_F"):
        monkeypatch.setattr(f"otolith.diagnostics.assumptions.{limit}", 2.0)
    checks, values = examined(Adapt().fit(flawed("creep")[1]))
    assert (values["drift"]["p_value"] < 1e-6, checks["drift"].passed, checks["drift"].level) == (True, False, "note")


def test_year_effects_are_measured_and_a_drift_is_not_taken_for_them(clean):
    """With 13 values a year in two surveys, year effects as large as the other errors give about (1 + 6.5) / 2."""
    assert Refitter.of(clean).overdispersion < 1.5
    assert Refitter.of(StateSpace().fit(flawed("creep")[1])).overdispersion < 1.5
    assert 2 < Refitter.of(Adapt().fit(flawed("noisy")[1])).overdispersion < 7


def test_the_search_finds_the_top_of_a_fine_grid():
    fit = Adapt().fit(flawed("wrong M")[1])
    search = Search(Refitter.of(fit), Suspicion(MORTALITY, 0, 0.3, 3), 1.0).run()
    m = fit.data.tables["natural_mortality"]
    grid = {}
    for amount in np.linspace(-0.9, 0.3, 25):
        tables = {**fit.data.tables, "natural_mortality": m.with_values(m.values * np.exp(amount))}
        gain = Adapt().fit(replace(fit.data, tables=tables)).log_likelihood - fit.log_likelihood
        grid[amount] = gain - amount**2 / (2 * 0.4**2)
    assert search.best_support == pytest.approx(max(grid.values()), abs=0.1)
    assert search.best_amount == pytest.approx(max(grid, key=grid.get), abs=0.06)


@pytest.mark.parametrize(
    "model", [StateSpace(), Adapt(), KalmanEM(), VariableMortality(), DelayDifference()], ids=lambda model: model.name
)
def test_a_change_of_the_surveys_units_gains_nothing(model):
    """Models differ in whether their likelihood is a density of the values or of their logarithms."""
    data = flawed("clean")[1]
    fit = model.fit(data)
    assert Refitter.of(fit).gain(model.fit(with_surveys_times(data, lambda years: 0 * years + 0.2))) == pytest.approx(
        0, abs=0.05
    )


def test_a_production_model_is_tested_for_drift_but_has_no_m(tmp_path):
    data = otolith.read(copy_example("yellowfin", tmp_path))
    fit = SurplusProduction(other_starts=0).fit(data)
    assert list(examined(fit)[0]) == ["drift"]
    rescaled = fit.model.fit(with_surveys_times(data, lambda years: 0 * years + 0.2))
    assert Refitter.of(fit).gain(rescaled) == pytest.approx(0, abs=0.05)


def test_a_model_that_scales_the_catch_itself_is_not_tested_for_that(clean):
    scaled = StateSpace(catch_scaling=["2006-2010", "2011-2015", "2016-2020"]).fit(clean.data)
    assert "unreported_catch" not in examined(scaled)[1]


@given(st.floats(-0.1, 0.1), st.floats(0.5, 2), st.integers(1995, 2020))
def test_a_what_if_changes_only_its_own_years(creep, catch_factor, since):
    data = flawed("clean")[1]
    _, changed = WhatIf(creep=creep, catch_factor=catch_factor, since=since).applied_to(StateSpace(), data)
    for year in (since - 1, since, 2020):
        spring = changed.survey("Spring").index.on([year]) / data.survey("Spring").index.on([year])
        assert spring == pytest.approx(np.full((1, 7), np.exp(-creep * (year - since + 1))))
        catch = changed.catch.on([year]) / data.catch.on([year])
        assert catch == pytest.approx(np.full((1, 8), catch_factor if year >= since else 1))


def test_every_fleet_takes_its_share_of_unreported_catch():
    data = otolith.read(reference("working-groups", "her-6a7bc-2020"))
    doubled = with_catch_times(data, lambda years: 0 * years + 2)
    assert len(doubled.fleets) == len(data.fleets) == 2
    for new, old in zip([doubled, *doubled.fleets], [data, *data.fleets], strict=True):
        np.testing.assert_allclose(new.catch.values, 2 * old.catch.values)


def test_effort_is_worth_more_as_catchability_creeps(tmp_path):
    data = otolith.read(copy_example("yellowfin", tmp_path))
    data = replace(data, effort=data.catch)
    _, changed = WhatIf(creep=0.1, since=1967).applied_to(SurplusProduction(), data)
    assert (changed.effort.values / data.effort.values)[-2:, 0] == pytest.approx([1, np.exp(0.1)])


def test_the_other_models_share_the_leads_caution():
    settings = {"diagnostics": {"peels": 0, "leave_out": False}, "advice": {"enabled": False}}
    settings["robustness"] = {"enabled": False}
    done = otolith.assess(flawed("creep")[1], ["adapt", "kalman-em"], settings=settings, jobs=1)
    (check,) = (check for check in done.outcomes["kalman-em"].checks if check.counts)
    assert (check.name, check.text.endswith("This was found with adapt.")) == ("drift", True)
