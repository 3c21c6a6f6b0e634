"""The advice on one fit, with the facts that it rests on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from otolith.display import html_of
from otolith.printing import printable
from otolith.projection.harvest_rule import HarvestRule
from otolith.results import Exhibit, Fit, Trajectory

RULE = "msy_rule"
"""The name of the catch option that is the advice."""


@dataclass(frozen=True)
class Aim:
    """The target that a headline names, as the value that a column must have in the advice's row of the options.

    With `is_a_ceiling` the row may be below it, as when a percentile of the catch at that F is advised.
    """

    column: str
    value: float
    is_a_ceiling: bool = False


@dataclass(frozen=True)
class StatusFigures:
    """The stock size and mean F by which status is judged, each with its year."""

    size_year: int
    size: float
    f_year: int
    f: float

    @classmethod
    def before(cls, intermediate_year: int, size: Trajectory, f: Trajectory) -> "StatusFigures":
        """The latest stock size, and the last F that rests on a catch."""
        size_year = size.last_year or 0
        f_year = min(f.last_year or 0, intermediate_year - 1)
        return cls(size_year, size.at(size_year), f_year, f.at(f_year))


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """Reference points and catch options.

    Attributes:
        status: where the stock stands against the reference points, in a sentence.
        headline: the catch that the harvest rule gives, followed by any `cautions`.
        reference_points: name, estimate, low, high, basis.
        options: the catch options table. `size` is SSB, or biomass for a model without ages.
        forecast: scenario, year, quantity, estimate, low, high.
        draws: how many the risks were counted from.
        unit: of catch and stock size, if it is stated.
        catch_statement: the headline without its cautions.
        cautions: in sentences, the risk over any rivals, whether the catch is a record, and what the checks say.
        aim: the target that the headline names.
        rule: the harvest rule behind the catch. Its F is not above zero if no target could be found.
        target: the name of the reference point that is the target F, or an empty string.
        agreed: the names of the points that the settings gave.
        provisional: those of the points that stand in until a value is agreed.
        undetermined: by name, why a point is not to be used.
        is_illustration: whether the catch only shows what the rule would give, and is not advice.
        judged_in_same_year: whether Blim and the risk refer to the stock of the catch's own year, and not the next.
        status_figures: the numbers in `status`.
    """

    status: str
    headline: str
    reference_points: pd.DataFrame
    options: pd.DataFrame
    forecast: pd.DataFrame
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    exhibits: Mapping[str, Exhibit]
    draws: int = 1000
    unit: str = ""
    catch_statement: str = ""
    cautions: tuple[str, ...] = ()
    aim: Aim | None = None
    rule: HarvestRule | None = None
    target: str = ""
    agreed: tuple[str, ...] = ()
    provisional: tuple[str, ...] = ()
    undetermined: Mapping[str, str] = field(default_factory=dict)
    is_illustration: bool = False
    judged_in_same_year: bool = False
    status_figures: StatusFigures | None = None

    @property
    def advised(self) -> pd.Series | None:
        """The row of `options` that is the advice. There is none without a target F."""
        rows = self.options[self.options.scenario == RULE]
        if rows.empty:
            return None
        return rows.iloc[0]

    def point(self, name: str) -> float:
        """A reference point's value, or NaN if there is no such point or it is not to be used."""
        estimates = self.reference_points.estimate[self.reference_points.name == name]
        if estimates.empty or name in self.undetermined:
            return np.nan
        return float(estimates.iloc[0])

    def estimated_point(self, name: str) -> float:
        """The fit's own value of a reference point, even if another is agreed."""
        if name in self.agreed:
            return self.point(f"{name}_estimated")
        return self.point(name)

    def with_cautions(self, cautions: Sequence[str]) -> "Advice":
        """The same advice, with these cautions in its headline in place of any that it had."""
        return replace(self, headline=" ".join([self.catch_statement, *cautions]), cautions=tuple(cautions))

    def __repr__(self) -> str:
        warnings = [f"warning: {warning}" for warning in self.warnings]
        return "\n".join([self.status, self.headline, *warnings])

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        return html_of("advice", self)


def refusal(fit: Fit) -> str:
    """Why the fit's status rules out advice, if it does."""
    if fit.converged:
        return ""
    return f"{fit.why_failed} {fit.remedy}".strip()
