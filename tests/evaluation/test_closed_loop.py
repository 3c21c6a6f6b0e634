"""The closed loop against equilibria, the long-term simulation, and theory."""

import numpy as np
import pytest
from closed_loop import NOTHING_RANDOM, POINTS, evaluated
from scipy.optimize import brentq

import otolith
from otolith.advice import AdviceSettings
from otolith.examples import copy_example
from otolith.reference_points.equilibrium import AgeEquilibrium
from otolith.reference_points.long_term.noise import AdviceError
from otolith.reference_points.long_term.simulation import Future, Simulation
from otolith.reference_points.procedure import reference_points


def last_year(done):
    rows = done.trajectories
    return rows[rows.year == rows.year.max()].set_index("quantity")["median"]


@pytest.fixture(scope="module")
def yellowfin(tmp_path_factory):
    return otolith.read(copy_example("yellowfin", tmp_path_factory.mktemp("yellowfin")))


def equilibrium(fit, f):
    """Catch and SSB on the Beverton-Holt curve, with the biology of ten years and the selectivity of five."""
    stock, at_age = fit.data, fit.fishing_mortality.loc[2020:2024].to_numpy()
    m, weight = (stock.at(kind, range(2015, 2025)).mean(axis=0) for kind in ("natural_mortality", "catch_weight"))
    rates = f * (at_age / at_age[:, 2:6].mean(axis=1, keepdims=True)).mean(axis=0)
    z = rates + m
    numbers = np.exp(z - np.cumsum(z))
    numbers[-1] /= 1 - np.exp(-z[-1])
    per_recruit = numbers @ stock.spawning(range(2015, 2025))[0].mean(axis=0)
    curve = reference_points(fit, AdviceSettings(**POINTS, stock_recruit="beverton-holt")).curve
    ssb = (np.exp(curve.log_alpha[0]) * per_recruit - 1) / curve.beta[0]
    return ssb / per_recruit * (numbers * rates / z * (1 - np.exp(-z))) @ weight, ssb


@pytest.mark.parametrize(("shortcut", "btrigger"), [("forecast", 0), ("f-error", 0), ("forecast", 400_000)])
def test_with_no_errors_the_shortcut_settles_at_the_equilibrium(fit, shortcut, btrigger):
    advice = POINTS | {"stock_recruit": "beverton-holt"}
    chosen = {"f": 0.3, "btrigger": btrigger, "shortcut": shortcut, "without": NOTHING_RANDOM}
    found = last_year(evaluated(fit, advice=advice, replicates=1, years=150, **chosen))
    f = brentq(lambda f: f - 0.3 * min(1, equilibrium(fit, f)[1] / max(btrigger, 1)), 0.01, 0.4)
    assert (f < 0.29) == bool(btrigger)
    assert found[["catch", "ssb", "fbar"]].tolist() == pytest.approx([*equilibrium(fit, f), f], rel=1e-5)


def test_with_no_errors_the_real_assessment_settles_there_too(fit):
    advice = POINTS | {"stock_recruit": "beverton-holt"}
    chosen = {"f": 0.3, "btrigger": 0, "assessment": "full", "without": NOTHING_RANDOM}
    done = evaluated(fit, advice=advice, procedure=otolith.Adapt(), replicates=1, years=30, **chosen)
    assert last_year(done)[["catch", "ssb", "fbar"]].tolist() == pytest.approx([*equilibrium(fit, 0.3), 0.3], rel=0.03)
    assert not done.performance.failed.any()


def test_a_delay_difference_stock_settles_at_its_equilibrium(yellowfin):
    """For rho = 1 and omega = 0, B = R / (1 − s)²."""
    model = otolith.DelayDifference(natural_mortality=0.6, rho=1, omega=0)
    found = last_year(
        evaluated(yellowfin, model, {}, replicates=1, years=60, f=0.3, btrigger=0, without=NOTHING_RANDOM)
    )
    biomass = model.fit(yellowfin).estimates["recruitment"].estimate / (1 - np.exp(-0.9)) ** 2
    assert found[["ssb", "catch"]].tolist() == pytest.approx([biomass, biomass * (1 - np.exp(-0.9)) / 3], rel=1e-5)


def test_a_schaefer_stock_settles_at_its_equilibrium(yellowfin):
    """B = K (1 − F / r), when the median catch is advised."""
    model = otolith.SurplusProduction(fixed={"n": 2})
    k, r = (model.fit(yellowfin).estimates[name].estimate for name in ("K", "r"))
    advice = {"production": {"catch_percentile": 50}}
    found = last_year(
        evaluated(yellowfin, model, advice, replicates=1, years=60, f=r / 3, btrigger=0, without=NOTHING_RANDOM)
    )
    assert found[["ssb", "catch"]].tolist() == pytest.approx([2 * k / 3, 2 * k * r / 9], rel=0.01)


@pytest.mark.parametrize(("shortcut", "tolerance"), [("f-error", 0.03), ("forecast", 0.08)])
def test_the_shortcut_reproduces_the_curves_behind_the_reference_points(fit, shortcut, tolerance):
    rates, advice = [0.2, 0.4, 0.6], POINTS | {"blim": 130_000, "btrigger": 180_000, "msy_replicates": 1000}
    points = reference_points(fit, AdviceSettings(**advice))
    future, pairs = (
        Future.draw(points.conditions, 1000, np.random.default_rng(0)),
        AgeEquilibrium(fit, AdviceSettings()).pairs,
    )
    curves = Simulation(points.conditions, pairs, points.replicate_curves, future).run(rates, AdviceError(), 180_000)
    chosen = {"f": rates, "btrigger": 180_000, "shortcut": shortcut, "without": "survival", "blim_cut": False}
    found = evaluated(fit, advice=advice, replicates=500, years=60, **chosen).performance.query("term == 'long'")
    np.testing.assert_allclose(found.catch, curves.quantile("yield", 0.5), rtol=tolerance, equal_nan=False)
    np.testing.assert_allclose(found.ssb, curves.quantile("ssb", 0.5), rtol=tolerance, equal_nan=False)
    assert curves.risk(130_000)[-1] > 0.1
    np.testing.assert_allclose(found.risk1, curves.risk(130_000), atol=tolerance, equal_nan=False)


@pytest.mark.parametrize("true_m", [0.6, 1.0, 1.5])
def test_an_assessment_with_too_low_an_m_sees_too_few_fish(fit, true_m):
    """Deaths that M does not explain are put down to fishing, and a higher F for the same catch means fewer fish."""
    done = evaluated(fit, replicates=4, years=6, assessment="full", true_m=true_m)
    bias = done.details.assessment_bias.iloc[-1]
    assert abs(bias) < 0.08 if true_m == 1 else bias * np.sign(1 - true_m) > 0.08


@pytest.mark.parametrize("name", ["adapt", "kalman-em", "variable-mortality", "delay-difference", "surplus-production"])
def test_each_model_can_be_both_the_truth_and_the_assessment(whiting, yellowfin, name):
    data = yellowfin if name == "surplus-production" else whiting
    done = evaluated(data, name, {"msy_replicates": 100}, replicates=2, years=3, assessment="full")
    assert not done.performance.failed.any()
    assert abs(done.details.assessment_bias.iloc[-1]) < 0.5
    np.testing.assert_allclose(done.performance.fbar, done.performance.f, rtol=0.6, equal_nan=False)
