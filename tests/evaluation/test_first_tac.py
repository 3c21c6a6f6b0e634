"""The loop tests the rule that is advised: on the real data, its first TAC is the advice."""

import pytest
from closed_loop import NOTHING_RANDOM, evaluated
from pinned_cases import fitted

import otolith

# The shortcut averages biology and selectivity over the years of the reference points, so here they are the same.
AGES = {"fmsy": 0.35, "draws": 0, "msy_biology_years": 3, "msy_selectivity_years": 3, "msy_replicates": 100}
RULES_BY_AGE = {
    "above the trigger": AGES | {"blim": 70_000, "btrigger": 100_000},
    "below the trigger": AGES | {"blim": 70_000, "btrigger": 300_000},
    "cut to Blim": AGES | {"blim": 205_000, "btrigger": 210_000},
    "closed": AGES | {"blim": 400_000, "btrigger": 500_000},
}
RULES_BY_BIOMASS = {
    "above the trigger": {"fmsy": 0.3, "draws": 0, "blim": 200, "btrigger": 300},
    "below the trigger": {"fmsy": 0.3, "draws": 0, "blim": 200, "btrigger": 900},
    "cut to Blim": {"fmsy": 0.6, "draws": 0, "blim": 650, "btrigger": 660},
}
RULES_BY_PRODUCTION = {
    "as it comes": {},
    "the median": {"catch_percentile": 50},
    "a low percentile": {"catch_percentile": 10},
    "below the trigger": {"btrigger": 1.5},
    "closed": {"btrigger": 1.5, "blim": 1.2},
    "open below Blim": {"btrigger": 1.5, "blim": 1.2, "zero_below_blim": False},
}
PROCEDURES = {
    "shortcut": {},
    "full": {"assessment": "full"},
}


def first_tac(fit, advice, procedure, year):
    """With the advice's own rule, and its own assumption for the intermediate year."""
    rule = otolith.advise(fit, **advice).reference_points.set_index("name").estimate
    chosen = {"f": rule["fmsy"], "btrigger": rule["btrigger"], "intermediate": "status-quo", "highest_f": 5}
    done = evaluated(fit, advice=advice, replicates=1, years=1, without=NOTHING_RANDOM, **chosen, **procedure)
    return done.trajectories.query("quantity == 'catch' and year == @year")["median"].item()


def assert_first_tac_is_the_advice(fit, advice, procedure, tolerance):
    row = otolith.advise(fit, **advice).options.set_index("scenario").loc["msy_rule"]
    assert first_tac(fit, advice, PROCEDURES[procedure], row.year) == pytest.approx(row.catch, rel=tolerance)


@pytest.mark.parametrize("procedure", PROCEDURES)
@pytest.mark.parametrize("rule", RULES_BY_AGE)
def test_with_ages(rule, procedure):
    """The shortcut averages each year's selectivity, and the forecast each year's F, which differ a little."""
    tolerance = 1e-5 if procedure == "full" else 0.01
    assert_first_tac_is_the_advice(fitted("state-space"), RULES_BY_AGE[rule], procedure, tolerance)


@pytest.mark.parametrize("procedure", PROCEDURES)
@pytest.mark.parametrize("rule", RULES_BY_BIOMASS)
def test_by_delay_difference(rule, procedure):
    assert_first_tac_is_the_advice(fitted("delay-difference"), RULES_BY_BIOMASS[rule], procedure, 1e-5)


@pytest.mark.parametrize("procedure", PROCEDURES)
@pytest.mark.parametrize("rule", RULES_BY_PRODUCTION)
def test_by_surplus_production(rule, procedure):
    """The loop allows a year between the data and the TAC. The shortcut has one buffer, which is that at Fmsy."""
    advice = {"production": {"year": 1969} | RULES_BY_PRODUCTION[rule]}
    tolerance = 1e-5 if procedure == "full" else 0.05
    assert_first_tac_is_the_advice(fitted("production"), advice, procedure, tolerance)
