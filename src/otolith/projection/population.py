"""What every kind of stock can do, whether it has ages or only biomass.

A forecast, the truth of a closed loop and the manager's view of that truth are all a `Population`. They differ only in
where they start and in the noise that they are given. Arrays have an entry for each draw, or replicate, along their
first axis.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from otolith.numerics.arrays import Array

Given = TypeVar("Given", covariant=True)
Row = TypeVar("Row")


class StockYear(Protocol):
    """The stock on 1 January, and what any mean F would do to it in that year."""

    @property
    def year(self) -> int: ...

    @property
    def previous_f(self) -> Array:
        """Mean F, if fishing goes on as in the year before."""

    @property
    def latest_f(self) -> Array:
        """Mean F, if fishing is as the fit last estimated it."""

    def catch(self, f: Array, *, landed: bool = False) -> Array:
        """The year's catch in weight at this mean F, or only its landed part."""

    def size(self, f: Array) -> Array:
        """SSB, or biomass for a stock without ages. It depends on F if some fishing comes before spawning."""

    def observe(self, f: Array) -> dict[str, Array]:
        """Stock size, mean F, the catch and any other quantities of the year, by name."""


class Population(Protocol):
    """A stock with its whole future drawn in advance, so that every way of fishing it meets the same luck."""

    @property
    def judged_in_same_year(self) -> bool:
        """Whether a catch is judged by the stock size of its own year, and not by that of the next."""

    def start(self) -> StockYear:
        """The stock in its first year."""

    def advance(self, state: Any, f: Array) -> StockYear:
        """The stock a year after `state`, which is fished at this mean F."""


def size_left(population: Population, state: StockYear, f: Array) -> Array:
    """The stock size by which a year's catch is judged. Any F before next year's spawning is as this year's."""
    if population.judged_in_same_year:
        return state.size(f)
    following = population.advance(state, f)
    return following.size(following.previous_f)


def fished_until(population: Population, year: int) -> Any:
    """The stock on 1 January of this year, after fishing at its latest F since its start."""
    state = population.start()
    while state.year < year:
        state = population.advance(state, state.previous_f)
    return state


class ByYear(Protocol[Given]):
    """Something that a population is given for each year of its future. A dictionary by year will do."""

    def __getitem__(self, year: int, /) -> Given: ...


@dataclass(frozen=True)
class EveryYear(Generic[Row]):
    """A value that is the same in every year."""

    value: Row

    def __getitem__(self, year: int, /) -> Row:
        return self.value


UNCHANGED = EveryYear(1.0)
"""A factor that does nothing."""
NO_NOISE = EveryYear(0.0)


def from_year(first_year: int, rows: Iterable[Row]) -> dict[int, Row]:
    """The rows by year, the first of them for `first_year`."""
    return dict(enumerate(rows, first_year))
