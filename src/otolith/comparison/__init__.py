"""Setting runs side by side: last year's and this year's, or a base case and its variants."""

from otolith.comparison.result import Comparison, compared, sensitivity
from otolith.comparison.runs import Run, with_variants

__all__ = ["Comparison", "Run", "compared", "sensitivity", "with_variants"]
