"""Selectivity, catchability and errors by age, against the parameters and equations that they come from."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import otolith
from otolith.results.patterns import pattern_exhibits


def table(fit, name):
    return pattern_exhibits(fit)[name].table


def test_selectivity_averages_one_over_the_ages_of_mean_f(assessed):
    for fit in assessed[0].fits.values():
        means = table(fit, "selectivity").query("3 <= age <= 6").groupby("year").estimate.mean()
        assert len(means) >= 40
        np.testing.assert_allclose(means, 1.0)


def test_catchability_times_the_stock_is_the_predicted_index(whiting):
    names = ["Trawl, age 1 + 2]", "Q3"]
    surveys = tuple(replace(survey, name=name) for survey, name in zip(whiting.surveys, names, strict=False))
    fit = otolith.StateSpace(catchability=["Q3:2-5"]).fit(replace(whiting, surveys=surveys))
    q, year = table(fit, "catchability").set_index(["panel", "age"]), 2020
    z = fit.fishing_mortality.loc[year] + whiting.tables["natural_mortality"].frame().loc[year]
    assert len(q) == sum(len(survey.ages) for survey in surveys)
    for survey in surveys:
        series = fit.observations[survey.name]
        for age, predicted in zip(survey.ages, series.predicted[year - survey.years[0]], strict=True):
            alive = fit.numbers.loc[year, age] * np.exp(-survey.time * z[age])
            assert q.estimate[survey.name, age] * alive == pytest.approx(predicted, rel=1e-6)
    assert ((q.low < q.estimate) & (q.estimate < q.high)).all()


@pytest.mark.parametrize("model", [otolith.KalmanEM, otolith.VariableMortality])
def test_a_plateau_of_catchability_runs_to_the_oldest_age(whiting, model):
    q = table(model(catchability_plateau=3).fit(whiting), "catchability").query("panel == 'Winter trawl'")
    assert q.age.tolist() == [1, 2, 3, 4, 5, 6] and q.estimate.nunique() == 3


def test_observation_sd_is_the_parameter_of_each_age(cod_fit):
    sd = table(cod_fit, "observation_sd").set_index(["series", "age"])
    for cell, name in ((("catch", 5), "catch, ages 3-6"), (("IBTS_Q3_gam", 1), "IBTS_Q3_gam, age 1")):
        estimate, se = cod_fit.estimates[f"observation_sd[{name}]"]
        assert sd.loc[cell].estimate == pytest.approx(estimate)
        assert sd.loc[cell].high == pytest.approx(estimate * np.exp(1.96 * se / estimate), rel=1e-4)


def test_an_sd_that_varies_is_shown_for_the_recent_years(whiting):
    early = np.where(np.less(whiting.catch.years, 2012)[:, None], 0.01, np.ones(whiting.catch.values.shape))
    fit = otolith.StateSpace().fit(replace(whiting, observation_weights={"catch": whiting.catch.with_values(early)}))
    shown = table(fit, "observation_sd").query("series == 'catch'").estimate
    np.testing.assert_allclose(shown, fit.estimates["observation_sd[catch]"].estimate, equal_nan=False)


def test_process_errors_are_what_survival_leaves_unexplained(cod_fit, assessed):
    errors = table(cod_fit, "process_errors").set_index(["year", "age"])
    n, stock = cod_fit.numbers, cod_fit.data
    left = n * np.exp(-cod_fit.fishing_mortality - stock.tables["natural_mortality"].frame())
    assert errors.estimate[1990, 3] == pytest.approx(np.log(n.loc[1990, 3] / left.loc[1989, 2]))
    extra = n.loc[1990, 6] - left.loc[1989, 5] - left.loc[1989, 6]
    assert errors.biomass[1990, 6] == pytest.approx(extra * stock.tables["stock_weight"].frame().loc[1990, 6])
    assert 0 < errors.estimate.std() < cod_fit.estimates["n_step_sd[ages 2-6]"].estimate  # smoothing shrinks them
    assert "process_errors" not in pattern_exhibits(assessed[0]["adapt"])


def test_probability_plots_agree_with_scipy(cod_fit):
    shown = table(cod_fit, "probability_plots").query("panel == 'catch'")
    residuals = cod_fit.residuals.query("fleet == 'catch'").residual.dropna()
    quantiles, ordered = stats.probplot(residuals, fit=False)
    np.testing.assert_allclose(shown.observed, ordered, equal_nan=False)
    np.testing.assert_allclose(shown.normal_quantile, quantiles, atol=0.05)


AWKWARD = "A + B, ages 1"


@pytest.mark.parametrize(
    "model",
    [
        otolith.StateSpace(catchability=[[f"{AWKWARD}:2-3", "A:4"]], observation_sd=[[AWKWARD, "A"]]),
        otolith.Adapt(),
        otolith.KalmanEM(catchability_plateau=3, recruitment_order=0, starts=1),
        otolith.VariableMortality(catchability_plateau=3, profile=False),
    ],
    ids=lambda model: model.name,
)
def test_a_surveys_name_may_look_like_a_list_of_fleets_and_ages(whiting, model):
    def named(first):
        names = [first, "A", "B"]
        return replace(whiting, surveys=tuple(replace(s, name=n) for s, n in zip(whiting.surveys, names, strict=True)))

    plain_model = type(model)(**json.loads(model.model_dump_json().replace(AWKWARD, "Trawl")))
    plain = plain_model.fit(named("Trawl"))
    awkward = model.fit(named(AWKWARD))
    assert table(awkward, "catchability").query("panel == @AWKWARD").age.tolist() == [1, 2, 3, 4, 5, 6]
    for name in ("catchability", "observation_sd"):
        pd.testing.assert_frame_equal(table(awkward, name).replace(AWKWARD, "Trawl"), table(plain, name))


def test_an_absolute_age_is_not_shown_with_the_catchability_of_the_others(whiting):
    """The parameter is named for the whole survey, since it serves all the ages that have one."""
    index = whiting.survey("Winter trawl").index
    as_numbers = whiting.with_series({"Winter trawl": index.with_values(index.values * [4000, 1, 1, 1, 1, 1])})
    fit = otolith.StateSpace(absolute=["Winter trawl:1"], catchability=["Winter trawl:2-6"]).fit(as_numbers)
    assert "catchability[Winter trawl]" in fit.estimates
    assert table(fit, "catchability").query("panel == 'Winter trawl'").age.tolist() == [2, 3, 4, 5, 6]


def test_a_plateau_of_catchability_goes_on_past_an_age_without_data(whiting):
    index = whiting.survey("Winter trawl").index
    gappy = whiting.with_series({"Winter trawl": index.with_values(index.values * [1, 1, 1, np.nan, 1, 1])})
    fit = otolith.KalmanEM(catchability_plateau=3, recruitment_order=0, starts=1).fit(gappy)
    assert table(fit, "catchability").query("panel == 'Winter trawl'").age.tolist() == [1, 2, 3, 5, 6]
