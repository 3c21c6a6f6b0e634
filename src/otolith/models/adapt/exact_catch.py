"""Scenario B: the population, back from each cohort's survivors through an exact catch (eqs. 7 and 10)."""

import numpy as np

from otolith.biology.cohort import f_leaving, next_year, numbers_before, split_survivors, survivors_of
from otolith.models.adapt.equations import Population, geometric_mean
from otolith.models.adapt.inputs import Grid
from otolith.models.adapt.ties import Ties
from otolith.numerics.arrays import Array, Value
from otolith.numerics.parameters import Parameter

LOWEST_F = 1e-6


class ExactCatch:
    """Parameters are the survivors, at the year's end, of each cohort that is estimated."""

    def __init__(self, grid: Grid, catch: Array, ties: Ties) -> None:
        self.grid, self.catch, self.ties, self.settings = grid, catch, ties, ties.settings
        self.last = len(catch) - 1
        self.plus_group = grid.stock.plus_group
        self.ratios = np.array([1.0, self.settings.oldest_ratio])
        # Parameters come in this order: free terminal ages, free oldest cohorts, next year's recruits.
        self.oldest_at = {int(y): len(ties.free) + i for i, y in enumerate(np.flatnonzero(ties.oldest_free))}

    def parameters(self, f: float) -> list[Parameter]:
        """Starting from this F in every estimated cell."""
        years, ages = self.grid.years, self.grid.stock.ages
        parameters = [self._survivors(f"survivors[age {ages[a]}]", self.last, a, f) for a in self.ties.free]
        for y in self.oldest_at:
            if y < self.last and self.plus_group:
                share = self.catch[y, -2] / self.catch[y, -2:].sum()
                parameters.append(Parameter(f"plus_group_entry[{years[y]}]", share, "logit", 1e-6, 1 - 1e-6))
            else:
                parameters.append(self._survivors(f"oldest_survivors[{years[y]}]", y, len(ages) - 1, f))
        if self.ties.recruits_seen:
            typical = self.catch[-10:].max(axis=1).mean() / f
            parameters.append(Parameter(f"recruits[{years[-1]}]", float(typical), "log"))
        return parameters

    def _survivors(self, name: str, year: int, age: int, f: float) -> Parameter:
        catch, m, method = self.catch[year, age], self.grid.m[year, age], self.settings.cohort
        if catch == 0:
            largest = self.catch[-10:].max(axis=1).mean()
            return Parameter(name, largest / f, "log", largest * 1e-9, largest * 1e9)
        highest = self.settings.highest_f
        start, lower, upper = (
            survivors_of(catch, rate, m, method) for rate in (min(f, highest / 2), highest, LOWEST_F)
        )
        return Parameter(name, start, "log", lower, upper)

    def population(self, parameters: Value) -> Population:
        survivors = self._last_survivors(parameters)
        numbers, f = self._back(survivors, parameters, first=0)
        recent = numbers[:, -1 - self.settings.recent_years : -1, 0]
        recruits = parameters[:, -1] if self.ties.recruits_seen else geometric_mean(recent)
        numbers[:, -1] = next_year(
            numbers[:, -2] * np.exp(-f[:, -2] - self.grid.m[-2]), recruits, plus_group=self.plus_group
        )
        f[:, -1] = f[:, -2]
        return Population(self.grid, numbers, f)

    def _last_survivors(self, parameters: Value) -> Value:
        """Survivors of the last year at each age below the oldest."""
        catch, m, method = self.catch[-1], self.grid.m[self.last], self.settings.cohort
        survivors = np.full((len(parameters), len(catch) - 1), catch.max(), dtype=parameters.dtype)
        survivors[:, self.ties.free] = parameters[:, : len(self.ties.free)]
        for age, known in self.ties.given.items():
            survivors[:, age] = survivors_of(catch[age], known, m[age], method)
        for age in self.ties.in_order():
            # Recent years at an age belong to older cohorts, which are settled by now.
            numbers, f = self._back(survivors, parameters, first=max(self.last - self.settings.recent_years, 0))
            if age in self.ties.typical:
                left = numbers[:, :-2, age] * np.exp(-f[:, :-2, age] - m[age])
                survivors[:, age] = geometric_mean(left)
            else:
                survivors[:, age] = survivors_of(catch[age], self.ties.tied_f(age, f[:, -2], f[:, :-2]), m[age], method)
        return survivors

    def _back(self, survivors: Value, parameters: Value, first: int) -> tuple[Value, Value]:
        """Numbers and F from year `first` on, with an unfilled row for the year after the catch."""
        method = self.settings.cohort
        shape = (len(parameters), self.last + 2 - first, self.catch.shape[1])
        numbers, left = np.ones(shape, parameters.dtype), np.ones(shape, parameters.dtype)
        for year in range(self.last, first - 1, -1):
            catch, m, row = self.catch[year], self.grid.m[year], left[:, year - first]
            row[:, :-1] = survivors if year == self.last else numbers[:, year - first + 1, 1:]
            own = parameters[:, self.oldest_at[year]] if year in self.oldest_at else None
            if not self.plus_group or year == self.last:
                row[:, -1] = self._oldest_by_ratio(row[:, -2], catch, m) if own is None else own
            elif own is None:
                row[:, -2:] = split_survivors(row[:, -2], catch[-2:], m[-2:], self.ratios, method)
            else:
                row[:, -2:] = row[:, -2:-1] * np.column_stack([own, 1 - own])
            numbers[:, year - first] = numbers_before(row, catch, m, method)
        f = np.zeros_like(numbers)
        f[:, :-1] = np.where(self.catch[first:] > 0, np.log(numbers / left)[:, :-1] - self.grid.m[first:-1], 0.0)
        return numbers, f

    def _oldest_by_ratio(self, younger: Value, catch: Array, m: Array) -> Value:
        f = f_leaving(younger, catch[-2:-1], m[-2:-1], self.settings.cohort) * self.settings.oldest_ratio
        return survivors_of(catch[-1], f, m[-1], self.settings.cohort)
