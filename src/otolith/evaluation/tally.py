"""One rule's statistics, gathered batch by batch in memory that does not grow with the replicates."""

from collections import defaultdict

import numpy as np

from otolith.evaluation.loop import PATHS
from otolith.numerics.arrays import Array
from otolith.numerics.running import Quantiles, RunningMean

GROUPS = 10
"""Replicates are dealt into groups, whose scatter gives the Monte Carlo error of a median."""
SINGLE_PATHS = 5
"""This many replicates are kept whole, to be drawn."""
MEDIANS = ("size", "catch", "fbar")
"""The paths whose median is wanted for each term."""
FANS = ("size", "catch", "fbar", "recruitment")
"""The paths whose quantiles are wanted for each year."""


def terms(years: int) -> dict[str, range]:
    """Years under the rule, counted from 1: 1-5, 6-10 and the second half; or in proportion if there are under 20."""
    last_short = max(min(years // 4, 5), 1)
    last_medium = max(min(years // 2, 10), 1)
    return {
        "short": range(1, last_short + 1),
        "medium": range(min(last_short + 1, last_medium), last_medium + 1),
        "long": range(years // 2 + 1, years + 1),
    }


def _relative_changes(catch: Array) -> Array:
    """By replicate and year, the size of the change from the year before.

    A fishery that stays closed has none. One that reopens has an infinite change, which the mean leaves out.
    """
    before = catch[:, :-1]
    now = catch[:, 1:]
    changes = np.where(now == before, 0.0, np.abs(now / before - 1))
    return np.hstack([np.full((len(catch), 1), np.nan), changes])


class Tally:
    """The statistics of the replicates that have been added so far.

    Attributes:
        below: by year, how many replicates were below Blim.
        means: by term and name.
        singles: `PATHS` by replicate and year, for the first few replicates.
        settling: by the number of replicates so far, the long term's risk 3.
    """

    def __init__(self, years: int, blim: float, highest_f: float = np.inf) -> None:
        self.terms = terms(years)
        self.blim = blim
        self.highest_f = highest_f
        self.count = 0
        self.below = np.zeros(years + 1)
        self.means: dict[str, dict[str, RunningMean]] = {term: defaultdict(RunningMean) for term in self.terms}
        self.singles = np.zeros((len(PATHS), 0, years + 1))
        self.settling: dict[int, float] = {}
        self._by_year = {name: Quantiles() for name in FANS}
        self._by_group = {(term, name): Quantiles() for term in self.terms for name in MEDIANS}

    def add(self, paths: Array) -> None:
        """Add a batch: `PATHS` by replicate and year."""
        named = dict(zip(PATHS, paths, strict=True))
        _, count, years = paths.shape
        is_below = ~(named["size"] >= self.blim)  # a size that is not a number counts as below
        self._add_means(named, is_below)
        self._add_settling(is_below)
        groups = (self.count + np.arange(count)) % GROUPS
        for (term, name), quantiles in self._by_group.items():
            quantiles.add(groups[:, None], named[name][:, self.terms[term]])
        for name, quantiles in self._by_year.items():
            quantiles.add(np.arange(years), named[name])
        still_wanted = SINGLE_PATHS - self.singles.shape[1]
        self.singles = np.hstack([self.singles, paths[:, :still_wanted]])
        self.below = self.below + is_below.sum(axis=0)
        self.count += count

    def _add_means(self, named: dict[str, Array], is_below: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            yearly = {
                "variation": _relative_changes(named["catch"]),
                "failed": named["failed"],
                "seen": np.log(named["seen"]),
                "capped": np.isclose(named["fbar"], self.highest_f).astype(float),
            }
        for term, years in self.terms.items():
            means = self.means[term]
            means["risk1"].add(is_below[:, years].mean(axis=1))
            means["risk2"].add(is_below[:, years].any(axis=1).astype(float))
            for name, values in yearly.items():
                means[name].add(values[:, years])

    def _add_settling(self, is_below: np.ndarray) -> None:
        """Note the risk at each round number of replicates: 10, 11, ... 99, 100, 110, ..."""
        below_so_far = self.below + np.cumsum(is_below, axis=0)
        in_worst_year = below_so_far[:, self.terms["long"]].max(axis=1)
        for replicates, count_below in enumerate(in_worst_year, self.count + 1):
            has_two_figures = replicates == float(f"{replicates:.2g}")
            if replicates >= 10 and has_two_figures:
                self.settling[replicates] = count_below / replicates

    def median(self, term: str, name: str, group: int | None = None) -> float:
        """The median of a path over a term's years, in one group of replicates or in all."""
        groups = range(GROUPS) if group is None else range(group, group + 1)
        return float(self._by_group[term, name].quantiles(groups)[0])

    def fan(self, name: str) -> Array:
        """By year, a path's median and its 5th and 95th percentiles."""
        quantiles = self._by_year[name]
        years = range(len(self.below))
        return np.array([quantiles.quantiles(range(year, year + 1), (0.5, 0.05, 0.95)) for year in years])
