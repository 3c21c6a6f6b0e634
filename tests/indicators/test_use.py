"""Refusals, tests of assumptions, scoring, and data of other kinds."""

import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from reference import reference

import otolith
from otolith import BiomassSeries, IndicatorModel, Indicators, InputError, Stock, Survey
from otolith.errors import NotApplicableError
from otolith.models.base import Run
from otolith.models.indicators import IndicatorDesign

FISHWAYS, CATCHES = ("lower_fishway", "upper_fishway"), ("terra_nova_catch", "gambo_catch")


def simulated(seed=1, **design):
    return IndicatorDesign(**design).simulate(np.random.default_rng(seed)).data


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda f: f.assign(gambo_catch=0.1), {}, "'gambo_catch' is constant"),
        (lambda f: f.iloc[:, :2], {}, "not identified with two indicators.*add an indicator.*known value"),
        (lambda f: f.iloc[:, :1], {}, "not identified with one indicator"),
        (lambda f: f.iloc[:4], {}, "Too few years: 4 indicators need 6.*there are 4"),
        (lambda f: f.loc[1971:1978], {}, r'indicators=\["upper_fishway", "terra_nova_catch", "gambo_catch"\]'),
        (lambda f: f.assign(empty=np.nan), {"years": "all"}, "'empty' has 0 usable values"),
        (lambda f: f.assign(both=f.gambo_catch + f.terra_nova_catch), {}, "'gambo_catch' and 'both' are exact"),
        (lambda f: f.assign(copy=2 * f.gambo_catch), {"years": "all"}, "'gambo_catch' and 'copy' are exact"),
        (lambda f: f.iloc[:, :3], {"correlated": [FISHWAYS]}, "not identified.*remove a pair"),
        (lambda f: f, {"correlated": [FISHWAYS, CATCHES]}, "not identified.*remove a pair"),
        (lambda f: f, {"correlated": [("gambo", "upper_fishway")]}, "indicators.correlated.*'gambo_catch'"),
        (lambda f: f, {"abundance": "functional"}, "unbounded.*error_variance"),
        (lambda f: f, {"known_errors": ["gambo_catch"]}, "no se or cv"),
        (lambda f: f, {"fixed": {"trend": 1}}, "no parameter 'trend'"),
        (lambda f: f, {"fixed": {"abundance_variance": -1}}, "cannot be negative"),
        (lambda f: f, {"years": "all", "method": "least-squares"}, "incomplete years"),
        (lambda f: f, {"alternatives": {"x": {"lag": True}}}, "alternatives.x.lag.*'log'"),
    ],
)
def test_refusals_name_the_cause(counts, change, settings, message):
    with pytest.raises(InputError, match=message):
        IndicatorModel(**settings).fit(Indicators.from_frame(change(counts)))


def test_a_trend_identifies_two_indicators(salmon, counts):
    fit = IndicatorModel(indicators=list(CATCHES), abundance="trend").fit(salmon)
    slopes = np.polyfit(counts.index, counts[list(CATCHES)], 1)[0]
    assert fit.estimates["loading[gambo_catch]"].estimate == approx(slopes[1] / slopes[0])


def test_indicators_that_disagree_are_a_failed_fit():
    a, b, c = np.random.default_rng(0).normal(size=(3, 50))
    frame = pd.DataFrame({"x": a + b, "y": b + c, "z": a - c + 0.5 * np.roll(b, 1)}, index=range(1950, 2000))
    fit = IndicatorModel().fit(Indicators.from_frame(frame))
    assert fit.status == "no common abundance"
    with pytest.raises(NotApplicableError, match="converged"):
        fit.model.combined_index(fit)


@pytest.mark.parametrize("method", ["maximum-likelihood", "least-squares"])
def test_two_indicators_without_error_are_a_failed_fit(salmon, method):
    fit = IndicatorModel(method=method, fixed={f"error_variance[{name}]": 0 for name in FISHWAYS}).fit(salmon)
    assert fit.status.startswith("impossible")


def test_zeros_dropped_from_a_log_fit_are_listed(counts):
    counts.loc[1966, "gambo_catch"] = 0
    fit = IndicatorModel(log=True).fit(Indicators.from_frame(counts))
    assert fit.statistics["years_fitted"] == 16
    assert any("'gambo_catch' is zero or negative in 1966" in warning for warning in fit.warnings)
    assert np.isnan(fit.observations["gambo_catch"].observed.values[3, 0])
    assert np.isfinite(fit.observations["gambo_catch"].predicted).all()


def test_the_suggested_pair_is_the_correlated_one_and_its_gain_is_close():
    data = simulated(years=400, loadings=[1, 1, 1, 1, 1], error_variances=[0.5] * 5)
    shared = np.random.default_rng(2).normal(0, 0.4, (400, 1))
    data = data.with_series({n: data.series()[n].with_values(data.series()[n].values + shared) for n in "bd"})
    simpler, fuller = IndicatorModel().fit(data), IndicatorModel(correlated=[("d", "b")]).fit(data)
    assert any('adding ["b", "d"] to' in warning for warning in simpler.warnings)
    test = IndicatorModel.likelihood_ratio(simpler, fuller)
    assert simpler.tables["residual_covariances"].chi_square_gain.max() == approx(test.chi_square, rel=0.1)
    assert test.degrees_of_freedom == 1
    for pair in [(fuller, simpler), (simpler, IndicatorModel(log=True, abundance="trend").fit(data))]:
        with pytest.raises(NotApplicableError, match="nested"):
            IndicatorModel.likelihood_ratio(*pair)


def test_an_autoregression_held_at_zero_is_the_independent_model(salmon):
    held = IndicatorModel(abundance="autoregressive", fixed={"autocorrelation": 0}).fit(salmon)
    assert held.objective == approx(IndicatorModel().fit(salmon).objective)


def test_serial_correlation_is_found_where_it_is():
    data = simulated(years=200, autocorrelation=0.6)
    assert any("Abundance is correlated" in warning for warning in IndicatorModel().fit(data).warnings)
    model = IndicatorModel(abundance="autoregressive")
    assert not any("year to year" in warning for warning in model.fit(data).warnings)
    drifting = data.series()["c"].with_values(data.series()["c"].values + 2 * np.sin(np.arange(200) / 9)[:, None])
    table = model.fit(data.with_series({"c": drifting})).tables["serial_correlation"].set_index("series")
    assert table.p_value.idxmin() == "errors of c"


@pytest.mark.parametrize(("abundance", "years"), [("independent", 150), ("autoregressive", 60)])
def test_bootstrap_intervals_approach_the_asymptotic_ones(abundance, years):
    model = IndicatorModel(abundance=abundance, bootstrap_replicates=120)
    fit = model.fit(simulated(years=years))
    table = fit.tables["bootstrap"].set_index("parameter")
    assert table.failed.max() == 0
    assert ((table.high - table.low) / 3.92).to_numpy() == approx(fit.parameters.se[table.index].to_numpy(), rel=0.35)
    assert model.bootstrap(fit, 5, seed=4).equals(model.bootstrap(fit, 5, seed=4))


@pytest.mark.parametrize("abundance", ["independent", "trend", "autoregressive"])
def test_scoring_new_years_equals_holding_the_parameters(counts, abundance):
    model = IndicatorModel(abundance=abundance, log=True)
    fit = pickle.loads(pickle.dumps(model.fit(Indicators.from_frame(counts.loc[:1981]))))
    counts.loc[1982:, "gambo_catch"] = np.nan
    new = Indicators.from_frame(counts.loc[1982:].drop(columns="gambo_catch").iloc[:, ::-1])
    scored = model.score(fit, new, extend_trend=True).query("estimator == 'regression'")
    assert scored.estimate.to_numpy() == approx(
        model.fit(Indicators.from_frame(counts)).summary.estimate[-2:].to_numpy()
    )
    assert list(scored.year) == [1982, 1983]


def test_the_trend_is_not_assumed_to_last(example, salmon, counts):
    fit = example.alternative("Model 6").fit(salmon)
    average = Indicators.from_frame(counts.dropna().mean().to_frame(1990).T)
    assert fit.model.score(fit, average).estimate.to_numpy() == approx(counts.lower_fishway.mean())
    assert fit.model.score(fit, average, extend_trend=True).estimate[0] > 1100
    with pytest.raises(InputError, match="not calibrated other"):
        fit.model.score(fit, Indicators.from_frame(counts.assign(other=1.0)))


def test_the_combined_index_is_unbiased_with_an_honest_cv():
    truth = IndicatorDesign(years=1500, mean=20, missing=0.2).simulate(np.random.default_rng(5))
    fit = IndicatorModel().fit(truth.data)
    survey = fit.model.combined_index(fit)
    index, true = survey.index.on(fit.data.years)[:, 0], truth.trajectories["abundance"].estimate
    kept = np.isfinite(index)
    assert np.polyfit(true[kept], index[kept], 1)[0] == approx(1, abs=0.05)
    assert np.nanstd((index - true) / survey.errors(relative=False)[:, 0]) == approx(1, abs=0.07)
    pasted = BiomassSeries.from_frame(fit.tables["combined_index"].assign(catch=1.0))
    assert pasted.surveys[0].cv == survey.cv


def test_leaving_out_the_scaling_indicator_keeps_the_units():
    data = simulated(years=200, loadings=[1, 50, 3, 0.1, 2], error_variances=[0.3, 500, 2, 0.002, 1])
    model = IndicatorModel(indicators=list("abcde"), correlated=[("a", "c")], fixed={"error_variance[a]": 0.3})
    fit = model.fit(data)
    refit = fit.model.run(fit.data.without("a"), Run(start=fit, errors=False))
    assert refit.trajectories["abundance"].estimate == approx(fit.trajectories["abundance"].estimate, rel=0.06)


def test_data_simulated_from_a_fit_keep_its_gaps_and_give_it_back(example, salmon):
    fit = IndicatorModel(log=True, abundance="trend").fit(simulated(years=800, log=True, trend=0.002, missing=0.1))
    truth = fit.model.simulate(fit, np.random.default_rng(8))
    assert (np.isnan(truth.data.matrix()) == np.isnan(fit.data.matrix())).all()
    again = fit.model.fit(truth.data).parameters.dropna()
    assert ((again.estimate - pd.Series(truth.parameters)).dropna().abs() < 3.5 * again.se.sort_index()).all()
    improper = example.alternative("Model 3").fit(salmon)
    with pytest.raises(NotApplicableError, match="bound_variances"):
        improper.model.simulate(improper, np.random.default_rng(0))
    with pytest.raises(NotApplicableError, match="bound_variances"):
        improper.model.combined_index(improper)


def test_a_year_class_is_followed_through_the_ages():
    values = simulated(years=30, loadings=[1, 0.5, 0.2], error_variances=[0.2, 0.1, 0.02])
    by_age = pd.DataFrame(
        {age: pd.Series(values.matrix()[:, age - 1], np.add(values.years, age - 1)) for age in (1, 2, 3)}
    )
    catch = pd.DataFrame(1.0, index=by_age.index, columns=range(1, 6))
    stock = Stock.from_frames(catch, surveys=[Survey("trawl", by_age, timing=(0.5, 0.5))])
    fit = IndicatorModel().fit(stock)
    assert fit.summary.estimate.to_numpy() == approx(IndicatorModel().fit(values).summary.estimate.to_numpy())
    assert fit.model.prepare(fit.data) == fit.data
    combined = fit.model.combined_index(fit)
    assert (combined.ages, combined.years, combined.timing) == (range(1, 2), values.years, (0.5, 0.5))
    three = replace(stock, surveys=[Survey(n, t.frame().set_axis([2], axis=1)) for n, t in values.series().items()])
    assert IndicatorModel(ages=2).fit(three).objective == approx(fit.objective)


def test_the_indices_of_a_biomass_series_are_indicators(salmon, counts):
    fit = IndicatorModel().fit(BiomassSeries.from_frame(counts.assign(catch=1.0)))
    assert fit.objective == approx(IndicatorModel().fit(salmon).objective)


@pytest.mark.parametrize("name", ["nscod", "nsher", "nssaithe"])
def test_real_stocks_fit_without_settings(name):
    fit = IndicatorModel().fit(otolith.read(reference("stocks", name)))
    assert fit.converged
    assert len(fit.data.surveys) >= 3
    assert (fit.parameters.estimate.filter(like="loading") > 0).all()


def test_indicators_that_never_all_overlap_are_told_which_do():
    """The third survey ends before its successor begins."""
    data = simulated(years=40)
    frame = pd.DataFrame({survey.name: survey.index.values[:, 0] for survey in data.surveys}, index=data.years)
    frame.iloc[25:, 2] = frame.iloc[:25, 3] = np.nan
    data = Indicators.from_frame(frame)
    with pytest.raises(InputError, match=r"there are 0.*years='all'") as refusal:
        IndicatorModel().fit(data)
    suggested = json.loads(re.search(r"\[.*\]", str(refusal.value))[0])
    assert suggested == list(frame.columns[:3])
    assert IndicatorModel(indicators=suggested).fit(data).converged
    assert IndicatorModel(years="all").fit(data).converged
