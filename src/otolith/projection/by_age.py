"""One year of an age-structured stock. The forecast and the closed loop both step through these."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otolith.biology.catch import baranov_catch, mean_survival
from otolith.biology.cohort import next_year
from otolith.biology.spawning import spawning_biomass_at_age
from otolith.numerics.arrays import Array


class Biology(NamedTuple):
    """A year's values by age, or by draw and age. The last three have an axis of fleets before that of age.

    Attributes:
        landed_weight: the weight landed for each fish that is caught.
    """

    m: Array
    mature_weight: Array
    f_before: Array
    m_before: Array
    catch_weight: Array
    landed_weight: Array
    landed_fraction: Array


class Layout(NamedTuple):
    """`fbar_weights` times F at age is mean F. `fleets` names those that are kept apart."""

    plus_group: bool
    fbar_weights: Array
    fleets: tuple[str, ...] = ()
    has_discards: bool = False


@dataclass(frozen=True)
class AgeYear:
    """Numbers on 1 January by draw and age.

    Attributes:
        pattern: F by draw, fleet and age, when mean F is 1.
        spawners: SSB by year, for those whose recruits are still to come.
    """

    year: int
    numbers: Array
    pattern: Array
    biology: Biology
    layout: Layout
    previous_f: Array
    latest_f: Array
    spawners: dict[int, Array]

    @cached_property
    def selectivity(self) -> Array:
        return self.pattern.sum(axis=1)

    @cached_property
    def _exposed(self) -> dict[bool, Array]:
        """Numbers times selectivity times weight: as caught, and as landed."""
        weights = {False: self.biology.catch_weight, True: self.biology.landed_weight}
        return {landed: self.numbers * (self.pattern * weight).sum(axis=1) for landed, weight in weights.items()}

    def _survival(self, f: Array) -> Array:
        return mean_survival(f[:, None] * self.selectivity + self.biology.m)

    def catch(self, f: Array, *, landed: bool = False) -> Array:
        return f * np.einsum("da,da->d", self._exposed[landed], self._survival(f))

    def catch_numbers(self, f: Array) -> Array:
        return baranov_catch(self.numbers, f[:, None] * self.selectivity, self.biology.m)

    def size(self, f: Array) -> Array:
        m, mature_weight, f_before, m_before = self.biology[:4]
        at_age = f[:, None] * self.selectivity
        return spawning_biomass_at_age(self.numbers, at_age, m, mature_weight, f_before, m_before).sum(axis=1)

    def survivors(self, f: Array) -> Array:
        """Next year's numbers, without recruits."""
        left = self.numbers * np.exp(-f[:, None] * self.selectivity - self.biology.m)
        return next_year(left, 0.0, plus_group=self.layout.plus_group)

    def observe(self, f: Array) -> dict[str, Array]:
        found = {"ssb": self.size(f), "fbar": f, "recruitment": self.numbers[:, 0], "catch": self.catch(f)}
        rates, mean = f[:, None, None] * self.pattern, self.layout.fbar_weights
        if self.layout.has_discards:
            landings, f_landings = self.catch(f, landed=True), (rates * self.biology.landed_fraction).sum(axis=1) @ mean
            found |= {"landings": landings, "discards": found["catch"] - landings}
            found |= {"f_landings": f_landings, "f_discards": f - f_landings}
        if self.layout.fleets:
            caught = (rates * self.biology.catch_weight * (self.numbers * self._survival(f))[:, None]).sum(axis=2)
            for position, name in enumerate(self.layout.fleets):
                found |= {f"catch_{name}": caught[:, position], f"fbar_{name}": rates[:, position] @ mean}
        return found
