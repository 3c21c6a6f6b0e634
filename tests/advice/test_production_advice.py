"""The catch from a production model when the fishery has seasons, or its next catch is known to change."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pinned_cases import fitted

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
