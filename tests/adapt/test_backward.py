"""The conventions of NOAA's VPA/ADAPT, as settings."""

from dataclasses import replace

import numpy as np
import pytest
from adapt.simulated_cohorts import SELECTIVITY, M, assert_recovers, frame, stock_of, surveyed, truth
from hypothesis import given, settings
from hypothesis import strategies as st

import otolith
from otolith import Adapt, Survey

HEINCKE = {"oldest": "heincke", "oldest_from": "4-5"}
MEAN = {"oldest": "mean", "oldest_from": "3-4"}


def with_m(stock, m):
    return replace(stock, tables={**stock.tables, "natural_mortality": stock.constant(m, "M")})


@settings(max_examples=6)
@given(st.integers(0, 999), st.sampled_from(["mean", "heincke"]), st.sampled_from([1.0, 0.7]))
def test_each_rule_holds_and_the_catch_is_taken(seed, rule, ratio):
    n, _, catch = truth(seed, wobble=0.2)
    ages = "3-4" if rule == "mean" else "3-5"
    model = Adapt(cohort="baranov", oldest=rule, oldest_from=ages, oldest_ratio=ratio, intervals="indices")
    fit = model.fit(with_m(surveyed(n, catch, 0.1), 0.2))
    n, f = fit.numbers_at_age.values, fit.f_at_age.values
    np.testing.assert_allclose(n[:-1] * f / (f + 0.2) * (1 - np.exp(-f - 0.2)), catch, rtol=1e-8)
    np.testing.assert_allclose(n[1:, 1:-1], (n[:-1] * np.exp(-f - 0.2))[:, :-2], rtol=1e-8)
    np.testing.assert_allclose(f[:, 5], ratio * f[:, 4], rtol=1e-8)
    if rule == "mean":
        np.testing.assert_allclose(f[:, 4], f[:, 2:4].mean(axis=1), rtol=1e-8)
    else:
        heincke = np.log(n[:-2, 2:4].sum(axis=1) / n[1:-1, 3:5].sum(axis=1)) - 0.2
        np.testing.assert_allclose(f[:-1, 4], heincke, rtol=1e-8)


def test_an_index_of_mean_numbers_and_the_classic_tie():
    n, f, catch = truth()
    z = f + M
    mean_numbers = n[:-1] * (np.exp(-0.25 * z) - np.exp(-0.75 * z)) / (0.5 * z)
    stock = stock_of(catch, Survey.from_frame("s", frame(mean_numbers), timing=(0.25, 0.75)))
    pattern = [0, 0.123, *SELECTIVITY[2:]]  # at estimated ages it does not matter, unless it is 1
    classic = {"partial_recruitment": pattern, "partial_recruitment_from": "fully-recruited"}
    fit = Adapt(cohort="baranov", survey_timing="average", terminal_ages=[1, 2, 4], **classic, **HEINCKE).fit(stock)
    assert_recovers(fit, n, f)


def test_the_floor_on_f_covers_a_zero_catch():
    n, _, catch = truth()
    catch[4, 0] = catch[-1, 1] = 0
    fit = Adapt(lowest_f=1e-4, **MEAN).fit(surveyed(n, catch, 0.1))
    f, n = fit.f_at_age.values, fit.numbers_at_age.values
    assert (f[4, 0], f[-1, 1]) == pytest.approx((1e-4, 1e-4))
    assert n[4, 0] == pytest.approx(n[5, 1] * np.exp(0.5001))


@pytest.mark.parametrize("catch_is", ["exact", "with-error"])
def test_the_year_after_the_catch(catch_is):
    n, _, catch = truth()
    stock = stock_of(catch, Survey.from_frame("s", frame(n[:, 1:5], first_age=2)))
    model = Adapt(cohort="baranov", catch=catch_is, year_after="numbers")
    fit = model.replace(recruit_years="2003-2006").fit(stock)
    assert fit.numbers.loc[2013, 1] == pytest.approx(np.exp(np.log(n[2:6, 0]).mean()))
    assert fit.trajectories["ssb"].last_year == fit.trajectories["recruitment"].last_year == 2012
    assert model.replace(assumed_recruits=123).fit(stock).numbers.loc[2013, 1] == 123


@pytest.mark.parametrize(
    ("chosen", "message", "remedy"),
    [
        ({"oldest": "mean"}, "oldest_from.*within 1-4", {"oldest_from": "3-4"}),
        ({"oldest": "mean", "oldest_from": "4-5"}, "oldest_from.*within 1-4", {"oldest_from": "3-4"}),
        ({"oldest": "heincke", "oldest_from": 4}, "two or more ages within 1-5", {"oldest_from": "4-5"}),
        ({"oldest": "heincke", "oldest_from": "2-4"}, 'not verified where M varies.*"mean"', {"oldest": "mean"}),
        (MEAN | {"catch": "with-error"}, 'needs an exact catch.*"ratio"', {"oldest": "ratio"}),
        (MEAN | {"terminal_ages": 4}, "age 3 would be tied.*Estimate it", {"terminal_ages": [3, 4]}),
        ({"intervals": "noaa", "weights": "estimated"}, 'verified only.*"indices"', {"intervals": "indices"}),
        ({"partial_recruitment": [0, 1, 1, 1, 1], "terminal_ages": 4}, "0 at age 1", {"terminal_ages": [1, 4]}),
        ({"survivor_bounds": [5, 1]}, "lower bound, then", {"survivor_bounds": [1, 1e6]}),
    ],
)
def test_what_cannot_be_done_is_refused_with_a_way_out(chosen, message, remedy):
    n, _, catch = truth()
    stock = surveyed(n, catch, 0.1)
    with pytest.raises(otolith.InputError, match=message):
        Adapt(**chosen).fit(stock)
    assert Adapt(**chosen | remedy).fit(stock).converged


def test_the_rules_need_a_plus_group_and_a_catch_to_go_by():
    n, _, catch = truth()
    with pytest.raises(otolith.InputError, match="not verified for a stock without a plus group"):
        Adapt(**MEAN).fit(surveyed(n, catch, plus_group=False))
    catch[3, 3] = 0
    with pytest.raises(otolith.InputError, match=r"no catch in 2004.*Widen"):
        Adapt(oldest="mean", oldest_from=4).fit(surveyed(n, catch, 0.1))
    assert Adapt(**MEAN).fit(surveyed(n, catch, 0.1)).converged
