"""What every headline says, in every framework, and the check that it is true."""

import re
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pinned_cases import AGREED, fitted

import otolith
from otolith import advise
from otolith.advice.percentile_rule import PercentileRule
from otolith.projection.targets import Fishing
from otolith.results.formatting import figure

POINTS = {
    "state-space": AGREED | {"draws": 50},
    "delay-difference": {"fmsy": 0.3, "blim": 200, "btrigger": 300, "draws": 50},
    "production": {},
}


@pytest.mark.parametrize(
    ("model", "points", "last"),
    [
        ("state-space", AGREED, "caught in 2024"),
        ("state-space", {"msy_replicates": 100}, "caught in 2024"),
        ("state-space", AGREED | {"blim": 5e5, "btrigger": 6e5}, "caught in 2024"),
        ("delay-difference", POINTS["delay-difference"], "against 179 million lb caught in 1967"),
        ("production", {}, "against 179 million lb caught in 1967"),
        ("production", {"production": {"blim": 2, "btrigger": 2}}, "against 179 million lb caught in 1967"),
        ("production", {"scenarios": {"msy_rule": {"f": 0.2}}}, "against 179 million lb caught in 1967"),
    ],
)
def test_the_headline_gives_the_last_catch(model, points, last):
    assert last in advise(fitted(model), **points).headline


@pytest.mark.parametrize("model", POINTS)
def test_a_catch_above_any_on_record_is_called_so(model):
    data = fitted(model).data
    record = (data.catch_biomass() if model == "state-space" else data.catch.values).max()

    def headline(catch):
        intermediate = {"f": 0.0}  # so that the stock can supply it
        scenarios = {"msy_rule": {"catch": catch}}
        return advise(fitted(model), **POINTS[model], scenarios=scenarios, intermediate=intermediate).headline

    assert f"above any catch on record (the largest was {figure(record)}" in headline(1.02 * record)
    assert "on record" not in headline(record)


@settings(max_examples=15)
@given(st.floats(0.5, 3), st.sampled_from(list(POINTS)))
def test_the_headline_names_the_share_of_fmsy_that_its_row_has(trigger, model):
    """`trigger` is Btrigger over the stock's size."""
    fit = fitted(model)
    size = advise(fit, **POINTS[model]).advised["size"]
    points = {"btrigger": trigger * size, "blim": 0.2 * size, "fmsy": 0.3}
    advice = advise(fit, **POINTS[model] | points, production={"catch_percentile": 50})
    named = re.search(r"at (?:([\d.]+) × )?Fmsy", advice.headline)
    assert float(named[1] or 1) == pytest.approx(advice.advised.fbar / 0.3, abs=0.006)
    assert (named[1] is None) == (advice.advised.fbar == pytest.approx(0.3))


def test_a_catch_that_is_cut_or_closed_is_not_said_to_be_at_fmsy():
    for blim in (205_000, 500_000):
        assert "Fmsy" not in advise(fitted("state-space"), **AGREED | {"blim": blim, "btrigger": blim}).headline


@pytest.mark.parametrize("model", POINTS)
def test_a_row_that_misses_the_named_target_is_refused(model, monkeypatch):
    under, applied = Fishing.under, PercentileRule.applied
    if model == "production":
        monkeypatch.setattr(PercentileRule, "applied", lambda own, r, *more: applied(own, replace(r, f=2 * r.f), *more))
    else:
        monkeypatch.setattr(Fishing, "under", lambda own, r, **more: under(own, replace(r, f=1.01 * r.f), **more))
    with pytest.raises(otolith.InputError, match="would not meet its own target: mean F should be"):
        advise(fitted(model), **POINTS[model])


@pytest.mark.parametrize("model", POINTS)
def test_a_management_plan_that_the_stock_cannot_meet_is_refused(model):
    with pytest.raises(otolith.InputError, match=r"the catch should be 1,000,000,000.*cannot supply"):
        advise(fitted(model), **POINTS[model], scenarios={"msy_rule": {"catch": 1e9}})
    unreachable = advise(fitted(model), **POINTS[model], scenarios={"msy_rule": {"ssb": 1e9}})
    assert unreachable.advised.catch == 0
    assert "cannot be reached" in unreachable.headline


def test_an_assessments_headline_says_when_a_check_has_failed(whiting):
    """One survey's catchability rises by a quarter in each of the last years."""
    creeping = {}
    for survey in whiting.surveys[:1]:
        factors = [[1.25 ** max(year - 2021, 0)] for year in survey.years]
        creeping[survey.name] = survey.index.with_values(survey.index.values * factors)
    done = otolith.assess(whiting.with_series(creeping), "state-space", settings={"advice": AGREED}, jobs=1)
    assert "check" in done.advice["state-space"].headline
    assert done.advice["state-space"].headline in repr(done)
