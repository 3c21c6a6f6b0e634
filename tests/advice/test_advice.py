from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, curve_fit

import otolith
from otolith import advise
from otolith.data import AgeTable
from otolith.examples import copy_example
from otolith.projection.stock_recruit import fit_curve


@pytest.fixture(scope="module")
def fit(whiting):
    return otolith.StateSpace().fit(whiting)


def points(advice):
    return advice.reference_points.set_index("name").estimate


def path(advice, scenario, quantity):
    return advice.forecast.query("scenario == @scenario and quantity == @quantity").set_index("year")


def test_cod_per_recruit_points_are_near_sams(cod_fit):
    found = points(advise(cod_fit, average_years=15, **{"yield": "landings"}))
    np.testing.assert_allclose(found[["f01", "f35spr", "fmax"]], [0.20, 0.24, 0.28], atol=0.02)


def uniform(fit, m, f_before=0.0, m_before=0.0):
    """Every age has the same weight, maturity, M and F, so that sums over ages have closed forms."""
    values = {
        "natural_mortality": m,
        "maturity": 1,
        "stock_weight": 2,
        "catch_weight": 2,
        "f_before_spawning": f_before,
        "m_before_spawning": m_before,
    }
    stock = replace(
        fit.data, tables={**fit.data.tables, **{kind: fit.data.constant(v, kind) for kind, v in values.items()}}
    )
    return replace(
        fit,
        data=stock,
        f_at_age=AgeTable(1985, 1, np.full((41, 8), 0.3)),
        terminal=replace(fit.terminal, f=np.full(8, 0.3)),
    )


@settings(max_examples=10)
@given(st.floats(0.1, 0.6), st.floats(0, 1), st.floats(0, 1))
def test_per_recruit_points_match_closed_forms(fit, m, f_before, m_before):
    """Y/R = w F / (F + M), whose slope is a tenth of the first at F = (√10 − 1) M, and which has no maximum."""
    advice = advise(uniform(fit, m, f_before, m_before), draws=0, spr=50, msy_replicates=100)
    found = points(advice)
    assert found.f01 == pytest.approx((np.sqrt(10) - 1) * m, rel=1e-5)
    assert np.isnan(found.fmax)

    def spr(f):
        return 2 * np.exp(-f_before * f - m_before * m) / (1 - np.exp(-f - m))

    for name, share in (("f35spr", 0.35), ("f50spr", 0.5)):
        expected = brentq(lambda f, share=share: spr(f) - share * spr(0), 0, 5) if spr(5) < share * spr(0) else np.nan
        assert found[name] == pytest.approx(expected, rel=1e-6, nan_ok=True)
    curve = (
        advice.exhibits["equilibrium"].table.query("panel == 'Spawning biomass per recruit'").dropna(subset="estimate")
    )
    np.testing.assert_allclose(curve.estimate, spr(curve.fbar))


@pytest.mark.parametrize("curve", ["beverton-holt", "ricker", "segmented"])
@pytest.mark.parametrize("first_age", [0, 1, 2])
def test_a_long_projection_at_fmsy_settles_at_bmsy_and_msy(whiting, curve, first_age):
    def relabelled(table):
        return replace(table, first_age=first_age) if table.by_age else table

    tables = {kind: relabelled(table) for kind, table in whiting.tables.items()}
    tables["maturity"] = tables["maturity"].with_values(tables["maturity"].values * (np.arange(8) > 0))
    tables |= {kind: relabelled(whiting.constant(0.3, kind)) for kind in ("f_before_spawning", "m_before_spawning")}
    stock = replace(
        whiting, tables=tables, surveys=tuple(replace(s, index=relabelled(s.index)) for s in whiting.surveys)
    )
    fit, chosen = otolith.Adapt().fit(stock), {"draws": 0, "stock_recruit": curve, "recruitment": "model"}
    chosen["msy_replicates"] = 100
    found = points(advise(fit, **chosen))
    rates = {name: {"f": found.fmsy * factor} for name, factor in (("at", 1), ("below", 0.9), ("above", 1.1))}
    advice = advise(fit, **chosen, years=200, scenarios=rates)
    assert path(advice, "at", "ssb").estimate.iloc[-1] == pytest.approx(found.bmsy, rel=1e-4)
    assert path(advice, "at", "catch").estimate.iloc[-1] == pytest.approx(found.msy, rel=1e-4)
    assert max(path(advice, name, "catch").estimate.iloc[-1] for name in ("below", "above")) < found.msy


@pytest.mark.parametrize("name", ["beverton-holt", "ricker", "segmented"])
def test_curves_match_a_general_least_squares_fit(name):
    shapes = {
        "beverton-holt": lambda s, b: s / (1 + b * s),
        "ricker": lambda s, b: s * np.exp(-b * s),
        "segmented": lambda s, b: np.minimum(s, 1 / b),
    }
    rng = np.random.default_rng(0)
    spawners = rng.uniform(0.2, 4, 60)
    recruits = 3 * shapes[name](spawners, 0.6) * np.exp(rng.normal(0, 0.2, 60))
    expected, _ = curve_fit(lambda s, a, b: np.log(a * shapes[name](s, b)), spawners, np.log(recruits), (3, 0.6))
    curve = fit_curve(name, spawners, recruits, 200, rng)
    np.testing.assert_allclose([np.exp(curve.log_alpha[0]), curve.beta[0]], expected, rtol=1e-4)
    assert np.quantile(curve.beta, 0.01) < 0.6 < np.quantile(curve.beta, 0.99)
    assert "levelling off" in fit_curve(name, spawners, spawners**1.1, 0, rng).doubt


def test_the_first_forecast_years_by_hand(fit):
    stock, f = fit.data, fit.fishing_mortality.loc[2022:2024].mean().to_numpy()
    m, weight, mature = (
        x.mean(axis=0)
        for x in (
            stock.at("natural_mortality", range(2022, 2025)),
            stock.at("catch_weight", range(2022, 2025)),
            stock.spawning(range(2022, 2025))[0],
        )
    )
    f, n = 0.5 * f / f[2:6].mean(), fit.numbers.loc[2025].to_numpy()
    left = n * np.exp(-f - m)
    following = [np.exp(np.log(fit.numbers[1].tail(10)).mean()), *left[:6], left[6:].sum()]
    advice = advise(fit, draws=0, intermediate={"f": 0.5})
    assert path(advice, "zero_catch", "catch").estimate.tolist() == pytest.approx(
        [(n - left) * f / (f + m) @ weight, 0, 0, 0]
    )
    assert path(advice, "zero_catch", "ssb").estimate[2026] == pytest.approx(following @ mature)


def test_targets_are_met_or_reported(fit):
    scenarios = {
        "tac": {"catch": 40_000},
        "greedy": {"catch": 1e9},
        "rebuild": {"ssb": 230_000},
        "dream": {"ssb": 1e8},
        "rule": {"f": 0.4, "btrigger": 1e6},
        "half": {"f_multiplier": 0.5},
    }
    advice = advise(fit, scenarios=scenarios)
    options = advice.options.set_index("scenario")
    np.testing.assert_allclose(path(advice, "tac", "catch").loc[2026:, ["estimate", "low", "high"]], 40_000, rtol=1e-9)
    assert options.next_size["rebuild"] == pytest.approx(230_000, rel=1e-8)
    assert options.fbar["rule"] == pytest.approx(0.4 * options["size"]["rule"] / 1e6)
    assert options.fbar["half"] == pytest.approx(options.fbar["status_quo"] / 2)
    assert "cannot supply this catch in 100.0%" in options.note["greedy"]
    assert options.catch["greedy"] < 1e6
    assert (options.catch["dream"], options.catch["zero_catch"]) == (0, 0)
    assert sum("Scenario" in warning for warning in advice.warnings) == 2
    assert options.risk_below_blim["blim"] == pytest.approx(50, abs=0.2)


def test_draws_carry_the_fits_uncertainty_and_follow_the_seed(fit):
    advice, ssb = advise(fit, draws=4000, average_years=1), fit.trajectories["ssb"]
    first = path(advice, "status_quo", "ssb").loc[2025]
    assert first.high / first.low == pytest.approx(ssb.high[-1] / ssb.low[-1], rel=0.03)
    assert advise(fit, seed=1).forecast.equals(advise(fit, seed=1).forecast)
    assert not advise(fit, seed=1).forecast.equals(advise(fit, seed=2).forecast)


def test_agreed_points_take_precedence(fit):
    advice = advise(fit, fmsy=0.21, btrigger=100_000, blim=70_000)
    assert points(advice)[["fmsy", "btrigger", "blim"]].tolist() == [0.21, 100_000, 70_000]
    assert advice.options.fbar[0] == 0.21
    assert not any("provisional" in warning for warning in advice.warnings)


def test_delay_difference_equilibrium_and_forecast(tmp_path):
    fit = otolith.DelayDifference(natural_mortality=0.6, rho=1, omega=0).fit(
        otolith.read(copy_example("yellowfin", tmp_path / "y"))
    )
    advice = advise(fit, draws=0, years=60)
    found, recruitment = points(advice), fit.estimates["recruitment"].estimate
    survival = np.exp(-0.6 - found.f35spr)  # for rho = 1 and omega = 0, B = R / (1 − s)²
    assert ((1 - np.exp(-0.6)) / (1 - survival)) ** 2 == pytest.approx(0.35)
    assert path(advice, "f35spr", "biomass").estimate.iloc[-1] == pytest.approx(
        recruitment / (1 - survival) ** 2, rel=1e-6
    )
    assert any("do not determine Fmsy" in warning for warning in advice.warnings)


def test_a_model_without_f_says_so(tmp_path):
    with pytest.raises(otolith.InputError, match="does not estimate F and biomass"):
        advise(otolith.IndicatorModel().fit(otolith.read(copy_example("salmon", tmp_path / "s"))))


def test_the_target_f_does_not_depend_on_the_draws(fit):
    first, second = advise(fit, seed=1, draws=50), advise(replace(fit), seed=2, draws=0)
    assert first.reference_points.equals(second.reference_points)


def test_last_years_without_any_catch_are_not_taken_as_fished(whiting):
    catch = whiting.catch.values.copy()
    catch[-1] = np.nan
    blank = whiting.with_series({"catch": whiting.catch.with_values(catch)})
    short = whiting.with_series({"catch": whiting.catch.cut(whiting.catch.years[:-1])})
    one, other = (advise(otolith.StateSpace().fit(stock), draws=0) for stock in (blank, short))
    np.testing.assert_allclose(one.options.catch, other.options.catch, rtol=1e-3)


def test_maturity_in_percent_gives_no_advice(whiting):
    maturity = whiting.tables["maturity"]
    stock = replace(whiting, tables={**whiting.tables, "maturity": maturity.with_values(maturity.values * 100)})
    with pytest.raises(otolith.InputError, match="above 1"):
        advise(otolith.Adapt().fit(stock))


def test_each_percentage_of_spr_has_a_catch_option(fit):
    advice = advise(fit, spr=[40, 22.5, 0.01], draws=0, msy_replicates=100)
    rows = advice.options.set_index("scenario")
    for name in ("f22.5spr", "f35spr", "f40spr"):
        assert rows.fbar[name] == points(advice)[name]
    assert "no catch option at F0.01%SPR" in repr(advice)
