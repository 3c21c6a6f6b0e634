"""Telling revised values from the same values written with another precision.

One pair cannot settle it: 0.26 may have been rounded to 0.3, or revised. But a program writes a whole table, column or
row in one way. So the precision is read from the values that were written together, and a change is rounding only if
that precision explains it. Where the evidence is thin, the change counts as a revision.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from otolith.numerics.arrays import Array

Cells = NDArray[np.bool_]

SAME = 1e-9
"""Values that differ by less than this share are the same."""
COARSE = 0.01
"""Rounding that moves a value by more than this share can change an assessment."""
SLIGHT = 1e-4
"""A change below this share is too small to be the purpose of a revision of many values."""
SEVERAL = 5
"""This many different values do not all look rounded by chance."""
_SINGLE_PRECISION = float(np.finfo(np.float32).eps)
_MOST_FIGURES = 13
"""The figures beyond these are the noise of arithmetic."""


@dataclass(frozen=True)
class Changes:
    """The cells whose values differ, by cause. Those that are in neither were rounded too finely to matter.

    Attributes:
        revised: changed by more than rounding explains.
        doubtful: changed as rounding would change them, but coarsely or by a precision that cannot be read.
    """

    revised: Cells
    doubtful: Cells


def changes_between(before: Array, after: Array) -> Changes:
    """Compare two tables of one shape, with a column for each age or quantity. Missing values are passed over."""
    share = relative_change(before, after)
    changed = share > SAME
    changed &= (_as_single(before) != after) & (_as_single(after) != before)
    if not changed.any():
        return Changes(revised=changed, doubtful=changed)
    versions = _Versions(before, after, changed)
    rounded = versions.rounded()
    inherited = versions.worked_out_from_rounded(rounded)
    return Changes(revised=changed & ~rounded & ~inherited, doubtful=inherited | (rounded & (share > COARSE)))


def relative_change(before: Array, after: Array) -> Array:
    """The size of each change, as a share of the larger value. It is 0 where a value is missing."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.abs(after - before) / np.maximum(np.abs(before), np.abs(after)))


def _as_single(values: Array) -> NDArray[np.float32]:
    with np.errstate(over="ignore"):
        return values.astype(np.float32)


class _Written:
    """A table's values, with the digits that each needs.

    Attributes:
        single: the values in single precision, and `single_as_printed` the fewest digits that give those.
        figures: significant figures, without any zeros at the end. Zero and missing values have none.
        magnitude: the power of ten of the first figure.
        own_step: a unit in the last figure, which is the coarsest precision that the value can have been written with.
    """

    def __init__(self, values: Array) -> None:
        self.values = values
        self.single = _as_single(values)
        self.single_as_printed = self.single.astype(str).astype(float)
        self.figures = np.zeros(values.shape)
        self.magnitude = np.zeros(values.shape)
        for cell, value in np.ndenumerate(values):
            if np.isfinite(value) and value != 0:
                digits, exponent = f"{abs(value):.{_MOST_FIGURES - 1}e}".split("e")
                self.figures[cell] = len(digits.replace(".", "").rstrip("0"))
                self.magnitude[cell] = int(exponent)
        self.own_step = np.where(self.figures > 0, 10.0 ** (self.magnitude - self.figures + 1), 1.0)

    def step_like(self, sample: Cells, *, decimals_only: bool) -> Array:
        """A unit in the last figure of each value, if it was written in the same way as those of the sample.

        They have either a fixed number of decimals or a fixed number of significant figures. The way that was not
        used gives a step that is too fine, so the coarser of the two is right.
        """
        sample = sample & (self.figures > 0)
        if not sample.any():
            return np.zeros(self.values.shape)
        by_decimals = self.own_step[sample].min()
        if decimals_only:
            return np.full(self.values.shape, by_decimals)
        by_figures = 10.0 ** (self.magnitude - self.figures[sample].max() + 1)
        return np.maximum(by_decimals, np.where(self.figures > 0, by_figures, 0.0))

    def could_stand_for(self, other: "_Written", step: Array) -> Cells:
        """Where the other values round to these, directly or after being stored in single precision."""
        gap = np.minimum(np.abs(other.values - self.values), np.abs(other.single - self.values))
        noise = 10.0**-_MOST_FIGURES * np.abs(self.values)
        return (gap <= step / 2 + noise) | (other.single_as_printed == self.values)


class _Versions:
    """Two versions of a table.

    Attributes:
        changed: the cells whose values differ.
        candidates: those of them that, each taken alone, could have been rounded.
    """

    def __init__(self, before: Array, after: Array, changed: Cells) -> None:
        self.before = _Written(before)
        self.after = _Written(after)
        self.changed = changed
        self.share = relative_change(before, after)
        self.present = np.isfinite(before) & np.isfinite(after) & ((before != 0) | (after != 0))
        self.candidates = changed & self._within(self.before.own_step, self.after.own_step)

    def _within(self, step_before: Array, step_after: Array) -> Cells:
        lost_digits = self.after.could_stand_for(self.before, step_after)
        gained_digits = self.before.could_stand_for(self.after, step_before)
        return lost_digits | gained_digits

    def rounded(self) -> Cells:
        """The changes that the precision of their table, column or row explains."""
        figures = np.minimum(self.before.figures, self.after.figures)
        figures_apart = np.abs(self.after.figures - self.before.figures)
        rounded = self.candidates & (figures >= 8) & (figures_apart >= 3)  # nobody revises a value in this way
        rounded |= self._rounded_in(self.present)
        for column in self._columns():
            rounded |= self._rounded_in(column)
        for row in self._rows():
            # A row has few values of each size, so a final 0 in its largest would pass for fewer significant figures.
            rounded |= self._rounded_in(row, decimals_only=True)
        if self._are_several(rounded):
            return self._with_lone_cells_settled(rounded)
        # A value that is repeated in every year is still one value, and an M of 0.2 that becomes 0.24 is revised.
        has_decimals = np.maximum(self.before.own_step, self.after.own_step) < 1
        return rounded & (((figures >= 3) & has_decimals) | (self.share < SLIGHT))

    def _with_lone_cells_settled(self, rounded: Cells) -> Cells:
        """In a table that was rounded, a lone change is judged by whether it goes the way of the others."""
        lost_digits = self.after.own_step > self.before.own_step
        usual_way = lost_digits if lost_digits[rounded].mean() > 0.5 else ~lost_digits
        against_the_rest = rounded & ~usual_way & (self.share > _SINGLE_PRECISION)
        if against_the_rest.sum() <= 2:
            rounded = rounded & ~against_the_rest
        for column in self._columns():  # one in which only a few values had digits to lose
            rounded = rounded | (column & usual_way & self._explained_by(column))
        return rounded

    def _rows(self) -> Iterator[Cells]:
        """Those with enough changes to show a precision."""
        rows = np.indices(self.present.shape)[0]
        for row in np.unique(rows[self.candidates]):
            if self._are_several(self.candidates & (rows == row)):
                yield self.present & (rows == row)

    def _columns(self) -> Iterator[Cells]:
        columns = np.indices(self.present.shape)[1]
        return (self.present & (columns == column) for column in np.unique(columns[self.changed]))

    def _rounded_in(self, group: Cells, *, decimals_only: bool = False) -> Cells:
        candidates = group & self.candidates
        are_most_changes = 2 * candidates.sum() > (group & self.changed).sum()
        # Another precision changes most of the values, unless only a part of the group was written again.
        are_widespread = candidates.sum() >= (group & ~self.changed).sum()
        are_a_part = are_most_changes and self._are_several(candidates)
        if not (are_widespread or are_a_part) or self._share_one_factor(candidates):
            return np.zeros_like(group)
        # Revised values may have more digits than the rest, so they are kept out of the sample. But among many
        # revisions a few end in 0 by chance, and those alone would give too coarse a precision.
        sample = candidates if are_most_changes else group
        return group & self._explained_by(sample, decimals_only=decimals_only)

    def _explained_by(self, sample: Cells, *, decimals_only: bool = False) -> Cells:
        """The changes that the precision of the sample's values explains."""
        step_before = self.before.step_like(sample, decimals_only=decimals_only)
        step_after = self.after.step_like(sample, decimals_only=decimals_only)
        return self.candidates & self._within(step_before, step_after)

    def _count_different(self, cells: Cells) -> int:
        return min(len(np.unique(version.values[cells])) for version in (self.before, self.after))

    def _are_several(self, cells: Cells) -> bool:
        return self._count_different(cells) >= SEVERAL

    def _share_one_factor(self, cells: Cells) -> bool:
        """Values that were multiplied by 1.0001 gain digits too, but rounding does not move them all alike."""
        cells = cells & (self.before.values != 0)
        if self._count_different(cells) < 3:
            return False
        growth = self.after.values[cells] / self.before.values[cells] - 1
        size = abs(growth.mean())
        return bool(size > _SINGLE_PRECISION and np.ptp(growth) < size / 100)

    def worked_out_from_rounded(self, rounded: Cells) -> Cells:
        """The slight changes throughout a column that was worked out on reading, so that its digits say nothing.

        An index is divided by its effort, for example, and a plus group is summed.
        """
        is_computed = np.minimum(self.before.figures, self.after.figures) >= _MOST_FIGURES - 2
        rose = self.after.values > self.before.values
        found = np.zeros_like(self.changed)
        for column in self._columns():
            changed = column & self.changed
            unexplained = changed & ~rounded
            has_a_cause = is_computed[changed].mean() > 0.5 or (column & rounded).any()
            is_throughout = self._are_several(changed) and 2 * changed.sum() > column.sum()
            goes_both_ways = rose[changed].any() and not rose[changed].all()
            is_slight = np.median(self.share[changed]) < SLIGHT
            are_many_left = 5 * unexplained.sum() >= changed.sum()
            if has_a_cause and is_throughout and goes_both_ways and is_slight and are_many_left:
                largest = 10 * np.median(self.share[changed])  # a real revision stands out from the rest
                found |= unexplained & (self.share <= largest)
        return found
