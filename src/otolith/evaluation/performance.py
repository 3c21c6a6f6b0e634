"""How one rule performed, in tables."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from otolith.diagnostics.rivals import Rival
from otolith.evaluation.loop import PATHS
from otolith.evaluation.tally import FANS, GROUPS, Tally
from otolith.numerics.arrays import Array
from otolith.projection.harvest_rule import HarvestRule

RISK_LIMIT = 0.05
"""A rule is precautionary if the share of replicates below Blim never exceeds this."""


@dataclass(frozen=True)
class RuleResult:
    """What is kept of one rule's tally.

    Attributes:
        terms: a row of statistics for the short, the medium and the long term.
        years: by year and quantity, the median and the 5th and 95th percentiles; and the risk.
        singles: the paths of the first few replicates.
        settling: by the number of replicates so far, the long term's risk 3.
        group_catches: the long term's median catch in each group of replicates.
        by_rival: `terms` for the replicates of each rival truth, if there are any.
    """

    rule: HarvestRule
    terms: pd.DataFrame
    years: pd.DataFrame
    singles: pd.DataFrame
    settling: dict[int, float]
    group_catches: Array
    unit: str = ""
    by_rival: pd.DataFrame | None = None

    @property
    def long(self) -> pd.Series:
        """The row of the long term."""
        return self.terms.iloc[-1]


def monte_carlo_error(in_groups: Array) -> float:
    """The standard error of a statistic, from its values in the groups of replicates."""
    known = in_groups[np.isfinite(in_groups)]
    if len(known) < 2:
        return np.nan
    return float(known.std(ddof=1) / np.sqrt(len(known)))


def rule_result(rule: HarvestRule, tally: Tally, first_year: int, unit: str = "") -> RuleResult:
    """`first_year` is the intermediate year."""
    label = {"f": rule.f, "btrigger": rule.btrigger}
    terms = pd.DataFrame([label | _term_row(tally, term, first_year) for term in tally.terms])
    years = first_year + np.arange(len(tally.below))
    fans = []
    singles = []
    for name in FANS:
        each_year = {"year": years, "quantity": "ssb" if name == "size" else name}
        median, low, high = tally.fan(name).T
        fans.append(pd.DataFrame(label | each_year | {"median": median, "low": low, "high": high}))
        for number, values in enumerate(tally.singles[PATHS.index(name)], 1):
            singles.append(pd.DataFrame(each_year | {"replicate": number, "value": values}))
    fans.append(pd.DataFrame(label | {"year": years, "quantity": "risk", "median": tally.below / tally.count}))
    return RuleResult(
        rule,
        terms,
        years=pd.concat(fans, ignore_index=True).dropna(subset="median"),
        singles=pd.concat(singles, ignore_index=True).dropna(),
        settling=tally.settling,
        group_catches=_group_catches(tally, "long"),
        unit=unit,
    )


def terms_by_rival(rule: HarvestRule, tallies: Mapping[Rival, Tally], first_year: int) -> pd.DataFrame:
    """The statistics of each term under each rival that has any replicates."""
    rows = []
    for rival, tally in tallies.items():
        label = {"rival": rival.name, "weight": rival.weight, "replicates": tally.count}
        label |= {"f": rule.f, "btrigger": rule.btrigger}
        if tally.count:
            rows += [label | _term_row(tally, term, first_year) for term in tally.terms]
    return pd.DataFrame(rows)


def _group_catches(tally: Tally, term: str) -> Array:
    return np.array([tally.median(term, "catch", group) for group in range(GROUPS)])


def _term_row(tally: Tally, term: str, first_year: int) -> dict[str, object]:
    years = tally.terms[term]
    means = tally.means[term]
    risks = tally.below / tally.count
    risk3 = risks[years].max()
    safe_from = [first_year + year for year in range(len(risks)) if risks[year:].max() <= RISK_LIMIT]
    return {
        "term": term,
        "risk1": means["risk1"].value,
        "risk3": risk3,
        "catch": tally.median(term, "catch"),
        "ssb": tally.median(term, "size"),
        "fbar": tally.median(term, "fbar"),
        "catch_variation": means["variation"].value,
        "failed": means["failed"].value,
        "first_year": first_year + years[0],
        "last_year": first_year + years[-1],
        "risk2": means["risk2"].value,
        "risk1_se": means["risk1"].se,
        "risk3_se": np.sqrt(risk3 * (1 - risk3) / tally.count),
        "catch_se": monte_carlo_error(_group_catches(tally, term)),
        "failed_fits": round(means["failed"].value * means["failed"].count),
        "assessment_bias": means["seen"].value,
        "assessment_sd": means["seen"].sd,
        "at_highest_f": means["capped"].value,
        "safe_from": min(safe_from, default=np.nan),
    }
