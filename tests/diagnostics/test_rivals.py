"""Each rival's figures are those of a fit and a forecast made by hand, and together they cover the truth."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from flawed import flawed
from hypothesis import given
from hypothesis import strategies as st

import otolith
from otolith import StateSpace, SurplusProduction
from otolith.diagnostics.rivals import Rival, reweighted
from otolith.examples import copy_example
from otolith.numerics.mixtures import interval_of_mixture, quantiles_of_samples

POINTS = {"fmsy": 0.4, "blim": 80_000, "btrigger": 120_000, "msy_replicates": 100}
QUICK = {"diagnostics": {"peels": 0, "leave_out": False, "residuals": False}, "advice": POINTS}


def assessed(case, model="state-space", out=None, **sections):
    return otolith.assess(flawed(case)[1], model, settings=QUICK | sections, out=out, report=False, jobs=1)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rivals")
    return assessed("clean", out=folder), folder


def by_hand(data, *, m=1.0, catch=1.0, creep=0.0):
    """The state-space fit with M multiplied, or the catch of the last ten years, or their surveys deflated."""
    years_in = np.maximum(np.array(data.years) - 2010, 0)[:, None]
    series = {s.name: s.index.with_values(s.index.values * np.exp(-creep * years_in)) for s in data.surveys}
    series["catch"] = data.catch.with_values(data.catch.values * np.where(years_in > 0, catch, 1))
    data = data.with_series(series)
    table = data.tables["natural_mortality"]
    return StateSpace().fit(
        replace(data, tables={**data.tables, "natural_mortality": table.with_values(table.values * m)})
    )


@pytest.mark.parametrize(
    ("rival", "change"),
    [
        ("lower_m", {"m": np.exp(-0.3)}),
        ("higher_m", {"m": np.exp(0.3)}),
        ("drift", {"creep": 0.02}),
        ("unreported_catch", {"catch": np.exp(0.2)}),
    ],
)
def test_a_rivals_row_is_that_of_a_fit_and_advice_made_by_hand(clean, rival, change):
    done, _ = clean
    row = done.robustness.table.set_index("rival").loc[rival]
    fit = by_hand(done.data, **change)
    ssb = fit.trajectories["ssb"]
    assert (row["size"], row.size_low, row.size_high) == pytest.approx((ssb.at(2020), ssb.low[-1], ssb.high[-1]), 1e-3)
    assert row.fbar == pytest.approx(fit.trajectories["fbar"].at(2020), rel=1e-3)

    scale = np.median(ssb.estimate / done["state-space"].trajectories["ssb"].estimate)
    removed = change.get("catch", 1)
    base_catch = done.advice["state-space"].advised.catch
    points = POINTS | {"blim": scale * POINTS["blim"], "btrigger": scale * POINTS["btrigger"]}
    own = otolith.advise(fit, **points, scenarios={"taken": {"catch": base_catch * removed}})
    assert row.blim == pytest.approx(points["blim"], rel=1e-3)
    assert row.catch * removed == pytest.approx(own.advised.catch, rel=2e-3)
    assert row.risk_below_blim == pytest.approx(own.options.set_index("scenario").risk_below_blim["taken"], abs=0.3)


def test_the_risk_over_all_rivals_is_their_weighted_mean_and_reaches_the_headline():
    done = assessed("creep")
    table = done.robustness.table.set_index("rival")
    risk = float(table.weight @ table.risk_below_blim)
    assert table.risk_below_blim["base"] < 5 < 30 < risk == pytest.approx(done.robustness.forecast.risk_below_blim)
    sentence = f"Over all rivals to the assumptions, the risk of a stock below Blim in 2023 is {risk:.1f}%."
    assert sentence in done.advice["state-space"].headline
    assert table.weight.idxmax() == "drift" and table.weight.min() >= 0.05


@pytest.mark.parametrize("case", ["creep", "unreported", "wrong M"])
def test_the_wider_interval_covers_a_truth_that_the_models_own_misses(case):
    truth, _ = flawed(case)
    done = assessed(case)
    own = done.robustness.table.iloc[0]
    assert not (own.size_low < truth.ssb[-1] < own.size_high and own.fbar_low < truth.fbar[-1] < own.fbar_high)
    for name, true in (("size", truth.ssb[-1]), ("fbar", truth.fbar[-1])):
        assert done.robustness.intervals[name].low < true < done.robustness.intervals[name].high
    forecast = done.robustness.forecast
    assert forecast.fifth_percentile < truth.ssb_after(forecast.catch) < 2 * forecast.median


def test_year_effects_give_the_weight_of_the_base_case_to_correlated_errors():
    weights = assessed("noisy").robustness.table.set_index("rival").weight
    assert weights["correlated_errors"] > 3 * weights["base"] == pytest.approx(0.15, abs=0.01)


def test_the_official_numbers_do_not_change(clean):
    done, _ = clean
    plain = assessed("clean", robustness={"enabled": False})
    assert plain.robustness is None
    pd.testing.assert_frame_equal(done.advice["state-space"].options, plain.advice["state-space"].options)
    pd.testing.assert_frame_equal(done["state-space"].summary, plain["state-space"].summary)
    base = done.robustness.table.iloc[0]
    advised = plain.advice["state-space"].advised
    assert (base.rival, base.catch, base.risk_below_blim) == ("base", advised.catch, advised.risk_below_blim)


def test_the_files_hold_the_wider_intervals_and_a_row_for_each_rival(clean):
    done, folder = clean
    saved = json.loads((folder / "state-space/robustness.json").read_text())
    for key, quantity in (("size", "ssb"), ("fbar", "fbar")):
        own = done["state-space"].trajectories[quantity]
        assert list(saved[key]) == ["year", "estimate", "low", "high"]
        assert (saved[key]["year"], saved[key]["estimate"]) == (2020, own.at(2020))
        assert saved[key]["low"] < own.low[-1] < own.high[-1] < saved[key]["high"]
    table = pd.read_csv(folder / "state-space/robustness.csv")
    assert table.rival.tolist() == ["base", "lower_m", "higher_m", "drift", "unreported_catch", "correlated_errors"]
    loaded = otolith.load(folder)
    pd.testing.assert_frame_equal(loaded.robustness.table, done.robustness.table)
    assert (loaded.robustness.intervals, repr(loaded)) == (done.robustness.intervals, repr(done))
    assert len(loaded.plot("rivals").axes[0].patches) == 5


def test_an_illustration_gets_a_range_of_catches_and_no_risk():
    done = assessed("clean", "adapt", advice={"msy_replicates": 100})
    catches = done.robustness.table.catch
    assert f"the catch runs from {catches.min():,.0f} to {catches.max():,.0f}." in done.advice["adapt"].headline
    assert "risk" not in done.advice["adapt"].headline


def test_without_advice_there_are_still_wider_intervals():
    robustness = assessed("clean", "adapt", advice={"enabled": False}).robustness
    assert (robustness.forecast, robustness.sentence) == (None, "")
    assert robustness.intervals["size"].low < robustness.table.size_low[0]
    assert robustness.exhibits["rivals"].title == "What moves the stock size most"


def test_a_variant_is_a_rival_with_the_weight_that_it_is_given():
    variants = {"high": {"data": {"natural_mortality": 0.4}}, "short": {"data": {"last_year": 2018}}}
    robustness = {"rivals": "drift", "variants": ["high", "short"], "weights": {"high": 0.3, "base": 0.5}}
    done = assessed("clean", "adapt", variants=variants, robustness=robustness)
    table = done.robustness.table.set_index("rival")
    assert table.weight.to_dict() == pytest.approx({"base": 0.5, "drift": 0.2, "high": 0.3, "short": 0})
    assert table["size"]["high"] == done.variants["high"]["adapt"].trajectories["ssb"].at(2020)
    assert table.blim["high"] > 1.2 * POINTS["blim"]
    assert "The rival short is left out. Its catch ends in another year" in repr(done)
    assert "Over 2 of the 3 rivals" in done.advice["adapt"].headline
    assert done.variants["high"].robustness is None


@pytest.mark.parametrize(
    ("robustness", "words"),
    [
        ({"variants": "hihg"}, "there is no variant 'hihg'. Did you mean 'high'"),
        ({"weights": {"high": 0.2}}, "Add it to robustness.variants"),
        ({"weights": {"lower_n": 0.2}}, "Did you mean 'lower_m'"),
        ({"weights": {"base": 0.8, "drift": 0.4}}, "add up to 1.2"),
        ({"rivals": "drift", "weights": {"base": 0.5, "drift": 0.2}}, "add up to 0.7"),
        ({"rivals": "creep"}, "robustness.rivals"),
    ],
)
def test_a_wrong_setting_is_refused_before_any_fit(robustness, words, monkeypatch):
    monkeypatch.setattr(StateSpace, "run", None)
    with pytest.raises(otolith.InputError, match=words):
        assessed("clean", variants={"high": {"data": {"natural_mortality": 0.4}}}, robustness=robustness)


def test_a_rival_that_cannot_be_fitted_is_named_and_has_no_weight(monkeypatch):
    monkeypatch.setattr(StateSpace, "with_correlated_errors", lambda self, fit: 1 / 0)
    done = assessed("clean", diagnostics={"assumptions": False, **QUICK["diagnostics"]})
    row = done.robustness.table.iloc[-1]
    assert (row.weight, "ZeroDivisionError" in row.note) == (0, True)
    assert done.robustness.table.weight.sum() == pytest.approx(1)
    assert "Over 4 of the 5 rivals" in done.advice["state-space"].headline


def test_a_production_model_gets_the_rivals_that_apply_on_its_own_points(tmp_path):
    data = otolith.read(copy_example("yellowfin", tmp_path))
    model = SurplusProduction(other_starts=0)
    done = otolith.assess(data, model, settings={"diagnostics": QUICK["diagnostics"]}, jobs=1)
    table = done.robustness.table.set_index("rival")
    assert list(table.index) == ["base", "drift", "unreported_catch"]
    assert list(done.robustness.intervals) == ["size", "fbar", "b_over_bmsy", "f_over_fmsy"]

    factors = np.where(np.array(data.catch.years) >= 1958, np.exp(0.2), 1)[:, None]
    fit = model.fit(data.with_series({"catch": data.catch.with_values(data.catch.values * factors)}))
    own = otolith.advise(fit, scenarios={"taken": {"catch": table.catch["base"] * np.exp(0.2)}})
    row = table.loc["unreported_catch"]
    assert (row.catch * np.exp(0.2), row.blim) == pytest.approx((own.advised.catch, own.point("blim")), rel=1e-3)
    assert row.risk_below_blim == pytest.approx(own.options.set_index("scenario").risk_below_blim["taken"], rel=0.02)


def test_a_borrowed_scale_is_borrowed_again_under_each_rival():
    table = assessed("clean", "delay-difference", advice={"enabled": False}).robustness.table.set_index("rival")
    assert table["size"]["lower_m"] < 0.93 * table["size"]["base"] < 0.86 * table["size"]["higher_m"]
    assert table.support[["lower_m", "higher_m"]].isna().all()


SUPPORT = st.floats(-500, 500) | st.just(np.nan)


@given(st.lists(SUPPORT, min_size=5, max_size=5), st.floats(0, 0.9))
def test_weights_add_up_keep_their_floor_and_follow_the_evidence(support, stated):
    names = ["lower_m", "higher_m", "drift", "unreported_catch", "correlated_errors"]
    rivals = [Rival(name, "", "a fit", support=own) for name, own in zip(["base", *names], [0, *support], strict=True)]
    weights = [rival.weight for rival in reweighted(rivals, {})]
    assert sum(weights) == pytest.approx(1) and min(weights) >= 0.05 - 1e-12
    assert (weights[1] - weights[2]) * (np.nan_to_num(support[0]) - np.nan_to_num(support[1])) >= -1e-9
    given_one = [rival.weight for rival in reweighted(rivals, {"drift": stated})]
    assert (given_one[3], sum(given_one)) == pytest.approx((stated, 1))


def test_weights_by_hand():
    rivals = [Rival("base", "", "a fit", support=0), Rival("drift", "", "a fit", support=2 * np.log(6))]
    # The priors are 2 to 1, and the tempered likelihoods 1 to 6.
    assert [rival.weight for rival in reweighted(rivals, {})] == pytest.approx([0.05 + 0.9 / 4, 0.05 + 0.9 * 3 / 4])


def test_a_mixtures_interval_is_that_of_its_draws():
    rng = np.random.default_rng(0)
    centres, below, above, weights = np.array([[100, 60, 130], [0.05, 0.2, 0.1], [0.1, 0.2, 0.3], [0.6, 0.3, 0.1]])
    normal = rng.standard_normal((3, 400_000))
    draws = centres[:, None] * np.exp(normal * np.where(normal < 0, below[:, None], above[:, None]))
    pooled = draws[rng.choice(3, 400_000, p=weights), np.arange(400_000)]
    expected = np.quantile(pooled, [0.025, 0.975])
    found = interval_of_mixture(centres, centres / np.exp(1.96 * below), centres * np.exp(1.96 * above), weights)
    assert found == pytest.approx(expected, rel=0.005)
    samples = [draws[0], draws[1, :100_000], draws[2, :50_000]]
    assert quantiles_of_samples(samples, weights, [0.025, 0.975]) == pytest.approx(expected, rel=0.005)
    assert np.isnan(interval_of_mixture(centres, centres * np.nan, centres * 2, weights)).all()
