"""Free q(t), state-dependent variances and seasonal exploitation, each against a filter written another way."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from otolith import InputError, KalmanEM
from otolith.models.kalman_em.estimation import restore

QUICK = {"recruitment_order": 0, "starts": 1}
AGES, M = 4, 0.3
SHIFT = np.eye(AGES, k=-1)


def simulated(seed=0, **design):
    return KalmanEM.design(**{"ages": AGES, "years": 25} | design).simulate(np.random.default_rng(seed))


def initial_state(fit):
    likelihood, values = restore(fit)
    return likelihood.initial(values)


def process_cvs(value):
    """The oldest age shares the CV of the one before."""
    return value.filter(like="process_sd").to_numpy()[[0, 1, 1]]


def update(x, p, h, r, error):
    """Eqs. 16-18, and the observation's log density."""
    variance = h @ p @ h.T + r
    gain = np.linalg.solve(variance, h @ p).T
    scale = np.sqrt(np.diag(variance))
    density = multivariate_normal(cov=variance / np.outer(scale, scale)).logpdf(error / scale) - np.log(scale).sum()
    return x + gain @ error, p - gain @ h @ p, density


def test_a_free_catchability_is_equation_2_in_statsmodels():
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    data = simulated(catch_follows="survey", errors="constant").data
    paper = {"errors": "constant", "catch_timing": "start", "catchability_plateau": 1}
    fit = KalmanEM(**QUICK, **paper, yearly_catchability=["survey1"], fixed={"catchability[survey1, age 1]": 1e-3}).fit(
        data
    )
    value, (likelihood, values) = fit.parameters.estimate, restore(fit)
    q = 1e-3 * value.filter(like="catchability_year").to_numpy()
    peer = KalmanSmoother(AGES, AGES)
    peer.bind(data.surveys[0].index.values.copy())
    process = np.append(value["recruitment_sd"], process_cvs(value)) * likelihood.layout.process_size[0]
    peer["transition"], peer["selection"], peer["state_cov"] = np.exp(-M) * SHIFT, np.eye(AGES), np.diag(process**2)
    peer["state_intercept"] = value["mean_recruitment"] * np.eye(AGES, 1) - np.exp(-M) * SHIFT @ data.catch.values.T
    peer["design"] = np.eye(AGES)[:, :, None] * q
    peer["obs_cov"] = np.diag(value.filter(like="observation_sd")) ** 2
    peer.initialize_known(*likelihood.initial(values))
    theirs = peer.smooth()
    assert fit.log_likelihood == pytest.approx(theirs.llf, abs=1e-7)
    assert_allclose(fit.numbers, theirs.smoothed_state.T, rtol=1e-7)


def test_a_free_catchability_finds_a_surveys_year_effects_and_spares_the_stock():
    truth = simulated(surveys=2, ages=5, survey_cv=0.1, missing=0.1)
    effects = np.exp(np.linspace(0, 1, 25) + 0.3 * np.sin(np.arange(25)))
    index = truth.data.surveys[1].index
    data = truth.data.with_series({"survey2": index.with_values(index.values * effects[:, None])})
    fit = KalmanEM(**QUICK, yearly_catchability=["survey2"]).fit(data)
    found = fit.parameters.estimate.filter(like="catchability_year").to_numpy()
    assert fit.converged
    assert np.std(np.log(found / effects[np.isfinite(index.values).any(axis=1)])) < 0.1
    assert np.std(np.log(fit.trajectories["ssb"].estimate / truth.trajectories["ssb"].estimate)) < 0.07


def test_a_free_catchability_needs_ages():
    data = simulated().data
    survey = data.surveys[0]
    one_age = replace(data, surveys=(replace(survey, index=survey.index.with_values(survey.index.values[:, :1])),))
    with pytest.raises(InputError, match="one value a year"):
        KalmanEM(yearly_catchability=["survey1"]).fit(one_age)


def test_state_dependent_variances_follow_the_filters_expected_squares():
    data = simulated().data
    fit = KalmanEM(**QUICK, errors="state-dependent", fixed={"catchability[survey1, age 3]": 1e-3}).fit(data)
    value = fit.parameters.estimate
    q, cv = value.filter(like="catchability").to_numpy(), value.filter(like="observation_sd").to_numpy()
    (x, p), total, sds = initial_state(fit), 0.0, []
    for index, catch in zip(data.surveys[0].index.values, data.catch.values, strict=True):
        sds.append(cv * q * np.sqrt(x**2 + np.diag(p)))
        x, p, density = update(x, p, np.diag(q), np.diag(sds[-1] ** 2), index - q * x)
        total += density
        x, p = SHIFT @ (x * np.exp(-M) - catch * np.exp(-M / 2)), np.exp(-2 * M) * SHIFT @ p @ SHIFT.T
        p += np.diag([value["recruitment_sd"] ** 2, *(process_cvs(value) ** 2 * (x**2 + np.diag(p))[1:])])
        x[0] = value["mean_recruitment"]
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(total, abs=1e-3)  # the floor on the sizes is left out here
    assert_allclose(fit.observations["survey1"].sd, sds, rtol=1e-4)


def test_state_dependent_variances_recover_the_cvs_and_simulate_with_them():
    truth = simulated(years=80, surveys=2, tables="exploitation")
    fit = KalmanEM(**QUICK, errors="state-dependent", form="observation").fit(truth.data)
    assert fit.parameters.estimate.filter(like="observation_sd[survey").mean() == pytest.approx(0.2, abs=0.02)
    assert fit.parameters.estimate.filter(like="process_sd").mean() == pytest.approx(0.1, abs=0.03)
    assert np.std(fit.one_step["survey1"].values) == pytest.approx(1, abs=0.1)
    again = fit.model.simulate(fit, np.random.default_rng(0))
    recruits = fit.estimates["catchability[survey1, age 1]"].estimate * again.trajectories["recruitment"].estimate
    cv = fit.estimates["observation_sd[survey1, age 1]"].estimate
    assert np.std(again.data.surveys[0].index.values[:, 0] / recruits) == pytest.approx(cv, rel=0.25)


SEASONS = (0.0, 0.15, -0.05, -0.1)


@pytest.fixture(scope="module")
def seasonal():
    design = {"exploitation_changes": "random-walk", "exploitation_sd": 0.01, "exploitation_seasonal": SEASONS}
    return simulated(**design, years=40, surveys=0, errors="constant", catch_cv=0.05, subtract_catch=False)


def test_seasonal_and_irregular_exploitation_equal_an_extended_filter_in_matrices(seasonal):
    terms = {"exploitation_period": 4, "exploitation_irregular": "autoregressive"}
    paper = {"errors": "constant", "subtract_catch": False, "known_exploitation": {1981: 0.3}}
    fit = KalmanEM(**QUICK, **terms, **paper).fit(seasonal.data)
    value, size = fit.parameters.estimate, restore(fit)[0].layout.process_size[0]
    s, r = value.filter(like="selectivity").to_numpy(), np.diag(value.filter(like="observation_sd")) ** 2
    f, angle = np.zeros((9, 9)), np.array([0, 0, 0, 0, 1.0, 1, 0, 0, 1])  # numbers, trend, three seasons, irregular
    f[:4, :4], f[4, 4], f[8, 8] = np.exp(-M) * SHIFT, 1, value["exploitation_correlation"]
    f[5, 5:8], f[6, 5], f[7, 6] = -1, 1, 1
    shocks = value[["exploitation_sd", "exploitation_seasonal_sd", "exploitation_irregular_sd"]].to_numpy()
    q = np.diag([value["recruitment_sd"], *(process_cvs(value) * size[1:]), *shocks[:2], 0, 0, shocks[2]]) ** 2
    x, p = initial_state(fit)
    x, p, total = update(x, p, angle[None], 1e-10 * np.eye(1), np.arcsin(np.sqrt([0.3])) - angle @ x)
    for catch in seasonal.data.catch.values:
        e = angle @ x
        h = np.sin(e) ** 2 * s[:, None] * np.eye(4, 9) + np.sin(2 * e) * np.outer(s * x[:4], angle)
        x, p, density = update(x, p, h, r, catch - np.sin(e) ** 2 * s * x[:4])
        total += density
        x, p = f @ x + value["mean_recruitment"] * np.eye(9)[0], f @ p @ f.T + q
    assert fit.log_likelihood == pytest.approx(total, abs=1e-5)


def test_a_seasonal_term_recovers_the_cycle_in_exploitation(seasonal):
    model = KalmanEM(**QUICK, errors="constant", subtract_catch=False, known_exploitation={1981: 0.3})
    plain, fit = model.fit(seasonal.data), model.replace(exploitation_period=4).fit(seasonal.data)
    angles = np.arcsin(np.sqrt(fit.tables["exploitation"].estimate.to_numpy())).reshape(-1, 4)
    assert fit.converged
    assert_allclose((angles - angles.mean(axis=1, keepdims=True)).mean(axis=0), SEASONS, atol=0.03)
    assert fit.aic < plain.aic - 20
