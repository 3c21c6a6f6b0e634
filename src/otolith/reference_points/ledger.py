"""Reference points as they are worked out, one from another."""

from collections.abc import Mapping

import numpy as np

from otolith.reference_points.points import Point, is_a_weight, point_label
from otolith.results.formatting import amount


class Ledger:
    """An agreed point keeps its name and value, and an estimate of it is entered as NAME_estimated.

    Attributes:
        doubts: by name, why an estimate is not to be used.
        unit: of biomass.
    """

    def __init__(self, agreed: Mapping[str, float], unit: str = "") -> None:
        self.agreed, self.unit = agreed, unit
        self.points = {name: Point(value) for name, value in agreed.items()}
        self.basis = dict.fromkeys(agreed, "agreed")
        self.doubts: dict[str, str] = {}

    def __getitem__(self, name: str) -> float:
        return self.points[name].estimate

    def estimate_of(self, name: str) -> str:
        return f"{name}_estimated" if name in self.agreed else name

    def enter(self, name: str, value: Point | float, basis: str, doubt: str = "") -> None:
        name = self.estimate_of(name)
        self.points[name] = value if isinstance(value, Point) else Point(value if np.isfinite(value) else np.nan)
        self.basis[name] = basis
        if doubt:
            self.doubts[name] = doubt

    def doubt(self, reason: str, *names: str) -> None:
        """Set these estimates aside, unless they already are."""
        for name in names:
            self.doubts.setdefault(self.estimate_of(name), reason)

    def usable(self, name: str) -> bool:
        return name in self.points and name not in self.doubts and self[name] > 0

    def quote(self, name: str) -> str:
        value = amount(self[name], self.unit if is_a_weight(name) else "")
        return f"{'the agreed ' if name in self.agreed else ''}{point_label(name)} ({value})"

    def require_order(self, lower: str, higher: str, *, blame: str) -> None:
        """If the two are the wrong way round, set aside `blame`, or the other one if that is agreed."""
        if not (self.usable(lower) and self.usable(higher)) or self[lower] <= self[higher]:
            return
        for name in (blame, lower, higher):
            if name not in self.agreed:
                self.doubts[name] = f"inconsistent, since {self.quote(lower)} is above {self.quote(higher)}"
                return
