"""Whether a series by age follows its year-classes from one year to the next."""

import numpy as np

from otolith.data.table import AgeTable
from otolith.numerics.arrays import Array


def cohort_pairs(table: AgeTable) -> dict[int, tuple[Array, Array, float]]:
    """By age: log values at that age, those of the same cohorts a year older, and their correlation."""
    logs, pairs = np.log(np.where(table.values > 0, table.values, np.nan)), {}
    for column, age in enumerate(table.ages[:-1]):
        younger, older = logs[:-1, column], logs[1:, column + 1]
        both = np.isfinite(younger + older)
        if both.sum() >= 4 and younger[both].std() > 0 and older[both].std() > 0:
            pairs[age] = younger[both], older[both], float(np.corrcoef(younger[both], older[both])[0, 1])
    return pairs
