"""Two lags of abundance, trends in efficiency and serial errors, against the joint normal density of all the values."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import otolith
from otolith import BiomassSeries, DelayDifference, IndicatorModel, Indicators, InputError
from otolith.models.base import Run

NAMES = "abcd"
VARIANTS = {
    "two lags": {"abundance": "two-lag"},
    "efficiency": {"efficiency_trends": "b"},
    "serial": {"serial_errors": ["a", "c"], "abundance": "trend", "correlated": [("a", "d")]},
    "all": {"abundance": "two-lag", "serial_errors": "c", "efficiency_trends": "b"},
}


def simulated(years, seed=0, missing=0.1, lags=(0.9, -0.5), drift=0.03, serial=0.7):
    rng = np.random.default_rng(seed)
    abundance = lfilter([1], [1, -lags[0], -lags[1]], rng.normal(size=years + 50))[50:]
    errors = rng.normal(0, 0.6, (years + 50, 4))
    errors[:, 2] = lfilter([np.sqrt(1 - serial**2)], [1, -serial], errors[:, 2])
    values = 20 + np.outer(abundance, [1, 0.8, 1.5, 0.5]) + errors[50:]
    values[:, 1] += drift * np.arange(years)
    values[rng.random(values.shape) < missing] = np.nan
    return Indicators.from_frame(pd.DataFrame(values, range(1900, 1900 + years), list(NAMES)))


@cache
def fitted(variant):
    return IndicatorModel(years="all", **VARIANTS[variant]).fit(simulated(30))


def joint(values, years):
    """The mean and covariance of every value at once, and the covariance of abundance from its moving average."""
    kinds = "loading", "error_variance", "mean", "efficiency_trend", "error_autocorrelation"
    loadings, variances, means, drifts, phis = (np.array([values.get(f"{k}[{n}]", 0.0) for n in NAMES]) for k in kinds)
    second, time = values.get("partial_autocorrelation", 0.0), np.arange(years) - (years - 1) / 2
    impulse = lfilter([1], [1, -values.get("autocorrelation", 0.0) * (1 - second), -second], np.eye(1, 600)[0])
    latent = values["abundance_variance"] * toeplitz([impulse[k:] @ impulse[: 600 - k] for k in range(years)])
    theta = np.diag(variances)
    theta[0, 3] = theta[3, 0] = values.get("error_covariance[a,d]", 0.0)
    errors = np.block(
        [[phis[:, None] ** max(i - j, 0) * theta * phis ** max(j - i, 0) for j in range(years)] for i in range(years)]
    )
    mean = means + np.outer(time, values.get("trend", 0.0) * loadings + drifts)
    return mean.ravel(), np.kron(latent, np.outer(loadings, loadings)) + errors, latent


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_fit_maximises_the_joint_density(variant):
    fit = fitted(variant)
    y, values = fit.data.matrix().ravel(), fit.parameters.estimate.to_dict()
    seen = np.isfinite(y)
    assert fit.converged

    def density(values):
        mean, covariance, _ = joint(values, 30)
        return multivariate_normal.logpdf(y[seen], mean[seen], covariance[np.ix_(seen, seen)])

    assert fit.log_likelihood == approx(density(values), abs=1e-7)
    for name in values.keys() - {"loading[a]", *fit.at_bound}:
        assert density(values | {name: values[name] + 1e-3 * fit.estimates[name].se}) == approx(
            density(values), abs=1e-5
        )

    mean, covariance, latent = joint(values, 30)
    cross = np.kron(latent, [values[f"loading[{n}]"] for n in NAMES])[:, seen]
    expected = cross @ np.linalg.solve(covariance[np.ix_(seen, seen)], (y - mean)[seen])
    assert fit.trajectories["abundance"].estimate == approx(mean[::4] + expected)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance[np.ix_(seen, seen)]), (y - mean)[seen])
    assert np.hstack([table.values for table in fit.one_step.values()]).ravel()[seen] == approx(whitened, abs=1e-7)


def test_the_truth_is_recovered_and_simulated_again():
    model = IndicatorModel(**VARIANTS["all"])
    fit = model.fit(simulated(400, missing=0, drift=0.003))
    truth = {"autocorrelation": 0.6, "partial_autocorrelation": -0.5, "abundance_variance": 1}
    truth |= {"efficiency_trend[b]": 0.003, "error_autocorrelation[c]": 0.7, "error_variance[c]": 0.36}
    again = model.run(model.simulate(fit, np.random.default_rng(1)).data, Run(start=fit, errors=False))
    for name, value in truth.items():
        estimate, se = fit.estimates[name]
        assert abs(estimate - value) < 3 * se < abs(value)
        assert again.estimates[name].estimate == approx(estimate, abs=3 * se)


def test_the_test_of_fit_counts_a_trend_in_efficiency():
    data = simulated(150, missing=0, lags=(0, 0), drift=0.01, serial=0)
    steady, drifting = IndicatorModel().fit(data), IndicatorModel(efficiency_trends="b").fit(data)
    assert any("efficiency_trends" in warning for warning in steady.warnings)
    assert not any("efficiency_trends" in warning for warning in drifting.warnings)
    assert IndicatorModel.likelihood_ratio(steady, drifting).p_value < 1e-6
    assert (drifting.statistics["degrees_of_freedom"], drifting.statistics["p_value"] > 0.01) == (5, True)


def test_serial_errors_answer_their_warning():
    data = simulated(100, missing=0, lags=(0, 0), drift=0, serial=0.85)
    assert any("serial_errors" in warning for warning in IndicatorModel().fit(data).warnings)
    residuals = IndicatorModel(serial_errors="c").fit(data).one_step["c"].values[:, 0]
    assert abs(np.corrcoef(residuals[1:], residuals[:-1])[0, 1]) < 0.25


def test_they_are_compared_diagnosed_and_saved(tmp_path):
    model = fitted("all").model.replace(alternatives={"one lag": {"abundance": "autoregressive"}})
    settings = {"diagnostics": {"peels": 1}}
    made = otolith.assess(simulated(30), model, out=tmp_path, report=False, jobs=1, settings=settings)
    assert {run["status"] for run in made.diagnostics["indicators"]["leave_out"].values["leave_out"]} == {"converged"}
    fit = otolith.load(tmp_path)["indicators"]
    scores = fit.model.score(fit, fit.data).query("estimator == 'regression'")
    assert scores.estimate.to_numpy() == approx(fitted("all").trajectories["abundance"].estimate)
    assert fit.model.likelihood_ratio(model.alternative("one lag").fit(fit.data), fit).degrees_of_freedom == 1
    assert "error_autocorrelation[c]" in set(fit.model.bootstrap(fit, 3).parameter)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"efficiency_trends": list(NAMES)}, "cannot be told from one in abundance"),
        ({"serial_errors": "e"}, "no indicator 'e'"),
        ({"serial_errors": "a", "method": "least-squares"}, "need 'maximum-likelihood'"),
        ({"serial_errors": "a", "fixed": {"error_autocorrelation[a]": 1}}, "strictly between"),
    ],
)
def test_refusals_name_the_cause(settings, message):
    with pytest.raises(InputError, match=message):
        IndicatorModel(**settings).fit(simulated(30))


@pytest.mark.parametrize("held", [False, True])
def test_a_variance_of_zero_gives_an_index_that_other_models_take(salmon, held):
    settings = {"fixed": {"error_variance[lower_fishway]": 0}} if held else {"bound_variances": True}
    fit = IndicatorModel(correlated=[("terra_nova_catch", "gambo_catch")], **settings).fit(salmon)
    table = fit.tables["combined_index"]
    if held:
        assert table.combined_cv.isna().all()
        assert any("has no CVs" in warning for warning in fit.warnings)
    else:
        assert fit.at_bound == ("error_variance[upper_fishway]",)
        assert (table.combined_cv > 0.02).all()
        assert (table.combined_cv * table.combined).to_numpy() == approx(fit.tables["scores"].se[21:].to_numpy())
    DelayDifference(natural_mortality=0.5, rho=0.8).prepared(BiomassSeries.from_frame(table.assign(catch=10.0)))
