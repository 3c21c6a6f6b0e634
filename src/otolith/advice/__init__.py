"""From a fit to the answer: how much can be caught next year?

| Module | Job |
|---|---|
| `advice`, `settings` | The result, and the `advice` section of the settings |
| `scenarios`, `options`, `exhibits` | The rows of the catch options, their tables, and their figures |
| `headline`, `past_catches` | What every headline says, and the check that it is true |
| `by_age`, `by_delay_difference` | How each of these two frameworks sets up its forecast |
| `msy_rule`, `msy_statements` | The advice that they share: ICES's rule for category 1, from random draws |
| `by_production`, `percentile_rule`, `production_start` | ICES's rule for category 2, by the delta method |
"""

from otolith.advice.advice import Advice
from otolith.advice.settings import AdviceSettings

__all__ = ["Advice", "AdviceSettings"]
