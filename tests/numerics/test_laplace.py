"""The Laplace engine against exact answers."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import approx_fprime
from scipy.stats import norm, poisson
from statsmodels.tsa.statespace.sarimax import SARIMAX

from otolith.numerics.banded import Band
from otolith.numerics.laplace import LaplaceModel, Parameter, normal_nll
from otolith.numerics.laplace.estimate import estimate_without_gradient
from otolith.numerics.laplace.one_step import one_step_residuals


def observed(state, p, data):
    return normal_nll(data["y"], state, p["noise"], data["y_observed"])


def autoregression(extra=()):
    return LaplaceModel(
        lambda previous, state, p, data: normal_nll(state, p["phi"] * previous, p["step"]) + observed(state, p, data),
        [Parameter("phi", 0.3, "tanh"), Parameter("step", 1.0, "log"), Parameter("noise", 1.0, "log"), *extra],
        states=1,
        first=lambda state, p, data: (
            normal_nll(state, 0, p["step"] / (1 - p["phi"] ** 2) ** 0.5) + observed(state, p, data)
        ),
    )


@pytest.fixture(scope="module")
def series():
    rng, x = np.random.default_rng(4), np.zeros(120)
    for t in range(1, len(x)):
        x[t] = 0.8 * x[t - 1] + rng.normal()
    y = x + rng.normal(0, 0.7, len(x))
    y[[3, 40, 41]] = np.nan
    return y


def test_a_linear_gaussian_model_has_the_kalman_likelihood_errors_and_states(series):
    fit = autoregression().fit({"y": series})
    (phi, phi_se), (step, _), (noise, _) = fit.estimates.values()
    kalman = SARIMAX(series, order=(1, 0, 0), measurement_error=True).smooth(
        [phi, noise**2, step**2], cov_type="approx"
    )
    assert fit.converged
    assert fit.objective == pytest.approx(-kalman.llf, abs=1e-8)
    assert np.abs(kalman.model.score(kalman.params)).max() < 2e-3
    assert phi_se == pytest.approx(kalman.bse[0], rel=1e-3)
    np.testing.assert_allclose(fit.smoothed()[0][:, 0], kalman.smoothed_state[0], atol=1e-7)
    known = autoregression().fit({"y": series}, fixed={"phi": phi, "step": step, "noise": noise})
    np.testing.assert_allclose(known.smoothed()[1][:, 0] ** 2, kalman.smoothed_state_cov[0, 0], rtol=1e-7)


def test_yearly_and_overall_derived_quantities_agree(series):
    fit = autoregression().fit({"y": series})
    yearly = fit.yearly(lambda state, p, data: ca.exp(state) * p["step"])
    overall = fit.derived(lambda states, p: ca.exp(states) * p["step"])
    np.testing.assert_allclose(np.ravel(yearly), np.ravel(overall), rtol=1e-9)
    np.testing.assert_allclose(np.ravel(fit.derived(lambda states, p: p["phi"])), fit.estimates["phi"])


def test_pattern_search_finds_the_same_optimum(series):
    model = autoregression()
    marginal, start = model.marginal({"y": series}), model.parameters.start
    found = estimate_without_gradient(marginal, model.parameters, np.zeros(len(series)), start)
    assert found.converged
    assert found.objective == pytest.approx(model.fit({"y": series}).objective, abs=1e-6)


def test_an_inexact_inner_solve_is_corrected_exactly_in_a_gaussian_model(series):
    marginal, theta = autoregression().marginal({"y": series}), np.array([0.5, 0.1, -0.2])
    rough, exact = (marginal.mode(theta, np.zeros(len(series)), tolerance=t) for t in (np.inf, 1e-14))
    assert rough.joint - exact.joint > 50
    assert rough.nll == pytest.approx(exact.nll, abs=1e-8)


def counts_model(lags):
    def term(previous, state, p, data):
        mean = p["phi"] * ca.sin(previous[:, -1]) + 0.1 * previous[:, 0] + p["level"]
        return normal_nll(state, mean, p["sd"]) + ca.sum1(ca.exp(state) - data["n"] * state)

    parameters = [Parameter("phi", 0.4), Parameter("level", 1.0), Parameter("sd", 0.5, "log")]
    return LaplaceModel(term, parameters, states=2, lags=lags)


@pytest.mark.parametrize("lags", [1, 3])
def test_the_gradient_of_a_nonlinear_model_matches_finite_differences(lags):
    marginal = counts_model(lags).marginal({"n": np.random.default_rng(2).poisson(5, (14, 2))})

    def mode(theta):
        return marginal.mode(theta, np.ones(28), tolerance=1e-20)

    theta = np.array([0.4, 1.0, -0.7])
    numeric = (
        approx_fprime(theta, lambda x: mode(x).nll, 1e-5) + approx_fprime(theta, lambda x: mode(x).nll, -1e-5)
    ) / 2
    np.testing.assert_allclose(marginal.slope(mode(theta)).gradient, numeric, rtol=1e-6)


def test_poisson_random_effects_agree_with_quadrature():
    counts = np.array([40, 55, 90, 62])
    model = LaplaceModel(
        lambda _, u, p, data: normal_nll(u, p["mean"], p["sd"]) + ca.exp(u) - data["n"] * u,
        [Parameter("mean", 4.0), Parameter("sd", 0.3, "log")],
        states=1,
        lags=0,
    )
    exact = sum(
        -np.log(quad(lambda u, n=n: poisson.pmf(n, np.exp(u)) * norm.pdf(u, 4, 0.3), 2, 6)[0])
        + poisson.logpmf(n, 1)
        + 1
        for n in counts
    )
    # Laplace's error in each term is of order 1 / (12 n).
    assert model.fit({"n": counts}, fixed={"mean": 4, "sd": 0.3}).objective == pytest.approx(
        exact, abs=(1 / (12 * counts)).sum()
    )


def test_a_parameter_without_effect_is_named(series):
    fit = autoregression([Parameter("idle", 1.0)]).fit({"y": series})
    assert fit.status == "not identified: idle"
    assert "Fix it" in fit.remedy
    assert fit.model.fit({"y": series}, fixed={"idle": 1.0}).converged


def test_confounded_parameters_are_named_and_a_bound_is_reported(series):
    def term(previous, state, p, data):
        return normal_nll(state, 0, p["sd"]) + normal_nll(data["y"], state + p["a"] + p["b"], 1.0, data["y_observed"])

    model = LaplaceModel(
        term, [Parameter("a", 0.0), Parameter("b", 0.0), Parameter("sd", 0.2, "log", upper=0.5)], 1, lags=0
    )
    assert model.fit({"y": series}).status == "not identified: a; b"
    fit = model.fit({"y": series + 5000}, fixed={"b": 0})
    assert (fit.converged, fit.at_bound) == (True, ("sd",))
    assert fit.estimates["a"].estimate == pytest.approx(np.nanmean(series) + 5000, abs=1e-4)


def test_states_without_a_minimum_give_a_status_until_started_elsewhere():
    def fit(start):
        def term(_, u, p, data):
            return -(u**2) * p["a"] + 10 * (p["a"] + 1) ** 2

        return LaplaceModel(term, [Parameter("a", start)], 1, lags=0).fit({"y": [1, 2]})

    assert "no minimum" in fit(1.0).status
    assert fit(-2.0).converged


@pytest.mark.parametrize("errors", [True, False])
@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e4])
def test_a_state_on_which_the_density_levels_off_is_no_fit_in_any_unit(unit, errors):
    def fit(count):
        def term(_, u, p, data):  # a Poisson count, with a flat prior on the log of its mean
            return ca.exp(u / unit) - data["count"] * u / unit + (p["a"] - 1) ** 2

        return LaplaceModel(term, [Parameter("a", 0.0)], 1, lags=0).fit({"count": [3, count]}, errors=errors)

    assert (fit(0).status, fit(0).adrift.tolist()) == ("some states are not determined", [1])
    assert fit(1).converged
    np.testing.assert_allclose(np.exp(fit(1).states / unit), [3, 1], rtol=1e-5)


def test_a_search_that_cannot_end_is_mended_by_fixing_or_bounding():
    def model(**bound):
        def term(_, u, p, data):
            return u**2 + ca.if_else(p["a"] < 1, -p["a"], ca.inf)  # falls until it stops being defined

        return LaplaceModel(term, [Parameter("a", 0.0, **bound)], 1, lags=0)

    fit = model().fit({"y": [1]}, errors=False)
    assert (fit.status, "Fix it, or bound it" in fit.remedy) == ("the search stopped short of a minimum in a", True)
    assert model().fit({"y": [1]}, fixed={"a": 0.5}).converged
    assert model(upper=0.5).fit({"y": [1]}).converged


def test_one_step_residuals_of_a_random_walk_are_the_kalman_innovations(series):
    def term(previous, state, p, data):
        return data["later"] * normal_nll(state, previous, 1.0) + observed(state, p, data)

    model = LaplaceModel(term, [Parameter("noise", 0.7, "log")], 1)
    data = {"y": series, "later": np.arange(len(series)) > 0}
    found = one_step_residuals(model, data, ["y"], model.parameters.start, np.zeros((len(series), 1)))[:, 0]
    mean, variance, expected = 0.0, 100.0, []
    for y in series:
        expected.append((y - mean) / np.sqrt(variance + 0.49))
        gain = 0 if np.isnan(y) else variance / (variance + 0.49)
        mean, variance = mean + gain * np.nan_to_num(y - mean), variance * (1 - gain) + 1
    np.testing.assert_allclose(found, expected, atol=1e-4)


@given(st.integers(1, 40), st.integers(0, 12), st.integers(0, 99))
def test_the_band_of_the_inverse_matches_the_dense_inverse(size, width, seed):
    band, (rows, columns) = Band(size, width), np.tril_indices(size)
    rows, columns = rows[rows - columns <= width], columns[rows - columns <= width]
    entries = np.zeros(band.length)
    entries[band.position(rows, columns)] = np.random.default_rng(seed).uniform(-1, 1, len(rows)) + 30 * (
        rows == columns
    )
    expected = np.linalg.inv(band.dense(entries))[rows, columns]
    np.testing.assert_allclose(
        band.factor(entries).inverse()[band.inverse_position(rows, columns)], expected, atol=1e-14
    )
