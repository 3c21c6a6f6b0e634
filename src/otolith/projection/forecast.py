"""Fishing a population year after year, to meet a plan's targets."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from otolith.projection.population import Population, StockYear
from otolith.projection.targets import FishedYear, Fishing, Plan, Target, target_in


@dataclass(frozen=True)
class Forecast:
    """A population in the advice year. All plans start from it, and so share the same random draws.

    Attributes:
        intermediate: the year before, as it is assumed to be fished.
        decision: the choice that is open in the advice year.
    """

    intermediate: FishedYear
    decision: Fishing

    @classmethod
    def after(cls, population: Population, state: StockYear, target: Target) -> "Forecast":
        """The forecast whose intermediate year starts with `state`, and is fished to meet the target."""
        intermediate = Fishing(population, state).meeting(target)
        return cls(intermediate, Fishing(population, population.advance(state, intermediate.f)))

    @property
    def year(self) -> int:
        """The advice year."""
        return self.decision.state.year


def project(decision: Fishing, plan: Plan, years: int) -> Iterator[FishedYear]:
    """Each year under the plan, from that of the decision on."""
    fished = decision.meeting(target_in(plan, 0))
    yield fished
    for years_on in range(1, years):
        following = decision.population.advance(fished.state, fished.f)
        fished = replace(decision, state=following).meeting(target_in(plan, years_on))
        yield fished


def first_miss(years: Iterable[FishedYear]) -> str:
    """The first of these years whose target could not be met, with the reason; or an empty string."""
    for fished in years:
        if fished.departure.is_a_miss:
            return f"in {fished.state.year} {fished.note}"
    return ""
