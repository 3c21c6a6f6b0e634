"""Reference points: their names, the table in which they are worked out, and the finished set."""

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
from otolith.reference_points.settings import AGREED_RATES, AGREED_SIZES
from otolith.results import Exhibit
from otolith.results.formatting import amount

DETERMINISTIC_MSY = ("fmsy", "bmsy", "msy")
SIMULATED_MSY = ("fmsy_simulated", "bmsy_simulated", "msy_simulated")
FMSY_RANGE = ("fmsy_lower", "fmsy_upper")
ICES_POINTS = (
    "fmsy_simulated",
    "fmsy_unconstrained",
    "fmsy_recent",
    "fmsy_lower",
    "fmsy_upper",
    "fp05",
    "fpa",
    "flim",
    "blim",
    "bpa",
    "btrigger",
    "bmsy_simulated",
    "msy_simulated",
)
"""The points that ICES's procedure gives, in the order in which they are listed."""

_ESTIMATE_OF = {name: f"{name}_estimated" for name in (*AGREED_RATES, *AGREED_SIZES)}
"""An agreed point keeps its name, and an estimate of it is listed under this one."""
_WEIGHTS = {"bmsy", "msy", "bmsy_simulated", "msy_simulated", *AGREED_SIZES}
_WEIGHTS |= {_ESTIMATE_OF[name] for name in AGREED_SIZES}
_LABELS = {
    "f01": "F0.1",
    "fmax": "Fmax",
    "fmsy": "Fmsy",
    "bmsy": "Bmsy",
    "msy": "MSY",
    "fmsy_simulated": "Fmsy (simulated)",
    "bmsy_simulated": "Bmsy (simulated)",
    "msy_simulated": "MSY (simulated)",
    "fmsy_unconstrained": "Fmsy before the cap",
    "fmsy_recent": "Fmsy at recent recruitment",
    "fmsy_lower": "Fmsy lower",
    "fmsy_upper": "Fmsy upper",
    "fp05": "Fp05",
    "fpa": "Fpa",
    "flim": "Flim",
    "blim": "Blim",
    "bpa": "Bpa",
    "btrigger": "Btrigger",
    "msy_rule": "MSY rule",
    "same_catch": "Same catch",
    "zero_catch": "Zero catch",
    "status_quo": "Status quo",
}
_LABELS |= {estimate: f"{_LABELS[name]}, estimated" for name, estimate in _ESTIMATE_OF.items()}
_LABELS_IN_A_SENTENCE = {
    "fmsy_simulated": "the simulated Fmsy",
    "bmsy_simulated": "the simulated Bmsy",
    "msy_simulated": "the simulated MSY",
}


def point_label(name: str) -> str:
    """A reference point or default scenario as people write it. Any other name is left as it is."""
    spr = re.fullmatch(r"f(?P<percentage>[\d.]+)spr", name)
    if spr:
        return f"F{spr['percentage']}%SPR"
    return _LABELS.get(name, name)


def label_in_a_sentence(name: str) -> str:
    """A point's label without brackets, so that its value can follow in brackets."""
    return _LABELS_IN_A_SENTENCE.get(name, point_label(name))


def is_a_weight(name: str) -> bool:
    """Whether a reference point is a biomass or a yield, and not a fishing mortality."""
    return name in _WEIGHTS


class Point(NamedTuple):
    """A reference point's value and its 95% interval. Any of them is NaN if it is unknown."""

    estimate: float
    low: float = np.nan
    high: float = np.nan

    @classmethod
    def of(cls, draws: Array) -> "Point":
        """From the point's value in each draw, which is NaN where it does not exist. Draw 0 is the estimate."""
        estimate = float(draws[0])
        if np.isnan(estimate) or (draws == estimate).all():
            return cls(estimate)
        # A point that was not found lies beyond the highest F tried. An end that falls among such draws is unknown.
        ranked = np.where(np.isnan(draws[1:]), np.inf, draws[1:])
        ends = np.quantile(ranked, [0.025, 0.975], method="nearest")
        low, high = np.where(np.isinf(ends), np.nan, ends).tolist()
        return cls(estimate, low, high)


class WhyNotUsed(NamedTuple):
    """Why an estimate is set aside.

    Attributes:
        reason: a clause that can follow "since".
        is_a_conflict: whether the estimate is out of order with another point. If not, the data do not determine it.
    """

    reason: str
    is_a_conflict: bool


class PointTable:
    """The table of reference points while it is being filled in, each point from those before it.

    It starts with the agreed points, which are never replaced or set aside. `table[name]` is the value in use.

    Attributes:
        agreed: the points that the user gave.
        unit: that of biomass and yield.
        basis: by name, how each point was found.
        provisional: the limits of stock size that stand in until values are agreed.
        set_aside: by name, why an estimate is not to be used.
    """

    def __init__(self, agreed: Mapping[str, float], unit: str) -> None:
        self.agreed = agreed
        self.unit = unit
        self.points = {name: Point(value) for name, value in agreed.items()}
        self.basis = dict.fromkeys(agreed, "agreed")
        self.provisional: set[str] = set()
        self.set_aside: dict[str, WhyNotUsed] = {}

    def __getitem__(self, name: str) -> float:
        return self.points[name].estimate

    def __contains__(self, name: str) -> bool:
        return name in self.points

    def name_of_estimate(self, name: str) -> str:
        """The name under which this point's estimate is listed, which is its own unless it is agreed."""
        if name in self.agreed:
            return _ESTIMATE_OF[name]
        return name

    def add(
        self, name: str, value: Point | float, basis: str, *, why_undetermined: str = "", provisional: bool = False
    ) -> None:
        """Enter an estimate. It is set aside if there is a reason why the data do not determine it."""
        if not isinstance(value, Point):
            value = Point(value if np.isfinite(value) else np.nan)
        name = self.name_of_estimate(name)
        self.points[name] = value
        self.basis[name] = basis
        if provisional:
            self.provisional.add(name)
        if why_undetermined:
            self.set_aside[name] = WhyNotUsed(why_undetermined, is_a_conflict=False)

    def add_conflict(self, names: tuple[str, ...], conflict: str) -> None:
        """Set these estimates aside, since they conflict with another point. Any earlier reason stands."""
        for name in names:
            self.set_aside.setdefault(self.name_of_estimate(name), WhyNotUsed(conflict, is_a_conflict=True))

    def is_usable(self, name: str) -> bool:
        """Whether the point exists, is above zero, and has not been set aside."""
        return name in self.points and name not in self.set_aside and self[name] > 0

    @property
    def ices_fmsy(self) -> str:
        """The name of the Fmsy that the range and the limits on F belong to: the agreed one, or else the simulated."""
        if "fmsy" in self.agreed:
            return "fmsy"
        return "fmsy_simulated"

    def in_words(self, name: str) -> str:
        """A point and its value for use in a sentence, such as "the agreed Blim (70,000 t)"."""
        unit = self.unit if is_a_weight(name) else ""
        words = f"{label_in_a_sentence(name)} ({amount(self[name], unit)})"
        if name in self.agreed:
            return f"the agreed {words}"
        return words

    def full_basis(self, name: str) -> str:
        """How a point was found, and whether it is provisional or set aside."""
        basis = self.basis[name]
        if name in self.provisional:
            basis = f"provisional: {basis}"
        if name in self.set_aside:
            why = self.set_aside[name]
            verdict = "not used" if why.is_a_conflict else "not determined"
            basis = f"{basis}; {verdict}: {why.reason}"
        return basis

    def in_order(self) -> dict[str, Point]:
        """Any agreed Fmsy, then ICES's points with each agreed one before its estimate, then the deterministic ones."""
        names = []
        if "fmsy" in self.agreed:
            names.append("fmsy")
        for name in ICES_POINTS:
            names += [name, self.name_of_estimate(name)]
        names += self.points
        return {name: self.points[name] for name in names if name in self.points}


@dataclass(frozen=True)
class ReferencePoints:
    """A fit's reference points, on which the harvest rule, the catch options and the headline rest.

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
        """Whether there is an F above zero for the harvest rule to aim at."""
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
        """A row for each point, with its estimate, interval and basis."""
        rows = [(name, *point, self.basis[name]) for name, point in self.points.items()]
        return pd.DataFrame(rows, columns=["name", "estimate", "low", "high", "basis"])
