"""The biology of each year of a forecast: estimated where the model carries it forward, else known, else average."""

import numpy as np

from otolith.data import Fleet
from otolith.numerics.arrays import Array
from otolith.projection.by_age import Biology
from otolith.projection.history import History, Years
from otolith.projection.population import lognormal_draws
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
        stock = history.stock
        tables = [*stock.tables.values(), *(table for fleet in stock.fleets for table in fleet.tables.values())]
        self._span = range(stock.years.start, max(stock.years.stop, *(table.years.stop for table in tables)) + 1)
        self._tables: dict[str, tuple[Array, np.ndarray]] = {}
        self._by_year: dict[int, Biology] = {}

    def __getitem__(self, year: int) -> Biology:
        if year not in self._by_year:
            fleets = self.history.fishers
            caught, landed, fraction = (
                np.stack(np.broadcast_arrays(*(self.values(kind, year, fleet) for fleet in fleets)), axis=-2)
                for kind in ("catch_weight", "landing_weight", "landed_fraction")
            )
            self._by_year[year] = Biology(
                self.values("natural_mortality", year),
                self.values("maturity", year) * self.values("stock_weight", year),
                self.values("f_before_spawning", year),
                self.values("m_before_spawning", year),
                caught,
                landed * fraction,
                fraction,
            )
        return self._by_year[year]

    def values(self, kind: str, year: int, fleet: Fleet | None = None) -> Array:
        name = kind if fleet is None else f"{kind} of {fleet.series_name}"
        process, ahead = self.drawn.get(name, self.drawn.get(kind)), year - self.history.terminal.year
        if process is not None and ahead >= 0:  # after its last year it stays as it is
            return process[:, min(ahead, process.shape[1] - 1)]
        if name not in self._tables:
            self._tables[name] = self._filled(kind, fleet)
        (values, differs), row = self._tables[name], min(year, self._span[-1]) - self._span.start
        if differs[row]:
            self.known.setdefault(kind, set()).add(year)
        return values[row]

    def _filled(self, kind: str, fleet: Fleet | None) -> tuple[Array, np.ndarray]:
        """The table with the average in its gaps, and by year whether that differs from the average."""
        mean, own = self.history.mean(kind, self.years, fleet), self.history.values(kind, self._span, fleet)
        # A weight of zero, or a row of zeros, only holds the place of values that are not known yet.
        known = own > 0 if kind in _WEIGHTS else own >= 0
        if kind in _NEVER_ALL_ZERO:
            known &= (own > 0).any(axis=1, keepdims=True)
        values = np.where(known, own, mean)
        return values, (np.abs(values - mean) - 1e-9 * mean).max(axis=1) > 0
