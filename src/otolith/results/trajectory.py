"""A quantity by year, and the names of those that a fit can have."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from otolith.data import AgeTable
from otolith.numerics.arrays import Z95, Array

QUANTITIES = {
    "ssb": "Spawning biomass",
    "biomass": "Total biomass",
    "abundance": "Abundance",
    "fbar": "Mean F",
    "recruitment": "Recruitment",
    "catch": "Catch",
    "b_over_bmsy": "Mean B/Bmsy",
    "f_over_fmsy": "Mean F/Fmsy",
}
"""The title of each quantity that a fit can estimate by year, in the order that tables list them."""
SIZES = ("ssb", "biomass", "abundance")
"""The measures of stock size, the best first."""
_WIDEST_IN_LOGS = 200.0
"""A limit on half the width of an interval in logs, so that its ends do not overflow."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A quantity by year with its standard error and 95% interval. NaN marks what is unknown."""

    first_year: int
    estimate: Array
    se: Array
    low: Array
    high: Array

    @classmethod
    def normal(cls, first_year: int, estimate: Array, se: Array | float = np.nan) -> "Trajectory":
        """A trajectory whose interval is symmetric about the estimate."""
        errors = np.broadcast_to(se, np.shape(estimate))
        return cls(first_year, estimate, errors, low=estimate - Z95 * errors, high=estimate + Z95 * errors)

    @classmethod
    def lognormal(cls, first_year: int, estimate: Array, log_se: Array | float = np.nan) -> "Trajectory":
        """A trajectory whose interval is symmetric in logs. Its `se` is on the natural scale, by the delta method."""
        half_width = np.minimum(Z95 * np.asarray(log_se), _WIDEST_IN_LOGS)
        factor = np.exp(half_width)
        return cls(first_year, estimate, se=estimate * log_se, low=estimate / factor, high=estimate * factor)

    @property
    def years(self) -> range:
        """All the years that it spans, with or without an estimate."""
        return range(self.first_year, self.first_year + len(self.estimate))

    def at(self, year: int) -> float:
        """The estimate in one year, or NaN outside its years."""
        if year not in self.years:
            return np.nan
        return float(self.estimate[year - self.first_year])

    @property
    def last_year(self) -> int | None:
        """The last year with an estimate, or None if there is none."""
        known = np.flatnonzero(np.isfinite(self.estimate))
        if not known.size:
            return None
        return self.first_year + int(known[-1])

    def on(self, years: range, part: str = "estimate") -> Array:
        """The "estimate", "se", "low" or "high" in each of these years, with NaN outside its own."""
        table = AgeTable.yearly(self.first_year, getattr(self, part))
        return table.on(years)[:, 0]

    def columns(self) -> dict[str, Array]:
        """Its four arrays by name."""
        return {"estimate": self.estimate, "se": self.se, "low": self.low, "high": self.high}

    def frame(self) -> pd.DataFrame:
        """A table of the years that have an estimate: year, estimate, se, low and high."""
        table = pd.DataFrame({"year": self.years, **self.columns()})
        return table[np.isfinite(self.estimate)]
