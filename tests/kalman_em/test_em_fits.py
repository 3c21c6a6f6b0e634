"""Whole fits: recovery of simulated truth, real stocks, and what diagnostics ask of a model."""

import pickle
import tomllib
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from agreement import agreement, sam_history
from numpy.testing import assert_allclose
from reference import STOCKS, reference

import otolith
from otolith import KalmanEM
from otolith.models.base import Run
from otolith.settings import merge

QUICK = {"recruitment_order": 0, "starts": 1}


def simulated(seed=0, **design):
    return KalmanEM.design(**design).simulate(np.random.default_rng(seed))


@pytest.fixture(scope="module")
def fit():
    return KalmanEM(**QUICK).fit(simulated(surveys=2, missing=0.1, years=25, ages=4).data)


LOOSE = ("plus-group-lightly-fished", "seasonal")  # one replicate's error in scale can pass 20%, or 2 standard errors


def study_cases(*, loose=False):
    for name in ("removal", "observation", "recruitment"):
        study = tomllib.loads((files("otolith.examples") / "studies" / f"kalman-em-{name}.toml").read_text("utf-8"))
        for label, changes in study["cases"].items():
            if label not in ("unanchored", "wrong-anchor") and (label in LOOSE) == loose:  # the two show it failing
                yield pytest.param(merge(study, changes), id=f"{name}-{label}")


@pytest.mark.parametrize("case", list(study_cases()))
def test_every_form_recovers_simulated_truth(case):
    truth = simulated(**case["simulate"].get("design", {}))
    found = KalmanEM(**case["estimate"]["em"]).fit(truth.data)
    assert found.converged
    assert np.diff(found.tables["convergence"].estimate).max() < 1e-9
    for name in ("ssb", "recruitment"):
        ours, true = found.trajectories[name], truth.trajectories[name].estimate
        assert np.median(np.abs(ours.estimate / true - 1)) < 0.2
        if found.statistics.get("exploitation") != "separable":  # whose fit warns that its intervals are too narrow
            assert np.mean(np.abs(ours.estimate - true) < 3 * ours.se) > 0.85
    for name, true in truth.parameters.items():
        if name in found.estimates and "_sd" not in name:
            estimate, se = found.estimates[name]
            if name in found.at_bound or (name.startswith("selectivity") and estimate == 1):  # these have no error
                assert estimate == pytest.approx(true, rel=0.1), name
            else:
                assert abs(estimate - true) <= 4 * se, name


@pytest.mark.parametrize("case", list(study_cases(loose=True)))
def test_forms_with_a_loose_scale_recover_the_truth_over_several_replicates(case):
    errors, covered = [], []
    for seed in range(6):
        truth = simulated(seed, **case["simulate"]["design"])
        found = KalmanEM(**case["estimate"]["em"]).fit(truth.data)
        assert found.converged
        for name in ("ssb", "recruitment"):
            ours, true = found.trajectories[name], truth.trajectories[name].estimate
            errors.append(np.abs(ours.estimate / true - 1))
            covered.append(np.abs(ours.estimate - true) < 3 * ours.se)
    assert np.median(errors) < 0.2
    assert np.mean(covered) > 0.85


def test_intervals_cover_and_residuals_are_standard_normal_when_the_model_is_exact():
    covered, residuals = [], []
    model = KalmanEM(**QUICK, errors="constant", form="observation")  # two sources tell Q from R
    for seed in range(12):
        truth = simulated(seed, tables="exploitation", errors="constant", ages=4)
        found = model.fit(truth.data)
        ssb, true = found.trajectories["ssb"], truth.trajectories["ssb"].estimate
        covered.append((ssb.low < true) & (true < ssb.high))
        residuals.append(model.one_step_residuals(found)["catch"].values)
    assert 0.88 < np.mean(covered) < 0.99
    assert abs(np.mean(residuals)) < 0.07
    assert np.std(residuals) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("order", "cv"), [(0, 0.25), (1, 0.08)])
def test_aic_finds_the_order(order, cv):
    truth = simulated(recruitment_order=order, recruitment_cv=cv, tables="exploitation", surveys=0, catch_cv=0.05)
    found = KalmanEM(starts=1).fit(truth.data)
    assert found.statistics["recruitment_order"] == order
    assert found.tables["orders"].recruitment_order.tolist() == [0, 1, 2, 3]
    given_up = found.tables["orders"].query("objective.isna()").recruitment_order
    assert len(given_up)
    assert KalmanEM(starts=1, recruitment_order=int(given_up.min())).fit(truth.data).aic > found.aic + 10


def test_least_squares_is_biased_where_em_is_not():
    truth = simulated(catch_follows="survey", errors="constant", recruitment_cv=0.15, survey_cv=0.1, years=120)
    shared = QUICK | {"errors": "constant", "anchor_cv": "none", "catchability_plateau": 2}
    em, squares = (
        np.mean(KalmanEM(**shared, method=method).fit(truth.data).trajectories["ssb"].estimate)
        / np.mean(truth.trajectories["ssb"].estimate)
        for method in ("em", "least-squares")
    )
    assert em == pytest.approx(1, abs=0.05)
    assert squares < 0.85


def test_a_survey_covariate_is_recovered():
    data = simulated(survey_cv=0.1).data
    index = data.surveys[0].index
    warmed = index.with_values(index.values * (1 + 0.15 * data.covariates["temperature"].values))
    model = KalmanEM(**QUICK, survey_covariates={"survey1": ["temperature"]})
    effect = model.fit(data.with_series({"survey1": warmed})).estimates["survey_effect[survey1, temperature]"]
    assert effect.estimate == pytest.approx(0.15, abs=0.03)


@pytest.mark.parametrize("first_age", [0, 1, 3])
def test_recruits_follow_the_spawners_of_their_birth_year(first_age):
    data = simulated(ages=4, years=25).data
    tables = {kind: replace(table, first_age=first_age) for kind, table in data.tables.items()}
    survey = replace(data.surveys[0], index=replace(data.surveys[0].index, first_age=first_age))
    data = replace(data, tables=tables, surveys=(survey,), fbar_ages=None)
    held = {"recruits_per_spawner": 0.5} | {f"process_sd[age {first_age + a}]": 1e-6 for a in (1, 2)}
    found = KalmanEM(**QUICK, stock_recruit="linear", fixed=held).fit(data)
    terms = found.tables["recruitment_components"].pivot(index="year", columns="series", values="estimate")
    for year in (1990, 2000):
        assert terms.loc[year].sum() == pytest.approx(found.trajectories["recruitment"].at(year))
        assert terms.loc[year, "stock-recruit"] == pytest.approx(0.5 * found.trajectories["ssb"].at(year - first_age))


@pytest.mark.parametrize("errors", ["proportional", "constant"])
def test_units_only_rescale_the_answers(fit, errors):
    model = fit.model.replace(errors=errors)
    factors = {"catch": 1e3, "survey1": 1e-3, "survey2": 1e6}
    rescaled = fit.data.with_series({n: t.with_values(t.values * factors[n]) for n, t in fit.data.series().items()})
    one, other = model.fit(fit.data), model.fit(rescaled)
    assert_allclose(other.numbers, 1e3 * one.numbers, rtol=1e-4)
    assert_allclose(other.trajectories["fbar"].se, one.trajectories["fbar"].se, rtol=1e-3)


def test_f_and_m_carry_the_numbers_to_the_catch(fit):
    assert_allclose(fit.numbers * np.exp(-0.15) * -np.expm1(-fit.fishing_mortality), fit.data.catch.values)
    assert_allclose(fit.trajectories["fbar"].estimate, fit.fishing_mortality[[3, 4]].mean(axis=1))
    assert_allclose(fit.trajectories["catch"].estimate, fit.data.catch_biomass())


def test_a_profile_agrees_with_the_standard_error():
    data = simulated(tables="exploitation", surveys=0).data
    model = KalmanEM(**QUICK, transition="survival")
    free = model.fit(data)
    value, se = free.estimates["survival"]
    held = [model.replace(fixed={"survival": value + s}).run(data, Run(free, errors=False)) for s in (-se, se)]
    assert np.mean([side.objective for side in held]) - free.objective == pytest.approx(0.5, abs=0.05)
    assert np.isnan(held[0].estimates["survival"].se)
    assert_allclose(free.natural_mortality.values, -np.log(value))


def test_the_anchored_log_likelihood_falls_on_both_sides_of_the_estimate(fit):
    value, se = fit.estimates["mean_recruitment"]
    for shift in (-0.2 * se, 0.2 * se):
        held = fit.model.replace(fixed={"mean_recruitment": value + shift}).run(fit.data, Run(fit, errors=False))
        assert held.log_likelihood < fit.log_likelihood


@pytest.mark.parametrize(("f_ratio_sd", "tenths"), [(0.0, 1), (0.35, 3.5)])
def test_intervals_allow_for_an_error_in_the_anchors_ratio(fit, f_ratio_sd, tenths):
    """With `f_ratio_sd` at 0 there remains half of the anchor's CV, a tenth."""
    se = fit.model.replace(f_ratio_sd=f_ratio_sd).fit(fit.data).trajectories["ssb"].se
    low, high = (fit.model.replace(anchor_ratio=r).fit(fit.data).trajectories["ssb"].estimate for r in (1.1, 1 / 1.1))
    assert np.median(tenths * (high - low) / 2 / se) == pytest.approx(1, abs=0.35)


def test_warm_and_jittered_starts_reach_the_cold_optimum(fit):
    assert fit.model.run(fit.data, Run(jitter=0.3, seed=1)).objective == pytest.approx(fit.objective, abs=1e-6)
    for data in (fit.data.peel(2), fit.data.without("survey1")):
        warm = fit.model.run(data, Run(start=fit, errors=False))
        assert warm.objective == pytest.approx(fit.model.fit(data).objective, abs=1e-6)


def test_gaps_are_predicted_but_have_no_residual(fit):
    assert fit.model.prepare(fit.data) == fit.data
    residuals = fit.model.one_step_residuals(fit)
    assert any(np.isnan(survey.index.values).any() for survey in fit.data.surveys)
    for survey in fit.data.surveys:
        assert (fit.observations[survey.name].predicted > 0).all()
        assert (np.isnan(residuals[survey.name].values) == np.isnan(survey.index.values)).all()


def test_a_loaded_fit_simulates_data_that_scatter_as_fitted(fit):
    loaded, rng = pickle.loads(pickle.dumps(fit)), np.random.default_rng(0)
    draws = [loaded.model.simulate(loaded, rng) for _ in range(30)]
    series = fit.observations["survey1"]
    new = np.array([draw.data.survey("survey1").index.values for draw in draws])
    assert (np.isnan(new) == np.isnan(series.observed.values)).all()
    assert all(draw.data.catch == fit.data.catch for draw in draws)
    assert 1 < np.nanstd((new - series.predicted) / series.sd) < 1.3
    ssb = np.mean([draw.trajectories["ssb"].estimate for draw in draws], axis=0)
    assert_allclose(ssb, fit.trajectories["ssb"].estimate, rtol=0.05)


def test_an_observed_catch_is_simulated_afresh_and_refits_to_its_truth():
    model = KalmanEM(**QUICK)
    first = model.fit(simulated(tables="exploitation", surveys=0).data)
    again = model.simulate(first, np.random.default_rng(1))
    assert again.data.catch != first.data.catch
    assert_allclose(model.fit(again.data).trajectories["ssb"].estimate, again.trajectories["ssb"].estimate, rtol=0.2)


def test_a_survey_after_the_last_catch_starts_the_forecast(fit):
    found = fit.model.fit(fit.data.with_series({"catch": fit.data.catch.cut(range(1981, 2005))}))
    state = found.terminal
    assert state.year == 2005
    assert np.isnan(found.trajectories["fbar"].at(2005))
    assert_allclose(state.f, found.fishing_mortality.loc[2004])
    assert np.linalg.eigvalsh(state.covariance).min() > -1e-10
    recruits = found.trajectories["recruitment"]
    assert np.sqrt(state.covariance[0, 0]) == pytest.approx(np.log(recruits.high / recruits.estimate)[-1] / 1.96, 1e-3)
    assert state.covariance[2, 4 + 1] < 0  # more survivors at age 3 mean a lower F at age 2


@pytest.mark.parametrize("name", STOCKS)
def test_real_stocks_agree_with_sam_under_the_defaults(name):
    found = KalmanEM().fit(otolith.read(reference("stocks", name)))
    assert agreement(found, name).agrees
    assert found.scale_from == "a tuned cohort analysis"
    assert np.isfinite(found.terminal.covariance).all()


@pytest.mark.parametrize(("name", "least"), [("nscod", 0.9), ("nsher", 0.99), ("nssaithe", 0.7)])
def test_the_simple_pilot_follows_sam(name, least):
    found = KalmanEM(anchor_ratio=1).run(otolith.read(reference("stocks", name)), Run(errors=False))
    sam, ssb = sam_history(name).ssb, found.trajectories["ssb"].frame().set_index("year").estimate
    assert found.converged
    assert ssb.corr(sam) > least
    assert ssb.iloc[:-4].corr(sam) > 0.9
    assert (ssb / sam).median() == pytest.approx(1, abs=0.15)
