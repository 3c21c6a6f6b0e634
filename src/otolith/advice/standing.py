"""The reference points that a piece of advice rests on, read back from it, whichever release saved it."""

import numpy as np

from otolith.advice.advice import Advice
from otolith.reference_points.points import UNDETERMINED, point_label
from otolith.results import Fit


class Standing:
    """`target` is the name of the F that the harvest rule aims at, or empty if there is none."""

    def __init__(self, fit: Fit, advice: Advice) -> None:
        self._points = advice.reference_points.set_index("name")
        self._is_relative = fit.is_relative
        self.target = "fmsy" if self._is_relative else ""
        if "kobe" in advice.exhibits:  # every release has named the target in this heading: "Mean F / Fmsy"
            label = advice.exhibits["kobe"].table.columns[2].partition(" / ")[2]
            self.target = next((name for name in self._points.index if point_label(name) == label), "")

    def value(self, name: str) -> float:
        """NaN if there is no such point, or it is not to be used."""
        if name not in self._points.index or UNDETERMINED in self._points.basis[name]:
            return np.nan
        return float(self._points.estimate[name])

    def estimated(self, name: str) -> float:
        """The fit's own value, even if another is agreed."""
        return self.value(f"{name}_estimated" if f"{name}_estimated" in self._points.index else name)

    def is_provisional(self, name: str) -> bool:
        """A production model's points are part of the fit, and need no agreeing."""
        return not self._is_relative and name in self._points.index and self._points.basis[name] != "agreed"

    def label(self, name: str) -> str:
        """A star marks a provisional point."""
        return point_label(name.removesuffix("_simulated")) + ("*" if self.is_provisional(name) else "")
