"""The biology of each year of a forecast: estimated where the model carries it forward, else known, else average."""

import numpy as np

from otolith.advice.age_year import Biology
from otolith.advice.dynamics import lognormal_draws
from otolith.advice.history import History, Years
from otolith.data import Fleet
from otolith.numerics.arrays import Array
from otolith.results import AgeState

_WEIGHTS = ("stock_weight", "catch_weight", "landing_weight")
_NEVER_ALL_ZERO = ("maturity", "natural_mortality")


def _processes(terminal: AgeState, draws: int, rng: np.random.Generator) -> dict[str, Array]:
    """Each estimated table by draw, year from the fit's last, and age."""
    tables = {}
    for name, covariance in terminal.biology_covariance.items():
        table = terminal.biology[name]
        values = table.cut(range(terminal.year, table.years.stop)).values
        if name == "maturity":
            odds = lognormal_draws((values / np.maximum(1 - values, 1e-12)).ravel(), covariance, draws, rng)
            drawn = odds / (1 + odds)
        else:
            drawn = lognormal_draws(values.ravel(), covariance, draws, rng)
        tables[name] = drawn.reshape(-1, *values.shape)
    return tables


class Outlook:
    """`known` gathers, for each kind of table, the years in which its own values replaced the average."""

    def __init__(self, history: History, years: Years, draws: int, rng: np.random.Generator) -> None:
        self.history, self.years, self.drawn = history, years, _processes(history.terminal, draws, rng)
        self.known: dict[str, set[int]] = {}
        self._means: dict[tuple[str, str], Array] = {}
        self._by_year: dict[int, Biology] = {}

    def __getitem__(self, year: int) -> Biology:
        if year not in self._by_year:
            fleets = self.history.fishers
            caught, landed, fraction = (
                np.stack(np.broadcast_arrays(*(self._values(kind, year, fleet) for fleet in fleets)), axis=-2)
                for kind in ("catch_weight", "landing_weight", "landed_fraction")
            )
            self._by_year[year] = Biology(
                self._values("natural_mortality", year),
                self._values("maturity", year) * self._values("stock_weight", year),
                self._values("f_before_spawning", year),
                self._values("m_before_spawning", year),
                caught,
                landed * fraction,
                fraction,
            )
        return self._by_year[year]

    def _values(self, kind: str, year: int, fleet: Fleet | None = None) -> Array:
        name = kind if fleet is None else f"{kind} of {fleet.series_name}"
        process, ahead = self.drawn.get(name, self.drawn.get(kind)), year - self.history.terminal.year
        if process is not None and ahead >= 0:  # after its last year it stays as it is
            return process[:, min(ahead, process.shape[1] - 1)]
        if (key := (kind, name)) not in self._means:
            self._means[key] = self.history.mean(kind, self.years, fleet)
        mean, own = self._means[key], self.history.values(kind, [year], fleet)[0]
        # A row of zeros, or a weight of zero, only holds the place of values that are not known yet.
        known = own > 0 if kind in _WEIGHTS else (own >= 0) & (kind not in _NEVER_ALL_ZERO or np.nansum(own) > 0)
        values = np.where(known, own, mean)
        if not np.allclose(values, mean, rtol=1e-9, atol=0):
            self.known.setdefault(kind, set()).add(year)
        return values
