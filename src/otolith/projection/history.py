"""An age-structured fit's past, as reference points and forecasts need it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otolith.data import CATCH, AgeTable, Fleet, Stock
from otolith.data.stock import TABLES
from otolith.errors import NotApplicableError, spans
from otolith.numerics.arrays import Array
from otolith.projection.population import lognormal_draws
from otolith.results import AgeState, Fit

Years = Sequence[int]


def with_estimates(stock: Stock, terminal: AgeState) -> Stock:
    estimated = {kind: table for kind, table in terminal.biology.items() if kind in TABLES}
    return replace(stock, tables={**stock.tables, **estimated}) if estimated else stock


def of_fleet(stock: Stock, fleet: Fleet, terminal: AgeState) -> Stock:
    """The stock with this fleet's own weights and landed fraction."""
    tables = {**stock.tables, **fleet.tables, CATCH: stock.catch}
    if (estimated := terminal.biology.get(f"catch_weight of {fleet.series_name}")) is not None:
        tables["catch_weight"] = estimated
    return replace(stock, tables=tables)


class History:
    """The fit's F at age, and the stock's biology with whatever the model estimated in place of the data.

    Attributes:
        fleets: the catch fleets, if the model kept them apart.
        fishers: those fleets, or else None alone, which stands for the whole fishery.
        fished_years: the years with a catch and an estimate of F at every age.
        fbar_weights: by age; their product with F at age is mean F.
    """

    def __init__(self, fit: Fit) -> None:
        assert isinstance(fit.data, Stock) and isinstance(fit.terminal, AgeState) and fit.f_at_age is not None
        self.fit, self.terminal, self.f = fit, fit.terminal, fit.f_at_age
        self.stock = stock = with_estimates(fit.data, fit.terminal)
        self.fleets = [fleet for fleet in stock.fleets if fleet.series_name in self.terminal.fleet_f]
        self.fishers: list[Fleet | None] = [*self.fleets] or [None]
        caught = stock.caught_years
        self.fished_years = np.compress(np.isfinite(self.f.on(caught)).all(axis=1), caught).tolist()
        self.fbar_weights = stock.fbar_mask / stock.fbar_mask.sum()

    def values(self, source: str | AgeTable, years: Years, fleet: Fleet | None = None) -> Array:
        """A table by year and age, NaN where it has no value."""
        stock = self.stock if fleet is None else of_fleet(self.stock, fleet, self.terminal)
        if source == "natural_mortality" and self.fit.natural_mortality is not None:
            source = self.fit.natural_mortality
        return stock.at(source, years, gaps=True) if isinstance(source, str) else source.on(years, stock.ages)

    def mean(self, source: str | AgeTable, years: Years, fleet: Fleet | None = None) -> Array:
        """The average by age, over those of the years that have a value. Ages that were fished need one."""
        values = self.values(source, years, fleet)
        if np.isfinite(total := values.sum(axis=0)).all() and len(values):
            return total / len(values)
        f = self.f if fleet is None else self.terminal.fleet_f[fleet.series_name]
        known = np.isfinite(values).sum(axis=0)
        if (lacking := (known == 0) & (f.on(years) > 0).any(axis=0)).any():
            raise NotApplicableError(
                f"There is no {source} for age {spans(np.array(self.stock.ages)[lacking])} in {spans(years)}."
            )
        return np.nansum(values, axis=0) / np.maximum(known, 1)

    def fleet_shares(self, years: Years) -> Array:
        """By fleet and age, the share of F. Without fleets that the model kept apart, one takes it all."""
        if not self.fleets:
            return np.ones((1, len(self.stock.ages)))
        own = np.array([self.mean(self.terminal.fleet_f[fleet.series_name], years) for fleet in self.fleets])
        return np.divide(own, own.sum(axis=0), out=np.zeros_like(own), where=own.sum(axis=0) > 0)

    def yield_weights(self, years: Years) -> tuple[Array, Array]:
        """By age, the mean weight of a fish that is caught, and of its landed part."""
        shares = self.fleet_shares(years)
        caught, landed, fraction = (
            np.array([self.mean(kind, years, fleet) for fleet in self.fishers])
            for kind in ("catch_weight", "landing_weight", "landed_fraction")
        )
        return (shares * caught).sum(axis=0), (shares * landed * fraction).sum(axis=0)

    def has_discards(self, years: Years) -> bool:
        caught = self.yield_weights(years)[0] > 0
        return "landed_fraction" in self.stock.tables and bool((self.mean("landed_fraction", years)[caught] < 1).any())

    def refuse_unusable(self, years: Years) -> None:
        """Raise if the biology of these years cannot carry the stock forward."""
        if self.stock.plus_group and self.mean("natural_mortality", years)[-1] < 0.01:
            raise NotApplicableError(
                "Natural mortality in the plus group is about zero, so an unfished stock has no limit."
            )
        mature_weight = self.stock.spawning(years)[0]
        if max(self.mean(kind, years).max() for kind in ("maturity", "f_before_spawning", "m_before_spawning")) > 1.01:
            raise NotApplicableError("Maturity, or a share of mortality before spawning, is above 1. Correct it first.")
        ssb = self.fit.trajectories["ssb"]
        if not (mature_weight.any() and ssb.at(ssb.last_year or 0) > 0):
            raise NotApplicableError("The latest SSB is zero. Check the last years' maturity and stock weights.")

    def last_state(self, draws: int, rng: np.random.Generator, state: AgeState | None = None) -> tuple[Array, Array]:
        """Numbers and F at age in `state` or the last year: the estimate, then draws with its median mean F."""
        terminal, count = state or self.terminal, len(self.stock.ages)
        drawn = lognormal_draws(np.append(terminal.numbers, terminal.f), terminal.covariance, draws, rng)
        numbers, f = drawn[:, :count], drawn[:, count:]
        if draws and terminal.f @ self.fbar_weights > 0:
            f[1:] *= terminal.f @ self.fbar_weights / np.median(f[1:] @ self.fbar_weights)
        return numbers, f

    def selectivity(self, years: Years, last_f: Array, state: AgeState | None = None) -> Array:
        """The average pattern of F, with a mean F of 1, as uncertain in each draw as the last year's."""
        estimate = (state or self.terminal).f
        error = np.divide(last_f, estimate, out=np.ones_like(last_f), where=estimate > 0)
        pattern = self.mean(self.f, years) * error
        if not pattern[0] @ self.fbar_weights > 0:
            raise NotApplicableError(f"There was no fishing in {spans(years)}; raise advice.average_years.")
        return pattern / (pattern @ self.fbar_weights)[:, None]
