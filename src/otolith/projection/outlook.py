"""The biology of each year of a forecast: estimated where the model carries it forward, else known, else average."""

from typing import NamedTuple

import numpy as np

from otolith.data import Fleet
from otolith.numerics.arrays import Array
from otolith.projection.by_age import Biology
from otolith.projection.draws import lognormal_draws
from otolith.projection.history import History, Years
from otolith.results import AgeState

_OF_THE_FLEETS = ("catch_weight", "landing_weight", "landed_fraction")
_OF_THE_STOCK = ("natural_mortality", "maturity", "stock_weight", "f_before_spawning", "m_before_spawning")


class _Filled(NamedTuple):
    """A table by year and age with the average in its gaps, and by year whether it differs from the average."""

    values: Array
    is_own: np.ndarray


class Outlook:
    """Gives the `Biology` of any year.

    Attributes:
        years: those whose average fills the gaps.
        drawn: the tables that the model estimates as processes, by draw, year from the fit's last, and age.
    """

    def __init__(self, history: History, years: Years, draws: int, rng: np.random.Generator) -> None:
        self.history = history
        self.years = years
        self.drawn = _drawn_processes(history.terminal, draws, rng)
        stock = history.stock
        tables = [*stock.tables.values(), *(table for fleet in stock.fleets for table in fleet.tables.values())]
        # The span ends with a year that no table has, whose averages then serve for every later year.
        first_unknown_year = max(stock.years.stop, *(table.years.stop for table in tables))
        self._span = range(stock.years.start, first_unknown_year + 1)
        self._tables: dict[str, _Filled] = {}
        self._by_year: dict[int, Biology] = {}

    def __getitem__(self, year: int) -> Biology:
        if year not in self._by_year:
            self._by_year[year] = self._biology(year)
        return self._by_year[year]

    def _biology(self, year: int) -> Biology:
        catch_weight = self._by_fleet("catch_weight", year)
        landing_weight = self._by_fleet("landing_weight", year)
        landed_fraction = self._by_fleet("landed_fraction", year)
        return Biology(
            m=self.values("natural_mortality", year),
            mature_weight=self.values("maturity", year) * self.values("stock_weight", year),
            f_before=self.values("f_before_spawning", year),
            m_before=self.values("m_before_spawning", year),
            catch_weight=catch_weight,
            landed_weight=landing_weight * landed_fraction,
            landed_fraction=landed_fraction,
        )

    def _by_fleet(self, kind: str, year: int) -> Array:
        each = [self.values(kind, year, fleet) for fleet in self.history.fishers]
        return np.stack(np.broadcast_arrays(*each), axis=-2)

    def values(self, kind: str, year: int, fleet: Fleet | None = None) -> Array:
        """One table's values by age, or by draw and age if the model estimates it."""
        process = self._process(kind, year, fleet)
        if process is not None:
            return process
        return self._filled(kind, fleet).values[self._row(year)]

    def known_in(self, years: Years) -> dict[str, list[int]]:
        """By table, those of the years in which the data's own values are used, and are not just the average."""
        tables = [(kind, fleet) for kind in _OF_THE_FLEETS for fleet in self.history.fishers]
        tables += [(kind, None) for kind in _OF_THE_STOCK]
        known: dict[str, list[int]] = {}
        for kind, fleet in tables:
            for year in years:
                if self._process(kind, year, fleet) is None and self._filled(kind, fleet).is_own[self._row(year)]:
                    known.setdefault(kind, []).append(year)
        return known

    def _process(self, kind: str, year: int, fleet: Fleet | None) -> Array | None:
        """The draws of a table that the model estimates. After its last year it stays as it is."""
        process = self.drawn.get(_name(kind, fleet), self.drawn.get(kind))
        years_ahead = year - self.history.terminal.year
        if process is None or years_ahead < 0:
            return None
        return process[:, min(years_ahead, process.shape[1] - 1)]

    def _row(self, year: int) -> int:
        return min(year, self._span[-1]) - self._span.start

    def _filled(self, kind: str, fleet: Fleet | None) -> _Filled:
        name = _name(kind, fleet)
        if name not in self._tables:
            average = self.history.mean(kind, self.years, fleet)
            own = self.history.values(kind, self._span, fleet)
            values = np.where(own >= 0, own, average)
            is_own = (np.abs(values - average) - 1e-9 * average).max(axis=1) > 0
            self._tables[name] = _Filled(values, is_own)
        return self._tables[name]


def _name(kind: str, fleet: Fleet | None) -> str:
    """What a terminal state calls this table."""
    if fleet is None:
        return kind
    return f"{kind} of {fleet.series_name}"


def _drawn_processes(terminal: AgeState, draws: int, rng: np.random.Generator) -> dict[str, Array]:
    tables = {}
    for name, covariance in terminal.biology_covariance.items():
        table = terminal.biology[name]
        values = table.cut(range(terminal.year, table.years.stop)).values
        if name == "maturity":  # its errors are in logits, which are the logarithms of odds
            odds = values / np.maximum(1 - values, 1e-12)
            drawn_odds = lognormal_draws(odds.ravel(), covariance, draws, rng)
            drawn = drawn_odds / (1 + drawn_odds)
        else:
            drawn = lognormal_draws(values.ravel(), covariance, draws, rng)
        tables[name] = drawn.reshape(-1, *values.shape)
    return tables
