"""Noise-free data, simulated here by the paper's equations, must give back the truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from adapt.simulated_cohorts import AGES, SELECTIVITY, WEIGHT, YEARS, M, assert_recovers, frame, stock_of, truth
from hypothesis import given, settings
from hypothesis import strategies as st

import otolith
from otolith import Adapt, ObservationSet, Survey


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from(["pope", "baranov"]), st.booleans(), st.sampled_from([1.0, 0.6]))
def test_scenario_b(seed, cohort, plus_group, ratio):
    n, f, catch = truth(seed, cohort, plus_group, ratio)
    stock = stock_of(catch, Survey.from_frame("January", frame(0.01 * n[:, :5])), plus_group=plus_group)
    assert_recovers(Adapt(cohort=cohort, oldest_ratio=ratio).fit(stock), n, f)


@pytest.mark.parametrize("plus_group", [True, False])
@pytest.mark.parametrize("residuals", ["log", "raw"])
def test_scenario_a_estimates_the_whole_f_matrix(plus_group, residuals):
    n, f, catch = truth(plus_group=plus_group, wobble=0.2)
    survey = Survey.from_frame("January", frame(0.01 * n), se=frame(0.002 * n))
    stock = stock_of(catch, survey, plus_group=plus_group, catch_se=frame(0.1 * catch))
    fit = Adapt(catch="with-error", oldest="estimate", weights="supplied", residuals=residuals).fit(stock)
    assert sum(name.startswith("f[") for name in fit.estimates) == f.size
    assert_recovers(fit, n, f)


@pytest.mark.parametrize("plus_group", [True, False])
def test_oldest_cohorts_can_be_estimated(plus_group):
    n, f, catch = truth(plus_group=plus_group, wobble=0.2)
    stock = stock_of(catch, Survey.from_frame("January", frame(0.01 * n)), plus_group=plus_group)
    assert_recovers(Adapt(cohort="baranov", oldest="estimate").fit(stock), n, f)


def test_the_papers_scenario_b_with_an_intercept_and_a_fleets_catch_rate():
    n, f, catch = truth(cohort="pope")
    share = np.array([0.2, 0.4, 0.5, 0.7, 0.8, 0.6])
    full = (n[:-1] * f * share)[:, 3:].sum(axis=1) / n[:-1, 3:].sum(axis=1)
    exploitable = (WEIGHT * n[:-1] * (1 - np.exp(-f - M)) / (f + M) * f * share / full[:, None]).sum(axis=1)
    surveys = [
        Survey.from_frame("one", frame(0.01 * n[:, :5])),
        Survey.from_frame("two", frame(3 + 0.02 * n[:, :2])[-6:]),
        Survey.from_frame(
            "trawl",
            pd.Series(0.5 * exploitable, YEARS[:-1]),
            measures="exploitable-biomass",
            fleet_catch=frame(catch * share),
        ),
    ]
    fit = Adapt(relation={"two": "intercept"}, fully_recruited="4-6").fit(stock_of(catch, *surveys))
    assert_recovers(fit, n, f)
    assert fit.estimates["intercept[two, age 2]"].estimate == pytest.approx(3)
    assert fit.estimates["catchability[trawl]"].estimate == pytest.approx(0.5)


def test_timing_powers_biomass_and_a_survey_plus_group():
    n, f, catch = truth(cohort="pope")
    autumn = n[:-1] * np.exp(-0.7 * (f + M))
    pooled = np.column_stack([autumn[:, :3], autumn[:, 3:].sum(axis=1)])
    spawners = (n[:-1] * [0, 0.2, 0.8, 1, 1, 1] * WEIGHT * np.exp(-0.2 * f - 0.3 * M)).sum(axis=1)
    surveys = [
        Survey.from_frame("pooled", frame(2 * pooled**0.8), timing=(0.6, 0.8), plus_group=True),
        Survey.from_frame(
            "mass",
            pd.Series(autumn[:, 1:] @ WEIGHT[1:], YEARS[:-1]),
            timing=(0.7, 0.7),
            measures="biomass",
            covers=(2, 6),
        ),
        Survey.from_frame("eggs", pd.Series(7 * spawners, YEARS[:-1]), measures="ssb"),
    ]
    fit = Adapt(relation={"pooled": "power"}).fit(
        stock_of(catch, *surveys, f_before_spawning=0.2, m_before_spawning=0.3)
    )
    assert_recovers(fit, n, f)
    np.testing.assert_allclose(fit.trajectories["ssb"].estimate, spawners, rtol=1e-6)
    assert fit.estimates["power[pooled, age 4]"].estimate == pytest.approx(0.8)


@pytest.mark.parametrize("catch_is", ["exact", "with-error"])
@pytest.mark.parametrize("pattern", [None, SELECTIVITY.tolist()])
def test_ages_without_an_index_are_tied(pattern, catch_is):
    n, f, catch = truth()
    stock = stock_of(catch, Survey.from_frame("old", frame(0.01 * n[:-1, 3:4], first_age=4)))
    fit = Adapt(cohort="baranov", partial_recruitment=pattern, catch=catch_is).fit(stock)
    assert_recovers(fit, n, f)
    assert any("Not estimated in 2012: ages 1-3" in warning for warning in fit.warnings)


def test_zero_catches_follow_the_stated_rules():
    n, _, catch = truth()
    catch[:, 0], catch[4, 2], catch[6, 5] = 0, 0, 0
    fit = Adapt().fit(stock_of(catch, Survey.from_frame("s", frame(n[:-1, 1:4], first_age=2))))
    assert fit.converged
    assert (fit.fishing_mortality[1] == 0).all()
    assert fit.fishing_mortality.loc[2005, 3] == 0
    assert fit.numbers.loc[2012, 1] == pytest.approx(np.exp(np.log(fit.numbers.loc[2009:2011, 1]).mean()))
    assert any("Zero catch in 2007 (age 6) is replaced" in warning for warning in fit.warnings)


@pytest.mark.parametrize("wrap", [lambda x: x, np.abs], ids=["analytic", "defeats the complex step"])
def test_a_users_own_observation_set(wrap):
    n, f, catch = truth(cohort="pope")

    def mean_age(numbers, f, bias):
        return bias * wrap(numbers * numbers.columns).sum(axis=1) / numbers.sum(axis=1)

    observed = Survey.from_frame("mean age", pd.Series(1.1 * n[:-1] @ AGES / n[:-1].sum(axis=1), YEARS[:-1]))
    stock = stock_of(catch, Survey.from_frame("young", frame(n[:-1, :1]))).with_survey(observed)
    fit = Adapt(observation_sets=[ObservationSet("mean age", mean_age, {"bias": 1.0})]).fit(stock)
    assert_recovers(fit, n, f)
    assert fit.estimates["bias[mean age]"].estimate == pytest.approx(1.1)


def test_standard_errors_match_the_spread_of_estimates():
    n, _, catch = truth(cohort="pope")
    rng, fits = np.random.default_rng(1), []
    for _ in range(100):
        index = 0.01 * n[:-1, :5] * np.exp(rng.normal(0, 0.05, (12, 5)))
        fits.append(
            Adapt(intervals="indices").fit(stock_of(catch, Survey.from_frame("s", frame(index)))).trajectories["ssb"]
        )
    assert np.std([ssb.estimate[-1] for ssb in fits]) == pytest.approx(np.mean([ssb.se[-1] for ssb in fits]), rel=0.2)


def test_bounds_hold_and_are_reported():
    n, _, catch = truth(cohort="pope")
    stock = stock_of(catch, Survey.from_frame("s", frame(0.01 * n[:, :5])))
    fit = Adapt(bounds={"catchability[s, age 2]": (0.02, 1)}).fit(stock)
    assert fit.estimates["catchability[s, age 2]"].estimate == pytest.approx(0.02)
    assert "catchability[s, age 2]" in fit.at_bound


def test_supplied_weights_need_errors(whiting):
    with pytest.raises(otolith.InputError, match=r"adapt\.weights.*'Winter trawl' has no standard errors"):
        Adapt(weights="supplied").fit(whiting)
    halves = tuple(replace(s, cv=s.index.with_values(s.index.values * 0 + 0.5)) for s in whiting.surveys)
    weighted, equal = Adapt(weights="supplied").fit(replace(whiting, surveys=halves)), Adapt().fit(whiting)
    assert weighted.objective == pytest.approx(4 * equal.objective)
    np.testing.assert_allclose(weighted.parameters, equal.parameters, rtol=1e-5)
