"""Biology that a model has estimated and carried forward, and the catch fleets that it has kept apart."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otolith.advice.dynamics import lognormal_draws
from otolith.data import CATCH, Fleet, Stock
from otolith.data.stock import TABLES
from otolith.numerics.arrays import Array
from otolith.results import AgeState


class FleetPart(NamedTuple):
    """By age: a fleet's share of F, and the weight of a fish in its catch and of that fish's landed part."""

    share: Array
    catch_weight: Array
    landed_weight: Array


def with_estimates(stock: Stock, terminal: AgeState) -> Stock:
    estimated = {kind: table for kind, table in terminal.biology.items() if kind in TABLES}
    return replace(stock, tables={**stock.tables, **estimated}) if estimated else stock


def of_fleet(stock: Stock, fleet: Fleet, terminal: AgeState) -> Stock:
    """The stock with this fleet's own weights and landed fraction."""
    tables = {**stock.tables, **fleet.tables, CATCH: stock.catch}
    if (estimated := terminal.biology.get(f"catch_weight of {fleet.series_name}")) is not None:
        tables["catch_weight"] = estimated
    return replace(stock, tables=tables)


class Outlook:
    """Draws of each estimated table from the last year on. After its last year a table stays as it is."""

    def __init__(self, terminal: AgeState, draws: int, rng: np.random.Generator) -> None:
        self.first_year, self.drawn = terminal.year, dict[str, Array]()
        for name, covariance in terminal.biology_covariance.items():
            table = terminal.biology[name]
            values = table.cut(range(terminal.year, table.years.stop)).values
            if name == "maturity":
                odds = lognormal_draws((values / np.maximum(1 - values, 1e-12)).ravel(), covariance, draws, rng)
                drawn = odds / (1 + odds)
            else:
                drawn = lognormal_draws(values.ravel(), covariance, draws, rng)
            self.drawn[name] = drawn.reshape(-1, *values.shape)

    def get(self, name: str, year: int, otherwise: Array) -> Array:
        if name not in self.drawn:
            return otherwise
        return self.drawn[name][:, min(year - self.first_year, self.drawn[name].shape[1] - 1)]
