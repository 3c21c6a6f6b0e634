"""Closed-loop evaluation of harvest rules.

| Module | Job |
|---|---|
| `operating_models`, `random_streams` | The true stock, conditioned on a fit, and its luck |
| `observation`, `records` | What the catch and surveys see of it, and the data that result |
| `procedures`, `refits` | From those data, or from a blurred truth, to next year's TAC |
| `loop` | Year after year of both |
| `design` | The operating model, the procedure and the grid of rules together |
| `tally`, `performance` | The statistics |
| `best_rule`, `statements` | In words: which rule is best, and what was assumed |
| `result` | What `evaluate` returns |
"""

from otolith.evaluation.result import Evaluation
from otolith.evaluation.settings import EvaluationSettings

__all__ = ["Evaluation", "EvaluationSettings"]
