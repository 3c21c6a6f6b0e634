"""What the diagnostics and the advice tell the user to change has the effect that they promise."""

import re
from dataclasses import replace

import numpy as np
import pytest

import otolith
from otolith import Adapt, StateSpace
from otolith.examples.generator import simulated_stock
from otolith.outcomes import Outcome
from otolith.results import Trajectory

ONLY = {"residuals": False, "peels": 0, "leave_out": False, "assumptions": False, "jobs": 1}


@pytest.fixture(scope="module")
def stock():
    return simulated_stock(30, 6).data


def with_winter_times(stock, factors):
    index = stock.survey("Winter trawl").index
    return stock.with_series({"Winter trawl": index.with_values(index.values * factors)})


def residual_faults(fit):
    checks = otolith.diagnose(fit, **ONLY | {"residuals": True})["residuals"].checks
    return " ".join(check.text for check in checks if not check.passed and "Winter trawl" in check.text)


def test_leaving_out_the_years_before_a_change_ends_the_runs(stock):
    years = np.array(stock.survey("Winter trawl").years)[:, None]
    changed = with_winter_times(stock, np.where(years < 1998, 4, 1))
    assert "long runs" in residual_faults(Adapt().fit(changed))
    later = changed.with_series({"Winter trawl": changed.survey("Winter trawl").index.cut(range(1998, 2020))})
    assert "long runs" not in residual_faults(Adapt().fit(later))


def test_a_noisy_age_with_its_own_variance_has_normal_residuals(stock):
    factors = np.ones(stock.survey("Winter trawl").index.values.shape)
    factors[:, 0] = np.random.default_rng(0).lognormal(0, 1.5, len(factors))
    noisy = with_winter_times(stock, factors)
    assert "non-normal" in residual_faults(StateSpace().fit(noisy))
    assert "non-normal" not in residual_faults(StateSpace(observation_sd=["Winter trawl:1"]).fit(noisy))


def test_a_catchability_held_at_a_wrong_value_shows_as_bias(stock):
    fit = Adapt().fit(stock)
    wrong = {name: 1.5 * pair.estimate for name, pair in fit.estimates.items() if "[Winter trawl" in name}
    assert "bias" in residual_faults(Adapt(fixed=wrong).fit(stock))
    assert "bias" not in residual_faults(fit)


def test_another_survey_narrows_the_latest_stock_size(stock):
    def poorly_determined(data):
        return any("poorly determined" in check.text for check in Outcome(Adapt().fit(data)).checks)

    shape = stock.survey("Winter trawl").index.values.shape
    noisy = with_winter_times(stock, np.random.default_rng(2).lognormal(0, 1.5, shape))
    alone = replace(noisy, surveys=noisy.surveys[:1])
    assert poorly_determined(alone)
    assert not poorly_determined(alone.with_survey(replace(stock.surveys[0], name="new")))


def test_settings_that_a_skipped_diagnostic_offers_make_it_run():
    fit = StateSpace().fit(simulated_stock(12, 5).data)
    found = otolith.diagnose(fit, **ONLY | {"peels": 10}, bootstrap=2, bootstrap_kind="residual")
    offered = dict(re.findall(r"diagnostics\.(\w+)=(\w+)", " ".join(finding.skipped for finding in found.values())))
    assert offered == {"peels": "9", "bootstrap_kind": "parametric"}
    again = otolith.diagnose(fit, **ONLY | offered, bootstrap=2)
    assert np.isfinite(again["retrospective"].values["mohn_rho"]["ssb"])
    assert again["bootstrap"].values["bootstrap"]["failed"] == 0


def test_too_few_recruits_for_a_curve_can_be_resampled(stock):
    fit = Adapt().fit(stock)
    last = Trajectory.normal(2011, fit.trajectories["recruitment"].on(range(2011, 2015)))
    short = replace(fit, trajectories={**fit.trajectories, "recruitment": last})
    with pytest.raises(otolith.InputError, match=r"set advice\.recruitment=resample"):
        otolith.advise(short, recruitment="model")
    assert otolith.advise(short, recruitment="resample", draws=0).options.catch[0] > 0
