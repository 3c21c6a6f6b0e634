"""Each way of fitting, against a calculation that shares no code with it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from otolith import IndicatorModel, Indicators
from otolith.models.base import Run
from otolith.models.indicators import IndicatorDesign
from otolith.models.indicators.criteria import criterion
from otolith.models.indicators.estimation import three_indicators
from otolith.models.indicators.inputs import standardise
from otolith.models.indicators.structure import build
from otolith.numerics.curvature import hessian_from_gradient

VARIANTS = [
    {},
    {"log": True},
    {"abundance": "trend"},
    {"abundance": "autoregressive"},
    {"abundance": "trend", "years": "all"},
    {"method": "least-squares", "abundance": "trend"},
    {"method": "generalised-least-squares"},
    {"estimator": "bartlett", "correlated": [("c", "b")]},
]


def simulated(seed=1, **design):
    return IndicatorDesign(**design).simulate(np.random.default_rng(seed))


def joint(values, names, years):
    """The mean and covariance of every value at once, and the covariance of abundance."""
    loadings, errors, means = (
        np.array([values[f"{k}[{n}]"] for n in names]) for k in ("loading", "error_variance", "mean")
    )
    gamma, time = values.get("autocorrelation", 0.0), np.arange(years)
    latent = values["abundance_variance"] / (1 - gamma**2) * gamma ** np.abs(time[:, None] - time)
    mean = means + np.outer(values.get("trend", 0.0) * (time - time.mean()), loadings)
    return mean.ravel(), np.kron(latent, np.outer(loadings, loadings)) + np.kron(np.eye(years), np.diag(errors)), latent


@pytest.mark.parametrize("abundance", ["independent", "trend", "autoregressive"])
def test_full_information_maximises_the_joint_density(abundance):
    data = simulated(3, years=25, missing=0.2, autocorrelation=0.6).data
    fit = IndicatorModel(abundance=abundance, years="all").fit(data)
    y, values = data.matrix().ravel(), fit.parameters.estimate.to_dict()
    seen = np.isfinite(y)

    def density(values):
        mean, covariance, _ = joint(values, "abcd", 25)
        return multivariate_normal.logpdf(y[seen], mean[seen], covariance[np.ix_(seen, seen)])

    assert fit.log_likelihood == approx(density(values), abs=1e-8)
    for name in values.keys() - {"loading[a]"}:
        up, down = (density(values | {name: values[name] + step}) for step in (1e-5, -1e-5))
        assert (up - down) / 2e-5 == approx(0, abs=2e-3)

    mean, covariance, latent = joint(values, "abcd", 25)
    cross = np.kron(latent, [values[f"loading[{n}]"] for n in "abcd"])[:, seen]
    expected = cross @ np.linalg.solve(covariance[np.ix_(seen, seen)], (y - mean)[seen])
    assert fit.trajectories["abundance"].estimate == approx(mean[::4] + expected)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance[np.ix_(seen, seen)]), (y - mean)[seen])
    residuals = np.hstack([table.values for table in fit.model.one_step_residuals(fit).values()])
    assert residuals.ravel()[seen] == approx(whitened, abs=1e-8)


@pytest.mark.parametrize(
    ("settings", "chi_square", "loading", "se"),
    [
        ({"method": "generalised-least-squares", "abundance": "trend"}, 7.712381, 1.373436, 0.6588393),
        ({"years": "all"}, 13.54748, 1.460839, 0.5927824),
    ],
)
def test_other_methods_match_lavaan_on_salmon(salmon, settings, chi_square, loading, se):
    """The figures are lavaan 0.6.14's, for the loading of the Gambo catch."""
    fit = IndicatorModel(log=True, **settings).fit(salmon)
    assert fit.statistics["chi_square"] == approx(chi_square, abs=1e-3)
    assert fit.estimates["loading[gambo_catch]"] == approx((loading, se), rel=1e-3)


def test_least_squares_minimises_the_residual_correlations(salmon, counts):
    fit = IndicatorModel(method="least-squares").fit(salmon)
    observed = counts.dropna().corr().to_numpy()
    best = minimize(lambda a: (np.triu(observed - np.outer(a, a), 1) ** 2).sum(), np.full(4, 0.7), tol=1e-12)
    assert fit.objective == approx(best.fun)
    assert fit.tables["reliability"].reliability.to_numpy() == approx(best.x**2, rel=1e-4)


def test_least_squares_errors_match_the_spread_of_its_estimates():
    model = IndicatorModel(method="least-squares", abundance="trend")
    fits = [model.run(simulated(seed, years=300, trend=0.01).data, Run(errors=False)) for seed in range(200)]
    for name in ("loading[c]", "error_variance[b]", "abundance_variance", "trend"):
        estimates, errors = np.transpose([fit.estimates[name] for fit in fits])
        assert errors.mean() == approx(estimates.std(), rel=0.15)
    assert np.mean([fit.statistics["chi_square"] for fit in fits]) == approx(5, abs=0.7)


@pytest.mark.parametrize("method", ["maximum-likelihood", "least-squares", "generalised-least-squares"])
def test_three_indicators_have_the_closed_form(salmon, counts, method):
    names = list(counts)[:3]
    fit = IndicatorModel(indicators=names, method=method).fit(salmon)
    s = counts[names].dropna().cov().to_numpy()
    loadings, errors, variance = three_indicators(s)
    assert variance * np.outer(loadings, loadings) + np.diag(errors) == approx(s)
    assert fit.parameters.estimate.to_numpy()[:7] == approx([*loadings, *errors, variance])


def test_the_functional_case_is_orthogonal_regression():
    data, variances = simulated().data, np.array([0.3, 0.4, 1.0, 0.2])
    fixed = {f"error_variance[{n}]": v for n, v in zip("abcd", variances, strict=True)}
    fit = IndicatorModel(abundance="functional", fixed=fixed).fit(data)
    y = data.matrix()
    left, singular, right = np.linalg.svd((y - y.mean(axis=0)) / np.sqrt(variances), full_matrices=False)
    direction = right[0] * np.sqrt(variances)
    assert fit.parameters.estimate.to_numpy()[:4] == approx(direction / direction[0])
    assert fit.trajectories["abundance"].estimate == approx(y[:, 0].mean() + left[:, 0] * singular[0] * direction[0])
    assert fit.statistics["chi_square"] == approx((singular[1:] ** 2).sum())
    assert fit.statistics["degrees_of_freedom"] == 120 - fit.statistics["parameters"] == 28 * 3
    assert fit.log_likelihood == approx(-((singular[1:] ** 2).sum() + 30 * np.log(2 * np.pi * variances).sum()) / 2)


@pytest.mark.parametrize("log", [False, True])
def test_a_design_variance_identifies_two_indicators(log):
    y = simulated(mean=3, log=log).data.matrix()[:, :2]
    frame = pd.DataFrame({"a": y[:, 0], "b": y[:, 1], "a_cv" if log else "a_se": 0.5}, index=range(1991, 2021))
    fit = IndicatorModel(known_errors=["a"], log=log).fit(Indicators.from_frame(frame))
    s, known = np.cov((np.log(y) if log else y).T), np.log(1.25) if log else 0.25
    assert fit.estimates["error_variance[a]"] == approx((known, np.nan), nan_ok=True)
    assert fit.estimates["loading[b]"].estimate == approx(s[0, 1] / (s[0, 0] - known))


def test_a_long_autoregression_recovers_the_truth():
    truth = simulated(years=1000, autocorrelation=0.7, missing=0.1)
    fit = IndicatorModel(abundance="autoregressive", years="all").fit(truth.data)
    for name in truth.parameters.keys() - {"trend"}:
        assert abs(fit.estimates[name].estimate - truth.parameters[name]) < 3 * fit.estimates[name].se < 0.25
    abundance, true = fit.trajectories["abundance"], truth.trajectories["abundance"].estimate
    assert np.mean((abundance.low < true) & (true < abundance.high)) == approx(0.95, abs=0.02)


@pytest.mark.parametrize("years", ["complete", "all"])
def test_the_hessian_is_the_derivative_of_the_gradient(salmon, years):
    model = IndicatorModel(abundance="trend", years=years, correlated=[("lower_fishway", "gambo_catch")])
    sample = standardise(salmon, model)[0]
    target, free = criterion(model, sample.calibration(model)), build(model, salmon, sample).free
    vector = model.fit(salmon).optimum["vector"] + 0.1 * free

    def gradient(values):
        moved = vector.copy()
        moved[free] = values
        return target(moved, free).gradient

    assert target(vector, free).hessian == approx(hessian_from_gradient(gradient, vector[free]), abs=1e-3)


@settings(max_examples=16)
@given(st.integers(0, 10_000), st.sampled_from(VARIANTS), st.lists(st.integers(-9, 9), min_size=4, max_size=4))
def test_units_only_rescale_the_answers(seed, settings, powers):
    data = simulated(seed, years=60, missing=0.05, trend=0.02).data
    scaled = {n: t.with_values(t.values * 10.0**k) for (n, t), k in zip(data.series().items(), powers, strict=True)}
    one, other = (IndicatorModel(**settings).fit(each) for each in (data, data.with_series(scaled)))
    assert one.converged
    assert other.statistics["chi_square"] == approx(one.statistics["chi_square"], abs=1e-4)
    for part in ("estimate", "low"):
        ours, theirs = (getattr(fit.trajectories["abundance"], part) for fit in (one, other))
        assert theirs / 10.0 ** powers[0] == approx(ours, rel=1e-5, nan_ok=True)


def test_the_scaling_indicator_changes_only_the_units(salmon):
    one, other = (IndicatorModel(abundance="trend", scale_by=name).fit(salmon) for name in (None, "gambo_catch"))
    assert other.objective == approx(one.objective)
    loading = one.estimates["loading[gambo_catch]"].estimate
    assert other.estimates["trend"].estimate == approx(one.estimates["trend"].estimate * loading, rel=1e-5)
    assert other.residuals.predicted.to_numpy() == approx(one.residuals.predicted.to_numpy(), rel=1e-5)


@pytest.mark.parametrize("settings", VARIANTS)
def test_refits_reach_the_same_optimum(settings):
    model, data = IndicatorModel(**settings), simulated(years=50, missing=0.05, trend=0.03).data
    fit = model.fit(data)
    for how in (Run(jitter=0.2, seed=3), Run(start=fit, jitter=0.2, errors=False)):
        assert model.run(fit.data, how).objective == approx(fit.objective)
    assert model.run(data.peel(3), Run(start=fit)).objective == approx(model.fit(data.peel(3)).objective)
    for name in ("loading[c]", "error_variance[a]", "abundance_variance"):
        estimate, se = fit.estimates[name]
        at, away = (model.replace(fixed={name: x}).run(data, Run(start=fit)) for x in (estimate, estimate + se))
        assert at.objective == approx(fit.objective)
        assert away.objective > fit.objective
        assert np.isnan(away.estimates[name].se)
