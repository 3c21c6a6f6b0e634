"""A closed loop whose truths are the fit's rivals."""

import numpy as np
import pandas as pd
import pytest
from flawed import flawed
from hypothesis import given
from hypothesis import strategies as st

import otolith
from otolith.diagnostics.rivals import Rival
from otolith.evaluation.rival_truths import Truths
from otolith.examples import copy_example

POINTS = {"fmsy": 0.4, "blim": 80_000, "btrigger": 120_000, "msy_replicates": 100}
ONE_RULE = {"f": 0.4, "btrigger": 120_000, "years": 8, "error_sd": 0.1}
NO_CHANCE = ["state", "recruitment", "survival", "biology", "observation"]


def evaluated(fit, robustness=None, advice=POINTS, **keywords):
    settings = {"advice": advice, "robustness": robustness or {}}
    return otolith.evaluate(fit, settings=settings, jobs=1, **ONE_RULE | keywords)


def only(rival):
    return {"rivals": rival, "weights": {"base": 0, rival: 1}}


@pytest.fixture(scope="module")
def creeping():
    return otolith.Adapt().fit(flawed("creep")[1])


@given(st.lists(st.floats(0.05, 1), min_size=2, max_size=7), st.integers(50, 2000))
def test_replicates_are_shared_by_weight_however_many_there_are(weights, count):
    weights = np.divide(weights, sum(weights))
    truths = Truths((), tuple(Rival("", "", None, weight=weight) for weight in weights))
    owners = truths.of(range(count))
    assert np.abs(np.bincount(owners, minlength=len(weights)) - count * weights).max() < 4
    assert (truths.of(range(30, 50)) == owners[30:50]).all()


def test_with_all_the_weight_on_the_base_case_nothing_changes(creeping):
    mixed = evaluated(creeping, {"rivals": "drift", "weights": {"base": 1}}, rivals=True, replicates=50)
    pd.testing.assert_frame_equal(mixed.performance, evaluated(creeping, replicates=50).performance)


def test_a_rival_m_is_the_hypothesis_of_that_m(creeping):
    rival = evaluated(creeping, only("higher_m"), rivals=True, replicates=50)
    stated = evaluated(creeping, true_m=np.exp(0.3), replicates=50)
    assert rival.performance.catch.tolist() == pytest.approx(stated.performance.catch.tolist(), rel=0.02)
    over_blim = stated.performance.ssb / stated.background.blim
    assert (rival.performance.ssb / POINTS["blim"]).tolist() == pytest.approx(over_blim.tolist(), rel=0.04)


def test_creep_makes_a_rule_that_looked_safe_risky(creeping, tmp_path):
    alone = evaluated(creeping, replicates=200)
    mixed = evaluated(creeping, {"rivals": ["drift", "lower_m"]}, rivals=True, replicates=200, out=tmp_path)
    assert alone.performance.risk3.max() < 0.2 < 0.5 < mixed.performance.risk3.max()
    by_rival = pd.read_csv(tmp_path / "performance_by_rival.csv").query("term == 'long'").set_index("rival")
    assert by_rival.replicates.sum() == 200
    assert by_rival.risk1 @ by_rival.replicates / 200 == pytest.approx(mixed.performance.risk1.iloc[-1])
    assert by_rival.fbar["drift"] > 1.3 * by_rival.fbar["base"]
    assert "The long term, by rival" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("rival", ["drift", "unreported_catch"])
def test_the_data_that_go_on_are_as_biased_as_the_real_ones(rival):
    """The truth is then near the simulated stock's, and what it is seen as must follow on from what was recorded."""
    truth, data = flawed("creep" if rival == "drift" else "unreported")
    seen = []
    evaluated(
        otolith.Adapt().fit(data),
        only(rival),
        procedure=lambda data: seen.append(data) or 0.0,
        rivals=True,
        replicates=1,
        years=2,
        without=NO_CHANCE,
    )
    for table in (seen[-1].catch, seen[-1].survey("Spring").index):
        # The same year classes are followed into the first simulated year, and their fall is set against the last.
        falls = np.log(table.on([2018, 2019, 2020], range(3, 7)) / table.on([2019, 2020, 2021], range(4, 8)))
        assert falls[-1].mean() == pytest.approx(truth.fbar[-1] + 0.2, abs=0.25)


def test_the_manager_of_a_production_stock_sees_the_assessment_whatever_the_truth(tmp_path):
    fit = otolith.SurplusProduction(fixed={"n": 2}).fit(otolith.read(copy_example("yellowfin", tmp_path)))
    settings = {"advice": {}, "f": (), "btrigger": (), "replicates": 1, "years": 1, "without": NO_CHANCE}
    fmsy = otolith.advise(fit).point("fmsy")
    runs = [evaluated(fit, only("drift"), rivals=rivals, **settings | {"f": fmsy, "btrigger": 0}) for rivals in (0, 1)]
    base, rival = (run.trajectories.set_index(["quantity", "year"])["median"] for run in runs)
    assert rival["catch"].tolist() == pytest.approx(base["catch"].tolist(), rel=1e-4)
    assert (rival["ssb"] < 0.95 * base["ssb"]).all()


@pytest.mark.parametrize("settings", [{"true_m": 1.2}, {"shortcut": "f-error"}])
def test_settings_that_cannot_go_with_rivals_are_refused(creeping, settings):
    with pytest.raises(otolith.InputError, match="rivals"):
        evaluated(creeping, rivals=True, **settings)
