"""One rule's statistics, gathered batch by batch in memory that does not grow with the replicates."""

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


class Tally:
    """`settling` holds the long term's risk 3 after each of some numbers of replicates."""

    def __init__(self, years: int, blim: float) -> None:
        self.terms, self.blim, self.count = terms(years), blim, 0
        self.below = np.zeros(years + 1)
        self.by_year, self.by_term = Quantiles(), Quantiles()
        self.means = {
            (t, name): Mean() for t in self.terms for name in ("risk1", "risk2", "variation", "failed", "seen")
        }
        self.seen_products = Mean()
        self.singles = np.zeros((len(PATHS), 0, years + 1))
        self.settling: dict[int, float] = {}

    def add(self, paths: Array) -> None:
        """`PATHS` by replicate and year."""
        named, (count, years) = dict(zip(PATHS, paths, strict=True)), paths.shape[1:]
        below, groups = ~(named["size"] >= self.blim), (self.count + np.arange(count))[:, None] % GROUPS
        with np.errstate(all="ignore"):
            change = np.abs(named["catch"][:, 1:] / named["catch"][:, :-1] - 1)
            seen = np.log(named["seen"])
        self.by_year.add(np.arange(len(FANS) * years).reshape(-1, 1, years), np.array([named[name] for name in FANS]))
        for position, (term, span) in enumerate(self.terms.items()):
            numbers = (position * len(MEDIANS) + np.arange(len(MEDIANS)))[:, None, None] * GROUPS + groups
            self.by_term.add(numbers, np.array([named[name][:, span] for name in MEDIANS]))
            found = {"risk1": below[:, span].mean(axis=1), "risk2": below[:, span].any(axis=1) * 1.0}
            found |= {"variation": change[:, np.subtract(span, 1)], "failed": named["failed"][:, span]}
            for name, values in (found | {"seen": seen[:, span]}).items():
                self.means[term, name].add(values)
        long = self.terms["long"]
        self.seen_products.add(seen[:, long] * seen[:, np.subtract(long, 1)])
        self.singles = np.hstack([self.singles, paths[:, : SINGLE_PATHS - self.singles.shape[1]]])
        running = (self.below + np.cumsum(below, axis=0))[:, long].max(axis=1)
        for count_so_far, worst in enumerate(running, self.count + 1):
            if str(count_so_far)[2:].strip("0") == "" and count_so_far >= 10:  # two significant digits
                self.settling[count_so_far] = worst / count_so_far
        self.below, self.count = self.below + below.sum(axis=0), self.count + count

    def median(self, term: str, name: str, group: int | None = None) -> float:
        first = (list(self.terms).index(term) * len(MEDIANS) + MEDIANS.index(name)) * GROUPS
        numbers = range(first, first + GROUPS) if group is None else range(first + group, first + group + 1)
        return float(self.by_term.quantiles(numbers)[0])

    def fan(self, name: str) -> Array:
        """By year, the median and the 5th and 95th percentiles."""
        years = len(self.below)
        numbers = range(FANS.index(name) * years, (FANS.index(name) + 1) * years)
        return np.array([self.by_year.quantiles(range(number, number + 1), (0.5, 0.05, 0.95)) for number in numbers])
