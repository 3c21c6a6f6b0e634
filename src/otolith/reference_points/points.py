"""Reference points as the forecast and the report use them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from otolith.numerics.arrays import Array
from otolith.projection.stock_recruit import Curve
from otolith.reference_points.long_term.conditions import Conditions
from otolith.reference_points.long_term.recruitment import ReplicateCurves
from otolith.results import Exhibit
from otolith.results.formatting import amount

_LABELS = {
    "f01": "F0.1",
    "msy": "MSY",
    "fmsy_simulated": "Fmsy (simulated)",
    "bmsy_simulated": "Bmsy (simulated)",
    "msy_simulated": "MSY (simulated)",
    "fmsy_unconstrained": "Fmsy before the cap",
    "fmsy_recent": "Fmsy at recent recruitment",
    "msy_rule": "MSY rule",
    "same_catch": "Same catch",
}
_LABELS |= {
    name: name.capitalize().replace("_", " ")
    for name in (
        "fmax",
        "fmsy",
        "fmsy_lower",
        "fmsy_upper",
        "fp05",
        "fpa",
        "flim",
        "bmsy",
        "blim",
        "bpa",
        "btrigger",
        "zero_catch",
        "status_quo",
    )
}


def point_label(name: str) -> str:
    """A reference point or default scenario as people write it. Any other name is left as it is."""
    if name.removesuffix("_estimated") in _LABELS.keys() - {name}:
        return f"{point_label(name.removesuffix('_estimated'))}, estimated"
    level = re.fullmatch(r"f([\d.]+)spr", name)
    return f"F{level[1]}%SPR" if level else _LABELS.get(name, name)


def is_a_weight(name: str) -> bool:
    """Whether a reference point is a biomass or a yield. The names of the others begin with F."""
    return not name.startswith("f")


class Point(NamedTuple):
    estimate: float
    low: float = np.nan
    high: float = np.nan

    @classmethod
    def of(cls, draws: Array) -> "Point":
        """An end of the interval is unknown if it falls among draws in which the point does not exist."""
        if np.isnan(draws[0]) or (draws == draws[0]).all():
            return cls(float(draws[0]))
        ends = np.quantile(np.where(np.isnan(draws[1:]), np.inf, draws[1:]), [0.025, 0.975], method="nearest")
        return cls(float(draws[0]), *np.where(np.isinf(ends), np.nan, ends).tolist())


@dataclass(frozen=True)
class ReferencePoints:
    """What the rule, the catch options and the headline rest on.

    Attributes:
        points: by name. The catch options have a row for each of `target`, fmsy_lower, fmsy_upper, fpa, flim,
            f35spr, f01, blim, bpa and btrigger that is above zero and not `undetermined`.
        basis: for each point, where it comes from.
        target: the name of the F that the harvest rule aims at. There is no rule unless its value is above zero.
        size_target: the name of the stock size that status is judged by.
        agreed: the points that the user gave.
        undetermined: by name, why the data do not determine a point or why it is not used.
        candidates: by "blim" and "target", each defensible value with its description, if the point is not agreed.
            They include the value in use. The headline gives the range of catch over them.
        curve: the one stock-recruit curve that a forecast can draw about, and `lag` the years from SSB to its recruits.
        conditions, replicate_curves: the biology, selectivity and recruitment behind the simulated points, if any.
    """

    points: dict[str, Point]
    basis: dict[str, str]
    target: str
    size_target: str
    warnings: list[str]
    agreed: frozenset[str] = frozenset()
    undetermined: dict[str, str] = field(default_factory=dict)
    candidates: dict[str, dict[str, float]] = field(default_factory=dict)
    curve: Curve | None = None
    lag: int = 0
    exhibits: dict[str, Exhibit] = field(default_factory=dict)
    conditions: Conditions | None = None
    replicate_curves: ReplicateCurves | None = None

    @property
    def has_target(self) -> bool:
        return self.points[self.target].estimate > 0

    @property
    def target_is_fmsy(self) -> bool:
        """Whether the target is Fmsy or an end of its range, and not a proxy for it."""
        return self.target in ("fmsy", "fmsy_simulated", "fmsy_unconstrained", "fmsy_upper")

    @property
    def unagreed_points_of_the_rule(self) -> list[str]:
        """Which of the harvest rule's three points nobody has agreed, by the names of their settings."""
        points = {"fmsy": self.target, "blim": "blim", "btrigger": "btrigger"}
        return [setting for setting, name in points.items() if name not in self.agreed]

    def usable_values(self) -> dict[str, float]:
        """By name, the points that are determined and above zero."""
        values = {name: point.estimate for name, point in self.points.items()}
        return {name: value for name, value in values.items() if value > 0 and name not in self.undetermined}

    def table(self) -> pd.DataFrame:
        """name, estimate, low, high, basis."""
        rows = [(name, *point, self.basis[name]) for name, point in self.points.items()]
        return pd.DataFrame(rows, columns=["name", "estimate", "low", "high", "basis"])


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
