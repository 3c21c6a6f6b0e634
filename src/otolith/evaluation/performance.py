"""The tables of an evaluation."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from otolith.evaluation.loop import PATHS
from otolith.evaluation.procedures import Rule
from otolith.evaluation.tally import FANS, GROUPS, Tally
from otolith.numerics.arrays import Array
from otolith.printing import printable
from otolith.results.formatting import figure

COLUMNS = ["f", "btrigger", "term", "risk1", "risk3", "catch", "ssb", "fbar", "catch_variation", "failed"]
RISK_LIMIT = 0.05


@dataclass(frozen=True)
class RuleResult:
    """What is kept of one rule's tally. `group_catches` are the long term's median catches in groups of replicates."""

    rule: Rule
    terms: pd.DataFrame
    years: pd.DataFrame
    singles: pd.DataFrame
    settling: dict[int, float]
    group_catches: Array

    @property
    def long(self) -> pd.Series:
        return self.terms.iloc[-1]


def monte_carlo_error(values: Array) -> float:
    """The standard error of a statistic, from its values in the groups."""
    known = values[np.isfinite(values)]
    return float(known.std(ddof=1) / np.sqrt(len(known))) if len(known) > 1 else np.nan


def rule_result(rule: Rule, tally: Tally, first_year: int) -> RuleResult:
    risks, rows, label = tally.below / tally.count, [], {"f": rule.f, "btrigger": rule.btrigger}
    is_safe_from = np.flatnonzero(np.maximum.accumulate(risks[::-1])[::-1] <= RISK_LIMIT)
    for term, span in tally.terms.items():
        means, risk3 = {name: mean for (own, name), mean in tally.means.items() if own == term}, risks[span].max()
        groups = np.array([tally.median(term, "catch", group) for group in range(GROUPS)])
        row = label | {"term": term, "risk1": means["risk1"].value, "risk3": risk3}
        row |= {name: tally.median(term, "size" if name == "ssb" else name) for name in ("catch", "ssb", "fbar")}
        row |= {"catch_variation": means["variation"].value, "failed": means["failed"].value}
        row |= {"first_year": first_year + span[0], "last_year": first_year + span[-1], "risk2": means["risk2"].value}
        row |= {"risk1_se": means["risk1"].se, "risk3_se": np.sqrt(risk3 * (1 - risk3) / tally.count)}
        row |= {
            "catch_se": monte_carlo_error(groups),
            "failed_fits": round(means["failed"].value * means["failed"].count),
        }
        row |= {"assessment_bias": means["seen"].value, "assessment_sd": means["seen"].sd}
        rows.append(row | {"safe_from": first_year + is_safe_from[0] if is_safe_from.size else np.nan})
    years = first_year + np.arange(len(risks))
    frames = [
        pd.DataFrame(
            label
            | {"year": years, "quantity": name}
            | dict(zip(("median", "low", "high"), tally.fan(name).T, strict=True))
        )
        for name in FANS
    ]
    frames.append(pd.DataFrame(label | {"year": years, "quantity": "risk", "median": risks}))
    singles = [
        pd.DataFrame({"year": years, "quantity": name, "replicate": number, "value": values})
        for name in FANS
        for number, values in enumerate(tally.singles[PATHS.index(name)], 1)
    ]
    by_year = pd.concat(frames, ignore_index=True).dropna(subset="median").replace({"quantity": {"size": "ssb"}})
    paths = pd.concat(singles, ignore_index=True).dropna().replace({"quantity": {"size": "ssb"}})
    return RuleResult(rule, pd.DataFrame(rows), by_year, paths, tally.settling, groups)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The results of `evaluate`.

    Attributes:
        performance: f, btrigger, term, risk1, risk3, catch, ssb, fbar, catch_variation, failed. Shares are of 1.
        details: the same rows with Monte Carlo errors and further statistics.
        trajectories: by rule, year and quantity, the median and the 5th and 95th percentiles.
        failures: how often each cause made a fit fail.
        best: the target F and Btrigger of the precautionary rule with the highest long-term catch, if there is one.
    """

    performance: pd.DataFrame
    details: pd.DataFrame
    trajectories: pd.DataFrame
    failures: pd.DataFrame
    best: tuple[float, float] | None
    headline: str
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = field(default=())

    def __repr__(self) -> str:
        long = self.performance[self.performance.term == "long"].drop(columns="term")
        table = long.to_string(index=False, float_format=figure, na_rep="-")
        return "\n".join(
            ["In the long term:", table, "", *(f"Warning: {text}" for text in self.warnings), self.headline]
        )

    def __str__(self) -> str:
        return printable(repr(self))
