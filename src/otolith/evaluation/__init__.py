"""Closed-loop evaluation of harvest rules.

| Module | Job |
|---|---|
| `world`, and one for each kind of stock | The operating model: the truth, conditioned on a fit |
| `sampling`, `records` | What the catch and surveys see of it, and the data that result |
| `procedures` | From those data, or from a blurred truth, to next year's TAC |
| `loop` | Year after year of both |
| `conditioning`, `management`, `design` | From one fit and its settings to all of these |
| `tally`, `performance` | The statistics |
| `statements`, `verdict` | In words: what was assumed, and the best rule |
"""

from otolith.evaluation.performance import Evaluation
from otolith.evaluation.settings import EvaluationSettings

__all__ = ["Evaluation", "EvaluationSettings"]
