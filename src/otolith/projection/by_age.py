"""A population with ages."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otolith.biology.catch import baranov_catch, mean_survival
from otolith.biology.cohort import next_year
from otolith.biology.spawning import spawning_biomass_at_age
from otolith.numerics.arrays import Array
from otolith.projection.population import UNCHANGED, ByYear


class Biology(NamedTuple):
    """A year's values by age, or by draw and age. The last three have an axis of fleets before that of age.

    Attributes:
        mature_weight: maturity times the weight in the stock.
        f_before, m_before: the shares of the year's F and M that come before spawning.
        landed_weight: the weight that is landed for each fish that is caught.
    """

    m: Array
    mature_weight: Array
    f_before: Array
    m_before: Array
    catch_weight: Array
    landed_weight: Array
    landed_fraction: Array


class Layout(NamedTuple):
    """What is the same in every year.

    Attributes:
        fbar_weights: by age. Their product with F at age is mean F.
        fleets: the names of the fleets whose catches are given apart.
    """

    plus_group: bool
    fbar_weights: Array
    fleets: tuple[str, ...] = ()
    has_discards: bool = False


@dataclass(frozen=True)
class AgeYear:
    """A stock with ages on 1 January: a `StockYear`.

    Attributes:
        numbers: by draw and age.
        pattern: F by draw, fleet and age, when mean F is 1.
        spawners: by earlier year, the SSB whose recruits are still to come.
        recruits: by year, the recruitment of each year that has been projected.
    """

    year: int
    numbers: Array
    pattern: Array
    biology: Biology
    layout: Layout
    previous_f: Array
    latest_f: Array
    spawners: Mapping[int, Array] = field(default_factory=dict)
    recruits: Mapping[int, Array] = field(default_factory=dict)

    @cached_property
    def selectivity(self) -> Array:
        """The F of all fleets by draw and age, when mean F is 1."""
        return self.pattern.sum(axis=1)

    def f_at_age(self, f: Array) -> Array:
        return f[:, None] * self.selectivity

    def mean_share_alive(self, f: Array) -> Array:
        """By draw and age, the share of the fish that are alive, averaged over the year."""
        return mean_survival(self.f_at_age(f) + self.biology.m)

    # A target's F is found by trying many, so the part of the catch that does not depend on F is worked out once.
    @cached_property
    def _weight_to_catch(self) -> Array:
        return self.numbers * (self.pattern * self.biology.catch_weight).sum(axis=1)

    @cached_property
    def _weight_to_land(self) -> Array:
        return self.numbers * (self.pattern * self.biology.landed_weight).sum(axis=1)

    def catch(self, f: Array, *, landed: bool = False) -> Array:
        """Baranov's catch in weight, summed over the ages."""
        exposed = self._weight_to_land if landed else self._weight_to_catch
        return f * np.einsum("da,da->d", exposed, self.mean_share_alive(f))

    def catch_numbers(self, f: Array) -> Array:
        """By draw and age."""
        return baranov_catch(self.numbers, self.f_at_age(f), self.biology.m)

    def catch_numbers_by_fleet(self, f: Array) -> Array:
        """By draw, fleet and age."""
        mean_numbers = self.numbers * self.mean_share_alive(f)
        return f[:, None, None] * self.pattern * mean_numbers[:, None]

    def ssb_at_age(self, f: Array) -> Array:
        biology = self.biology
        return spawning_biomass_at_age(
            self.numbers, self.f_at_age(f), biology.m, biology.mature_weight, biology.f_before, biology.m_before
        )

    def size(self, f: Array) -> Array:
        return self.ssb_at_age(f).sum(axis=1)

    def survivors(self, f: Array) -> Array:
        """Next year's numbers, without recruits."""
        left = self.numbers * np.exp(-self.f_at_age(f) - self.biology.m)
        return next_year(left, 0.0, plus_group=self.layout.plus_group)

    def observe(self, f: Array) -> dict[str, Array]:
        quantities = {"ssb": self.size(f), "fbar": f, "recruitment": self.numbers[:, 0], "catch": self.catch(f)}
        fbar_weights = self.layout.fbar_weights
        fleet_f = f[:, None, None] * self.pattern
        if self.layout.has_discards:
            quantities["landings"] = self.catch(f, landed=True)
            quantities["discards"] = quantities["catch"] - quantities["landings"]
            quantities["f_landings"] = (fleet_f * self.biology.landed_fraction).sum(axis=1) @ fbar_weights
            quantities["f_discards"] = f - quantities["f_landings"]
        if self.layout.fleets:
            fleet_catch = (self.catch_numbers_by_fleet(f) * self.biology.catch_weight).sum(axis=2)
            for position, name in enumerate(self.layout.fleets):
                quantities[f"catch_{name}"] = fleet_catch[:, position]
                quantities[f"fbar_{name}"] = fleet_f[:, position] @ fbar_weights
        return quantities


@dataclass(frozen=True)
class Recruitment:
    """Each year's recruits: a level, times the value of a stock-recruit curve if there is one.

    Attributes:
        level: by year and draw. With a curve it is the deviation from it, and without one the recruits themselves.
        curve: median recruitment from the SSB of `lag` years before.
        fewest: a stock that dies out keeps this many recruits, so that logarithms stay finite.
    """

    level: ByYear[Array]
    curve: Callable[[Array], Array] | None = None
    lag: int = 0
    fewest: float = 0.0


@dataclass(frozen=True)
class AgePopulation:
    """A stock with ages and its future: a `Population`. What is by year is for the years after the first.

    Attributes:
        pattern: as in `AgeYear`.
        survival: by draw and age, the factor on the survivors of the year before, for a model with process noise.
        f_drift: by draw, the factor by which F changes of itself, as a random walk does.
    """

    first: AgeYear
    biology: ByYear[Biology]
    pattern: ByYear[Array]
    recruitment: Recruitment
    judged_in_same_year: bool
    survival: ByYear[Array | float] = UNCHANGED
    f_drift: ByYear[Array | float] = UNCHANGED

    def start(self) -> AgeYear:
        return self.first

    def advance(self, state: AgeYear, f: Array) -> AgeYear:
        year = state.year + 1
        drift = self.f_drift[year]
        survivors = AgeYear(
            year,
            numbers=state.survivors(f) * self.survival[year],
            pattern=self.pattern[year],
            biology=self.biology[year],
            layout=state.layout,
            previous_f=f * drift,
            latest_f=state.latest_f * drift,
        )
        recruitment = self.recruitment
        recruits = recruitment.level[year]
        spawners = {}
        if recruitment.curve is not None:
            spawners = {**state.spawners, state.year: state.size(f)}
            if recruitment.lag == 0:  # the recruits are not their own parents
                spawners = {year: survivors.size(survivors.previous_f)}
            parents = spawners.pop(year - recruitment.lag)
            recruits = np.maximum(recruitment.curve(parents) * recruits, recruitment.fewest)
        survivors.numbers[:, 0] = recruits
        return replace(survivors, spawners=spawners, recruits={**state.recruits, year: recruits})
