"""The forecast against SAM's five scenarios for North Sea cod."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reference import reference

from otolith.advice import AdviceSettings
from otolith.advice.by_age import AgeForecast
from otolith.advice.msy_rule import forecast_of, option_of
from otolith.advice.options import forecast_table
from otolith.projection.by_age import AgePopulation
from otolith.projection.population import UNCHANGED
from otolith.projection.targets import Target

SAM = {"draws": 20_000, "forecast_biology": (2011, 2015), "forecast_selectivity": "latest", "f_noise": True}
SCENARIOS = {
    "status_quo": ({}, [{"f_scale": 1}] * 3),
    "f_targets": (
        {"f_noise": False, "recruitment_years": (1998, 2015), "forecast_biology": (2012, 2014)},
        [{"f": 0.3, "in_median": True}, {"f": 0.2, "in_median": True}, {"f_scale": 0.5}],
    ),
    "catch_targets": (
        {},
        [{"catch": 50_000, "in_median": True}, {"catch": 45_000}, {"landings": 40_000, "in_median": True}],
    ),
    "next_ssb": ({}, [{"ssb": 190_000, "in_median": True}, {"f_scale": 1}]),
    "earlier_base": (
        {"base_year": 2014, "forecast_selectivity": (2000, 2004), "f_noise": False},
        [{"f": 0.35, "in_median": True}] * 2,
    ),
}


def expected(name):
    return pd.read_csv(reference("extensions", "forecast_nscod", "expected", f"{name}.csv"))


class WithSamsQuirks(AgePopulation):
    """SAM takes survivors under the next year's M, and under fixed selectivity even in the base year."""

    def advance(self, state, f):
        biology = state.biology._replace(m=self.biology[state.year + 1].m)
        pattern = self.pattern[state.year + 1] if self.f_drift is UNCHANGED else state.pattern
        return super().advance(replace(state, pattern=pattern, biology=biology), f)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_medians_and_limits_match_sams(cod_fit, scenario):
    """The quirks move two scenarios by over 2%, so those are run with them."""
    changes, targets = SCENARIOS[scenario]
    settings = AdviceSettings(**SAM | changes, scenarios={"case": targets})
    setup = AgeForecast(cod_fit, settings, 1)
    if scenario in ("next_ssb", "earlier_base"):
        setup.population = WithSamsQuirks(**vars(setup.population))
    option = option_of(forecast_of(setup, Target(f_scale=1)), settings.scenarios["case"], len(targets), blim=0)
    ours = forecast_table({scenario: option}).replace({"f_landings": "fbar_landings"})
    both = ours.merge(expected("forecast"), on=["scenario", "year", "quantity"], suffixes=("", "_sam"))
    # The median of ten resampled recruitments falls on either middle value, so only their limits are compared.
    medians = both[(both.quantity != "recruitment") | (both.year == setup.base.year)]
    assert len(medians) >= 5 * (len(targets) + 1)
    np.testing.assert_allclose(medians.estimate, medians["median"], rtol=0.02, equal_nan=False)
    np.testing.assert_allclose(both[["low", "high"]], both[["low_sam", "high_sam"]], rtol=0.04, equal_nan=False)


@pytest.mark.parametrize("year", [2014, 2015])
def test_the_base_year_has_sams_mean_and_covariance(cod_fit, year):
    state, sams = cod_fit.terminal if year == 2015 else cod_fit.terminal.earlier, expected(f"base_{year}")
    assert state.year == year
    np.testing.assert_allclose(np.log([*state.numbers, *state.f]), sams.estimate, atol=1e-3, equal_nan=False)
    np.testing.assert_allclose(state.covariance, sams.iloc[:, 2:], atol=2e-4, equal_nan=False)
