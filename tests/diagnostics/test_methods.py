"""Each diagnostic against a calculation of its own."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.sandbox.stats.runs import runstest_1samp

import otolith
from otolith import Adapt, StateSpace
from otolith.diagnostics.residuals import residual_tests
from otolith.diagnostics.side_by_side import compare

ONLY = {"residuals": False, "peels": 0, "leave_out": False, "assumptions": False, "jobs": 1}


@pytest.fixture(scope="module")
def fit(whiting):
    return Adapt().fit(whiting)


def test_residual_tests_match_library_tests():
    values = np.random.default_rng(0).normal(0.2, 1, 60)
    found = residual_tests(values[:, None])
    assert found["bias"] == pytest.approx(stats.ttest_1samp(values, 0).pvalue)
    assert found["runs"] == pytest.approx(runstest_1samp(values, cutoff=0, correction=False)[1])


def test_residual_tests_have_their_size_and_some_power():
    rng = np.random.default_rng(1)
    sound = [residual_tests(rng.normal(size=(30, 4))) for _ in range(400)]
    for name in ("bias", "serial_correlation", "runs", "normality"):
        assert 0.02 < np.mean([found[name] < 0.05 for found in sound]) < 0.08
    wandering = residual_tests(rng.normal(size=(30, 4)).cumsum(axis=0))
    assert max(wandering["serial_correlation"], wandering["runs"]) < 1e-6


def test_a_peel_keeps_each_series_lag(whiting):
    assert [table.years[-1] for table in whiting.peel(2).series().values()] == [2022, 2023, 2022, 2022]


def test_mohns_rho_by_hand(fit, whiting):
    full = fit.trajectories["ssb"]
    changes = [Adapt().fit(whiting.peel(k)).trajectories["ssb"].at(2025 - k) / full.at(2025 - k) - 1 for k in (1, 2, 3)]
    found = otolith.diagnose(fit, **ONLY | {"peels": 3})["retrospective"]
    assert found.values["mohn_rho"]["ssb"] == pytest.approx(np.mean(changes), abs=1e-6)


def test_a_jump_in_catchability_shows_as_a_retrospective_pattern(whiting):
    jumped = {s.name: s.index.values * np.where(np.array(s.years) > 2017, 0.25, 1)[:, None] for s in whiting.surveys}
    fit = Adapt().fit(
        whiting.with_series({name: whiting.survey(name).index.with_values(v) for name, v in jumped.items()})
    )
    assert not otolith.diagnose(fit, **ONLY | {"peels": 5})["retrospective"].checks[0].passed


def test_hindcast_skill_by_hand(fit, whiting):
    found = otolith.diagnose(fit, **ONLY, hindcast=1)["hindcast"]
    winter = whiting.survey("Winter trawl").index
    without = Adapt().fit(
        whiting.with_series({"Winter trawl": winter.with_values(np.vstack([winter.values[:-1], [np.nan] * 6]))})
    )
    logs, predicted = np.log(winter.values), np.log(without.observations["Winter trawl"].predicted[-1])
    assert found.values["mase"]["Winter trawl"] == pytest.approx(
        np.abs(logs[-1] - predicted).sum() / np.abs(logs[-1] - logs[-2]).sum(), rel=1e-5
    )


def test_a_profile_of_a_near_normal_parameter_gives_the_wald_interval(whiting):
    fit = Adapt(intervals="indices").fit(whiting)
    name = "catchability[Winter trawl, age 2]"
    interval = otolith.diagnose(fit, **ONLY, profile=name)["profile"].values["profile"][name]
    estimate, se = fit.estimates[name]
    np.testing.assert_allclose(
        np.log([interval["low"] / estimate, interval["high"] / estimate]),
        np.array([-1.96, 1.96]) * se / estimate,
        rtol=0.04,
    )


@pytest.mark.parametrize("kind", ["parametric", "residual"])
def test_bootstrap_errors_agree_with_the_delta_method(whiting_folder, kind):
    fit = Adapt().fit(otolith.read(whiting_folder, first_year=2010))
    last = otolith.diagnose(fit, **ONLY, bootstrap=80, bootstrap_kind=kind)["bootstrap"].values["bootstrap"]["latest"][
        "ssb"
    ]
    assert last["se"] == pytest.approx(fit.trajectories["ssb"].se[-1], rel=0.25)
    assert last["estimate"] == pytest.approx(last["fitted"] - last["bias"])
    assert last["low"] < last["fitted"] < last["high"]


def test_aic_is_compared_only_between_fits_to_the_same_observations(fit, whiting):
    table = compare({"a": fit, "b": Adapt(relation="power").fit(whiting), "c": StateSpace().fit(whiting)})
    assert table.data.tolist() == ["A", "A", "B"]
    assert table.delta_aic.min() == 0
    assert table.delta_aic.isna().tolist() == [False, False, True]
