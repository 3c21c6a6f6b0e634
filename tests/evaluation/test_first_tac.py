"""The loop tests the rule that is advised: on the real data, its first TAC is the advice."""

from dataclasses import replace

import numpy as np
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
    "points with many figures": AGES | {"fmsy": 0.34567, "blim": 70_000, "btrigger": 234_567},
    "a plan": AGES | {"blim": 70_000, "btrigger": 100_000, "scenarios": {"msy_rule": {"f": 0.2, "btrigger": 250_000}}},
    "a plan with a floor": AGES | {"blim": 7e4, "btrigger": 1e5, "scenarios": {"msy_rule": {"f": 0.5, "blim": 2e5}}},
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
    "a steeper fall": {"btrigger": 1.5, "zero_at": 0.6},
    "below the fall": {"btrigger": 1.5, "zero_at": 1.2},
    "a low biomass": {"btrigger": 1.5, "biomass_percentile": 10},
    "closed by a low biomass": {"btrigger": 1.5, "blim": 0.8, "biomass_percentile": 10},
    "a low F": {"f_percentile": 20},
}
PROCEDURES = {
    "shortcut": {},
    "error in F": {"shortcut": "f-error"},
    "full": {"assessment": "full"},
}


def production_fit(procedure):
    """The error in F starts from the true stock. With its noise off, that lacks the forecast's drift of −σ²/2."""
    fit = fitted("production")
    if procedure != "error in F":
        return fit
    mean = fit.terminal.mean.copy()
    mean[5] = np.log(1e-3)
    return replace(fit, terminal=replace(fit.terminal, mean=mean))


def first_tac(fit, advice, procedure, year):
    """With the advice's own rule, and its own assumption for the intermediate year."""
    rule = otolith.advise(fit, **advice).rule
    chosen = {"f": rule.f, "btrigger": rule.btrigger, "intermediate": "status-quo", "highest_f": 5}
    if "fmsy" in advice and procedure == PROCEDURES["full"]:  # the default grid is then that one rule
        chosen |= {"f": (), "btrigger": ()}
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
    advice = RULES_BY_AGE[rule]
    if procedure == "error in F":  # it sees the true recruits, which are those of the curve
        advice = advice | {"recruitment": "model"}
    assert_first_tac_is_the_advice(fitted("state-space"), advice, procedure, tolerance)


@pytest.mark.parametrize("procedure", PROCEDURES)
@pytest.mark.parametrize("rule", RULES_BY_BIOMASS)
def test_by_delay_difference(rule, procedure):
    assert_first_tac_is_the_advice(fitted("delay-difference"), RULES_BY_BIOMASS[rule], procedure, 1e-5)


@pytest.mark.parametrize("procedure", PROCEDURES)
@pytest.mark.parametrize("rule", RULES_BY_PRODUCTION)
def test_by_surplus_production(rule, procedure):
    """The loop allows a year between the data and the TAC."""
    advice = {"production": {"year": 1969} | RULES_BY_PRODUCTION[rule]}
    assert_first_tac_is_the_advice(production_fit(procedure), advice, procedure, 1e-3)


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_by_surplus_production_with_agreed_points_or_a_plan(procedure):
    cautious = {"production": {"year": 1969, "biomass_percentile": 30}, "fmsy": 0.5, "btrigger": 300, "blim": 50}
    plan = {"production": {"year": 1969}, "scenarios": {"msy_rule": {"f": 0.6, "btrigger": 300, "blim": 290}}}
    for advice in (cautious, plan):
        assert_first_tac_is_the_advice(production_fit(procedure), advice, procedure, 1e-3)


def test_a_schaefer_stock_settles_where_the_steeper_rule_meets_its_production():
    """Without noise F/Fmsy = 2 − b at equilibrium, where b is B/Bmsy. This rule sets it to (b − 0.9) / (1.6 − 0.9)."""
    fit = fitted("production")
    fit = fit.model.replace(reference_points="deterministic").fit(fit.data)
    advice = {"production": {"btrigger": 1.6, "zero_at": 0.9, "catch_percentile": 50}}
    rule = otolith.advise(fit, **advice).rule
    chosen = {"f": rule.f, "btrigger": rule.btrigger, "shortcut": "f-error", "without": NOTHING_RANDOM}
    done = evaluated(fit, advice=advice, replicates=1, years=60, **chosen)
    assert done.performance.ssb.iloc[-1] == pytest.approx(2.3 / 1.7 * fit.estimates["K"].estimate / 2, rel=2e-3)


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        ("state-space", {"fmsy": 1.2, "msy_replicates": 100}),
        ("delay-difference", {}),
        ("production", {"draws": 5, "fmsy": 2.0}),
    ],
)
def test_an_evaluation_gives_the_warnings_of_the_advice(model, advice):
    advised = otolith.advise(fitted(model), **advice)
    done = evaluated(fitted(model), advice=advice, replicates=1, years=1, error_sd=0.1)
    assert len(advised.warnings) > 1
    assert {*advised.warnings, *advised.cautions} <= set(done.warnings)


def test_a_plan_that_the_loop_cannot_repeat_is_named():
    advice = RULES_BY_BIOMASS["above the trigger"] | {"scenarios": {"msy_rule": {"catch": 100}}}
    done = evaluated(fitted("delay-difference"), advice=advice, replicates=1, years=1, error_sd=0.1)
    assert "the loop cannot repeat it" in " ".join(done.warnings)
