"""An age-structured fit's past, as reference points and forecasts need it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otolith.biology.spawning import spawning_biomass_at_age
from otolith.data import CATCH, AgeTable, Fleet, Stock
from otolith.data.stock import TABLES
from otolith.errors import NotApplicableError, spans
from otolith.numerics.arrays import Array
from otolith.projection.draws import lognormal_draws
from otolith.results import AgeState, Fit

Years = Sequence[int]
LEAST_PLUS_GROUP_M = 0.01
"""With less natural mortality than this, an unfished plus group would grow almost without limit."""


class History:
    """The fit's F at age, and the stock's biology with whatever the model estimated in place of the data.

    Attributes:
        closed_years: those with no catch at all. They have no F here, whatever stand-in the model needed for them.
        fleets: the catch fleets, if the model kept them apart.
        fishers: those fleets, or else None alone, which stands for the whole fishery.
        fished_years: the years with a catch and an estimate of F at every age.
        fbar_weights: by age. Their product with F at age is mean F.
    """

    def __init__(self, fit: Fit) -> None:
        assert isinstance(fit.data, Stock) and isinstance(fit.terminal, AgeState) and fit.f_at_age is not None
        self.fit = fit
        self.closed_years = closed_years(fit)
        self.terminal = _unfished_if_closed(fit.terminal, fit.data, self.closed_years)
        is_closed = np.isin(fit.f_at_age.years, self.closed_years)
        self.f = fit.f_at_age.with_values(np.where(is_closed[:, None], 0.0, fit.f_at_age.values))
        self.stock = _with_estimated_biology(fit.data, fit.terminal)
        self.fleets = [fleet for fleet in self.stock.fleets if fleet.series_name in self.terminal.fleet_f]
        self.fishers: list[Fleet | None] = [*self.fleets] or [None]
        caught_years = self.stock.caught_years
        has_f = np.isfinite(self.f.on(caught_years)).all(axis=1)
        self.fished_years: list[int] = np.compress(has_f, caught_years).tolist()
        self.fbar_weights = self.stock.fbar_mask / self.stock.fbar_mask.sum()

    @property
    def usual_intermediate_year(self) -> int:
        """The year after the last catch, or the fit's last year if surveys have carried it further."""
        return max(self.stock.caught_years[-1] + 1, self.terminal.year)

    def values(self, kind: str, years: Years, fleet: Fleet | None = None) -> Array:
        """One of the stock's tables, or a fleet's own, by year and age. It is NaN where the value is unknown."""
        if kind == "natural_mortality" and self.fit.natural_mortality is not None:
            return self.fit.natural_mortality.on(years, self.stock.ages)
        stock = self.stock if fleet is None else self._as_fished_by(fleet)
        return without_placeholders(kind, stock.at(kind, years, gaps=True))

    def _as_fished_by(self, fleet: Fleet) -> Stock:
        """The stock with this fleet's own weights and landed fraction."""
        tables = {**self.stock.tables, **fleet.tables, CATCH: self.stock.catch}
        estimated_weights = self.terminal.biology.get(f"catch_weight of {fleet.series_name}")
        if estimated_weights is not None:
            tables["catch_weight"] = estimated_weights
        return replace(self.stock, tables=tables)

    def mean(self, kind: str, years: Years, fleet: Fleet | None = None) -> Array:
        """A table's average by age, over those of the years in which it is known.

        An age that is unknown in all of them takes its last value from before.
        """
        values = self.values(kind, years, fleet)
        means = _mean_of_known(values)
        unknown_ages = np.flatnonzero(np.isnan(values).all(axis=0))
        if not unknown_ages.size:
            return means
        self._refuse_missing(kind, years, fleet)
        earlier = self.values(kind, range(self.stock.years.start, max(years)), fleet)
        for age in unknown_ages:
            known = earlier[np.isfinite(earlier[:, age]), age]
            if known.size:
                means[age] = known[-1]
        return means

    def filled(self, kind: str, years: Years, fleet: Fleet | None = None) -> Array:
        """A table by year and age, with the average of these years where it is unknown."""
        values = self.values(kind, years, fleet)
        return np.where(np.isnan(values), self.mean(kind, years, fleet), values)

    def _refuse_missing(self, kind: str, years: Years, fleet: Fleet | None) -> None:
        """Raise if an age was fished in these years, and the table does not even have zeros for it."""
        stock = self.stock if fleet is None else self._as_fished_by(fleet)
        f = self.f if fleet is None else self.terminal.fleet_f[fleet.series_name]
        is_missing = np.isnan(stock.at(kind, years, gaps=True)).all(axis=0)
        lacking = np.compress(is_missing & (f.on(years) > 0).any(axis=0), self.stock.ages)
        if lacking.size:
            raise NotApplicableError(f"There is no {kind} for age {spans(lacking)} in {spans(years)}.")

    def mean_spawning(self, years: Years) -> tuple[Array, Array, Array]:
        """By age, the averages of maturity times weight, and of the shares of F and of M before spawning."""
        mature_weight = self.filled("maturity", years) * self.filled("stock_weight", years)
        return mature_weight.mean(axis=0), self.mean("f_before_spawning", years), self.mean("m_before_spawning", years)

    def ssb_with_known_weights(self, year: int, years_to_average: Years) -> float:
        """The year's SSB, with the average weight for any mature fish that the data say weigh nothing."""
        ssb = self.fit.trajectories["ssb"].at(year)
        is_unweighed = self.stock.at("stock_weight", [year], gaps=True)[0] == 0
        if not is_unweighed.any() or self.fit.numbers_at_age is None:
            return ssb
        mature_weight = self.mean("maturity", [year]) * self.mean("stock_weight", years_to_average)
        left_out = spawning_biomass_at_age(
            self.fit.numbers_at_age.on([year], self.stock.ages)[0],
            np.nan_to_num(self.f.on([year], self.stock.ages)[0]),
            self.mean("natural_mortality", [year]),
            mature_weight,
            self.mean("f_before_spawning", [year]),
            self.mean("m_before_spawning", [year]),
        )
        return ssb + float(np.nansum(left_out[is_unweighed]))

    def _mean_f(self, f: AgeTable, years: Years) -> Array:
        return _mean_of_known(f.on(years, self.stock.ages))

    def fleet_shares(self, years: Years) -> Array:
        """By fleet and age, the share of F. Without fleets that the model kept apart, one takes it all."""
        if not self.fleets:
            return np.ones((1, len(self.stock.ages)))
        fleet_f = np.array([self._mean_f(self.terminal.fleet_f[fleet.series_name], years) for fleet in self.fleets])
        total_f = fleet_f.sum(axis=0)
        return np.divide(fleet_f, total_f, out=np.zeros_like(fleet_f), where=total_f > 0)

    def pattern_of(self, f: Array, years: Years) -> Array:
        """Rows of F at age, shared among the fleets as in these years and scaled to a mean F of 1."""
        mean_f = f @ self.fbar_weights
        return f[:, None] * self.fleet_shares(years) / np.where(mean_f > 0, mean_f, 1.0)[:, None, None]

    def yield_weights(self, years: Years) -> tuple[Array, Array]:
        """By age, the mean weight of a fish that is caught, and of its landed part."""
        caught = np.zeros(len(self.stock.ages))
        landed = np.zeros(len(self.stock.ages))
        for fleet, share in zip(self.fishers, self.fleet_shares(years), strict=True):
            caught += share * self.mean("catch_weight", years, fleet)
            landed += share * self.mean("landing_weight", years, fleet) * self.mean("landed_fraction", years, fleet)
        return caught, landed

    def has_discards(self, years: Years) -> bool:
        is_caught = self.yield_weights(years)[0] > 0
        if "landed_fraction" not in self.stock.tables:
            return False
        return bool((self.mean("landed_fraction", years)[is_caught] < 1).any())

    def refuse_unusable(self, years: Years) -> None:
        """Raise if the biology of these years cannot carry the stock forward."""
        if self.stock.plus_group and self.mean("natural_mortality", years)[-1] < LEAST_PLUS_GROUP_M:
            raise NotApplicableError(
                "Natural mortality in the plus group is about zero, so an unfished stock has no limit."
            )
        mature_weight = self.stock.spawning(years)[0]
        for kind in ("maturity", "f_before_spawning", "m_before_spawning"):
            if self.mean(kind, years).max() > 1.01:
                raise NotApplicableError(
                    "Maturity, or a share of mortality before spawning, is above 1. Correct it first."
                )
        ssb = self.fit.trajectories["ssb"]
        if not (mature_weight.any() and ssb.at(ssb.last_year or 0) > 0):
            raise NotApplicableError("The latest SSB is zero. Check the last years' maturity and stock weights.")

    def spawners_before(self, year: int, lag: int, count: int) -> dict[int, Array]:
        """The estimated SSB of the years whose recruits come after this one, for each of `count` draws."""
        ssb = self.fit.trajectories["ssb"]
        return {earlier: np.full(count, ssb.at(earlier)) for earlier in range(year - lag + 1, year)}

    def last_state(self, draws: int, rng: np.random.Generator, state: AgeState | None = None) -> tuple[Array, Array]:
        """Numbers and F by draw and age, in `state` or else the fit's last year."""
        state = state or self.terminal
        drawn = lognormal_draws(np.append(state.numbers, state.f), state.covariance, draws, rng)
        numbers, f = np.hsplit(drawn, 2)
        mean_f = state.f @ self.fbar_weights
        if draws and mean_f > 0:
            # A mean of lognormal Fs has a median above the estimate, and "the latest F" must be the one reported.
            f[1:] *= mean_f / np.median(f[1:] @ self.fbar_weights)
        return numbers, f

    def selectivity(self, years: Years, drawn_f: Array, state: AgeState | None = None) -> Array:
        """By draw and age, the average F of these years over its mean, as uncertain as the draws of the state's F."""
        estimate = (state or self.terminal).f
        errors = np.divide(drawn_f, estimate, out=np.ones_like(drawn_f), where=estimate > 0)
        f = self._mean_f(self.f, years) * errors
        mean_f = f @ self.fbar_weights
        if not mean_f[0] > 0:
            raise NotApplicableError(
                f"There was no fishing in {spans(years)}; raise advice.average_years to "
                f"{self._years_back_to_fishing(len(years))}, so that the forecast has the selectivity of earlier years."
            )
        return f / mean_f[:, None]

    def _years_back_to_fishing(self, wanted: int) -> int:
        """How many of the last years must be averaged for this many of them to have had fishing."""
        has_fishing = self.f.on(self.fished_years[::-1]) @ self.fbar_weights > 0
        return min(int(np.searchsorted(np.cumsum(has_fishing), wanted)) + 1, len(has_fishing))


def closed_years(fit: Fit) -> list[int]:
    """The years whose catch is zero at every age, unless the model has been told that such a catch is unknown."""
    if getattr(fit.model, "zero_catch_years", "closed") == "missing":
        return []
    catch = fit.data.series()[CATCH]
    is_closed = (catch.values == 0).any(axis=1) & ~(catch.values > 0).any(axis=1)
    return np.compress(is_closed, catch.years).tolist()


def _unfished_if_closed(state: AgeState, stock: Stock, closed: Years) -> AgeState:
    """After the last catch, F is that of its year carried forward."""
    if state.earlier is not None:
        state = replace(state, earlier=_unfished_if_closed(state.earlier, stock, closed))
    if min(state.year, stock.caught_years[-1]) in closed:
        return replace(state, f=np.zeros_like(state.f))
    return state


def without_placeholders(kind: str, values: Array) -> Array:
    """A table's values by year and age, with NaN for the zeros that only hold the place of what is not known.

    No fish weighs nothing, and no year is without any maturity or natural mortality.
    """
    if kind in ("stock_weight", "catch_weight", "landing_weight"):
        return np.where(values > 0, values, np.nan)
    if kind in ("maturity", "natural_mortality"):
        return np.where((values > 0).any(axis=1, keepdims=True), values, np.nan)
    return values


def _with_estimated_biology(stock: Stock, terminal: AgeState) -> Stock:
    estimated = {kind: table for kind, table in terminal.biology.items() if kind in TABLES}
    if not estimated:
        return stock
    return replace(stock, tables={**stock.tables, **estimated})


def _mean_of_known(values: Array) -> Array:
    """By column, the mean of the values that are not NaN, or zero if there are none."""
    return np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
