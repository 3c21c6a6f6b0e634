"""Scenario B: the population, back from each cohort's survivors through an exact catch (eqs. 7 and 10)."""

import numpy as np

from otolith.biology.cohort import f_leaving, next_year, numbers_before, split_survivors, survivors_of
from otolith.models.adapt.backward import heincke_f, mean_f
from otolith.models.adapt.equations import Population, geometric_mean
from otolith.models.adapt.inputs import Catch, Grid
from otolith.models.adapt.ties import Ties
from otolith.numerics.arrays import Value, bridged
from otolith.numerics.parameters import Parameter, ParameterFacts

LOWEST_F = 1e-6


class ExactCatch:
    """Parameters are the survivors, at the year's end, of each cohort that is estimated."""

    def __init__(self, grid: Grid, catch: Catch, ties: Ties) -> None:
        self.grid, self.ties, self.settings = grid, ties, ties.settings
        self.catch, self.unfished = bridged(catch.values), catch.unfished
        self.last = len(self.catch) - 1
        self.plus_group = grid.stock.plus_group
        self.ratios = np.array([1.0, self.settings.oldest_ratio])
        # Parameters come in this order: free terminal ages, free oldest cohorts, next year's recruits.
        self.oldest_at = {int(y): len(ties.free) + i for i, y in enumerate(np.flatnonzero(ties.oldest_free))}
        # In a closed year a vanishing catch shares out the two oldest ages as in the neighbouring years.
        self.token_catch = 1e-9 * bridged(np.where(self.unfished[:, None], np.nan, self.catch))[:, -2:]
        self.token_catch[~self.unfished] = 0.0
        self.lowest_f = np.zeros(self.catch.shape)
        self.lowest_f[:-1, :-2] = self.lowest_f[-1, ties.free] = self.settings.lowest_f

    def parameters(self, f: float) -> list[Parameter]:
        """Starting from this F in every estimated cell."""
        years, ages = self.grid.years, self.grid.stock.ages
        parameters = [self._survivors("survivors", f"age {ages[a]}", self.last, a, f) for a in self.ties.free]
        for y in self.oldest_at:
            if y < self.last and self.plus_group:
                oldest = self.catch[y, -2:] + self.token_catch[y]
                share = oldest[0] / oldest.sum()
                facts = ParameterFacts("plus_group_entry")
                parameters.append(
                    Parameter(f"plus_group_entry[{years[y]}]", share, "logit", 1e-6, 1 - 1e-6, facts=facts)
                )
            else:
                parameters.append(self._survivors("oldest_survivors", str(years[y]), y, len(ages) - 1, f))
        if self.ties.recruits_seen:
            typical = self.catch[-10:].max(axis=1).mean() / f
            parameters.append(
                Parameter(f"recruits[{years[-1]}]", float(typical), "log", facts=ParameterFacts("recruits"))
            )
        return parameters

    def _survivors(self, family: str, label: str, year: int, age: int, f: float) -> Parameter:
        catch, m, method = self.catch[year, age], self.grid.m[year, age], self.settings.cohort
        if catch == 0:
            largest = self.catch[-10:].max(axis=1).mean()
            start, lower, upper = largest / f, largest * 1e-9, largest * 1e9
        else:
            highest = self.settings.highest_f
            start, lower, upper = (
                survivors_of(catch, rate, m, method) for rate in (min(f, highest / 2), highest, LOWEST_F)
            )
        lower, upper = self.settings.survivor_bounds or (lower, upper)
        return Parameter(f"{family}[{label}]", start, "log", lower, upper, facts=ParameterFacts(family))

    def population(self, parameters: Value, catch: Value = None) -> Population:
        """`catch`, (batch, year, age), takes the place of the data's in tracing the effect of its errors."""
        catch = self.catch if catch is None else catch
        survivors = self._last_survivors(parameters, catch)
        numbers, f = self._back(survivors, parameters, catch, first=0)
        recruits = parameters[:, -1] if self.ties.recruits_seen else self.ties.assumed_recruits(numbers[:, :-1, 0])
        numbers[:, -1] = next_year(
            numbers[:, -2] * np.exp(-f[:, -2] - self.grid.m[-2]), recruits, plus_group=self.plus_group
        )
        f[:, -1] = f[:, -2]
        return Population(self.grid, numbers, f)

    def _last_survivors(self, parameters: Value, catch: Value) -> Value:
        """Survivors of the last year at each age below the oldest."""
        m, method = self.grid.m[self.last], self.settings.cohort
        placeholder = self.catch[-1].max() or self.catch.max()
        survivors = np.full((len(parameters), len(m) - 1), placeholder, dtype=parameters.dtype)
        survivors[:, self.ties.free] = parameters[:, : len(self.ties.free)]
        for age, known in self.ties.given.items():
            survivors[:, age] = survivors_of(catch[..., -1, age], known, m[age], method)
        for age in self.ties.in_order():
            # Recent years at an age belong to older cohorts, which are settled by now.
            numbers, f = self._back(survivors, parameters, catch, first=max(self.last - self.settings.recent_years, 0))
            if age in self.ties.typical:
                left = numbers[:, :-2, age] * np.exp(-f[:, :-2, age] - m[age])
                survivors[:, age] = geometric_mean(left)
            else:
                tied_f = self.ties.tied_f(age, f[:, -2], f[:, :-2])
                survivors[:, age] = survivors_of(catch[..., -1, age], tied_f, m[age], method)
        return survivors

    def _back(self, survivors: Value, parameters: Value, catch: Value, first: int) -> tuple[Value, Value]:
        """Numbers and F from year `first` on, with an unfilled row for the year after the catch."""
        shape = (len(parameters), self.last + 2 - first, self.catch.shape[1])
        numbers, left = np.ones(shape, parameters.dtype), np.ones(shape, parameters.dtype)
        for year in range(self.last, first - 1, -1):
            row = left[:, year - first]
            row[:, :-1] = survivors if year == self.last else numbers[:, year - first + 1, 1:]
            if self._is_backward(year):
                numbers[:, year - first] = self._backward_year(row, catch[..., year, :], year)
            else:
                self._set_oldest(row, parameters, catch[..., year, -2:] + self.token_catch[year], year)
                numbers[:, year - first] = self._numbers_before(row, catch[..., year, :], year)
        f = np.zeros_like(numbers)
        fished = (self.catch[first:] > 0) | (self.lowest_f[first:] > 0)
        f[:, :-1] = np.where(fished, np.log(numbers / left)[:, :-1] - self.grid.m[first:-1], 0.0)  # eq. 10
        return numbers, f

    def _numbers_before(self, left: Value, catch: Value, year: int) -> Value:
        """Eq. 7, or Baranov's equation."""
        numbers = numbers_before(left, catch, self.grid.m[year], self.settings.cohort)
        if not self.settings.lowest_f:
            return numbers
        least = left * np.exp(self.lowest_f[year] + self.grid.m[year])
        return np.where(numbers.real < least.real, least, numbers)

    def _set_oldest(self, left: Value, parameters: Value, catch: Value, year: int) -> None:
        """Complete a year's survivors, given the catch of the two oldest ages."""
        m, method = self.grid.m[year, -2:], self.settings.cohort
        own = parameters[:, self.oldest_at[year]] if year in self.oldest_at else None
        pooled = self.plus_group and year < self.last
        if pooled and own is None:
            left[:, -2:] = split_survivors(left[:, -2], catch, m, self.ratios, method)
        elif pooled and own is not None:
            left[:, -2:] = left[:, -2:-1] * np.column_stack([own, 1 - own])
        elif own is None:
            f = f_leaving(left[:, -2], catch[..., 0], m[0], method) * self.settings.oldest_ratio
            left[:, -1] = survivors_of(catch[..., 1], f, m[1], method)
        else:
            left[:, -1] = own

    def _is_backward(self, year: int) -> bool:
        """Heincke's rule needs the next year's numbers, so in the last year the oldest true age is like any other."""
        if not self.settings.backward_plus_group or self.unfished[year]:
            return False
        return self.settings.oldest == "mean" or year < self.last

    def _backward_year(self, left: Value, catch: Value, year: int) -> Value:
        """A year's numbers, with the survivors of the two oldest ages set by the F of younger ones."""
        m = self.grid.m[year]
        numbers = self._numbers_before(left, catch, year)
        rule = heincke_f if self.settings.oldest == "heincke" else mean_f
        f = rule(numbers, left, m, self.ties.oldest_from)[:, None] * self.ratios
        left[:, -2:] = survivors_of(catch[..., -2:], f, m[-2:], self.settings.cohort)
        numbers[:, -2:] = left[:, -2:] * np.exp(f + m[-2:])
        return numbers
