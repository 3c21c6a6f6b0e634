"""Advice from earlier formats has the facts that were then only in its headings and sentences."""

from pathlib import Path

import pytest

import otolith

HERE = Path(__file__).parent
FACTS = ("target", "is_illustration", "judged_in_same_year")


@pytest.mark.parametrize("name", ["format_2/advice", "format_2/series", "format_3/stock"])
def test_migrated_facts_are_those_of_fresh_advice(name):
    saved = otolith.load(HERE / name / "results")
    assert saved.advice
    for model, old in saved.advice.items():
        fresh = otolith.advise(saved[model], **saved.settings["advice"])
        assert [getattr(old, fact) for fact in FACTS] == [getattr(fresh, fact) for fact in FACTS]
        assert (set(old.agreed), set(old.provisional)) == (set(fresh.agreed), set(fresh.provisional))
        assert old.undetermined.keys() == fresh.undetermined.keys()
        assert vars(old.status_figures) == pytest.approx(vars(fresh.status_figures))


def test_format_1_advice_knows_its_target_and_keeps_its_headline():
    saved = otolith.load(HERE / "format_1" / "stock" / "results")
    for advice in saved.advice.values():
        assert advice.point(advice.target) > 0
        assert advice.headline == advice.catch_statement
        assert advice.is_illustration == (not {"fmsy", "blim", "btrigger"} <= set(advice.agreed))
