"""SPiCT's answers on 13 stocks and 7 variants."""

from dataclasses import replace
from functools import cache

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from production_cases import CASES, advice_gap, advice_of, data_of, expected, gaps, largest, model_of
from reference import reference
from scipy.optimize import brentq, minimize

import otolith
from otolith.diagnostics.acceptance import PRODUCTION
from otolith.diagnostics.retrospective import retrospective
from otolith.workers.parallel import Workers

LIMITS = {"objective": 1e-3, "points": 0.005, "status": 0.005, "errors": 0.01}
FIRST_RESIDUAL = {"blonde-ray-9a": 2001, "nephrops-fu2627-effort": 1976}
"""Where the one catch before it leaves SPiCT's states short of their mode. It has a test of its own."""


def case(name):
    return reference("production", "cases", name)


def variant(name):
    return reference("production", "variants", f"albacore-{name}")


@cache
def fitted(name):
    return model_of(case(name)).fit(data_of(case(name)))


def assert_agrees(fit, folder):
    assert fit.converged
    found = gaps(fit, folder)
    assert all(found[key] < limit for key, limit in LIMITS.items()), found


def paired_residuals(name):
    theirs = pd.read_csv(case(name) / "expected_residuals.csv").sort_values(["series", "time"])
    ours = fitted(name).residuals.dropna(subset="residual").sort_values(["fleet", "time"])
    assert list(ours.fleet) == list(theirs.series)
    return theirs.assign(ours=ours.residual.to_numpy())


@pytest.mark.parametrize("name", CASES)
def test_estimates_errors_and_advice(name):
    assert_agrees(fitted(name), case(name))
    if "none" not in expected(case(name))["advice"]:
        assert advice_gap(fitted(name), case(name)) < 0.005


@pytest.mark.parametrize("name", [name for name in CASES if "quarterly" not in name])
def test_one_step_residuals_and_their_tests(name):
    both = paired_residuals(name)
    apart = (both.series == "catch") & (both.time == FIRST_RESIDUAL.get(name))
    assert largest((both.ours - both.residual)[~apart]) < 0.02
    tests = PRODUCTION.residuals(fitted(name)).values["residual_tests"]
    for series, theirs in expected(case(name))["residual_p_values"].items():
        for ours, their in (("bias", "bias"), ("box_pierce", "box_pierce"), ("normality", "shapiro")):
            if theirs[their] is not None and not (series == "catch" and apart.any()):
                assert tests[series][ours] == pytest.approx(theirs[their], abs=0.01), (series, ours)


def dense_objective(folder, catches, nudge=0.0):
    """Of the first catches alone, at SPiCT's estimates. It uses nothing of Otolith's: the unknowns are the first
    states and each step's noise, and SciPy finds their mode."""
    p = {name[4:]: np.exp(found["estimate"]) for name, found in expected(folder)["parameters"].items()}
    n, rows = p.get("n", 2.0), pd.read_csv(folder / "data.csv").query("series == 'catch'")[:catches]
    x = ca.SX.sym("x", 2 + 32 * catches)
    b, f = x[0], x[1]
    joint = ((b - np.log(p["K"]) + 0.2234) ** 2 + (f + 0.2234) ** 2) / 200 + ca.sumsqr(x[2:]) / 2
    for year, row in enumerate(rows.itertuples()):
        catch, sd = 0, p["sdc"] * row.sd_factor
        for i in range(2 + 32 * year, 34 + 32 * year, 2):
            catch += ca.exp(b + f) / 16
            growth = n ** (n / (n - 1)) / (n - 1) * p["m"] / p["K"] * (1 - (ca.exp(b) / p["K"]) ** (n - 1))
            b += (growth - ca.exp(f) - p["sdb"] ** 2 / 2) / 16 + p["sdb"] / 4 * x[i]
            f += p["sdf"] / 4 * x[i + 1]
        error = np.log(row.value) + (nudge if year else 0.0) - ca.log(catch)
        joint += (error / sd) ** 2 / 2 + np.log(sd * np.sqrt(2 * np.pi))
    hessian, gradient = (ca.Function("part", [x], [part]) for part in ca.hessian(joint, x))
    value = ca.Function("value", [x], [joint])
    found = minimize(
        lambda at: (float(value(at)), gradient(at).full().ravel()),
        np.r_[np.log(rows.value.iloc[0]) + 2, -2, np.zeros(32 * catches)],
        jac=True,
        hess=lambda at: hessian(at).full(),
        method="trust-exact",
        options={"gtol": 1e-9},
    )
    return found.fun + np.linalg.slogdet(hessian(found.x).full())[1] / 2


@pytest.mark.parametrize("name", FIRST_RESIDUAL)
def test_the_two_residuals_that_differ_from_spict_agree_with_a_dense_calculation(name):
    before, low, high = (dense_objective(case(name), *how) for how in ((1,), (2, -1e-3), (2, 1e-3)))
    rise, slope = (low + high) / 2 - before, (high - low) / 2e-3
    size = brentq(lambda z: z**2 / 2 + np.log(z / abs(slope) * np.sqrt(2 * np.pi)) - rise, 1e-9, 20)
    assert paired_residuals(name).ours.iloc[0] == pytest.approx(np.sign(slope) * size, abs=0.002)


@pytest.mark.parametrize("name", ["albacore", "blonde-ray-9a", "cuckoo-ray-9a", "hake"])
def test_retrospective(name):
    theirs = expected(case(name))["retrospective"]
    found = retrospective(fitted(name), PRODUCTION.retrospective, theirs["peels"], Workers(1))
    for ratio, rho in theirs["mohn_rho"].items():
        assert found.values["mohn_rho"][ratio.lower()] == pytest.approx(rho, abs=0.005)
    objectives = [peel["objective"] for peel in found.values["peels"]]
    assert objectives == pytest.approx([peel["objective"] for peel in theirs["by_peel"]], abs=1e-3)
    assert found.checks[0].passed == (largest(list(theirs["mohn_rho"].values())) < 0.2)


@pytest.mark.parametrize("name", ["blonde-ray-9a", "cuckoo-ray-9a"])
def test_the_rays_with_an_intermediate_catch_and_with_their_ramp(name):
    theirs = expected(case(name))["advice"]
    assumed = theirs["with_intermediate_catch"]
    options = otolith.advise(fitted(name), intermediate={"catch": assumed["intermediate_catch"]}).options
    assert (options.year[0], options.catch[0]) == (2024, pytest.approx(assumed["advised_catch"], rel=0.005))
    ramp = advice_of(fitted(name), case(name), production={"zero_at": 1 / 3}).options.catch[0]
    assert ramp == pytest.approx(theirs["advised_catch_with_ramp_from_one_third_to_half"], rel=0.005)


@pytest.mark.parametrize("name", ["effort-only", "long-horizon", "robust-catch", "state-priors"])
def test_variants(name):
    assert_agrees(model_of(variant(name)).fit(data_of(variant(name))), variant(name))


def test_a_forecast_follows_spicts_states_past_the_data():
    theirs = pd.read_csv(variant("long-horizon") / "expected_states.csv").set_index("time")
    ours = otolith.advise(fitted("albacore"), years=7).forecast.query("scenario == 'status_quo'")
    for quantity, column in (("biomass", "log_B"), ("fbar", "log_F")):
        rows = ours[ours.quantity == quantity]
        assert largest(np.log(rows.estimate.to_numpy()) - theirs[column][rows.year].to_numpy()) < 0.005
        errors = np.log(rows.high / rows.estimate).to_numpy() / 1.959964
        assert largest(errors / theirs[f"{column}_se"][rows.year].to_numpy() - 1) < 0.01


@pytest.mark.parametrize(("name", "year", "duration"), [("catch-gap", 1977, 2.0), ("offset-grid", 1989, 15 / 16)])
def test_spict_stretches_a_catch_over_a_gap_and_cuts_the_last_one_short(name, year, duration):
    folder, model = variant(name), model_of(variant(name))
    data = data_of(folder)
    assert abs(model.fit(data).objective - expected(folder)["objective"]) > 0.1
    catch = data.timed()["catch"]
    catch = catch.where(np.isfinite(catch.value))
    as_spict = replace(catch, duration=np.where(catch.time == year, duration, 1.0))
    fit = model.fit(data.with_timed({"catch": as_spict}))
    assert fit.objective == pytest.approx(expected(folder)["objective"], abs=1e-3)
    assert fit.estimates["K"].estimate == pytest.approx(
        np.exp(expected(folder)["parameters"]["log_K"]["estimate"]), 0.005
    )


def test_spict_counts_the_prior_on_f_over_fmsy_twice():
    """Twice a normal's log density is that of one √2 times narrower, and a constant."""
    folder, model = variant("many-priors"), model_of(variant("many-priors"))
    prior = model.priors["FFmsy"]
    narrower = model.replace(priors=model.priors | {"FFmsy": prior.replace(sd_of_log=prior.sd_of_log / np.sqrt(2))})
    fit = narrower.fit(data_of(folder))
    assert_agrees(replace(fit, objective=fit.objective + np.log(2 * np.sqrt(np.pi) * prior.sd_of_log)), folder)


def test_north_galicia_has_collapsed_and_gets_no_catch():
    advice = otolith.advise(fitted("nephrops-fu25"))
    assert "has collapsed" in advice.status
    assert "zero catch in 2020" in advice.headline
    assert advice.options.set_index("scenario").catch["msy_rule"] == 0


def test_the_status_says_when_its_interval_leaves_it_open():
    doubted = [
        "from below Blim to above Bmsy" in otolith.advise(fitted(name)).status for name in ("squid-8abd", "hake")
    ]
    assert doubted == [True, False]


def test_undefined_stochastic_points_get_a_message_and_a_setting_that_works():
    fit = fitted("nephrops-fu2627-effort")
    assert np.isfinite(fit.summary.drop(columns="quantity").to_numpy(dtype=float)).all()
    with pytest.raises(otolith.InputError, match=r"stochastic Bmsy and Fmsy are undefined.*=deterministic"):
        otolith.advise(fit)
    assert any("undefined" in warning for warning in fit.warnings)
    advice = otolith.advise(fit.model.replace(reference_points="deterministic").fit(fit.data))
    assert (advice.options.catch[0], "ICES would not accept" in advice.headline) == (0, True)


@pytest.mark.parametrize("name", ["cuckoo-ray-9a", "nephrops-fu30"])
def test_a_stock_that_fails_without_priors_says_why_and_its_remedy_works(name):
    data = data_of(case(name))
    failed = otolith.SurplusProduction(start={"n": 2}).fit(data)
    assert "Laplace approximation breaks down" in failed.status
    assert "priors.r=" in failed.remedy
    assert otolith.SurplusProduction(priors={"r": [0.4, 0.5], "bkfrac": [0.5, 0.3]}).fit(data).converged


def test_an_optimum_that_only_the_time_step_makes_is_no_fit():
    """With yearly steps and r above 2, biomass overshoots its equilibrium by more each year."""
    model, data = otolith.SurplusProduction(fixed={"r": 3, "n": 2}), data_of(case("hake"))
    swinging = model.replace(steps_per_year=1).fit(data)
    assert (swinging.at_optimum, "too fast for the time step" in swinging.status) == (False, True)
    assert "steps_per_year" in swinging.remedy
    assert model.fit(data).converged
