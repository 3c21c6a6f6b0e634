"""One year's state as expressions by age."""

from functools import cached_property

import casadi as ca

from otolith.biology.spawning import spawning_biomass_at_age
from otolith.models.state_space.layout import Data, Structure
from otolith.numerics.arrays import Value, exp, expm1, log


class Year:
    """`when` is "", "previous_" or "parents_", the prefix of that year's inputs.

    `fishing` is 1, or 0 if the fishery is closed. The random walk of `open_f` goes on through a closure.
    """

    def __init__(self, structure: Structure, state: Value, data: Data, when: str = "") -> None:
        self.structure, self.state, self.data, self.when = structure, state, data, when
        self.log_n, self.log_f = self.part("log_n"), self.part("log_f")
        self.fishing, self.m = data[f"{when}fishing"], self.table("natural_mortality")
        # Inside the exponential, a closure adds nothing to the work of the derivatives.
        self.z: Value = sum(self._by_fleet(exp(self.log_f + log(self.fishing))), self.m)

    def _by_fleet(self, rates: Value) -> list[Value]:
        """From a value for each F state, each catch fleet's values by age."""
        padded = ca.vertcat(rates, 0)
        return [padded[[-1 if k is None else k for k in fishery.f_state]] for fishery in self.structure.fisheries]

    @cached_property
    def open_f_by_fleet(self) -> list[Value]:
        return self._by_fleet(exp(self.log_f))

    @cached_property
    def open_f(self) -> Value:
        return sum(self.open_f_by_fleet[1:], self.open_f_by_fleet[0])

    def part(self, name: str) -> Value:
        return self.state[self.structure.places[name]]

    def table(self, kind: str, fishery: int = 0) -> Value:
        """A row of biology: from the state if it is a process, and else from the data."""
        for process in self.structure.processes:
            if (process.kind, process.fishery) == (kind, fishery):
                field = self.part(process.name)
                return 1 / (1 + exp(-field)) if kind == "maturity" else exp(field)
        return ca.vertsplit(self.data[self.when + kind], len(self.structure.ages))[fishery]

    @cached_property
    def numbers(self) -> Value:
        return exp(self.log_n)

    def log_catch(self, fishery: int) -> Value:
        """Baranov's equation in logs, at the ages that the fleet fishes. It has no meaning in a closed year."""
        own = self.structure.fisheries[fishery]
        log_f, z = self.log_f[[own.f_state[a] for a in own.fished], 0], self.z[own.fished] + 1e-300
        return self.log_n[own.fished] + log_f + log(-expm1(-z)) - log(z)

    def catch_in_weight(self, fishery: int, kind: str = "catch_weight") -> Value:
        return exp(self.log_catch(fishery)) * self.table(kind, fishery)[self.structure.fisheries[fishery].fished]

    def ssb_at_age(self) -> Value:
        early_f = sum(self.table("f_before_spawning", i) * f for i, f in enumerate(self.open_f_by_fleet))
        mature_weight = self.table("maturity") * self.table("stock_weight")
        return spawning_biomass_at_age(
            self.numbers, early_f, self.m, mature_weight, self.fishing, self.table("m_before_spawning")
        )

    def mean(self, f: Value) -> Value:
        """Over the ages of mean F."""
        first, last = (self.structure.ages.index(age) for age in self.structure.fbar_ages)
        return ca.sum1(f[first : last + 1]) / (last - first + 1)
