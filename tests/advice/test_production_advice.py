"""The catch from a production model when the fishery has seasons, or its next catch is known to change."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pinned_cases import fitted
from production_cases import data_of, model_of
from reference import reference

import otolith
from otolith import advise


def with_seasons(fit, coefficients):
    mean = fit.terminal.mean.copy()
    mean[6:] = coefficients
    mean[1] -= np.mean([0, *coefficients])
    return replace(fit, terminal=replace(fit.terminal, mean=mean))


@settings(max_examples=10)
@given(st.lists(st.floats(-2, 2), min_size=3, max_size=3))
def test_the_rule_aims_at_the_years_mean_f_whatever_the_seasons(coefficients):
    rows = advise(with_seasons(fitted("production"), coefficients)).options.set_index("scenario")
    assert rows.f_over_fmsy["percentile_50"] == pytest.approx(1)
    assert rows.catch["msy_rule"] < rows.catch["percentile_50"] == pytest.approx(rows.catch["fmsy"])


def test_spicts_f_of_1_january_is_kept_as_a_setting_and_named_in_the_headline():
    """This fishery is at its lightest on 1 January."""
    fit = with_seasons(fitted("production"), [0.0, 1.0, 1.0])
    advice = advise(fit, production={"seasonal_f": "january"})
    rows = advice.options.set_index("scenario")
    assert rows.f_over_fmsy["percentile_50"] > 1.5
    assert "at Fmsy" not in advice.headline
    assert f"F/Fmsy = {rows.f_over_fmsy['msy_rule']:.2f}" in advice.headline


def steady_fishery(survey_ahead):
    """A Schaefer stock whose F has hardly changed, so that the fit expects much the same catch again."""
    rng, biomass, rows = np.random.default_rng(4), 1000.0, []
    for year, f in enumerate(np.interp(np.arange(36), [0, 15, 28, 35], [0.05, 0.35, 0.15, 0.15]), 1985):
        catch = 0.0
        for step in range(16):
            if step == 12:
                rows.append(("trawl", year + 0.75, 0.02 * biomass * rng.lognormal(0, 0.08)))
            catch += f * biomass / 16
            biomass *= np.exp((0.5 * (1 - biomass / 1000) - f) / 16 + rng.normal(0, 0.01))
        rows.append(("catch", year, catch * rng.lognormal(0, 0.03)))
    frame = pd.DataFrame(rows[:-1] if survey_ahead else rows, columns=["series", "time", "value"])
    return otolith.SurplusProduction(fixed={"n": 2}).fit(otolith.BiomassSeries.from_frame(frame))


@pytest.mark.parametrize("survey_ahead", [False, True])
def test_any_intermediate_catch_that_the_stock_can_supply_gives_advice(survey_ahead):
    fit = steady_fishery(survey_ahead)
    last = fit.data.catch.values[-1, 0]
    rows = [advise(fit, intermediate={"catch": share * last}).advised for share in (0, 0.1, 0.4, 1, 2, 3)]
    catches, sizes = np.array([[row.catch, row["size"]] for row in rows]).T
    assert (np.diff(catches) < 0).all() and catches[-1] > 0.5 * catches[0]
    # Most of an extra catch is still missing from the stock at the end of its year.
    assert 0.75 < (sizes[3] - sizes[4]) / last < 1.05
    with pytest.raises(otolith.InputError, match="cannot supply"):
        advise(fit, intermediate={"catch": 100 * last})


def test_a_tac_that_the_model_reads_as_more_fish_is_named_and_can_be_taken_as_a_decision():
    folder = next(reference("production").glob("**/white-anglerfish-78"))
    fit = model_of(folder).fit(data_of(folder))

    def after(catch, **production):
        return advise(fit, intermediate={"catch": catch}, production=production)

    assert after(27_000).advised.catch > after(22_700).advised.catch
    assert "intermediate_catch=decision" in " ".join(after(27_000).warnings)
    assert not after(22_700).warnings
    decided = [after(catch, intermediate_catch="decision").advised.catch for catch in range(5000, 50_000, 5000)]
    assert (np.diff(decided) < 0).all()
    assert after(45_000).advised.catch == decided[-1]
