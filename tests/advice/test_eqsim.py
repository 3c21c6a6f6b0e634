"""The long-term simulation against EqSim, and against loops and closed forms written here."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from eqsim_cases import CASES, Case, SearchedLocally
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import reference
from scipy.optimize import minimize_scalar

from otolith.projection.stock_recruit import Pairs, least_squares
from otolith.reference_points.long_term.conditions import BiologyYears, Conditions, SelectivityYears
from otolith.reference_points.long_term.noise import NO_ERROR, AdviceError
from otolith.reference_points.long_term.readings import f_at_risk, loess
from otolith.reference_points.long_term.recruitment import ReplicateCurves, resampled_curves
from otolith.reference_points.long_term.simulation import Future, Simulation

RATES, SIZES = ["fmsy", "flower", "fupper", "fp05", "flim"], ["msy", "bmsy"]
SHAPES = {
    "ricker": lambda s, b: s * np.exp(-b * s),
    "beverton-holt": lambda s, b: s / (1 + b * s),
    "segmented": lambda s, b: np.minimum(s, 1 / b),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return Case(reference("eqsim", request.param))


def test_eqsims_own_curves_give_its_points(case):
    found, expected = case.mean_points(fresh=False), case.expected("points").mean()
    assert (abs(found[RATES] - expected[RATES]) < 0.005).all(), found
    assert (abs(found[SIZES] / expected[SIZES] - 1) < 0.015).all(), found


def test_curves_fitted_here_give_eqsims_points(case):
    """For saithe, EqSim's search stops at local minima."""
    found, expected = case.mean_points(fresh=True), case.expected("points").mean()
    allowed = pd.Series(0.01, RATES)
    if "saithe" in case.folder.name:
        allowed[["fupper", "fp05"]] = 0.03, 0.02
    assert (abs(found[RATES] - expected[RATES]) < allowed).all(), found
    gaps = found[SIZES] / expected[SIZES] - 1
    if case.folder.name == "nssaithe" and gaps.between(-0.05, 0).all() and gaps.min() <= -0.03:
        pytest.xfail("The best breakpoints give a lower MSY and Bmsy than EqSim's local ones. See the next test.")
    assert (abs(gaps) < 0.03).all(), found


def test_eqsims_local_search_is_the_whole_of_the_gap_for_saithe():
    """With it, every point is within the tolerance of the other stocks. Otolith's own search never fits worse."""
    folder = reference("eqsim", "nssaithe")
    local = SearchedLocally(folder)
    found, expected = local.mean_points(fresh=True), local.expected("points").mean()
    assert (abs(found[RATES] - expected[RATES]) < 0.01).all(), found
    assert (abs(found[SIZES] / expected[SIZES] - 1) < 0.03).all(), found
    theirs, ours = (each.fresh_curves(np.random.default_rng(0)) for each in (local, Case(folder)))
    assert (ours.sd < 1.0001 * theirs.sd).all()


def test_pairs_and_fits_are_eqsims_or_better(case):
    pairs, count = case.pairs, len(case.pairs.years)
    np.testing.assert_allclose(
        np.transpose([pairs.years, pairs.spawners, pairs.recruits]), case.expected("pairs"), 1e-6
    )
    for row in case.expected("recruitment_fits").itertuples():
        log_alpha, beta = least_squares(
            row.curve, pairs.spawners, np.log(pairs.recruits)[None], np.full((1, count), 1 / count)
        )
        sd = np.sqrt(np.mean((np.log(pairs.recruits / SHAPES[row.curve](pairs.spawners, beta)) - log_alpha) ** 2))
        assert 0.98 * row.sigma < sd < 1.0001 * row.sigma


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(list(SHAPES)))
def test_a_weighted_fit_is_the_best_fit_to_the_repeated_pairs(seed, name):
    rng = np.random.default_rng(seed)
    spawners = rng.uniform(0.2, 4, 30)
    log_recruits = np.log(SHAPES[name](spawners, 0.6)) + rng.normal(0, 0.2, 30)
    counts = rng.multinomial(30, np.full(30, 1 / 30), 3)
    for times, log_alpha, beta in zip(
        counts, *least_squares(name, spawners, log_recruits[None], counts / 30), strict=True
    ):

        def residuals(beta, times=times):
            return np.repeat(log_recruits - np.log(SHAPES[name](spawners, beta)), times)

        best = minimize_scalar(lambda beta: residuals(beta).var(), bounds=(0.01, 20))
        assert np.mean((residuals(beta) - log_alpha) ** 2) < best.fun * 1.001


def test_replicates_recover_the_spread_and_autocorrelation_of_simulated_pairs():
    rng, years = np.random.default_rng(0), 1500
    noise = np.zeros(years)
    for year in range(1, years):
        noise[year] = 0.6 * noise[year - 1] + 0.4 * rng.normal()
    spawners = rng.uniform(0.2, 4, years)
    pairs = Pairs(np.arange(years), spawners, SHAPES["ricker"](spawners, 0.6) * np.exp(noise), 1)
    curves = resampled_curves(pairs, list(SHAPES), 100, rng)
    assert curves.weights == {"ricker": 1.0}
    logs = np.log(curves.deviations(rng.normal(size=(300, 100))))
    assert logs.std() == pytest.approx(0.5, abs=0.03)
    assert np.corrcoef(logs[1:].ravel(), logs[:-1].ravel())[0, 1] == pytest.approx(0.6, abs=0.05)
    assert (abs(logs) <= 3.000001 * curves.sd).all()


def test_autocorrelation_skips_gaps_in_the_years():
    years, residuals = np.array([1, 2, 3, 7, 8, 9]), np.array([1.0, 2, 3, -9, -8, -7])
    assert Pairs(years, np.ones(6), np.ones(6), 1).autocorrelation(residuals) == pytest.approx(1)


def test_advice_error_has_the_variance_of_its_innovations():
    logs = np.log(AdviceError(0.3, 0.6).f_factors(np.random.default_rng(0).normal(size=(3, 100_000))))
    np.testing.assert_allclose(logs.std(axis=1), 0.3 / 0.8, rtol=0.01)
    assert np.std(logs[2] - 0.6 * logs[1]) == pytest.approx(0.3, rel=0.01)


def random_stock(rng, lag, plus_group, unit=1.0):
    def table(low, high, years=3):
        return rng.uniform(low, high, (years, 4))

    biology = BiologyYears(table(0.1, 0.5), table(0.2, 1), table(1, 2), table(1, 2), table(1, 2), table(0, 0.7))
    conditions = Conditions(
        biology, SelectivityYears(table(0.3, 1.5, 2), table(0.5, 1, 2), table(0, 0.7, 2)), plus_group
    )
    curves = ReplicateCurves(
        np.array(list(SHAPES)), np.full(3, 2.0), np.full(3, 0.3 / unit), np.full(3, 0.4), np.full(3, 0.5)
    )
    return conditions, Pairs(np.arange(2), np.ones(2), np.full(2, unit), lag), curves


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(0, 3), st.booleans(), st.sampled_from([1e-9, 1.0, 1e30]))
def test_the_simulation_follows_its_equations_one_fish_at_a_time(seed, lag, plus_group, unit):
    conditions, pairs, curves = random_stock(np.random.default_rng(seed), lag, plus_group, unit)
    bio, fishery, error, trigger = conditions.biology, conditions.fishery, AdviceError(0.2, 0.4, 0.1), 5 * unit
    future = Future.draw(conditions, 3, np.random.default_rng(1))
    pooled = Simulation(conditions, pairs, curves, future).run([0.4], error, trigger)

    bio_year, fished_year = conditions.draw_years((201, 3), np.random.default_rng(1))
    deviations, f_error = curves.deviations(future.recruitment), error.f_factors(future.f_error)
    sizes, landings = [], []
    for k, name in enumerate(curves.names):
        b, s = bio_year[:, k], fished_year[:, k]
        n, ssb = np.full(4, unit), [unit] * (lag + 1)  # any start is forgotten
        for t in range(lag, 200):
            share = min(1, ssb[t] * np.exp(0.1 * future.ssb_error[t, k]) / trigger)
            f, m = 0.4 * share * f_error[t, k] * fishery.selectivity[s[t]], bio.natural_mortality[b[t]]
            left = n * np.exp(-f - m)
            landings.append(
                (n - left) * f / (f + m) @ (fishery.landed_fraction[s[t + 1]] * bio.landing_weight[b[t + 1]])
            )
            n = np.array([0, left[0], left[1], left[2] + (left[3] if plus_group else 0)])
            early = fishery.f_before_spawning.mean(axis=0) * f + bio.m_before_spawning.mean(axis=0) * m
            weight = bio.maturity[b[t + 1]] * bio.stock_weight[b[t + 1]] * np.exp(-early)
            n[0] = 2 * SHAPES[name](ssb[t + 1 - lag] if lag else n @ weight, 0.3 / unit) * deviations[t + 1, k]
            ssb.append(n @ weight)
        sizes, landings = sizes + ssb[150:200], landings[: 50 * k] + landings[-50:]
    for level in (0.1, 0.5, 0.9):
        assert pooled.quantile("ssb", level) == pytest.approx(sorted(sizes)[int(150 * level)], rel=1e-3)
        assert pooled.quantile("yield", level) == pytest.approx(sorted(landings)[int(150 * level)], rel=1e-3)
    assert pooled.risk(np.mean(sizes)) == pytest.approx(np.mean(sizes <= np.mean(sizes)), abs=0.007)


def test_stocks_on_straight_lines_neither_overflow_nor_vanish():
    conditions, pairs, curves = random_stock(np.random.default_rng(0), 1, True)
    lines = replace(curves, alpha=np.array([1e-3, 2.0, 1e3]), beta=np.zeros(3))
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        stock = Simulation(conditions, pairs, lines, Future.draw(conditions, 3, np.random.default_rng(0)))
        pooled = stock.run([0, 5], NO_ERROR)
    assert (pooled.quantile("ssb", 0) > 0).all() and np.isfinite(pooled.quantile("ssb", 0.999)).all()


def test_loess_is_a_weighted_local_quadratic():
    x = np.linspace(0, 1, 41) ** 2
    y, at = np.sin(9 * x), np.array([0.0, 0.123, 0.8, 1.0])
    for point, found in zip(at, loess(x, y, at), strict=True):
        distance = np.minimum(abs(x - point) / np.sort(abs(x - point))[7], 1)
        assert found == pytest.approx(np.polyval(np.polyfit(x, y, 2, w=(1 - distance**3) ** 1.5), point))


@given(st.floats(-1, 2))
def test_a_crossing_is_found_or_said_to_be_absent(root):
    expected = 0 if root <= 0 else np.inf if root > 1 else root
    assert f_at_risk(lambda f: f - root, 0.0, np.linspace(0, 1, 30)) == pytest.approx(expected)
