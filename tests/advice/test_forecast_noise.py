"""Each source of chance in a forecast, alone, against the variance that it is said to have."""

from dataclasses import replace

import numpy as np
import pytest
from pinned_cases import AGREED, fitted
from ricker import prediction_sd

from otolith import advise

Z95 = 1.96


def certain(fit, **changes):
    """The same fit, with no uncertainty in its last year."""
    return replace(fit, terminal=replace(fit.terminal, covariance=0 * fit.terminal.covariance, **changes))


def path(advice, scenario, quantity):
    return advice.forecast.query("scenario == @scenario and quantity == @quantity").set_index("year")


def log_sd(row):
    return np.log(row.high / row.low) / (2 * Z95)


def test_survival_varies_with_the_fits_mean_and_sd():
    """Only the fish of one age are mature, so that SSB is in proportion to their number."""
    fit = fitted("state-space")
    maturity = fit.data.constant([0, 0, 0, 1, 0, 0, 0, 0], "maturity")
    fit = replace(fit, data=replace(fit.data, tables={**fit.data.tables, "maturity": maturity}))

    def next_ssb(**noise):
        return path(advise(certain(fit, **noise), **AGREED, draws=4000), "zero_catch", "ssb").loc[2026]

    plain, noisy = next_ssb(process_sd=None), next_ssb(process_sd=np.full(8, 0.2), process_mean=np.full(8, -0.15))
    assert log_sd(plain) == 0
    assert log_sd(noisy) == pytest.approx(0.2, rel=0.06)
    assert np.log(noisy.estimate / plain.estimate) == pytest.approx(-0.15, abs=0.015)


def test_recruitment_about_the_curve_scatters_as_the_pairs_do():
    fit = certain(fitted("state-space"))
    advice = advise(fit, **AGREED, draws=4000, recruitment="model", stock_recruit="ricker")
    assert log_sd(path(advice, "zero_catch", "recruitment").loc[2026]) == pytest.approx(prediction_sd(fit), rel=0.08)


def test_resampled_recruitment_spans_the_last_ten_estimates():
    fit = fitted("state-space")
    drawn = path(advise(fit, **AGREED), "zero_catch", "recruitment").loc[2026]
    recent = fit.trajectories["recruitment"].estimate[-10:]
    assert [drawn.low, drawn.high] == pytest.approx([recent.min(), recent.max()])


def test_f_goes_on_as_its_random_walk():
    fit = certain(fitted("state-space"), f_step_covariance=np.full((8, 8), 0.3**2))
    advice = advise(fit, **AGREED, draws=4000, f_noise=True)
    f = path(advice, "status_quo", "fbar")
    assert [log_sd(f.loc[year]) for year in (2026, 2028)] == pytest.approx([0.3, 0.3 * np.sqrt(3)], rel=0.06)


def test_delay_difference_recruitment_is_lognormal_about_its_mean():
    fit = certain(fitted("delay-difference"), recruitment_sd=200.0)
    drawn = path(advise(fit, draws=4000), "zero_catch", "recruitment").loc[1969]
    mean = fit.estimates["recruitment"].estimate
    widening = 1 + (200 / mean) ** 2
    assert log_sd(drawn) == pytest.approx(np.sqrt(np.log(widening)), rel=0.06)
    assert drawn.estimate == pytest.approx(mean / np.sqrt(widening), rel=0.04)


def test_a_production_models_risk_is_that_of_simulated_stocks():
    """Schaefer's equation is stepped here for many stocks, with the noise in biomass and in F."""
    fit = certain(fitted("production"))
    r, k, biomass_sd, f_sd = (fit.estimates[name].estimate for name in ("r", "K", "sdb", "sdf"))
    rng, step, count = np.random.default_rng(0), 1 / 16, 20_000
    log_b = np.full(count, np.log(fit.trajectories["biomass"].at(1968)))
    log_f = np.full(count, np.log(0.4))
    for _ in range(16):
        log_b += step * (r * (1 - np.exp(log_b) / k) - np.exp(log_f) - biomass_sd**2 / 2)
        log_b += rng.normal(0, biomass_sd * np.sqrt(step), count)
        log_f += rng.normal(0, f_sd * np.sqrt(step), count)
    blim = np.exp(np.quantile(log_b, 0.15))
    rows = advise(fit, blim=blim, btrigger=blim, scenarios={"held": {"f": 0.4}}).options.set_index("scenario")
    assert rows.risk_below_blim["held"] == pytest.approx(15, abs=2.5)


@pytest.mark.parametrize(("peak", "accepted"), [(0.09, False), (0.11, True), (0.89, True), (0.91, False)])
def test_only_a_production_curve_that_peaks_between_a_tenth_and_nine_tenths_of_k_is_accepted(peak, accepted):
    fit = fitted("production")
    headline = advise(replace(fit, statistics={**fit.statistics, "bmsy_over_k": peak})).headline
    assert ("ICES would not accept" in headline) == headline.startswith("An illustration, not advice.") != accepted
