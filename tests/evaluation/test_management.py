"""What a procedure sees, what becomes of its catch, and the statistics."""

import numpy as np
import pandas as pd
import pytest
from closed_loop import NOTHING_RANDOM, POINTS, evaluated
from hypothesis import given
from hypothesis import strategies as st

import otolith
from otolith.advice import AdviceSettings
from otolith.evaluation import EvaluationSettings
from otolith.evaluation.loop import PATHS
from otolith.evaluation.performance import rule_result
from otolith.evaluation.random_streams import RandomStreams
from otolith.evaluation.tally import Tally, terms
from otolith.jobs.evaluate import plan_evaluation
from otolith.numerics.running import Quantiles
from otolith.projection.harvest_rule import HarvestRule


def path(done, quantity):
    return done.trajectories.query("quantity == @quantity").set_index("year")["median"]


def test_a_function_sees_the_real_lags_and_the_catch_that_it_set(fit, whiting):
    seen = []

    def procedure(data):
        seen.append(data)
        return 30_000 + 1000 * len(seen)

    done = evaluated(fit, procedure=procedure, replicates=1, years=4, without="observation")
    assert seen[0].series() == whiting.series()
    for years_on, data in enumerate(seen):
        assert [t.years[-1] - years_on for t in data.series().values()] == [
            t.years[-1] for t in whiting.series().values()
        ]
        assert data.tables["stock_weight"].years[-1] == data.years[-1]
    assert path(done, "catch").loc[2026:].tolist() == pytest.approx([31_000, 32_000, 33_000, 34_000], rel=1e-6)
    assert seen[-1].catch_biomass()[-2:] == pytest.approx([31_000, 32_000], rel=1e-6)


def test_failures_get_the_fallback_and_are_counted(fit):
    def procedure(data):
        if data.catch.years[-1] == 2025:
            raise ValueError("no survey")
        return np.nan if data.catch.years[-1] == 2027 else 30_000

    done = evaluated(fit, procedure=procedure, replicates=2, years=4, fallback=0.5)
    assert path(done, "catch").loc[2026:].tolist() == pytest.approx([30_000, 15_000, 30_000, 15_000], rel=1e-6)
    assert done.performance.failed.tolist() == [0, 1, 0.5]
    assert done.failures["count"].tolist() == [2, 2]
    assert "no survey" in " ".join(done.failures.cause)


def test_limits_bias_and_the_cap_on_f(fit):
    def catches(amount, **chosen):
        advice = POINTS | {"previous_tac": 40_000}
        return evaluated(fit, advice=advice, procedure=lambda _: amount, replicates=1, years=3, **chosen)

    limited = catches(0.0, tac_limits=[-10, 25], implementation_bias=20)
    assert path(limited, "catch").loc[2026:].tolist() == pytest.approx(48_000 * 0.9 ** np.arange(1, 4), rel=1e-6)
    assert limited.performance.catch_variation.iloc[-1] == pytest.approx(0.1, rel=1e-5)
    greedy = catches(1e9, highest_f=1.5)
    assert path(greedy, "fbar").loc[2026:].tolist() == [1.5] * 3
    assert greedy.details.at_highest_f.tolist() == [1, 1, 1]
    assert "evaluation.highest_f" in " ".join(greedy.warnings)
    assert not limited.details.at_highest_f.any()


def test_limits_are_lifted_below_btrigger(fit):
    chosen = {
        "replicates": 1,
        "years": 2,
        "f": 0.1,
        "btrigger": 2e6,
        "tac_limits": [-10, 10],
        "without": NOTHING_RANDOM,
    }
    lifted, held = (path(evaluated(fit, lift_limits=lift, **chosen), "catch") for lift in (True, False))
    assert held[2026] == pytest.approx(0.9 * held[2025], rel=1e-6)
    assert lifted[2026] < 0.1 * held[2025]


def test_simulated_series_have_the_fits_catchabilities_errors_and_correlations(whiting):
    survey = whiting.surveys[0].name
    fit = otolith.StateSpace(observation_correlation={survey: "ar1"}, power=[survey]).fit(whiting)
    settings = EvaluationSettings(without=NOTHING_RANDOM)
    loop = plan_evaluation(fit, None, AdviceSettings(**POINTS), settings.replace(error_sd=0.1), 0).loop
    stocks = loop.model.replicates(RandomStreams(0, range(1)))
    state, series, sampler = stocks.truth.start(), fit.observations[survey], stocks.samplers()[survey]
    followed = stocks.followed(state, state.previous_f)[survey][0]
    assert series.observed.years[-1] == 2025
    np.testing.assert_allclose(sampler.draw(followed, 0 * sampler.sd), series.predicted[-1], rtol=0.02, equal_nan=False)
    np.testing.assert_allclose(sampler.sd, series.sd[-1], equal_nan=False)
    step = next(value.estimate for name, value in fit.estimates.items() if "correlation" in name and survey in name)
    assert sampler.correlation[0, 2] == pytest.approx(2 ** (-2 * step))


def test_a_replicate_with_more_fish_has_a_lower_catchability(cod_fit):
    world = plan_evaluation(
        cod_fit, None, AdviceSettings(msy_replicates=100), EvaluationSettings(error_sd=0.1), 0
    ).model
    covariance, name = world.errors.covariance, cod_fit.data.surveys[0].name
    place = world.errors.places[f"catchability[{name}]"]
    np.testing.assert_allclose(covariance[:12, :12], cod_fit.terminal.covariance, atol=1e-4, equal_nan=False)
    stated = [
        pair.se / pair.estimate for key, pair in cod_fit.estimates.items() if key.startswith(f"catchability[{name}")
    ]
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)[place]), stated, rtol=0.01, equal_nan=False)
    assert covariance[4, place.stop - 1] < 0


@given(st.lists(st.floats(0, 1e9), min_size=1, max_size=60), st.integers(0, 60), st.floats(0, 1))
def test_binned_quantiles_are_within_a_bin_of_exact_ones(values, cut, level):
    quantiles = Quantiles()
    for part in np.split(np.array(values), [cut]):
        quantiles.add(np.array(3), part)
        quantiles.add(np.array(4), part + 1)
    assert quantiles.quantiles(range(3, 4), (level,))[0] == pytest.approx(
        np.quantile(values, level), rel=1.1e-3, abs=1e-70
    )


@given(st.integers(0, 1000), st.integers(1, 30), st.integers(2, 250))
def test_the_statistics_match_their_definitions(seed, years, replicates):
    paths = np.random.default_rng(seed).lognormal(size=(len(PATHS), replicates, years + 1))
    tally = Tally(years, 0.5)
    for batch in np.array_split(paths, [replicates // 3], axis=1):
        tally.add(batch)
    found = rule_result(HarvestRule(0.3, 1, 1), tally, 2000).terms
    for row, span in zip(found.itertuples(), terms(years).values(), strict=True):
        below, catch = paths[0][:, span] < 0.5, paths[1][:, span]
        assert (row.risk1, row.risk3) == pytest.approx((below.mean(), below.mean(axis=0).max()))
        assert row.risk1 <= row.risk3 + 1e-12 <= row.risk2 + 2e-12
        assert row.catch == pytest.approx(np.median(catch), rel=1.1e-3)
        assert row.catch_variation == pytest.approx(np.abs(catch / paths[1][:, np.subtract(span, 1)] - 1).mean())


def test_twenty_years_have_the_usual_terms():
    assert [(span[0], span[-1]) for span in terms(20).values()] == [(1, 5), (6, 10), (11, 20)]


def test_rules_share_their_random_numbers_and_the_best_is_precautionary(fit):
    chosen = {"replicates": 150, "years": 12, "error_sd": 0.15}
    grid = evaluated(fit, f=[0.1, 0.3, 1.5], btrigger=[0, 100_000], **chosen)
    alone = evaluated(fit, f=0.3, btrigger=100_000, **chosen)
    pd.testing.assert_frame_equal(grid.performance.iloc[9:12].reset_index(drop=True), alone.performance)
    rules = grid.performance.groupby(["f", "btrigger"]).agg(risk=("risk3", "max"), catch=("catch", "last"))
    assert rules.risk.max() > 0.05
    assert grid.best == rules.query("risk <= 0.05").catch.idxmax()
    assert "Monte Carlo error" in grid.headline
    assert evaluated(fit, f=1.5, btrigger=0, **chosen).best is None


def test_with_draws_the_first_tac_is_the_real_advice(whiting):
    chosen = {"assessment": "full", "intermediate": "status-quo", "draws": 1000, "f": 0.35, "btrigger": 100_000}
    done = evaluated(whiting, replicates=1, years=2, **chosen)
    advised = otolith.advise(otolith.StateSpace().fit(whiting), **POINTS).options.catch[0]
    assert path(done, "catch")[2026] == pytest.approx(advised, rel=0.01)
    assert not done.performance.failed.any()


def test_points_agreed_for_ssb_give_only_an_illustration_in_recruited_biomass(whiting):
    done = evaluated(whiting, "delay-difference", replicates=1, years=2, error_sd=0.1)
    assert "provisional Blim" in done.headline
    assert any("recruited biomass" in warning for warning in done.warnings)


def test_settings_can_be_keywords_and_the_result_plots_itself(fit):
    chosen = {"replicates": 20, "years": 3, "f": [0.2, 0.3], "error_sd": 0.1}
    done = otolith.evaluate(fit, settings={"advice": POINTS, "evaluation": {"years": 9}}, jobs=1, **chosen)
    pd.testing.assert_frame_equal(done.performance, evaluated(fit, **chosen).performance)
    titles = [axes.get_title(loc="left") or axes.get_title() for axes in done.plot().axes]
    assert "Spawning biomass (t)" in titles
    assert len(done.plot("yield_and_risk").axes) == 2
    with pytest.raises(otolith.InputError, match="Did you mean 'risk_by_year'"):
        done.plot("risk_by_years")
    with pytest.raises(otolith.InputError, match="Did you mean 'replicates'"):
        otolith.evaluate(fit, replicats=1)
    with pytest.raises(otolith.InputError, match="blim is a setting of the advice"):
        otolith.evaluate(fit, blim=70_000)
