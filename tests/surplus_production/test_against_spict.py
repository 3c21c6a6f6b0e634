"""SPiCT's answers on 13 stocks and 7 variants."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from production_cases import CASES, advice_gap, advice_of, data_of, expected, gaps, largest, model_of
from reference import reference

import otolith
from otolith.diagnostics import acceptance
from otolith.models.surplus_production.density import Density
from otolith.numerics.parallel import Workers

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
    tests = acceptance.residuals(fitted(name)).values["residual_tests"]
    for series, theirs in expected(case(name))["residual_p_values"].items():
        for ours, their in (("bias", "bias"), ("box_pierce", "box_pierce"), ("normality", "shapiro")):
            if theirs[their] is not None and not (series == "catch" and apart.any()):
                assert tests[series][ours] == pytest.approx(theirs[their], abs=0.01), (series, ours)


@pytest.mark.parametrize("name", FIRST_RESIDUAL)
def test_the_two_residuals_that_differ_from_spict_rest_on_the_true_mode(name):
    """One catch fixes only B × F. SPiCT's value is one that the objective takes on the way along that ridge."""
    from scipy.special import wrightomega

    fit, row = fitted(name), paired_residuals(name).iloc[0]
    density, theta, states = Density.of(fit.model, fit.data), fit.optimum["theta"], fit.optimum["states"]

    def objective(catches, shift=0.0, nudge=0.0, tolerance=1e-14, points=32):
        own = density.inputs.catch
        number = np.arange(len(own.used))
        timed = replace(own.timed, value=own.timed.value * np.exp(nudge * (number == 1)))
        part = density.with_series((replace(own, used=number < catches, timed=timed),), points - 1)
        start = (states[:points] + np.array([shift, -shift])).ravel()
        marginal = part.marginal()
        mode = marginal.mode(theta, start, tolerance=tolerance, iterations=2000)
        return (mode if tolerance > 1e-9 else marginal.mode(theta, mode.states + mode.step, tolerance=np.inf)).nll

    def residual(before):
        return np.sign(slope) * np.sqrt(wrightomega(2 * (after - before) + np.log(slope**2 / (2 * np.pi))))

    after, slope = objective(2), (objective(2, nudge=1e-4) - objective(2, nudge=-1e-4)) / 2e-4
    assert [residual(objective(1, shift)) for shift in (-3, 0, 3)] == pytest.approx([row.ours] * 3, abs=0.02)
    unfinished = [
        residual(objective(1, tolerance=tolerance, points=len(states))) for tolerance in np.logspace(-6, 0, 7)
    ]
    assert min(unfinished) < row.residual < max(unfinished)


@pytest.mark.parametrize("name", ["albacore", "blonde-ray-9a", "cuckoo-ray-9a", "hake"])
def test_retrospective(name):
    theirs = expected(case(name))["retrospective"]
    found = acceptance.retrospective(fitted(name), theirs["peels"], Workers(1))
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


def test_undefined_stochastic_points_get_a_message_and_a_setting_that_works():
    fit = fitted("nephrops-fu2627-effort")
    assert np.isfinite(fit.summary.drop(columns="quantity").to_numpy(dtype=float)).all()
    with pytest.raises(otolith.InputError, match=r"stochastic Bmsy and Fmsy are undefined.*=deterministic"):
        otolith.advise(fit)
    assert any("undefined" in warning for warning in fit.warnings)
    advice = otolith.advise(fit.model.replace(reference_points="deterministic").fit(fit.data))
    assert (advice.options.catch[0], "ICES would not accept" in advice.headline) == (0, True)


def test_a_stock_that_fails_without_priors_says_so_and_its_remedy_works():
    data = data_of(case("cuckoo-ray-9a"))
    failed = otolith.SurplusProduction(start={"n": 2}).fit(data)
    assert (failed.converged, "priors.r=" in failed.remedy) == (False, True)
    assert otolith.SurplusProduction(priors={"r": [0.4, 0.5], "bkfrac": [0.5, 0.3]}).fit(data).converged
