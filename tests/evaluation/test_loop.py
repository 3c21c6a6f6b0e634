"""Single replicates: what a procedure may know, and what the truth does behind its back."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import NOTHING_RANDOM, POINTS

import otolith
from otolith.advice import AdviceSettings
from otolith.evaluation import EvaluationSettings
from otolith.evaluation.loop import PATHS
from otolith.evaluation.random_streams import RandomStreams
from otolith.jobs.evaluate import plan_evaluation
from otolith.projection.harvest_rule import HarvestRule

CLOSED, HARD = HarvestRule(0.0, 0.0, 0.0), HarvestRule(1.5, 100_000.0, 150_000.0)


def planned(fit, inner=None, advice=POINTS, **settings):
    return plan_evaluation(fit, inner, AdviceSettings(**advice), EvaluationSettings(error_sd=0.1, **settings), 0)


def run(loop, rule, replicates=range(1)):
    return dict(zip(PATHS, loop.run(rule, replicates)[0], strict=True))


def test_the_assessment_keeps_up_with_a_closed_fishery(fit):
    """A catch of zero would be dropped as unknown, or leave the forecast with no selectivity."""
    for inner in (fit, otolith.Adapt().fit(fit.data)):
        found = run(planned(fit, inner, years=6, without=NOTHING_RANDOM).loop, CLOSED)
        assert not found["catch"][0, 1:].any()
        assert not found["failed"].any()
        np.testing.assert_allclose(found["seen"][0, -3:], 1, atol=0.08, equal_nan=False)


@pytest.mark.parametrize("shortcut", ["forecast", "f-error"])
def test_a_shortcut_does_not_know_the_future(fit, shortcut):
    """The first catch is cut to leave Blim in the year after it, and must not depend on what then happens."""
    loop = planned(fit, years=2, shortcut=shortcut).loop
    usual, replicates = run(loop, HARD, range(9)), loop.model.replicates

    def with_a_disaster(streams):
        stocks = replicates(streams)
        stocks.truth.survival[2027] *= 0.5
        return stocks

    loop.model.replicates = with_a_disaster
    struck = run(loop, HARD, range(9))
    assert 0 < np.median(usual["fbar"][:, 1]) < 1
    assert (struck["size"][:, 2] < 0.6 * usual["size"][:, 2]).all()
    np.testing.assert_allclose(struck["catch"][:, 1], usual["catch"][:, 1], equal_nan=False)


def test_a_replicate_is_the_same_in_any_batch_and_meets_the_same_stock_under_any_procedure(fit):
    loop = planned(fit, years=3, implementation_sd=0.2).loop
    together, alone = run(loop, HARD, range(5)), run(loop, HARD, range(3, 4))
    np.testing.assert_allclose(alone["catch"][0], together["catch"][3], rtol=1e-9, equal_nan=False)
    by_function = run(planned(fit, lambda _: 0.0, years=3).loop, CLOSED, range(3, 4))
    np.testing.assert_allclose(by_function["size"], run(loop, CLOSED, range(3, 4))["size"], equal_nan=False)


def test_unreported_catch_is_removed_from_the_stock_and_hidden_from_the_data(fit):
    seen = []

    def paths(catch, **settings):
        def procedure(data):
            seen.append(data)
            return catch

        advice = POINTS | {"intermediate": {"catch": catch}}
        return run(planned(fit, procedure, advice, years=3, without="observation", **settings).loop, CLOSED)

    hidden, all_reported = paths(20_000, unreported=50), paths(30_000)
    np.testing.assert_allclose(hidden["size"], all_reported["size"], equal_nan=False)
    np.testing.assert_allclose(hidden["catch"], 20_000, equal_nan=False)
    assert seen[2].catch_biomass()[-2:] == pytest.approx([20_000] * 2)
    np.testing.assert_allclose(seen[2].surveys[0].index.values, seen[5].surveys[0].index.values)


def test_banked_quota_is_caught_a_year_later_and_debts_are_repaid(fit):
    def catches(tacs, banking):
        loop = planned(fit, lambda data: tacs[data.catch.years[-1] - 2024], years=4, banking=banking).loop
        return run(loop, CLOSED)["catch"][0, 1:].tolist()

    assert catches([1000, 2000, 3000, 4000], [10, -10]) == pytest.approx([900, 2300, 2500, 4700])
    assert catches([1000, 0, 3000, 4000], -10) == pytest.approx([1100, 0, 3200, 4100])
    low = [run(planned(fit, years=3, banking=share).loop, HarvestRule(0.3, 1e7, 0.0))["catch"] for share in (0, 10)]
    np.testing.assert_allclose(*low, equal_nan=False)


def test_future_m_and_recruitment_change_the_truth_by_their_factors(fit):
    def next_year(**settings):
        truth = planned(fit, without=NOTHING_RANDOM, **settings).model.replicates(RandomStreams(0, range(1))).truth
        return truth.advance(truth.start(), np.zeros(1)).numbers[0]

    usual, changed = next_year(), next_year(future_m=2, recruitment_multiplier=0.5)
    m = fit.data.at("natural_mortality", [2025])[0]
    assert changed[:-1] / usual[:-1] == pytest.approx([0.5, *np.exp(-m[:-2])])


def test_the_report_says_which_indices_go_on(fit):
    first, second = fit.data.surveys[:2]
    ended = otolith.StateSpace().fit(replace(fit.data, surveys=(first, second.cut(range(2019)))))
    said = " ".join(planned(ended, ended).description)
    assert f"Indices that go on: {first.name}." in said
    assert f"has not fitted: {second.name}." in said


def test_a_trend_in_weights_that_resampling_would_undo_is_named(fit):
    table = fit.data.tables["stock_weight"]
    lighter = table.with_values(table.values * np.where(np.array(table.years) > 2021, 0.7, 1.0)[:, None])
    changed = replace(fit, data=replace(fit.data, tables={**fit.data.tables, "stock_weight": lighter}))
    assert "msy_biology_years" in " ".join(planned(changed).warnings)
    assert "msy_biology_years" not in " ".join(planned(fit).warnings)


def test_observations_scatter_as_in_the_fit_and_are_never_revised(fit):
    def data_seen(without):
        seen = []
        run(planned(fit, lambda data: seen.append(data) or 30_000, years=60, without=without).loop, CLOSED)
        return seen

    noisy, exact = data_seen("state"), data_seen(["state", "observation"])[-1].series()
    for name, table in noisy[-1].series().items():
        errors = np.log(table.values[-58:] / exact[name].values[-58:]) / fit.observations[name].sd[-1]
        assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=3 / np.sqrt(errors.size))
        earlier = noisy[30].series()[name]
        np.testing.assert_array_equal(table.on(earlier.years), earlier.values)
