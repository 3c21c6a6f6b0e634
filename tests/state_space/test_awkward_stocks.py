"""Closed fisheries, a single F, and fits that fail: each remedy is followed to a fit that works."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from reference import reference

import otolith
from otolith import StateSpace
from otolith.biology.catch import baranov_catch
from otolith.data import AgeTable, Stock, Survey
from otolith.data.selection import select
from otolith.data.settings import DataSettings
from otolith.examples.generator import simulated_stock

YEARS = np.arange(2000, 2020)


def simulated(closed=(), ages=5, first_f=0.6, noise=0.1):
    """A stock with one F for all ages, and its true biomass."""
    rng = np.random.default_rng(1)
    f = np.where(np.isin(YEARS, closed), 0, first_f * np.exp(rng.normal(0, 0.15, len(YEARS)).cumsum()))[:, None]
    numbers = np.tile(1000 * np.exp(-(first_f + 0.2) * np.arange(ages)), (len(YEARS), 1))
    for year in range(1, len(YEARS)):
        left = numbers[year - 1] * np.exp(-0.2 - f[year - 1] + rng.normal(0, 0.05, ages))
        numbers[year] = [1000 * rng.lognormal(0, 0.4), *left[:-2], left[-2:].sum()]
    catch, index = (x * rng.lognormal(0, noise, x.shape) for x in (baranov_catch(numbers, f, 0.2), numbers / 10))
    survey = Survey("trawl", AgeTable(2000, 1, index), (0.0, 0.0))
    biology = {"natural_mortality": 0.2, "stock_weight": 1.0, "maturity": 1.0}
    return Stock.from_frames(AgeTable(2000, 1, catch), surveys=[survey], **biology), numbers.sum(axis=1)


def with_catch(stock, cells, value):
    catch = stock.catch.values.copy()
    catch[cells] = value
    return stock.with_series({"catch": stock.catch.with_values(catch)})


def suggested(remedy):
    return {key: json.loads(value) for key, value in re.findall(r"data\.(\w+)=([][,\d]+)", remedy)}


@pytest.mark.parametrize(("ages", "settings"), [(2, {}), (5, {"f_states": ["1-5"]})])
def test_all_ages_may_share_one_f(ages, settings):
    stock, biomass = simulated(ages=ages)
    fit = StateSpace(**settings).fit(stock)
    assert fit.converged
    np.testing.assert_allclose(fit.trajectories["ssb"].estimate, biomass, rtol=0.3)


@pytest.mark.parametrize("closed", [(2008, 2009, 2010), (2019,)])
def test_a_closed_fishery_has_no_f_and_no_catch(closed):
    stock, biomass = simulated(closed)
    fit = StateSpace().fit(stock)
    assert fit.converged
    for name in ("fbar", "catch"):
        assert ((fit.trajectories[name].estimate == 0) == np.isin(YEARS, closed)).all()
    assert not fit.fishing_mortality.loc[list(closed)].any(axis=None)
    np.testing.assert_allclose(fit.trajectories["ssb"].estimate, biomass, rtol=0.2)
    assert not fit.model.simulate(fit, np.random.default_rng(0)).data.catch.on(closed).any()
    assert otolith.advise(fit, draws=20).options.catch[0] > 0


def test_zero_catch_can_be_taken_as_unknown():
    stock = simulated([2010])[0]
    assert any("zero_catch_years=missing" in warning for warning in StateSpace().fit(stock).warnings)
    fit = StateSpace(zero_catch_years="missing").fit(stock)
    assert fit.objective == pytest.approx(StateSpace().fit(with_catch(stock, 10, np.nan)).objective)
    assert any("zero_catch_years=closed" in warning for warning in fit.warnings)


def test_a_closure_lasts_into_a_year_with_only_a_survey_and_advice_needs_a_fished_year():
    stock = simulated([2016, 2017, 2018, 2019])[0]
    fit = StateSpace().fit(stock.with_series({"catch": stock.catch.cut(range(2019))}))
    assert fit.trajectories["fbar"].at(2019) == 0
    with pytest.raises(otolith.InputError, match=r"no fishing in 2016-2018; raise advice\.average_years"):
        otolith.advise(fit)
    assert otolith.advise(fit, average_years=4, draws=20).options.catch[0] > 0


@pytest.mark.parametrize(
    ("cells", "value", "setting"),
    [(np.s_[:2], np.nan, {"first_year": 1987}), (np.s_[:12, -2:], 0.0, {"plus_group": 5, "fbar_ages": [3, 5]})],
)
def test_trimming_as_the_remedy_says_gives_a_fit(cells, value, setting):
    stock = with_catch(simulated_stock(18, 7).data, cells, value)
    assert suggested(StateSpace().fit(stock).remedy) == setting
    assert StateSpace().fit(select(stock, DataSettings(**setting))).converged


@pytest.mark.parametrize(("seed", "years"), [(0, 1), (2, 1), (4, 2), (6, 1), (7, 1), (9, 1), (15, 3), (21, 1)])
def test_first_years_with_only_a_total_give_a_steady_fit_or_name_the_cause(seed, years):
    stock = with_catch(simulated_stock(22, 7, seed=seed).data, np.s_[:years], np.nan)
    fit = StateSpace().fit(stock)
    if fit.converged:
        nudged = StateSpace().fit(with_catch(stock, np.s_[:], stock.catch.values * (1 + 1e-10)))
        assert nudged.objective == pytest.approx(fit.objective, abs=1e-4)
        assert (fit.numbers > 1).all(axis=None)
    else:
        assert suggested(fit.remedy) == {"first_year": 1985 + years}


def test_haddock_fits_as_it_is_or_with_the_plus_group_that_is_suggested():
    folder = reference("lowestoft", "nshad_2012")
    fit = StateSpace().fit(otolith.read(folder))
    pooled = StateSpace().fit(otolith.read(folder, plus_group=10))
    assert pooled.converged
    if fit.converged:
        np.testing.assert_allclose(fit.trajectories["ssb"].estimate, pooled.trajectories["ssb"].estimate, rtol=0.5)
    else:
        assert suggested(fit.remedy) == {"plus_group": 10}


def test_a_repeated_survey_is_named():
    stock = simulated()[0]
    fit = StateSpace().fit(stock.with_survey(replace(stock.surveys[0], name="copy")))
    assert "'trawl', 'copy' are fitted exactly" in " ".join((fit.remedy, *fit.warnings))
    assert StateSpace().fit(select(fit.data, DataSettings(drop_surveys=["copy"]))).converged


def test_fixing_one_of_the_confounded_parameters_gives_a_fit():
    model = StateSpace(catch_scaling=["2000-2019"])
    fit = model.fit(simulated()[0])
    assert fit.status.startswith("not identified: catchability[trawl, age 1]")
    assert "Fix one of them" in fit.remedy
    assert model.replace(fixed={"catchability[trawl, age 1]": 0.1}).fit(fit.data).converged


def test_a_known_catchability_sets_the_scale_of_a_lightly_fished_stock():
    stock, biomass = simulated(first_f=0.015, noise=0.2)
    fit = StateSpace().fit(stock)
    assert "nothing sets the scale" in fit.status
    assert "hold it with state-space.fixed" in fit.remedy
    held = StateSpace(fixed={"catchability[trawl, age 1]": 0.1}).fit(stock)
    assert held.converged
    np.testing.assert_allclose(held.trajectories["ssb"].estimate, biomass, rtol=0.2)


def test_a_parameter_leaves_its_bound_when_fixed_or_shared():
    stock, name = simulated()[0], "observation_sd[trawl]"
    model = StateSpace(bounds={name: (0.2, 1.0)})
    assert any(name in warning and "Fix it, or let it share" in warning for warning in model.fit(stock).warnings)
    for mended in (model.replace(fixed={name: 0.2}), StateSpace(observation_sd=[["trawl", "catch"]])):
        fit = mended.fit(stock)
        assert (fit.converged, name in fit.at_bound) == (True, False)
