"""Each source of chance in the closed loop, switched on alone, against the variance that it is said to have."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import NOTHING_RANDOM, POINTS, evaluated
from pinned_cases import fitted
from ricker import prediction_sd, residuals_about_the_curve

import otolith

Z90 = 1.6449
"""The trajectories give the 5th and 95th percentiles."""
UNFISHED = {"f": 0.0, "btrigger": 0, "error_sd": 0.0}


def all_but(*sources):
    return [source for source in NOTHING_RANDOM if source not in sources]


def fan(done, quantity):
    return done.trajectories.query("quantity == @quantity").set_index("year")


def log_sd(done, quantity, year):
    row = fan(done, quantity).loc[year]
    return np.log(row.high / row.low) / (2 * Z90)


def with_terminal(fit, **changes):
    return replace(fit, terminal=replace(fit.terminal, **changes))


def test_the_first_stock_is_as_uncertain_as_the_fit_says(fit):
    done = evaluated(fit, replicates=2000, years=1, without=all_but("state"), **UNFISHED)
    ssb = fit.trajectories["ssb"]
    assert log_sd(done, "ssb", 2025) == pytest.approx(ssb.se[-1] / ssb.estimate[-1], rel=0.08)


def test_survival_varies_with_the_fits_mean_and_sd(fit):
    """Without observation error, a survey follows each cohort exactly. What M and F do not explain is the noise."""
    noisy = with_terminal(fit, process_sd=np.full(8, 0.2), process_mean=np.full(8, -0.15))

    def log_survival(*sources):
        seen = []
        chosen = {"replicates": 1, "years": 150, "without": all_but(*sources)}
        evaluated(noisy, procedure=lambda data: seen.append(data) or 0.0, **chosen)
        index = np.log(seen[-1].survey("Winter trawl").index.values[-145:])
        return index[1:, 1:] - index[:-1, :-1]

    noise = log_survival("survival") - log_survival()
    assert noise.mean() == pytest.approx(-0.15, abs=0.025)
    assert noise.std() == pytest.approx(0.2, rel=0.08)


def test_recruitment_scatters_as_it_has_about_its_curve(fit):
    advice = POINTS | {"stock_recruit": "ricker", "msy_autocorrelation": False, "msy_replicates": 1000}
    done = evaluated(fit, advice=advice, replicates=2000, years=1, without=all_but("recruitment"), **UNFISHED)
    assert log_sd(done, "recruitment", 2026) == pytest.approx(prediction_sd(fit), rel=0.08)


def test_a_run_of_poor_or_good_year_classes_goes_on_from_the_last(fit):
    recruitment = fit.trajectories["recruitment"]
    waves = np.exp(np.sin(np.arange(41) / 3))
    wavy = {"recruitment": replace(recruitment, estimate=recruitment.estimate * waves)}
    in_runs = replace(fit, trajectories={**fit.trajectories, **wavy})
    residuals = residuals_about_the_curve(in_runs)

    def next_recruitment(factor):
        numbers = fit.terminal.numbers * np.array([factor, *[1] * 7])
        advice = POINTS | {"stock_recruit": "ricker"}
        chosen = {"replicates": 1000, "years": 1, "without": all_but("recruitment")}
        done = evaluated(with_terminal(in_runs, numbers=numbers), advice=advice, **chosen, **UNFISHED)
        return fan(done, "recruitment")["median"][2026]

    carried_over = np.log(next_recruitment(2) / next_recruitment(0.5)) / np.log(4)
    autocorrelation = np.corrcoef(residuals[1:], residuals[:-1])[0, 1]
    assert autocorrelation > 0.6
    assert carried_over == pytest.approx(autocorrelation, abs=0.06)


def test_biology_is_that_of_one_of_the_last_ten_years(fit):
    seen = []
    chosen = {"replicates": 1, "years": 100, "without": all_but("biology")}
    evaluated(fit, procedure=lambda data: seen.append(data) or 30_000, **chosen)
    drawn = seen[-1].at("stock_weight", range(2026, 2124))
    assert set(map(tuple, drawn)) == set(map(tuple, fit.data.at("stock_weight", range(2015, 2025))))


def test_delay_difference_recruitment_has_the_fits_mean_and_sd():
    fit = fitted("delay-difference")
    fit = with_terminal(fit, recruitment_sd=200.0)
    done = evaluated(fit, advice={}, replicates=4000, years=1, without=all_but("recruitment"), **UNFISHED)
    mean = fit.estimates["recruitment"].estimate
    widening = 1 + (200 / mean) ** 2
    assert log_sd(done, "recruitment", 1969) == pytest.approx(np.sqrt(np.log(widening)), rel=0.06)
    assert fan(done, "recruitment")["median"][1969] == pytest.approx(mean / np.sqrt(widening), rel=0.04)


def test_production_noise_is_that_of_the_fit():
    """Near K, log biomass is an AR(1) process, with the coefficient 1 − r Δ in each step of length Δ."""
    fit = fitted("production")
    r, sd, step = fit.estimates["r"].estimate, fit.estimates["sdb"].estimate, 1 / 16
    done = evaluated(fit, advice={}, replicates=2000, years=8, without=all_but("recruitment"), **UNFISHED)
    stationary = sd * np.sqrt(step / (1 - (1 - r * step) ** 2))
    assert log_sd(done, "ssb", 1976) == pytest.approx(stationary, rel=0.07)


def test_the_catch_misses_the_tac_by_the_stated_bias_and_sd(fit):
    chosen = {"replicates": 2000, "years": 1, "f": 0.1, "btrigger": 0, "without": NOTHING_RANDOM}
    exact, missed = evaluated(fit, **chosen), evaluated(fit, implementation_sd=0.3, implementation_bias=10, **chosen)
    assert log_sd(missed, "catch", 2025) == 0
    assert log_sd(missed, "catch", 2026) == pytest.approx(0.3, rel=0.07)
    assert fan(missed, "catch")["median"][2026] == pytest.approx(1.1 * fan(exact, "catch")["median"][2026], rel=0.03)


def test_the_error_in_f_has_the_sd_of_its_innovations_and_autocorrelation(fit):
    advice = POINTS | {"msy_f_cv": 0.2, "msy_f_phi": 0.8}
    chosen = {"replicates": 2000, "years": 1, "f": 0.1, "btrigger": 0, "shortcut": "f-error"}
    done = evaluated(fit, advice=advice, without=all_but("observation"), **chosen)
    assert log_sd(done, "fbar", 2026) == pytest.approx(0.2 / np.sqrt(1 - 0.8**2), rel=0.07)


@pytest.mark.parametrize("standard_error", [0.001, 0.4])
def test_the_shortcuts_error_is_the_larger_of_the_standard_error_and_the_revisions(fit, standard_error):
    ssb = fit.trajectories["ssb"]
    stated = replace(fit, trajectories={**fit.trajectories, "ssb": replace(ssb, se=standard_error * ssb.estimate)})
    peels = [otolith.StateSpace().fit(fit.data.peel(count)).trajectories["ssb"] for count in range(1, 6)]
    revision = np.sqrt(np.mean([np.log(peel.estimate[-1] / ssb.at(peel.last_year)) ** 2 for peel in peels]))
    chosen = {"replicates": 2000, "years": 1, "f": 0.1, "btrigger": 0, "without": all_but("observation")}
    assert 0.01 < revision < 0.2
    assert evaluated(stated, **chosen).details.assessment_sd[0] == pytest.approx(
        max(standard_error, revision), rel=0.07
    )


def test_blim_moves_with_the_scale_of_a_truth_that_has_another_m(fit):
    """A higher M means a larger stock. Its SSB is above Blim as that was stated, but below it on its own scale."""
    tables = fit.data.tables
    higher_m = tables["natural_mortality"].with_values(1.5 * tables["natural_mortality"].values)
    truth = otolith.StateSpace().fit(replace(fit.data, tables={**tables, "natural_mortality": higher_m}))
    true_ssb, assessed_ssb = truth.trajectories["ssb"].estimate, fit.trajectories["ssb"].estimate
    scale = np.exp(np.log(true_ssb / assessed_ssb).mean())

    def first_risk(blim):
        advice = POINTS | {"blim": blim, "btrigger": 1e6}
        done = evaluated(fit, advice=advice, replicates=1, years=1, true_m=1.5, without=NOTHING_RANDOM, **UNFISHED)
        return fan(done, "risk")["median"][2025]

    assert scale > 1.1
    assert [first_risk(share * true_ssb[-1] / scale) for share in (0.98, 1.02)] == [0, 1]
