from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from aged_stocks import aged_stock
from agreement import agreement, real_stocks
from reference import reference
from scipy.stats import multivariate_normal

import otolith
from otolith import InputError, Survey, VariableMortality
from otolith.data import AgeTable
from otolith.models.base import Run
from otolith.models.variable_mortality import anchored
from otolith.models.variable_mortality.anchored.equations import log_f_to_log_survivors, shared_error_nll

QUICK = VariableMortality(profile=False)
STEADY = QUICK.replace(fixed={"tau": 0.001})


def with_values(stock, name, cells, change):
    """The stock with some cells of one series multiplied by `change`."""
    table = stock.series()[name]
    values = table.values.copy()
    values[cells] *= change
    return stock.with_series({name: table.with_values(values)})


def ssb_error(fit, truth):
    return np.log(fit.trajectories["ssb"].estimate / truth["ssb"])


def says(fit, words):
    return any(words in warning for warning in fit.warnings)


@pytest.fixture(scope="module")
def varying():
    stock, truth = aged_stock(0, sigma=0.1)
    return VariableMortality().fit(stock), truth


def test_a_shared_error_is_integrated_out_exactly():
    errors, sds = np.array([0.3, -0.1, 9.0, 0.5]), np.array([0.2, 0.4, 0.3, 0.1])
    kept = [0, 1, 3]
    expected = -multivariate_normal.logpdf(errors[kept], cov=np.diag(sds[kept] ** 2) + 0.25**2)
    assert shared_error_nll(errors, [1, 1, 0, 1], sds, 0.25) == pytest.approx(expected)


def test_the_anchor_is_a_proper_density_of_survivors():
    log_survivors = np.linspace(-12, 12, 20001)
    f = np.log1p(3.0 / np.exp(log_survivors))
    density = multivariate_normal.pdf(np.log(f), np.log(0.6), 0.16) * np.exp(-log_f_to_log_survivors(f))
    assert np.trapezoid(density, log_survivors) == pytest.approx(1, abs=1e-4)


def test_a_stock_and_its_yearly_mortality_are_recovered(varying):
    fit, truth = varying
    assert fit.converged
    assert fit.statistics["tau_low"] < 0.15 < fit.statistics["tau_high"]
    assert np.corrcoef(fit.tables["yearly_mortality"].estimate, truth["deviations"])[0, 1] > 0.85
    assert np.median(np.abs(np.log(fit.numbers / truth["numbers"]))) < 0.1
    assert np.abs(ssb_error(fit, truth)).max() < 0.25
    assert fit.statistics["scale_from"]
    assert says(fit, "scale rests on an assumption")


def test_numbers_follow_the_catch_taken_at_mid_year(varying):
    fit, _ = varying
    numbers, catch = fit.numbers.to_numpy(), fit.data.catch.values
    m = fit.data.at("natural_mortality") + fit.tables["yearly_mortality"].estimate.to_numpy()[:, None] - 0.3
    left = (numbers * np.exp(-m / 2) - catch) * np.exp(-m / 2)
    np.testing.assert_allclose(left[:-1, :-2], numbers[1:, 1:-1], equal_nan=False)
    np.testing.assert_allclose(left, numbers * np.exp(-m - fit.f_at_age.values), equal_nan=False)


def test_advice_looks_ahead_with_mean_m_and_its_variation(varying):
    fit, _ = varying
    np.testing.assert_allclose(fit.natural_mortality.values, fit.data.at("natural_mortality"))
    np.testing.assert_allclose(fit.terminal.process_sd, fit.estimates["tau"].estimate)


def test_year_effects_do_not_pass_for_mortality():
    stocks = [aged_stock(seed, tau=0.0, year_sd=0.3)[0] for seed in range(4)]

    def rejections(model):
        found = [model.run(stock, Run(errors=False)).statistics for stock in stocks]
        return sum(each["boundary_objective"] - each["interior_objective"] > 1.35 for each in found)

    assert rejections(QUICK) <= 1
    assert rejections(QUICK.replace(year_effects=False)) >= 3


@pytest.mark.parametrize("closed", [[12, 13], [29]])
def test_a_closed_year_has_no_fishing(closed):
    stock, truth = aged_stock(1, tau=0.0, closed=closed)
    fit = QUICK.fit(stock)
    assert fit.converged
    assert not fit.f_at_age.values[closed].any()
    assert np.abs(ssb_error(fit, truth)).max() < 0.3


def test_gaps_in_the_catch_are_filled_and_listed():
    stock, truth = aged_stock(1, tau=0.0)
    fit = QUICK.fit(with_values(stock, "catch", 10, np.nan))
    assert fit.converged
    assert says(fit, "missing for 2001. It was filled")
    assert np.abs(ssb_error(fit, truth)).max() < 0.3


def test_too_many_gaps_fall_back_on_the_papers_form_unless_anchored_is_asked_for():
    stock = with_values(aged_stock(1)[0], "catch", np.s_[5:12], np.nan)
    assert says(QUICK.run(stock, Run(errors=False)), "The paper's form is fitted")
    with pytest.raises(InputError, match="at most 5 years in a row"):
        QUICK.replace(form="anchored").fit(stock)


def test_old_fish_absent_from_the_catch_are_few():
    stock, truth = aged_stock(1, tau=0.0)
    fit = QUICK.fit(with_values(stock, "catch", np.s_[10:20, -2:], 0.0))
    assert np.abs(ssb_error(fit, truth)).max() < 0.4


def test_a_survey_far_out_in_its_last_year_is_named_and_f_stays_sane():
    stock, truth = aged_stock(2, tau=0.0)
    fit = QUICK.fit(with_values(stock.without("autumn"), "spring", -1, 0.02))
    assert fit.trajectories["fbar"].estimate[-1] < 3 * truth["fbar"][-1]
    assert says(fit, "at most ages in 2020")


def test_a_yearly_index_is_fitted():
    stock, truth = aged_stock(1, tau=0.0)
    fit = QUICK.fit(stock.with_survey(Survey("eggs", AgeTable.yearly(1991, 7 * truth["ssb"]))))
    assert fit.estimates["catchability[eggs]"].estimate == pytest.approx(7, rel=0.15)
    assert np.abs(fit.observations["eggs"].residual).max() < 0.2


def test_without_a_table_m_is_estimated_and_the_remedy_mends_it():
    stock, truth = aged_stock(0, with_m=False)
    fit = QUICK.fit(stock)
    assert fit.estimates["natural_mortality"].se > 0
    assert says(fit, "tends to be too low")
    assert abs(ssb_error(QUICK.replace(fixed={"natural_mortality": 0.3}).fit(stock), truth).mean()) < 0.15
    with pytest.raises(InputError, match=r"data\.natural_mortality"):
        QUICK.replace(mortality="table").fit(stock)


def test_an_m_that_only_its_bound_holds_up_is_called_undetermined():
    fit = STEADY.replace(mortality="constant").fit(otolith.read(real_stocks()["nssher"]))
    assert says(fit, "natural_mortality is on a bound")


def test_a_held_m_is_one_for_all_ages_but_a_refit_keeps_the_table(varying):
    fit, _ = varying
    held = STEADY.replace(fixed={"tau": 0.001, "natural_mortality": 0.6})
    np.testing.assert_allclose(held.run(fit.data, Run(errors=False)).natural_mortality.values, 0.6, atol=1e-2)
    refit = held.run(fit.data, Run(start=fit, errors=False))
    np.testing.assert_allclose(refit.natural_mortality.values, 2 * fit.data.at("natural_mortality"), atol=1e-2)


def test_the_level_of_a_table_can_be_estimated():
    stock = aged_stock(0, tau=0.0, sigma=0.1)[0]
    m, se = STEADY.replace(mortality="scaled").fit(stock).estimates["natural_mortality"]
    assert abs(m - 0.3) < 3 * se < 0.2


def test_a_cohort_and_the_ratio_can_be_held(varying):
    fit, _ = varying
    name = "escapement[2015 year-class]"
    size = 2 * fit.estimates[name].estimate
    assert QUICK.replace(fixed={name: size}).fit(fit.data).estimates[name].estimate == pytest.approx(size, rel=1e-3)
    domed = QUICK.replace(fixed={"oldest_f_ratio": 0.6}).fit(fit.data)
    assert domed.trajectories["ssb"].estimate.mean() > fit.trajectories["ssb"].estimate.mean()


def test_simulated_data_give_their_truth_back(varying):
    fit, _ = varying
    drawn = fit.model.simulate(fit, np.random.default_rng(0))
    assert np.abs(ssb_error(QUICK.fit(drawn.data), {"ssb": drawn.trajectories["ssb"].estimate})).max() < 0.3


@pytest.mark.parametrize("name", ["nscod", "nssaithe", "ple-7e-2024", "whb-2025"])
def test_real_stocks_agree_with_sam_in_every_year(name):
    fit = QUICK.fit(otolith.read(real_stocks()[name]))
    assert agreement(fit, name).agrees
    assert fit.tables["yearly_mortality"].estimate.min() > -0.02
    assert np.isfinite(fit.trajectories["ssb"].on(fit.data.years)).all()


def test_a_history_that_only_the_deviations_give_fails_and_the_remedy_works():
    """M is steady, but the catchability of both surveys rises and falls together."""
    stock = aged_stock(0, tau=0.0, sigma=0.1)[0]
    drift = np.exp(0.7 * np.sin(np.arange(30) / 2.5))[:, None]
    for survey in stock.surveys:
        stock = with_values(stock, survey.name, np.s_[:], drift)
    fit = QUICK.fit(stock)
    assert "rests on the deviations" in fit.status
    assert "fixed.tau=0.001" in fit.remedy
    assert STEADY.fit(stock).converged


@pytest.mark.parametrize("name", ["whg-nsea-2018", "grlcod"])
def test_a_stock_whose_surveys_and_catch_conflict_agrees_with_sam_or_is_told_how_to(name):
    stock = otolith.read(real_stocks()[name])
    fit = QUICK.fit(stock)
    if not agreement(fit, name).agrees:
        assert "rests on the deviations" in fit.status
        assert "fixed.tau=0.001" in fit.remedy
    assert agreement(STEADY.fit(stock), name).agrees


def test_a_last_year_that_spares_the_adults_has_not_left_the_anchor():
    stock = with_values(aged_stock(0)[0], "catch", np.s_[-1, 2:], 0.02)
    fit = STEADY.fit(stock)
    assert fit.f_at_age.values[-1, 2:].max() < 0.1 * fit.f_at_age.values[-1].max()
    assert fit.converged


@pytest.mark.parametrize(
    ("more_fish", "less_f", "has_left"),
    [(200, 200, True), (2, 200, False), (200, 2, False)],
    ids=["most of the stock, unfished", "unfished but few", "many but fished"],
)
def test_old_fish_that_leave_the_anchor_together_fail_the_fit(more_fish, less_f, has_left, monkeypatch):
    """A sound optimum is changed at the two oldest ages, just before the model judges it."""
    with_results = anchored.with_results

    def with_other_old_fish(*arguments):
        fit = with_results(*arguments)
        numbers, f = fit.numbers_at_age, fit.f_at_age
        is_old = np.array(numbers.ages) >= 6
        return replace(
            fit,
            numbers_at_age=numbers.with_values(numbers.values * np.where(is_old, more_fish, 1)),
            f_at_age=f.with_values(f.values / np.where(is_old, less_f, 1)),
        )

    monkeypatch.setattr(anchored, "with_results", with_other_old_fish)
    fit = STEADY.fit(aged_stock(0, tau=0.0)[0])
    if has_left:
        assert fit.status == "implausible: age 6-7 has left the anchor on F"
        with pytest.raises(InputError, match="left the anchor"):
            otolith.advise(fit)
    else:
        assert fit.converged


@pytest.mark.parametrize("model", [QUICK, STEADY])
def test_haddock_is_either_near_sam_or_refused(model):
    """The surveys exaggerate three huge year-classes of Northeast Arctic haddock, which then outgrow them."""
    folder = reference("extensions", "neaHaddockPredVar")
    sam = pd.read_csv(folder / "expected" / "summary.csv").query("quantity == 'ssb'").set_index("year").estimate
    fit = model.fit(otolith.read(folder))
    if fit.converged:
        assert 0.5 < fit.trajectories["ssb"].at(2018) / sam[2018] < 2
    else:
        assert "has left the anchor" in fit.status
        with pytest.raises(InputError, match="left the anchor"):
            otolith.advise(fit)
