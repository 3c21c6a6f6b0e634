"""The model's structure for one stock: which state and which parameter each age and fleet uses.

It holds no data and is hashable, so fits with the same structure share one trace.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import casadi as ca

from otolith.data import ALL_AGES, CATCH
from otolith.data.survey import COMPONENT
from otolith.models.state_space.groups import Cell
from otolith.numerics.arrays import Value
from otolith.numerics.laplace.model import Values
from otolith.numerics.parameters import Parameter, ParameterFacts

SUM = "sum-of-catches"
TOTALS = ("total-catch", "total-landings")
"""Indices without a catchability, whose variance follows from the catch's."""
OF_THE_CATCH = ("catch-biomass", "exploitable-biomass", *TOTALS)
OF_THE_FISHERY = (CATCH, SUM, "fbar", "catch-biomass", *TOTALS)
"""What is zero while the fishery is closed."""
SMALLEST_SD = 1e-4
Names = tuple[str | None, ...]
Data = dict[str, Value]
"""One year's row of the inputs, by name."""


def sd_parameter(
    name: str, start: float, smallest: float = SMALLEST_SD, largest: float = 100.0, *, facts: ParameterFacts
) -> Parameter:
    return Parameter(name, start, "log", smallest, largest, dispersion=True, facts=facts)


def working(p: Values, names: Names) -> Value:
    """These parameters on their working scale, which is mostly the logarithm, and zero where there is none."""
    return ca.vertcat(*(p.working[name] if name else 0.0 for name in names))


@dataclass(frozen=True)
class Fishery:
    """A catch fleet's part in fishing mortality.

    Attributes:
        f_state: by age, its F state, or None if it does not fish that age.
        own: the states whose steps are correlated within this fleet.
    """

    name: str
    f_state: tuple[int | None, ...]
    own: tuple[int, ...]
    correlation: str
    correlation_parameter: str | None

    @property
    def fished(self) -> list[int]:
        return [a for a, k in enumerate(self.f_state) if k is not None]


@dataclass(frozen=True)
class Fleet:
    """One series of observations. `ages` to `link` have an entry per column; `seen` holds positions among the ages.

    Attributes:
        gaps: an unstructured fleet misses some age while having an older one, which is slower to handle.
        longest_gap: for an ar1 fleet, the most columns in a row that a year misses between two that it has.
        occasional: its density is costly and many years lack it, so it is left out of every year's term.
        weighted, has_matrices: it has supplied weights; supplied correlations.
        extra_sd: the multipliers of the SD that apply to some of its cells.
        tails: the share of heavy tails in its errors.
        total_sd: the SD of its total, if it is fitted as a total and a composition.
        latent: the columns whose missing values are random effects.
        fisheries: for catch, the positions of the fleets that take it.
        periods: for a spawning component, the weights of its sampling periods.
    """

    name: str
    measure: str
    ages: tuple[int, ...]
    seen: tuple[tuple[int, ...], ...]
    catchability: Names
    power: Names
    sd: Names
    link: Names
    time: float
    correlation: str
    correlation_parameters: tuple[str, ...]
    gaps: bool
    longest_gap: int
    occasional: bool
    weighted: bool
    has_matrices: bool
    extra_sd: tuple[str, ...]
    tails: float
    total_sd: str | None
    latent: tuple[int, ...]
    fisheries: tuple[int, ...]
    periods: Names

    def facts(self, family: str) -> ParameterFacts:
        """The facts of a parameter that belongs to this series, but to none of its ages in particular."""
        return ParameterFacts(family, {self.name: ()})

    def facts_by_column(self, family: str, names: Names) -> list[tuple[str, ParameterFacts]]:
        """The name and facts of the parameter of each column that has one."""
        found = []
        for age, name in zip(self.ages, names, strict=True):
            is_an_age = age != ALL_AGES and self.measure != COMPONENT
            ages = (age,) if is_an_age else ()
            if name:
                found.append((name, ParameterFacts(family, {self.name: ages})))
        return found


@dataclass(frozen=True)
class Process:
    """A table of biology as a random field. `kind` is the table's, and `name` adds the fleet of a catch weight."""

    kind: str
    name: str
    fishery: int
    means: tuple[str, ...]
    observation_sd: tuple[str, ...]
    links: tuple[str, ...]
    sd: str


@dataclass(frozen=True)
class Structure:
    """A year's state is log N at each age, log F for each F state, and then what any extension adds.

    The fleets are those of the catch, the surveys, and any sum of catches.

    Attributes:
        f_labels: for each F state, the fleets and ages that use it.
        scaling: for each catch multiplier, its name and the (year, age) cells it applies to.
        apart: whether the catch fleets are fitted singly.
        n_shift: by age, the multiple of the process variance that is added to the prediction of log N.
        component_sd: the SD of the steps in the share of each spawning component but the first.
    """

    ages: range
    plus_group: bool
    fbar_ages: tuple[int, int]
    fisheries: tuple[Fishery, ...]
    apart: bool
    f_labels: tuple[str, ...]
    f_sd: tuple[str, ...]
    f_tails: float
    n_sd: tuple[str, ...]
    n_tails: tuple[float, ...]
    n_shift: tuple[float, ...]
    first_year_density: bool
    recruitment: str
    recruitment_parameters: tuple[str, ...]
    fleets: tuple[Fleet, ...]
    scaling: tuple[tuple[str, tuple[Cell, ...]], ...]
    processes: tuple[Process, ...]
    component_sd: tuple[str, ...]
    tag_types: tuple[int, ...]

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each part lies in a year's state."""
        sizes = {"log_n": len(self.ages), "log_f": len(self.f_labels)}
        sizes |= {process.name: len(self.ages) for process in self.processes}
        sizes["components"] = len(self.component_sd)
        sizes |= {f"missing[{fleet.name}]": len(fleet.latent) for fleet in self.fleets if fleet.latent}
        ends = accumulate(sizes.values())
        return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}

    @property
    def size(self) -> int:
        return max(place.stop for place in self.places.values())

    @property
    def follows_spawners(self) -> bool:
        return self.recruitment not in ("random-walk", "constant", "ar1")

    @property
    def lags(self) -> int:
        """Recruits depend on the spawners of their year of birth."""
        return max(self.ages[0], 1) if self.follows_spawners else 1

    @property
    def is_separable(self) -> bool:
        return self.fisheries[0].correlation == "separable"

    def f_state_facts(self, family: str, state: int) -> ParameterFacts:
        """The facts of a parameter of one F state. It belongs to fleets only if they are fitted apart."""
        ages_by_fleet = {}
        if self.apart:
            for fishery in self.fisheries:
                ages = tuple(age for age, own in zip(self.ages, fishery.f_state, strict=True) if own == state)
                if ages:
                    ages_by_fleet[fishery.name] = ages
        return ParameterFacts(family, ages_by_fleet)

    @property
    def fished(self) -> list[int]:
        """The positions of the ages that any fleet fishes."""
        return sorted({a for fishery in self.fisheries for a in fishery.fished})
