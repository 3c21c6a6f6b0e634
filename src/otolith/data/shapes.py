"""What a table by year and age looks like, going by its values alone."""

import numpy as np

from otolith.data.table import AgeTable
from otolith.numerics.arrays import Array

_ENOUGH_YEARS = 4


def _logs(table: AgeTable) -> Array:
    return np.log(np.where(table.values > 0, table.values, np.nan))


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan


def is_yearly(table: AgeTable) -> bool:
    """Whether it has one value a year, even if that is repeated over the ages as in Lowestoft's format 5."""
    if not table.by_age:
        return True
    first = np.broadcast_to(table.values[:, :1], table.values.shape)
    return len(table.ages) > 1 and np.array_equal(table.values, first, equal_nan=True)


def row_total(table: AgeTable) -> float | None:
    """1 or 100, if each year's values sum to that and so are proportions."""
    totals = np.nansum(table.values, axis=1)
    totals = totals[totals > 0]
    if len(totals) < 3 or len(table.ages) < 2 or np.ptp(np.nan_to_num(table.values), axis=0).max() == 0:
        return None
    return next((whole for whole in (1.0, 100.0) if (np.abs(totals / whole - 1) < 0.02).mean() >= 0.9), None)


def yearly_change(table: AgeTable) -> float:
    """The typical change in logs from one year to the next. Year-classes make it large in numbers of fish."""
    return _median(np.abs(np.diff(_logs(table), axis=0)))


def falls_with_age(table: AgeTable, ratio: float) -> bool:
    """Whether, in nearly every year, the oldest third of the ages is below `ratio` times the youngest third."""
    third = len(table.ages) // 3
    young, old = table.values[:, :third], table.values[:, len(table.ages) - third :]
    known = (young > 0).all(axis=1) & (old > 0).all(axis=1)
    if not third or known.sum() < _ENOUGH_YEARS:
        return False
    return bool((old[known].sum(axis=1) < ratio * young[known].sum(axis=1)).mean() >= 0.8)


def rises_with_age(table: AgeTable) -> bool:
    steps = np.diff(_logs(table), axis=1)
    steps = steps[np.isfinite(steps)]
    return len(table.ages) >= 3 and steps.size > 0 and bool((steps > 0).mean() >= 0.8)


def is_shares(table: AgeTable) -> bool:
    return bool(np.nanmax(table.values, initial=0.0) <= 1.05)


def is_weights(table: AgeTable) -> bool:
    """Weights rise with age, and change little from year to year."""
    return len(table.years) >= _ENOUGH_YEARS and rises_with_age(table) and yearly_change(table) < 0.13


def is_numbers(table: AgeTable) -> bool:
    """Whether it could be a catch or a survey at age."""
    if is_yearly(table) or is_weights(table) or row_total(table) is not None or (table.values < 0).mean() > 0.3:
        return False
    return len(table.years) < _ENOUGH_YEARS or yearly_change(table) > 0.1


def is_population(table: AgeTable) -> bool:
    """A model's numbers at age fall along every cohort, which observations with error never do."""
    logs = _logs(table)[:, :-1]
    steps = logs[1:, 1:] - logs[:-1, :-1]
    steps = steps[np.isfinite(steps)]
    return steps.size >= 20 and bool((steps < 0).all())


def contradiction(kind: str, table: AgeTable) -> str:
    """Why these values cannot be a stock's table of that kind, or an empty string if they can."""
    long_enough = len(table.years) >= _ENOUGH_YEARS and len(table.ages) >= 3
    if kind == "landings" and len(table.ages) > 1 and not is_yearly(table):
        return "it has a value for each age"
    if kind in ("catch", "landed_numbers") and long_enough:
        if is_weights(table):
            return "its values rise with age and barely change between years, as weights do"
        if not is_yearly(table) and np.ptp(np.nan_to_num(table.values), axis=0).max() == 0:
            return "it is the same in every year"
    if kind in ("stock_weight", "catch_weight", "landing_weight") and falls_with_age(table, 0.7):
        return "its values fall with age, and weights rise"
    if kind == "maturity" and falls_with_age(table, 0.8):
        return "its values fall with age, and maturity rises"
    if kind == "natural_mortality" and len(table.ages) >= 3:
        starts_at_nothing = _median(table.values[:, 0]) < 0.3 * _median(table.values[:, -1])
        if starts_at_nothing and _median(table.values[:, -1]) == 1:
            return "it rises with age to exactly 1, as maturity does"
    return ""
