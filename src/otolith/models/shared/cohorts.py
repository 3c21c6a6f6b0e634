"""The equations of the tuned cohort analysis: Pope's, and the residuals of its surveys and assumptions."""

from copy import copy

import numpy as np
from numpy.typing import NDArray

from otolith.biology.catch import pope_catch, pope_f
from otolith.data import Stock
from otolith.models.shared.f_ratios import FRatios
from otolith.models.shared.gaps import FilledCatch, too_few_to_record
from otolith.models.shared.tuning import Series
from otolith.numerics.arrays import Array

SHRINKAGE_SD, SHRINKAGE_YEARS = 0.5, 5
TIE_SD, TIE_AGES = 0.4, 2
# For when nothing else tells: the SD of log F about `_TYPICAL_F`, and of a cohort's size about its neighbour's.
_VAGUE_SD = 3.0
_TYPICAL_F = 0.3


class Cohorts:
    """The true ages as functions of x, the log of each cohort's survivors from its last cell in the table.

    The vague guess at a typical F counts in every year, which steadies the scale but shrinks a lightly fished stock.
    With `guess_once`, for a caller that has other evidence of the scale, it counts as one value in all.

    Attributes:
        ages, size: how many true ages and cohorts there are.
        cohort: by year and true age, the position of the cell's cohort in x.
        trust: by year and true age, how far the cell's log F can be believed, from 0 to 1.
        carried_f: by year and true age, the F of the years before and after the catch. `settle` updates it.
        all_catch, all_m: by year and age, with any plus group.
        plus_ratio: the F expected in the plus group, over that at the oldest true age.
    """

    def __init__(
        self, stock: Stock, catch: FilledCatch, m: Array, oldest_ratio: float, *, guess_once: bool = False
    ) -> None:
        self.all_m, self.oldest_ratio, self.guess_once = m, oldest_ratio, guess_once
        self.plus_ratio = 1.0
        first = catch.years[0] - stock.years[0]
        self.first, self.last = first, first + len(catch.years) - 1
        self.all_catch = np.zeros(m.shape)
        self.all_catch[self.first : self.last + 1] = catch.values
        fished = np.flatnonzero((self.all_catch[:, : len(stock.true_ages)] > 0).any(axis=0))
        self.plus_group, self.ages = stock.plus_group, len(stock.true_ages)
        self.oldest, self.tied = fished[-1], fished[:-1][-min(TIE_AGES, max(fished.size // 2 - 1, 1)) :]
        self.catch, self.m = self.all_catch[:, : self.ages], m[:, : self.ages]
        year, age = np.indices(self.catch.shape)
        self.cohort = np.asarray(year - age + self.ages - 1)
        self.size = int(self.cohort.max()) + 1
        self.carried_f = np.where((year < self.first) | (year > self.last), _TYPICAL_F, 0.0)
        self.too_few = too_few_to_record(self.all_catch)
        self.trust = np.where(self.catch > 0, 1.0, 0.0)
        self.trust[self.too_few[:, : self.ages] > 0] = 0.5
        self.trust[self.first : self.last + 1] *= np.where(catch.filled[:, : self.ages], 0.5, 1.0)
        self.assumptions = self._assumptions()

    def with_ratios(self, factors: FRatios) -> "Cohorts":
        """The same, but expecting another F at the oldest true age and in the plus group."""
        other = copy(self)
        other.oldest_ratio = self.oldest_ratio * factors.oldest
        other.plus_ratio = self.plus_ratio * factors.plus_group
        other.carried_f = self.carried_f.copy()
        other.assumptions = other._assumptions()
        return other

    def first_guess(self) -> Array:
        """Each cohort's last catch was taken at the typical F; a cohort never caught is like its neighbours."""
        x = np.full(self.size, np.nan)
        for t, a in zip(*np.nonzero(self.catch > 0), strict=True):
            cells_left = min(self.ages - a, len(self.m) - t)
            alive = self.catch[t, a] / pope_catch(1.0, _TYPICAL_F, self.m[t, a])
            x[self.cohort[t, a]] = np.log(alive) - cells_left * (_TYPICAL_F + self.m[t, a])
        known = np.flatnonzero(np.isfinite(x))
        return np.interp(np.arange(self.size), known, x[known])

    def settle(self, x: Array) -> tuple[Array, Array]:
        """Carry the nearest F into the years without a catch, and give N and F at all ages."""
        _, f, _ = self.population(x)
        self.carried_f[: self.first], self.carried_f[self.last + 1 :] = f[self.first], f[self.last]
        numbers, f, _ = self.population(x)
        return self._with_plus_group(numbers, f) if self.plus_group else (numbers, f)

    def residuals(self, x: Array, series: list[Series]) -> tuple[Array, Array]:
        """Standardised residuals, and their derivatives in x."""
        numbers, f, survivors = self.population(x)
        from_x = np.exp(x)[self.cohort] * self._growth()  # the part of N that is not accounted for by catches
        slope_n = from_x / numbers
        slope_left = from_x * np.exp(-self.m - self.carried_f) / survivors
        slope_f = slope_n - slope_left
        parts = [each.residuals(numbers, f, self.m, slope_n, slope_f, self.cohort) for each in series]

        unrecorded = self.too_few[:, : self.ages] * np.exp(self.m / 2) / numbers
        f, slope_f = f + np.log1p(unrecorded), slope_f - slope_n * unrecorded / (1 + unrecorded)
        fished = self.trust > 0
        log_f = np.log(np.where(fished, f, 1.0))
        slope_log_f = np.where(fished, slope_f / np.where(fished, f, 1.0), 0.0)
        cells, weights, targets = self.assumptions
        jacobian = np.zeros((len(cells), self.size))
        rows = np.arange(len(cells))[:, None]
        np.add.at(jacobian, (rows, self.cohort.flat[cells]), weights * slope_log_f.flat[cells])
        parts.append(((weights * log_f.flat[cells]).sum(axis=1) - targets, jacobian))
        parts.append(self._like_neighbours(np.log(numbers), slope_n))
        return np.concatenate([part[0] for part in parts]), np.vstack([part[1] for part in parts])

    def scale_sd(self, x: Array, series: list[Series]) -> float:
        """The standard error of mean log N, at the log survivors `x` (cohorts,)."""
        numbers, _, _ = self.population(x)
        slope = np.exp(x)[self.cohort] * self._growth() / numbers
        gradient = np.bincount(self.cohort.ravel(), slope.ravel()) / slope.size
        jacobian = self.residuals(x, series)[1]
        return float(np.sqrt(gradient @ np.linalg.pinv(jacobian.T @ jacobian, hermitian=True) @ gradient))

    def population(self, x: Array) -> tuple[Array, Array, Array]:
        """Pope's equation backward, N = C exp(M/2) + survivors exp(M): numbers, F and survivors.

        `x` (cohorts,) is the log survivors of each cohort, and each result is (years, true ages).
        """
        removed, growth = self.catch * np.exp(self.m / 2), np.exp(self.m + self.carried_f)
        survivors, numbers = np.exp(x)[self.cohort], np.empty(self.catch.shape)
        for a in reversed(range(self.ages)):
            if a < self.ages - 1:
                survivors[:-1, a] = numbers[1:, a + 1]
            numbers[:, a] = removed[:, a] + survivors[:, a] * growth[:, a]
        return numbers, pope_f(survivors, self.catch, self.m) + self.carried_f, survivors

    def _growth(self) -> Array:
        """The derivative of N in its cohort's last survivors."""
        growth = np.exp(self.m + self.carried_f)
        for a in reversed(range(self.ages - 1)):
            growth[:-1, a] *= growth[1:, a + 1]
        return growth

    def _like_neighbours(self, log_numbers: Array, slope: Array) -> tuple[Array, Array]:
        """Each cohort is vaguely like the one before it, at the youngest age at which both are in the table."""
        later = np.arange(1, self.size)
        age = np.maximum(self.ages - later, 0)
        year = later + age - self.ages + 1
        jacobian = np.zeros((later.size, self.size))
        jacobian[later - 1, later], jacobian[later - 1, later - 1] = slope[year, age], -slope[year - 1, age]
        sd = np.where(np.bincount(self.cohort.ravel(), self.trust.ravel())[later] > 0, _VAGUE_SD, 1.0)
        return (log_numbers[year, age] - log_numbers[year - 1, age]) / sd, jacobian / sd[:, None]

    def _assumptions(self) -> tuple[NDArray[np.intp], Array, Array]:
        """Rows of (cells, weights, target), each saying that a weighted sum of log F is near its target."""
        place = np.arange(self.catch.size).reshape(self.catch.shape)
        trust, rows = self.trust.ravel(), []

        def near(cell: int, others: NDArray[np.intp], sd: float, log_ratio: float = 0.0) -> None:
            others = others[trust[others] > 0]
            if trust[cell] > 0 and others.size:
                weight = trust[cell] / sd
                rows.append(
                    ([cell, *others], [weight, *np.full(others.size, -weight / others.size)], weight * log_ratio)
                )

        guesses = max(int(np.count_nonzero(self.trust[:, self.oldest])), 1)
        guess_sd = _VAGUE_SD * np.sqrt(guesses) if self.guess_once else _VAGUE_SD
        for t in range(self.first, self.last + 1):
            near(place[t, self.oldest], place[t, self.tied], TIE_SD, np.log(self.oldest_ratio))
            if trust[place[t, self.oldest]] > 0:
                rows.append(([place[t, self.oldest]], [1 / guess_sd], np.log(_TYPICAL_F) / guess_sd))
        for cohort in range(self.size):  # a cohort's last catch, where the tie does not reach it
            cells = place[(self.cohort == cohort) & (self.trust > 0)]
            t, a = divmod(int(cells[-1]), self.ages) if cells.size else (0, self.oldest)
            if a < self.oldest or t == self.last:
                before = np.flatnonzero(self.trust[:t, a])[-SHRINKAGE_YEARS:]
                after = t + 1 + np.flatnonzero(self.trust[t + 1 :, a])[: SHRINKAGE_YEARS - before.size]
                near(place[t, a], place[np.append(before, after), a], SHRINKAGE_SD)
        width = 1 + max(SHRINKAGE_YEARS, TIE_AGES)
        cells, weights = np.zeros((len(rows), width), dtype=np.intp), np.zeros((len(rows), width))
        for i, (row_cells, row_weights, _) in enumerate(rows):
            cells[i, : len(row_cells)], weights[i, : len(row_cells)] = row_cells, row_weights
        return cells, weights, np.array([row[2] for row in rows])

    def _with_plus_group(self, numbers: Array, f: Array) -> tuple[Array, Array]:
        """The plus group is a compromise between last year's survivors and its catch at the oldest ages' F."""
        catch, m = self.all_catch[:, -1], self.all_m[:, -1]
        implied = catch + self.too_few[:, -1]
        implied_f = f + np.log1p(self.too_few[:, :-1] * np.exp(self.m / 2) / numbers)
        tied_f = (implied_f[:, self.oldest] + self.oldest_ratio * implied_f[:, self.tied].mean(axis=1)) / 2
        tied_f *= self.plus_ratio
        arriving = numbers[:, -1] * np.exp(-f[:, -1] - self.m[:, -1])
        plus, plus_f = np.empty((2, len(catch)))
        expected = numbers[0, -1] / np.expm1(max(tied_f[:3].mean() + m[0], 0.05))  # as in equilibrium
        for t in range(len(catch)):
            plus[t] = expected
            if implied[t] > 0 and tied_f[t] > 0:
                from_catch = implied[t] / pope_catch(1.0, tied_f[t], m[t])
                plus[t] = expected * (from_catch / expected) ** (1.0 if t == 0 else 0.5)
            removed = catch[t] * np.exp(m[t] / 2)
            plus[t] = max(plus[t], 1.1 * removed)
            plus_f[t] = -np.log1p(-removed / plus[t]) + self.carried_f[t, -1]
            expected = arriving[t] + plus[t] * np.exp(-plus_f[t] - m[t])
        return np.column_stack([numbers, plus]), np.column_stack([f, plus_f])
