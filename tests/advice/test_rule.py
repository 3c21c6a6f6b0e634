"""The harvest rule and the sheet, against sums done here."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import reference
from scipy.optimize import brentq

import otolith
from otolith import advise
from otolith.advice import AdviceSettings
from otolith.advice.by_age import AgeForecast
from otolith.advice.headline import risk_text
from otolith.advice.msy_rule import forecast_of
from otolith.config.loading import load_setup
from otolith.numerics.roots import falling_root
from otolith.projection.harvest_rule import HarvestRule

AGREED = {"fmsy": 0.35, "blim": 70_000, "btrigger": 100_000}
RECENT = range(2022, 2025)


@pytest.fixture(scope="module")
def fit(whiting):
    return otolith.StateSpace().fit(whiting)


def with_tables(fit, **tables):
    tables = {kind: fit.data.constant(v, kind) if np.isscalar(v) else v for kind, v in tables.items()}
    return replace(fit, data=replace(fit.data, tables={**fit.data.tables, **tables}))


class ByHand:
    """The simulated whiting in 2026, after 2025 at its estimated F."""

    def __init__(self, fit):
        stock = fit.data
        self.mean = {
            kind: stock.at(kind, RECENT).mean(axis=0) for kind in (*otolith.data.stock.BIOLOGY, "catch_weight")
        }
        f = fit.fishing_mortality.loc[2022:2024].mean().to_numpy()
        self.pattern, self.recruits = f / f[2:6].mean(), np.exp(np.log(fit.numbers[1].tail(10)).mean())
        self.n = self.next(fit.numbers.loc[2025].to_numpy(), fit.trajectories["fbar"].at(2025))

    def next(self, n, f):
        left = n * np.exp(-f * self.pattern - self.mean["natural_mortality"])
        return np.array([self.recruits, *left[:6], left[6:].sum()])

    def ssb(self, n, f):
        m = self.mean
        before = m["f_before_spawning"] * f * self.pattern + m["m_before_spawning"] * m["natural_mortality"]
        return (n * m["maturity"] * m["stock_weight"] * np.exp(-before)).sum()

    def catch(self, f):
        z = f * self.pattern + self.mean["natural_mortality"]
        return (self.n * f * self.pattern / z * (1 - np.exp(-z))) @ self.mean["catch_weight"]

    def rule(self, fmsy, btrigger, blim):
        f = brentq(lambda f: f - fmsy * min(1, self.ssb(self.n, f) / btrigger), 0, 5)
        autumn = self.mean["f_before_spawning"].max() >= 0.5

        def above_blim(f):
            return (self.ssb(self.n, f) if autumn else self.ssb(self.next(self.n, f), f)) - blim

        if above_blim(f) >= 0:
            return f
        return brentq(above_blim, 0, f) if above_blim(0) > 0 else 0.0


@settings(max_examples=60)
@given(st.floats(0.1, 1.5), st.floats(0.4, 1.5), st.floats(1, 2.5), st.sampled_from([0.0, 0.25, 0.67]))
def test_the_rule_is_that_of_ices(fit, fmsy, blim, trigger, f_before):
    fit = with_tables(fit, f_before_spawning=f_before, m_before_spawning=f_before)
    hand = ByHand(fit)
    blim *= hand.ssb(hand.n, 0.0)
    decision = forecast_of(AgeForecast(fit, AdviceSettings(draws=0), 0), None).decision
    state, f = decision.state, decision.under(HarvestRule(fmsy, trigger * blim, blim)).f
    expected = hand.rule(fmsy, trigger * blim, blim)
    assert f[0] == pytest.approx(expected, rel=1e-7, abs=1e-9)
    assert state.catch(f)[0] == pytest.approx(hand.catch(expected), rel=1e-7, abs=1e-3)


def test_cod_far_below_blim_gets_no_catch_and_nearer_it_a_smaller_one(cod_fit):
    advice = advise(cod_fit, fmsy=0.33, blim=260_000, btrigger=364_000)
    assert advice.options.catch[0] == 0
    assert "stays below Blim even without one" in advice.headline
    rows = advise(cod_fit, fmsy=0.33, blim=240_000, btrigger=336_000).options.set_index("scenario")
    assert 0 < rows.fbar["msy_rule"] < 0.33 * rows["size"]["msy_rule"] / 336_000
    assert rows.next_size["msy_rule"] == pytest.approx(240_000)
    assert rows.catch["msy_rule"] == pytest.approx(rows.catch["blim"])


def test_herrings_targets_and_risk_refer_to_the_autumn_of_the_catch():
    setup = load_setup(reference("stocks", "nsher"), reference("stocks", "nsher", "model.cfg"))
    advice = advise(setup.model("state-space").fit(setup.data), fmsy=0.27, blim=800_000, btrigger=3e6)
    rows = advice.options.set_index("scenario")
    assert rows["size"]["blim"] == pytest.approx(800_000)
    assert rows.risk_below_blim["blim"] == pytest.approx(50, abs=0.2)
    assert rows.fbar["msy_rule"] == pytest.approx(0.27 * rows["size"]["msy_rule"] / 3e6)
    assert "below Blim in 2016" in advice.headline


def test_a_spring_spawner_is_judged_by_the_next_year(fit):
    spring = with_tables(fit, f_before_spawning=0.2)
    hand, rows = (
        ByHand(spring),
        advise(spring, draws=0, **AGREED).options.set_index("scenario"),
    )
    assert hand.ssb(hand.next(hand.n, rows.fbar["blim"]), rows.fbar["blim"]) == pytest.approx(70_000)
    assert rows.next_size["blim"] == pytest.approx(70_000)
    with pytest.raises(otolith.InputError, match="affected_ssb=auto"):
        advise(fit, draws=0, affected_ssb="same-year", **AGREED)


def test_the_risk_is_that_of_the_catch_and_not_of_its_f(fit):
    """Each draw of the stock takes the advised catch here, by a root finder of its own."""
    chosen = {"fmsy": 0.7, "blim": 0.87 * ByHand(fit).ssb(ByHand(fit).next(ByHand(fit).n, 0.7), 0), "draws": 400}
    advice, hand = advise(fit, btrigger=chosen["blim"], **chosen), ByHand(fit)
    decision = forecast_of(AgeForecast(fit, AdviceSettings(**chosen), 0), None).decision
    state, rates = decision.state, []
    for hand.n, hand.pattern in zip(state.numbers, state.selectivity, strict=True):
        rates.append(brentq(lambda f: hand.catch(f) - advice.options.catch[0], 0, 5))

    def risk(f):
        return 100 * np.mean(decision.population.advance(state, f).size(f)[1:] < chosen["blim"])

    assert advice.options.risk_below_blim[0] == pytest.approx(risk(np.array(rates)))
    assert advice.options.risk_below_blim[0] > 1.5 * risk(np.full(401, 0.7)) > 0
    assert f"is {risk(np.array(rates)):.1f}%" in advice.headline


def test_known_biology_is_used_in_its_year_and_the_average_after(fit):
    weights = fit.data.tables["stock_weight"]
    mean = weights.on(RECENT).mean(axis=0)
    rows = [*weights.on(range(1985, 2026)), 2 * mean, 0 * mean]  # 2026 is known, and 2027 is a placeholder
    plain, known = (
        advise(each, draws=0, **AGREED).forecast.query("scenario == 'zero_catch' and quantity == 'ssb'").estimate
        for each in (fit, with_tables(fit, stock_weight=weights.with_values(np.array(rows))))
    )
    assert (known / plain).tolist() == pytest.approx([1, 2, 1, 1])
    assert plain.iloc[0] == pytest.approx(fit.trajectories["ssb"].at(2025))


def test_unallocated_removals_are_stated_and_kept_out_of_the_same_catch(whiting):
    catch = whiting.catch.values.copy()
    catch[-5:] /= 2
    stock = whiting.with_series({"catch": whiting.catch.with_values(catch)})
    fit = otolith.StateSpace(catch_scaling=["2020-2024"]).fit(stock)
    advice = advise(fit, draws=0, **AGREED)
    reported = catch[-1] @ stock.at("catch_weight", [2024])[0]
    assert fit.trajectories["catch"].at(2024) > 1.5 * reported
    assert advice.options.set_index("scenario").catch["same_catch"] == pytest.approx(reported)
    assert any("more than the reported catch" in warning for warning in advice.warnings)


def test_without_agreed_points_the_headline_is_an_illustration(fit):
    advice = advise(fit)
    assert advice.headline.startswith("An illustration, not advice")
    assert "risk" not in advice.headline
    assert advice.options.provisional.all()
    candidates = advice.exhibits["candidate_catches"].table
    assert candidates.catch.min() <= advice.options.catch[0] <= candidates.catch.max()
    assert "advice.fmsy to an agreed value" in advise(fit, blim=70_000, btrigger=100_000).headline
    assert not advise(fit, **AGREED).options.provisional.any()


def test_an_agreed_f_needs_stated_ages(fit):
    guessed = replace(fit, data=replace(fit.data, fbar_ages=None))
    with pytest.raises(otolith.InputError, match=r"were guessed. Set data.fbar_ages"):
        advise(guessed, fmsy=0.3)


@given(st.floats(0, 100), st.integers(10, 100_000))
def test_no_risk_is_ever_called_nil_or_certain(risk, draws):
    assert risk_text(risk, draws) not in ("0.0%", "100.0%", "under 0%", "over 100%")


def test_the_sheet_adds_up(cod_fit):
    points = {"fmsy": 0.33, "blim": 118_000, "btrigger": 200_000}
    advice = advise(cod_fit, **points, previous_tac=50_000, previous_advice=40_000, intermediate={"catch": 50_000})
    rows = advice.options.set_index("scenario")
    np.testing.assert_allclose(rows.landings + rows.discards, rows.catch, equal_nan=False)
    np.testing.assert_allclose(rows.f_landings + rows.f_discards, rows.fbar, equal_nan=False)
    np.testing.assert_allclose(rows.advice_change, rows.catch / 400 - 100, atol=1e-9, equal_nan=False)
    assert rows.tac_change[["same_tac", "tac_down_20", "tac_up_20"]].tolist() == pytest.approx([0, -20, 20], abs=1e-8)
    assumed = advice.exhibits["forecast_assumptions"].table.set_index(["quantity", "year"]).estimate
    assert assumed["Catch", 2015] == pytest.approx(50_000)
    assert assumed["Mean F", 2015] == pytest.approx(rows.fbar["same_f"])
    assert assumed["Spawning biomass", 2016] == rows["size"]["msy_rule"]


def test_a_preliminary_catch_can_be_the_intermediate_year(whiting):
    """Both start from 2024 at its estimated F, so the stock of 2025 is the same."""
    fit = otolith.StateSpace().fit(whiting.with_series({s.name: s.index.cut(range(2025)) for s in whiting.surveys}))
    usual, early = (advise(fit, draws=0, intermediate_year=year, **AGREED) for year in (None, 2024))
    assert (usual.options.year[0], early.options.year[0]) == (2026, 2025)
    assumed = early.exhibits["forecast_assumptions"].table.set_index(["quantity", "year"]).estimate
    assert assumed["Catch", 2024] == pytest.approx(fit.trajectories["catch"].at(2024))
    in_2025 = usual.forecast.query("scenario == 'status_quo' and year == 2025").set_index("quantity").estimate
    row = early.options.set_index("scenario").loc["status_quo"]
    assert [row["size"], row.catch] == pytest.approx([in_2025.ssb, in_2025.catch])


def test_a_target_for_each_year_and_geometric_mean_recruitment(fit):
    plan = [{"catch": 30_000}, {"f": 0.2}, {"f_scale": 0.5}]
    chosen = {"recruitment": "geometric-mean", "recruitment_years": [2000, 2009], "years": 4}
    found = advise(fit, **AGREED, **chosen, scenarios={"plan": plan}).forecast.query("scenario == 'plan'")
    found = found.set_index(["quantity", "year"])
    assert found.loc["catch", 2026].low == pytest.approx(30_000)
    assert found.loc["fbar"].estimate.loc[2027:].tolist() == pytest.approx([0.2, 0.1, 0.05])
    mean = np.exp(np.log(fit.numbers[1].loc[2000:2009]).mean())
    assert found.loc["recruitment", 2026][["low", "high"]].tolist() == pytest.approx([mean, mean])


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"intermediate_year": 2024}, "can only be 2025"),
        ({"base_year": 2020}, "only from 2024 or 2025"),
        ({"recruitment_years": [1950, 2000]}, "estimates are for 1985-2025"),
        ({"recruitment_years": 2010}, "the first and last"),
        ({"forecast_selectivity": [2020, 2030]}, "estimates are for"),
        ({"forecast_selectivity": [2020, 2022], "f_noise": True}, "fixes its pattern"),
        ({"scenarios": {"long": [{"f": 0.1}] * 4}}, "raise advice.years"),
        ({"scenarios": {"two": [{"f": 0.1, "catch": 5}]}}, "exactly one of"),
    ],
)
def test_settings_that_cannot_be_met_are_refused(fit, chosen, message):
    with pytest.raises(otolith.InputError, match=message):
        advise(fit, draws=0, **AGREED, **chosen)


@given(st.lists(st.floats(-1, 7), min_size=1, max_size=8), st.floats(0.2, 8))
def test_roots_are_found_or_left_at_an_end(roots, power):
    roots = np.array(roots)
    ends = np.zeros(len(roots)), np.full(len(roots), 5.0)
    found = falling_root(lambda x: np.exp(-power * x) - np.exp(-power * roots), *ends)
    np.testing.assert_allclose(found, np.clip(roots, 0, 5), atol=1e-9, equal_nan=False)
