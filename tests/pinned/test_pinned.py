"""Seeded results do not move unless a change means them to."""

import json

import pytest
from pinned_cases import CASES, PINS, numbers_of

ONE_DRAW_EACH_WAY = 0.25
"""In points of risk. A draw that lies on Blim may fall on either side of it on another processor."""


@pytest.mark.parametrize("case", CASES)
def test_results_are_as_pinned(case):
    found = numbers_of(case)
    for label, pinned in json.loads(PINS.read_text())[case].items():
        if label.startswith("risk"):
            assert found[label] == pytest.approx(pinned, abs=ONE_DRAW_EACH_WAY), label
        else:
            assert found[label] == pytest.approx(pinned, rel=2e-3, abs=1e-9), label
