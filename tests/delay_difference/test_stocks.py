"""Age-structured stocks, real and simulated, collapsed to biomass."""

from dataclasses import replace

import numpy as np
import pytest
from agreement import agreement, real_stocks, sam_history
from pytest import approx

import otolith
from otolith import DelayDifference
from otolith.data import AgeTable
from otolith.data.selection import select
from otolith.data.settings import DataSettings
from otolith.examples.generator import simulated_stock


def read(name, **settings):
    return otolith.read(real_stocks()[name], **settings)


@pytest.fixture(scope="module")
def stock():
    return simulated_stock().data


@pytest.fixture(scope="module")
def fit(stock):
    return DelayDifference().fit(stock)


def changed(stock, name, change):
    table = stock.series()[name]
    values = table.values.copy()
    change(values)
    return stock.with_series({name: table.with_values(values)})


@pytest.mark.parametrize("name", ["nscod", "nssher", "whb-2025"])
def test_real_stocks_agree_with_sam(name):
    fit = DelayDifference().fit(read(name))
    assert agreement(fit, name).agrees
    assert fit.scale_from == "a tuned cohort analysis"
    assert any("borrowed" in warning for warning in fit.warnings)


@pytest.mark.parametrize("settings", [{}, {"first_year": 1980}])
def test_herring_recovers_from_its_collapse(settings):
    fit = DelayDifference().fit(read("nsher", **settings))
    biomass = fit.trajectories["biomass"]
    assert (fit.converged, biomass.first_year) == (True, 1989)
    assert np.corrcoef(np.log([biomass.on(range(1989, 2015)), sam_history("nsher").ssb.loc[1989:2014]]))[0, 1] > 0.8
    assert np.isfinite(fit.observations["HERAS"].observed.values).sum() == 26


def test_the_plain_collapse_is_the_papers_form_and_says_when_it_fails():
    plain = DelayDifference(collapse="plain")
    herring = plain.fit(read("nsher", first_year=1980))
    assert herring.trajectories["biomass"].at(1980) == approx(54_822_456, rel=0.01)  # as in release 0.1.0
    assert "nothing sets the biomass in 1980-1996" in herring.status
    assert plain.fit(read("nscod")).status == "biomass not determined"


def test_a_fit_that_contradicts_the_catch_at_age_is_not_believed(stock):
    """A smooth catch rate misses the stock's recovery. The cohort analysis, held by the ages, is less taken in."""
    rate = AgeTable.yearly(1988, np.exp(-0.04 * np.arange(37)))
    fit = DelayDifference().fit(
        stock.without("Autumn trawl").with_survey(otolith.Survey("catch rate", rate, measures="biomass"))
    )
    assert "contradicts the catch at age" in fit.status
    with pytest.raises(otolith.InputError, match="contradicts"):
        otolith.advise(fit)


def test_early_years_that_the_model_cannot_supply_can_be_left_out(stock):
    wrong = changed(stock, "catch", lambda values: np.multiply(values[5], 30, out=values[5]))
    fit = DelayDifference().fit(wrong)
    assert fit.status == "catch exceeds biomass"
    assert "use a model with ages" in fit.remedy
    first_year = int(fit.remedy.rpartition("data.first_year=")[2].partition(".")[0])
    assert DelayDifference().fit(select(wrong, DataSettings(first_year=first_year))).converged


def test_a_wild_stock_agrees_with_sam_or_is_sent_to_a_model_with_ages():
    haddock = read("had-nsea-2018")
    fit = DelayDifference().fit(haddock)
    if not agreement(fit, "had-nsea-2018").agrees:
        assert not fit.converged
        assert "use a model with ages" in fit.remedy
    assert agreement(otolith.StateSpace().fit(haddock), "had-nsea-2018").agrees


def test_the_settings_of_a_fit_give_it_again(stock, fit):
    assert fit.converged
    for data in (stock, fit.data):
        assert fit.model.fit(data).objective == approx(fit.objective)
    assert DelayDifference().prepare(fit.data) == fit.data
    assert "pre-recruits" not in DelayDifference(recruitment_indices=[]).fit(fit.data).observations


def test_intervals_carry_the_error_of_the_borrowed_scale(fit):
    """Moving every borrowed catchability by one SD moves the biomass by the error that this adds."""
    model = fit.model.replace(f_ratio_sd=0)

    def with_biology(**changes):
        return model.fit(replace(fit.data, biology=fit.data.biology | changes)).trajectories["biomass"]

    factor = np.exp(fit.data.biology["scale_sd"] / 10)
    moved = with_biology(**{key: q * factor for key, q in fit.data.biology.items() if key.startswith("catchability")})
    full, exact = with_biology(), with_biology(scale_sd=0.0)
    assert np.sqrt(full.se**2 - exact.se**2) == approx(10 * (full.estimate - moved.estimate), rel=0.1)


def test_units_only_rescale_the_answers(stock, fit):
    scaled = stock.with_series(
        {name: t.with_values(t.values * (1e3 if name == "catch" else 1e-4)) for name, t in stock.series().items()}
    )
    biomass = DelayDifference().fit(scaled).trajectories["biomass"]
    assert biomass.high / 1e3 == approx(fit.trajectories["biomass"].high, rel=2e-3)


def test_gaps_are_filled_and_listed(stock, fit):
    gaps = changed(stock, "catch", lambda values: values[20].fill(np.nan))
    gaps = changed(gaps, "Winter trawl", lambda values: values[5:8, -1].fill(np.nan))
    filled = DelayDifference().fit(gaps)
    assert filled.trajectories["biomass"].estimate == approx(fit.trajectories["biomass"].estimate, rel=0.1)
    assert any("catch is missing for 2005" in warning for warning in filled.warnings)
    assert any("lacks some ages in 1993-1995" in warning for warning in filled.warnings)


def test_advice_looks_ahead_with_recent_recruitment():
    """North Sea cod has had about half of its mean recruitment since the late 1990s."""
    cod = read("nscod")
    recent, mean = DelayDifference().fit(cod), DelayDifference(forecast_recruitment="mean").fit(cod)
    last_ten = recent.trajectories["recruitment"].on(range(2005, 2015)).mean()
    for fit, expected in (recent, last_ten), (mean, mean.estimates["recruitment"].estimate):
        forecast = otolith.advise(fit, draws=0).forecast.query("quantity == 'recruitment' and year > 2014")
        assert forecast.estimate.to_numpy() == approx(expected)
    assert last_ten < 0.7 * mean.estimates["recruitment"].estimate
    assert any("forecast_recruitment='mean'" in warning for warning in recent.warnings)
    assert any("too hopeful" in warning for warning in mean.warnings)


def test_a_closed_year_has_no_catch_and_no_f(stock):
    closed = DelayDifference().fit(changed(stock, "catch", lambda values: values[35].fill(0)))
    assert closed.converged
    assert (closed.trajectories["catch"].at(2020), closed.trajectories["fbar"].at(2020)) == (0, 0)


@pytest.mark.parametrize(
    "changes",
    [
        {"measurement_variance": 1e4},
        {"variance_ratio": 1e4},
        {"recruitment_cv": 0.4, "initial_f": 0.3},
        {"fixed": {"catchability[Winter trawl]": 0.008}},
        {"virgin": True},
        {"scale": "own"},
        {"omega": 0.4},
        {"method": "least-squares"},
        {"recruitment_indices": "Young fish"},
    ],
)
def test_the_automatic_choices_give_way_to_settings(stock, changes):
    fit = DelayDifference(**changes).fit(stock)
    assert bool(fit.scale_from) != bool(changes.keys() & {"fixed", "virgin", "scale"})
    assert (fit.data.years[0] == 1985) == bool(changes.keys() & {"virgin", "initial_f"})
    assert (fit.model.errors == "normal") == bool(changes.keys() & {"measurement_variance", "variance_ratio"})
    assert fit.model.recruitment_age == (2 if "omega" in changes else 3)
    assert ("Young fish" in fit.observations) == ("recruitment_indices" in changes)
