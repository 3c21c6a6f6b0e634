"""What the headline, the warnings and the rows say of the numbers."""

from dataclasses import replace

import numpy as np
import pytest
from reference import reference

import otolith
from otolith.config.loading import load_setup
from otolith.examples import copy_example
from otolith.results.formatting import figure


def advise(fit, **chosen):
    return otolith.advise(fit, **({"msy_replicates": 100} | chosen))


def official_fit(*folder):
    setup = load_setup(reference(*folder), reference(*folder, "model.cfg"))
    return setup.model("state-space").fit(setup.data)


@pytest.fixture(scope="module")
def fit(whiting):
    return otolith.StateSpace().fit(whiting)


@pytest.fixture(scope="module")
def spring_herring():
    return official_fit("extensions", "WBSS")


def test_when_no_f_is_precautionary_there_is_no_headline_catch(fit):
    """The pairs are made so poor that the stock cannot stay where it now is, even unfished."""
    recruitment = fit.trajectories["recruitment"]
    poor = replace(recruitment, estimate=recruitment.estimate / 50)
    unproductive = replace(fit, trajectories={**fit.trajectories, "recruitment": poor})
    advice = advise(unproductive, blim=40_000)
    assert "no F is precautionary" in advice.headline and "Blim (40,000 t)" in advice.headline
    assert "msy_rule" not in set(advice.options.scenario) and "kobe" not in advice.exhibits
    assert "proxy" not in repr(advice)
    assert advise(unproductive, blim=40_000, fmsy=0.2).options.scenario[0] == "msy_rule"


def test_a_stock_that_cannot_reach_blim_is_closed_without_a_target_f(fit):
    advice = advise(fit, blim=5e6)
    assert (advice.options.scenario[0], advice.options.catch[0]) == ("msy_rule", 0)
    assert "stays below Blim even without one" in advice.headline


def test_herrings_illustration_gives_the_last_catch_and_that_at_recent_recruitment():
    fit = official_fit("stocks", "nsher")
    advice = advise(fit)
    points = advice.reference_points.set_index("name").estimate
    lower = advise(fit, fmsy=points["fmsy_recent"], blim=points["blim"], btrigger=points["btrigger"]).options.catch[0]
    assert lower < 0.8 * advice.options.catch[0]
    assert f"it is {figure(points['fmsy_recent'])} and the catch {figure(lower)}." in advice.headline
    assert "against 518,832 caught in 2014" in advice.headline


def test_saithes_risk_is_many_times_that_of_a_fixed_f():
    fit = official_fit("stocks", "nssaithe")
    advice = advise(fit, fmsy=0.36, blim=150_000, btrigger=150_000, draws=4000)
    at_fixed_f = advice.forecast.query("scenario == 'fmsy' and quantity == 'ssb' and year == 2020").low.item()
    assert at_fixed_f > 165_000  # its 2.5th percentile
    assert advice.options.risk_below_blim[0] == pytest.approx(3.0, abs=0.8)


def test_a_spring_spawner_that_is_judged_in_its_own_year_gets_the_risk_after_the_catch_too(spring_herring):
    points = {"fmsy": 0.8, "blim": 75_000, "btrigger": 75_000}
    advice = advise(spring_herring, **points, affected_ssb="same-year")
    rule = advice.options.iloc[0]
    assert rule.risk_below_blim < 5 < rule.next_risk_below_blim
    assert f"and in 2019 {rule.next_risk_below_blim:.1f}%" in advice.headline
    assert "limit of 5%" in repr(advice)
    points = {"fmsy": 0.8, "blim": 90_000, "btrigger": 90_000}
    advice, mended = advise(spring_herring, **points, affected_ssb="same-year"), advise(spring_herring, **points)
    assert advice.options.next_size[0] < mended.options.next_size[0] == pytest.approx(90_000)


def test_the_fleets_add_up_and_provisional_rows_say_so(spring_herring):
    rows = advise(spring_herring, fmsy=0.31, blim=90_000, btrigger=150_000, fpa=0.45).options.set_index("scenario")
    for total in ("catch", "fbar"):
        np.testing.assert_allclose(rows.filter(regex=rf"{total}_\d").sum(axis=1), rows[total], equal_nan=False)
    assert set(rows.index[rows.basis.str.contains("provisional")]) == {"fmsy_lower", "fmsy_upper", "flim", "bpa"}


def test_a_record_year_class_in_the_last_year_is_pointed_out(fit):
    recruitment, points = fit.trajectories["recruitment"], {"fmsy": 0.3, "blim": 7e4, "btrigger": 1e5, "draws": 0}
    record = replace(recruitment, estimate=np.append(recruitment.estimate[:-1], 3 * recruitment.estimate[:-2].max()))
    advice = advise(replace(fit, trajectories={**fit.trajectories, "recruitment": record}), **points)
    assert "Recruitment in 2025 is 3.0 times the largest before 2024" in repr(advice)
    assert "times the largest" not in repr(advise(fit, **points))


def test_points_agreed_for_ssb_give_only_an_illustration_in_a_model_without_ages(whiting, tmp_path):
    advice = advise(otolith.DelayDifference().fit(whiting), fmsy=0.3, blim=7e4, btrigger=1e5, stock_type=2)
    assert advice.headline.startswith("An illustration") and "risk" not in advice.headline
    assert "This model has recruited biomass" in repr(advice)
    assert "do not apply: stock_type" in " ".join(advice.assumptions)
    series = otolith.read(copy_example("yellowfin", tmp_path / "y"))
    own = otolith.DelayDifference(natural_mortality=0.6, rho=1, omega=0).fit(series)
    assert advise(own, fmsy=0.3, blim=200, btrigger=300).headline.startswith("The harvest rule")


def test_the_headline_names_a_users_own_rule_and_the_year_of_each_note(fit):
    points = {"fmsy": 0.3, "blim": 7e4, "btrigger": 1e5, "draws": 0}
    assert "set as msy_rule (F = 0.500) gives" in advise(fit, **points, scenarios={"msy_rule": {"f": 0.5}}).headline
    note = advise(fit, **points, intermediate={"catch": 1e9}).options.note[0]
    assert note.startswith("no catch, since") and "; in 2025 the stock cannot supply" in note
