"""The harvest rule against straight lines drawn here."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from otolith.projection.harvest_rule import HarvestRule

SIZES = st.floats(0, 400)


@given(SIZES, st.floats(0, 0.95), st.sampled_from(["cut", "close", "fish"]))
def test_the_share_rises_along_a_line_to_the_trigger(size, zero_at, below_blim):
    rule = HarvestRule(0.3, btrigger=200, blim=80, zero_at=zero_at, below_blim=below_blim)
    expected = 0 if below_blim == "close" and size < 80 else np.interp(size, [200 * zero_at, 200], [0, 1])
    assert rule.share(size) == pytest.approx(expected, abs=1e-12)


@given(SIZES)
def test_without_a_trigger_f_is_constant(size):
    found = HarvestRule(0.3).mean_f(lambda f: size + 0 * f, lambda f: 0 * f, 1)
    assert (found.reduced[0], found.final[0]) == (0.3, 0.3)


@given(st.floats(1, 400), st.floats(0, 100), st.sampled_from(["cut", "fish"]))
def test_f_and_the_size_that_sets_it_are_solved_together_and_then_cut(unfished, slope, below_blim):
    """Where size = S − slope × F, the rule's F = Ftarget × size / Btrigger has a closed form."""
    rule = HarvestRule(0.5, btrigger=200, blim=80, below_blim=below_blim)
    found = rule.mean_f(lambda f: unfished - slope * f, lambda f: unfished - 150 * f, 1)
    reduced = min(0.5 * unfished / (200 + 0.5 * slope), 0.5)
    at_blim = max((unfished - 80) / 150, 0)
    assert found.reduced[0] == pytest.approx(reduced)
    assert found.final[0] == pytest.approx(min(reduced, at_blim) if below_blim == "cut" else reduced, abs=1e-9)


@given(SIZES, st.floats(0.1, 10), st.floats(0.1, 10))
def test_a_rescaled_rule_gives_a_rescaled_stock_the_same_share(size, f_factor, size_factor):
    rule = HarvestRule(0.3, btrigger=200, blim=80.123, zero_at=0.2, below_blim="close")
    rescaled = rule.rescaled(f_factor, size_factor)
    assert rescaled.f * rescaled.share(size * size_factor) == pytest.approx(f_factor * 0.3 * rule.share(size), abs=1e-9)
