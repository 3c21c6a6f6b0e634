"""What sets the size of the stock, the statuses when nothing does, and that their remedies work."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import reference

import otolith
from otolith import KalmanEM
from otolith.data import Survey
from otolith.models.base import Run
from otolith.models.kalman_em.inputs import Inputs
from otolith.models.kalman_em.tuned_pilot import TunedPilot

QUICK = {"recruitment_order": 0, "starts": 1}
Q = "catchability[survey1, age 3]"


def simulated(seed=0, **design):
    return KalmanEM.design(**{"ages": 6, "years": 25, "plus_group": True} | design).simulate(
        np.random.default_rng(seed)
    )


def scaled(data, name, where, factor):
    values = data.series()[name].values.copy()
    values[where] *= factor
    return data.with_series({name: data.series()[name].with_values(values)})


def over_truth(fit, truth):
    return fit.trajectories["ssb"].estimate / truth.trajectories["ssb"].estimate


def warned(fit, words):
    return any(words in warning for warning in fit.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_the_tuned_pilot_recovers_a_stock_without_noise(seed):
    rng = np.random.default_rng(seed)
    exact = {"process_cv": 0, "survey_cv": 0, "catch_cv": 0, "exploitation_sd": 0}
    truth = simulated(seed, **exact, exploitation=rng.uniform(0.1, 0.5), natural_mortality=rng.uniform(0.1, 0.4))
    pilot = TunedPilot(truth.data, truth.data.at("natural_mortality"), 1.0).pilot
    assert_allclose(pilot.numbers[:, 2:], 1e3 * truth.data.surveys[0].index.values[:, 2:], rtol=0.02)


def test_the_pilots_leverage_is_its_response_to_the_ratio():
    data = simulated().data
    low, middle, high = (TunedPilot(data, data.at("natural_mortality"), r).pilot for r in (1 / 1.05, 1, 1.05))
    response = np.log(low.numbers / high.numbers)[:, -2].mean() / (2 * np.log(1.05))
    assert middle.leverage == pytest.approx(response, rel=0.1)


def test_the_plus_group_corrects_much_of_a_wrong_ratio_unless_the_ratio_is_given():
    truth = simulated(ages=5)  # the oldest true age is fished 1.2 times as hard as the two before
    fits = [KalmanEM(**QUICK, anchor_ratio=ratio).fit(truth.data) for ratio in ("auto", 1, 1.2)]
    tuned, wrong, right = (np.log(over_truth(fit, truth)).mean() for fit in fits)
    assert abs(tuned) < wrong / 2
    assert abs(right) < wrong / 2
    assert [fit.scale_from for fit in fits[:2]] == ["a tuned cohort analysis", "a simple cohort analysis"]
    assert warned(fits[0], "borrowed from a cohort analysis at age 4-5")


def test_a_saved_fit_keeps_its_pilot_and_units_only_rescale_it():
    data = simulated(missing=0.2).data
    fit = KalmanEM(**QUICK).fit(data)
    residuals = fit.model.one_step_residuals(pickle.loads(pickle.dumps(fit)))["survey1"].values
    afresh = replace(fit, optimum={key: value for key, value in fit.optimum.items() if "pilot" not in key})
    assert_allclose(residuals, fit.model.one_step_residuals(afresh)["survey1"].values, atol=1e-6)
    other = fit.model.fit(scaled(scaled(data, "catch", ..., 1e3), "survey1", ..., 1e-4))
    assert_allclose(other.numbers, 1e3 * fit.numbers, rtol=1e-3)


def test_a_held_catchability_sets_the_scale_in_place_of_the_anchor():
    truth = simulated(ages=4, plus_group=False, survey_cv=0.1)  # the anchor's ratio is wrong for four ages
    model = KalmanEM(**QUICK, fixed={Q: 1e-3})
    fit, both = model.fit(truth.data), model.replace(anchor_cv=0.2).fit(truth.data)
    assert over_truth(fit, truth).mean() == pytest.approx(1, abs=0.06)
    assert not fit.scale_from
    assert over_truth(both, truth).mean() > 1.1
    assert warned(both, "Set anchor_cv='none' to trust the catchability")
    assert model.replace(anchor_cv="none").fit(truth.data).objective == fit.objective


def test_a_profile_over_a_catchability_keeps_the_anchor():
    fit = KalmanEM(**QUICK).fit(simulated().data)
    held = fit.model.replace(fixed={Q: fit.estimates[Q].estimate}).run(fit.data, Run(fit, errors=False))
    assert held.objective == pytest.approx(fit.objective, abs=1e-5)


def test_an_unbounded_stock_is_mended_by_either_remedy():
    truth = simulated(plus_group=False, years=40, ages=5)
    model = KalmanEM(**QUICK, anchor_cv="none")
    assert model.fit(truth.data).status == "abundance is unbounded"
    for remedy in ({"anchor_cv": 0.2}, {"fixed": {Q: 1e-3}}):
        fit = model.replace(**remedy).fit(truth.data)
        assert fit.converged
        assert over_truth(fit, truth).mean() == pytest.approx(1, abs=0.2)


def test_old_fish_cannot_hide_behind_a_selectivity_near_zero():
    model, folder = KalmanEM(**QUICK, known_exploitation={2005: 0.8}), reference("stocks", "grlcod")
    fit = model.fit(otolith.read(folder, first_age=3, plus_group=9))
    if fit.converged:
        assert 7664 / 5 < fit.trajectories["ssb"].at(1976) < 5 * 7664  # SAM's
    else:
        assert "biomass hides" in fit.status
        assert "data.plus_group=7" in fit.remedy
    pooled = model.fit(otolith.read(folder, first_age=3, plus_group=7))
    assert "hides" not in pooled.status
    assert 7664 / 5 < pooled.trajectories["ssb"].at(1976) < 5 * 7664  # SAM's


@pytest.mark.parametrize("year", [10, -1])
@pytest.mark.parametrize("settings", [{}, {"known_exploitation": {1981: 0.3}}])
def test_a_closed_year_has_no_catch_and_no_f(year, settings):
    fit = KalmanEM(**QUICK, **settings).fit(scaled(simulated().data, "catch", year, 0.0))
    assert fit.converged
    assert [fit.trajectories[name].estimate[year] for name in ("catch", "fbar")] == [0, 0]


def test_a_last_catch_that_the_stock_cannot_supply_fails_until_that_year_is_left_out():
    data = scaled(simulated(survey_cv=0.1).data, "catch", (-1, slice(3)), 5.0)
    fit = KalmanEM(**QUICK).fit(data)
    assert fit.status == "catch exceeds the stock in 2005"
    assert "data.last_year=2004" in fit.remedy
    assert KalmanEM(**QUICK).fit(data.peel(1)).converged


def test_a_survey_given_twice_fails_until_one_is_dropped():
    data = simulated().data
    part = data.surveys[0].index.cut(range(1990, 2006))
    twice = replace(data, surveys=(*data.surveys, Survey("late", part.with_values(1000 * part.values))))
    fit = KalmanEM(**QUICK).fit(twice)
    assert fit.status == "surveys repeat one another"
    assert "data.drop_surveys=['late']" in fit.remedy
    assert KalmanEM(**QUICK).fit(twice.without("late")).converged


def test_a_falling_selectivity_is_pointed_out_and_a_lower_ratio_allows_for_it():
    surveys = ["BTS-Isis-early", "BTS-Combined (all)"]
    plaice = otolith.read(reference("working-groups", "ple-nsea-2022"), surveys=surveys)
    usual, one, lower = (KalmanEM(**QUICK, anchor_ratio=r).run(plaice, Run(errors=False)) for r in ("auto", 1, 0.6))
    assert warned(usual, "the stock is understated")
    assert lower.trajectories["ssb"].estimate.mean() > 1.2 * one.trajectories["ssb"].estimate.mean()


@pytest.mark.parametrize(("where", "factor"), [((..., -1), 0.0), (slice(5, 13), np.nan), ((..., slice(4)), 0.0)])
def test_catches_that_cannot_be_tuned_to_get_the_simple_pilot(where, factor):
    model = KalmanEM()
    assert not Inputs(model, scaled(simulated().data, "catch", where, factor)).tuned
    assert Inputs(model, simulated().data).tuned
