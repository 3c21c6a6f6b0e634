"""Scenario A: the population from a size for each year-class and the whole F matrix (eq. 3)."""

import numpy as np

from otolith.biology.cohort import next_year
from otolith.data.table import name_cells
from otolith.errors import InputError
from otolith.models.adapt.equations import Population, geometric_mean
from otolith.models.adapt.inputs import Catch, Grid
from otolith.models.adapt.ties import Ties
from otolith.numerics.arrays import Value
from otolith.numerics.parameters import Parameter, ParameterFacts


class CatchWithError:
    """A year-class is sized where it enters the matrix, so that the plus group can gather them going forward.

    F is zero where the catch is, and where the catch is missing it is interpolated between the years that have one.
    """

    def __init__(self, grid: Grid, working: Catch, ties: Ties, notes: list[str]) -> None:
        self.grid, self.ties, catch = grid, ties, working.values
        count, ages = catch.shape
        self.estimated = catch > 0
        self.estimated[:, -1] &= ties.oldest_free
        self.estimated[-1, [*ties.tied, *ties.given]] = False
        observed = (grid.stock.at("catch", grid.years[:-1], gaps=True) > 0) | working.filled
        self.estimated &= observed
        gaps = (catch != 0) & ~observed  # missing, or a zero at the two oldest ages
        self.oldest_tied = ~self.estimated[:, -1]
        gaps[:, -1] = False
        gaps[-1, [*ties.tied, *ties.given]] = False
        self.bridges = {}
        for age in np.flatnonzero(gaps.any(axis=0)).tolist():
            known = np.flatnonzero(self.estimated[:, age])
            if not known.size and age < ages - 2:  # an age that is never fished
                gaps[:, age] = False
                continue
            if not known.size:
                raise InputError(f"Age {grid.stock.ages[age]} has no catch at all. Set data.plus_group lower.")
            rows = np.flatnonzero(gaps[:, age])
            self.bridges[age] = rows, known, np.array([np.interp(rows, known, unit) for unit in np.eye(len(known))])
        if gaps.any():
            cells = name_cells(gaps, grid.years[:-1], grid.stock.ages)
            notes.append(f"With no catch to fit in {cells}, F there is interpolated between the neighbouring years.")
        self.typical_entries = {count - 1 - age for age in ties.typical if age < count - 1}
        recruited = count + 1 if ties.recruits_seen else count
        entries = [(0, age) for age in range(ages - 1, 0, -1)] + [(y, 0) for y in range(recruited)]
        self.entries = [(y, age) for y, age in entries if age or y not in self.typical_entries]

    def parameters(self, start: Population) -> list[Parameter]:
        years, ages, highest = self.grid.years, self.grid.stock.ages, self.ties.settings.highest_f
        of_a_size = ParameterFacts("year_class")
        of_an_f = ParameterFacts("f")
        sizes = [
            Parameter(f"year_class[{years[y] - ages[a]}]", start.numbers[0, y, a], "log", facts=of_a_size)
            for y, a in self.entries
        ]
        return sizes + [
            Parameter(f"f[{years[y]}, age {ages[a]}]", start.f[0, y, a], "log", 1e-9, highest, facts=of_an_f)
            for y, a in np.argwhere(self.estimated)
        ]

    def population(self, parameters: Value) -> Population:
        """Eq. 3 run forward, N(a+1, y+1) = N(a, y) exp(−F − M), from `parameters` (batch, sizes and then Fs)."""
        settings, shape = self.ties.settings, (len(parameters), *self.grid.m.shape)
        f, numbers = np.zeros(shape, parameters.dtype), np.zeros(shape, parameters.dtype)
        fished = f[:, :-1]
        fished[:, self.estimated] = parameters[:, len(self.entries) :]
        for age, (rows, known, weights) in self.bridges.items():
            fished[:, rows, age] = fished[:, known, age] @ weights
        for age, given in self.ties.given.items():
            fished[:, -1, age] = given
        for age in self.ties.in_order():
            if age in self.ties.tied:
                fished[:, -1, age] = self.ties.tied_f(age, fished[:, -1], fished[:, -1 - settings.recent_years : -1])
        fished[:, self.oldest_tied, -1] = settings.oldest_ratio * fished[:, self.oldest_tied, -2]
        f[:, -1] = f[:, -2]
        numbers[:, *np.transpose(self.entries)] = parameters[:, : len(self.entries)]
        survival = np.exp(-f - self.grid.m)
        for year in range(1, shape[1]):
            recruits = numbers[:, year, 0]
            if year == shape[1] - 1 and not self.ties.recruits_seen:
                recruits = self.ties.assumed_recruits(numbers[:, :-1, 0])
            elif year in self.typical_entries:
                recruits = geometric_mean(numbers[:, max(year - settings.recent_years, 0) : year, 0])
            left = numbers[:, year - 1] * survival[:, year - 1]
            numbers[:, year] = next_year(left, recruits, plus_group=self.grid.stock.plus_group)
        return Population(self.grid, numbers, f)
