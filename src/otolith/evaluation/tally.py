"""One rule's statistics, gathered batch by batch in memory that does not grow with the replicates."""

from collections import defaultdict

import numpy as np

from otolith.evaluation.loop import PATHS
from otolith.numerics.arrays import Array

GROUPS = 10
"""Replicates are dealt into groups, whose scatter gives the Monte Carlo error of a median."""
SINGLE_PATHS = 5
MEDIANS = ("size", "catch", "fbar")
FANS = ("size", "catch", "fbar", "recruitment")
_BIN_WIDTH, _BINS = 0.001, 400_000


def terms(years: int) -> dict[str, range]:
    """Years under the rule, counted from 1: 1-5, 6-10 and the second half; or in proportion if there are under 20."""
    short, medium = max(min(years // 4, 5), 1), max(min(years // 2, 10), 1)
    return {
        "short": range(1, short + 1),
        "medium": range(min(short + 1, medium), medium + 1),
        "long": range(years // 2 + 1, years + 1),
    }


class Quantiles:
    """Samples of several numbered quantities, each kept as the count and mean of bins that are 0.1% wide."""

    def __init__(self) -> None:
        self._keys, self._counts, self._sums = np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0)

    def add(self, numbers: np.ndarray, values: Array) -> None:
        known = np.isfinite(values)
        numbers, values = np.broadcast_to(numbers, values.shape)[known], values[known]
        bins = np.rint(np.log(np.clip(values, 1e-80, 1e80)) / _BIN_WIDTH).astype(np.int64) + _BINS // 2
        self._keys, places = np.unique(np.append(self._keys, numbers * _BINS + bins), return_inverse=True)
        self._counts = np.bincount(places, np.append(self._counts, np.ones(len(values)))).astype(float)
        self._sums = np.bincount(places, np.append(self._sums, values)).astype(float)

    def quantiles(self, numbers: range, levels: tuple[float, ...] = (0.5,)) -> Array:
        """Of these quantities pooled."""
        own = slice(*np.searchsorted(self._keys, [numbers.start * _BINS, numbers.stop * _BINS]))
        means = self._sums[own] / self._counts[own]
        if not means.size:
            return np.full(len(levels), np.nan)
        order = np.argsort(means, kind="stable")
        ends = np.cumsum(self._counts[own][order])
        ranks = np.multiply(levels, ends[-1] - 1)
        low, high = (
            means[order][np.searchsorted(ends, rank, side="right")] for rank in (np.floor(ranks), np.ceil(ranks))
        )
        return low + (high - low) * (ranks % 1)


class Mean:
    """A running mean with its standard error. NaN is left out."""

    def __init__(self) -> None:
        self.count, self._sum, self._squares = 0, 0.0, 0.0

    def add(self, values: Array) -> None:
        values = values[np.isfinite(values)]
        self.count += values.size
        self._sum += float(values.sum())
        self._squares += float(values @ values)

    @property
    def value(self) -> float:
        return self._sum / self.count if self.count else np.nan

    @property
    def sd(self) -> float:
        spread = max(self._squares - self._sum * self.value, 0.0)
        return float(np.sqrt(spread / (self.count - 1))) if self.count > 1 else np.nan

    @property
    def se(self) -> float:
        return self.sd / np.sqrt(max(self.count, 1))


def _changes(catch: Array) -> Array:
    """The relative change from the year before. A fishery that stays closed has none; one that reopens is left out."""
    before, now = catch[:, :-1], catch[:, 1:]
    change = np.where(now == before, 0.0, np.abs(now / before - 1))
    return np.hstack([np.full((len(catch), 1), np.nan), change])


class Tally:
    """`settling` holds the long term's risk 3 after each of some numbers of replicates."""

    def __init__(self, years: int, blim: float, highest_f: float = np.inf) -> None:
        self.terms, self.blim, self.highest_f, self.count = terms(years), blim, highest_f, 0
        self.below = np.zeros(years + 1)
        self.by_year, self.by_term = Quantiles(), Quantiles()
        self.means: dict[str, dict[str, Mean]] = {term: defaultdict(Mean) for term in self.terms}
        self.singles = np.zeros((len(PATHS), 0, years + 1))
        self.settling: dict[int, float] = {}

    def add(self, paths: Array) -> None:
        """`PATHS` by replicate and year."""
        named, (count, years) = dict(zip(PATHS, paths, strict=True)), paths.shape[1:]
        below = ~(named["size"] >= self.blim)
        self._add_means(named, below)
        self._add_settling(below)
        groups = (self.count + np.arange(count))[:, None] % GROUPS
        for name in MEDIANS:
            for term, span in self.terms.items():
                self.by_term.add(self._first_group(term, name) + groups, named[name][:, span])
        for position, name in enumerate(FANS):
            self.by_year.add(position * years + np.arange(years), named[name])
        self.singles = np.hstack([self.singles, paths[:, : SINGLE_PATHS - self.singles.shape[1]]])
        self.below, self.count = self.below + below.sum(axis=0), self.count + count

    def _add_means(self, named: dict[str, Array], below: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            yearly = {
                "variation": _changes(named["catch"]),
                "failed": named["failed"],
                "seen": np.log(named["seen"]),
                "capped": np.isclose(named["fbar"], self.highest_f).astype(float),
            }
        for term, span in self.terms.items():
            means = self.means[term]
            means["risk1"].add(below[:, span].mean(axis=1))
            means["risk2"].add(below[:, span].any(axis=1).astype(float))
            for name, values in yearly.items():
                means[name].add(values[:, span])

    def _add_settling(self, below: np.ndarray) -> None:
        """At 10, 11, ... 99, 100, 110, ... replicates."""
        running = (self.below + np.cumsum(below, axis=0))[:, self.terms["long"]].max(axis=1)
        for so_far, worst in enumerate(running, self.count + 1):
            if so_far >= 10 and so_far == float(f"{so_far:.2g}"):
                self.settling[so_far] = worst / so_far

    def _first_group(self, term: str, name: str) -> int:
        """Each term, quantity and group of replicates has a number of its own in `by_term`."""
        return (list(self.terms).index(term) * len(MEDIANS) + MEDIANS.index(name)) * GROUPS

    def median(self, term: str, name: str, group: int | None = None) -> float:
        first = self._first_group(term, name)
        numbers = range(first, first + GROUPS) if group is None else range(first + group, first + group + 1)
        return float(self.by_term.quantiles(numbers)[0])

    def fan(self, name: str) -> Array:
        """By year, the median and the 5th and 95th percentiles."""
        years = len(self.below)
        numbers = range(FANS.index(name) * years, (FANS.index(name) + 1) * years)
        return np.array([self.by_year.quantiles(range(number, number + 1), (0.5, 0.05, 0.95)) for number in numbers])
