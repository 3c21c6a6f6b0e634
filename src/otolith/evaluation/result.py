"""The result of a closed-loop evaluation."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from otolith.display import figure_of
from otolith.evaluation.best_rule import Ranking
from otolith.evaluation.design import Design
from otolith.evaluation.settings import EvaluationSettings
from otolith.printing import printable
from otolith.results import Fit
from otolith.results.formatting import figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ["f", "btrigger", "term", "risk1", "risk3", "catch", "ssb", "fbar", "catch_variation", "failed"]
"""Those of performance.csv."""


@dataclass(frozen=True, eq=False)
class Background:
    """What an evaluation's figures show beside its tables.

    Attributes:
        fit, blim: the truth's past, and Blim on its scale.
        first_year: the intermediate year.
    """

    fit: Fit
    blim: float
    first_year: int
    ranking: Ranking
    settings: EvaluationSettings
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The results of `evaluate`.

    Attributes:
        performance: f, btrigger, term, risk1, risk3, catch, ssb, fbar, catch_variation, failed. Shares are of 1.
        details: the same rows with Monte Carlo errors and further statistics.
        trajectories: by rule, year and quantity, the median and the 5th and 95th percentiles.
        failures: how often each cause made a fit fail.
        best: the target F and Btrigger of the precautionary rule with the highest long-term catch, if there is one.
        by_rival: with `evaluation.rivals`, the rows of `performance` for each rival's own replicates.
    """

    performance: pd.DataFrame
    details: pd.DataFrame
    trajectories: pd.DataFrame
    failures: pd.DataFrame
    best: tuple[float, float] | None
    headline: str
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    background: Background
    by_rival: pd.DataFrame | None = None

    def plot(self, name: str = "past_and_future") -> "Figure":
        """Any of the report's figures, as a new Matplotlib figure.

        Args:
            name: "past_and_future", "single_paths", "risk_by_year", "risk_settling", or for a grid "yield_and_risk".
        """
        return figure_of("evaluation", self, name)

    def __repr__(self) -> str:
        long = self.performance[self.performance.term == "long"].drop(columns="term")
        table = long.to_string(index=False, float_format=figure, na_rep="-")
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(["In the long term:", table, "", *warnings, self.headline])

    def __str__(self) -> str:
        return printable(repr(self))


def evaluation_of(planned: Design, ranking: Ranking, causes: Counter[str], of_the_fit: Sequence[str]) -> Evaluation:
    """Put the results together. `causes` counts the failed assessments, and `of_the_fit` are the first warnings."""
    model = planned.model
    frames = [result.terms.assign(precautionary=ranking.is_precautionary(result)) for result in ranking.results]
    details = pd.concat(frames, ignore_index=True)
    best = None
    if ranking.best is not None:
        best = (ranking.best.rule.f, ranking.best.rule.btrigger)
    by_rival = None
    if planned.loop.truths is not None:
        by_rival = pd.concat([result.by_rival for result in ranking.results], ignore_index=True)
        by_rival = by_rival[["rival", "weight", "replicates", *COLUMNS, "risk3_se"]]
    warnings = [*of_the_fit, *planned.warnings, *ranking.unlike_the_past(model.fit, model.first_year)]
    warnings += ranking.failures(causes) + ranking.cautions()
    return Evaluation(
        performance=details[COLUMNS],
        details=details,
        trajectories=pd.concat([result.years for result in ranking.results], ignore_index=True),
        failures=pd.DataFrame(causes.most_common(), columns=["cause", "count"]),
        best=best,
        headline=ranking.headline(has_provisional_blim=model.has_provisional_blim),
        assumptions=tuple(planned.description),
        warnings=tuple(dict.fromkeys(warnings)),
        background=Background(model.fit, model.blim, model.first_year, ranking, model.settings, planned.loop.seed),
        by_rival=by_rival,
    )
