"""The choice of a rule and its warnings, from paths that are written out."""

import re
from collections import Counter

import numpy as np
import pytest

from otolith.evaluation import EvaluationSettings, statements
from otolith.evaluation.best_rule import Ranking
from otolith.evaluation.loop import PATHS
from otolith.evaluation.performance import rule_result
from otolith.evaluation.tally import Tally
from otolith.projection.harvest_rule import HarvestRule


def result(f, catch, *, low_in=(), failed=0.0, btrigger=0):
    """100 replicates of four years. A tenth of them are below Blim in the years `low_in`."""
    paths = {name: np.ones((100, 5)) for name in PATHS}
    paths["catch"][:], paths["failed"][:] = catch, failed
    paths["size"][:10, list(low_in)] = 0.1
    tally = Tally(4, 0.5)
    tally.add(np.array(list(paths.values())))
    return rule_result(HarvestRule(f, btrigger), tally, 2000)


def test_a_rule_whose_assessments_all_fail_is_not_called_precautionary():
    unfished, broken, sound = result(0, 0), result(0.4, 9, failed=1), result(0.2, 5)
    assert Ranking([broken, sound], unfished, 100).best is sound
    assert Ranking([broken], unfished, 100).best is None
    assert Ranking([broken], unfished, 100).headline(has_provisional_blim=False).startswith("There is no verdict: 100%")
    assert "a typo" in Ranking([broken], unfished, 100).failures(Counter({"rare": 1, "a typo": 399}))[0]


def test_an_early_risk_counts_unless_no_fishing_has_it_too():
    rules = [result(0.2, 5), result(0.3, 7, low_in=[1]), result(0.4, 9, low_in=[4])]
    assert Ranking(rules, result(0, 0), 100).best is rules[0]
    assert "On long-term risk alone, F = 0.300" in " ".join(Ranking(rules, result(0, 0), 100).cautions())
    assert Ranking(rules, result(0, 0, low_in=[1]), 100).best is rules[1]
    assert rules[1].long.safe_from == 2002


def test_a_fishery_that_stays_closed_has_no_variation():
    assert result(0, [4, 0, 0, 0, 0]).terms.catch_variation.tolist() == [1, 0, 0]
    assert result(0, [4, 2, 0, 2, 3]).terms.catch_variation.tolist() == [0.5, 1, 0.5]


@pytest.mark.parametrize(
    ("chosen", "procedure", "idle"),
    [
        ({"error_sd": 0.2, "fallback": 0.5}, "shortcut", "fallback"),
        ({"error_sd": 0.2, "fallback": 0.5}, "model", "error_sd"),
        ({"shortcut": "f-error", "intermediate": "status-quo"}, "shortcut", "intermediate"),
        ({"lift_limits": False, "f": 0.2}, "model", "lift_limits"),
        ({"f": 0.2, "tac_limits": [-20, 20]}, "function", "f"),
    ],
)
def test_a_setting_with_no_effect_is_named(chosen, procedure, idle):
    kind = {"is_shortcut": procedure == "shortcut", "is_users": procedure == "function"}
    (note,) = statements.unused(EvaluationSettings(**chosen), **kind)
    assert note.endswith(f": evaluation.{idle}.")


@pytest.mark.parametrize(
    ("best", "edges"),
    [
        ((0.2, 20), []),
        ((0.3, 20), ["highest F"]),
        ((0.1, 10), ["lowest F", "lowest Btrigger"]),
        ((0.2, 30), ["highest Btrigger"]),
    ],
)
def test_a_best_rule_on_any_edge_of_the_grid_is_named(best, edges):
    grid = [(f, btrigger) for f in (0.1, 0.2, 0.3) for btrigger in (10, 20, 30)]
    rules = [result(f, 9 if (f, btrigger) == best else 5, btrigger=btrigger) for f, btrigger in grid]
    assert (
        re.findall(r"edge of the grid, at its (\w+ \w+)", " ".join(Ranking(rules, result(0, 0), 100).cautions()))
        == edges
    )
