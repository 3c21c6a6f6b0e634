"""Missing catches at age, filled for the models that need every cell. A zero is a catch, not a gap."""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otolith.data import CATCH, Stock
from otolith.data.table import name_cells
from otolith.errors import InputError, spans
from otolith.numerics.arrays import Array

MOST_MISSING = 0.3
"""The largest share of the cells that is filled."""
LONGEST_GAP = 5
"""The most whole years in a row that are filled."""
_COHORT_WEIGHT, _YEAR_WEIGHT = 0.3, 0.5  # of a cohort's effect and of a step in the year's, beside 1 for a cell's step
_LEAST_SCALED = 0.2  # gaps that hold less of the year's weight are lost in the error of the landings


class FilledCatch(NamedTuple):
    """Catch numbers by `years` and the stock's ages, which cells were `filled`, and a sentence that lists them."""

    years: range
    values: Array
    filled: NDArray[np.bool_]
    warning: str | None


def fill_catch(stock: Stock, years: range | None = None) -> FilledCatch:
    """The catch with no gaps, for `years` or from the first to the last year in which any of it is known.

    Gaps are interpolated in logs, allowing for the strength of each cohort, and scaled to the year's total
    landings where the stock has them. Raises `InputError` if too much is missing.
    """
    if years is None:
        known = stock.caught_years or stock.catch.years
        years = range(known[0], known[-1] + 1)
    catch = stock.at(CATCH, years, gaps=True)
    catch[:, : stock.catch.first_age - stock.ages[0]] = 0.0
    missing = np.isnan(catch)
    if not missing.any():
        return FilledCatch(years, catch, missing, None)
    _refuse_too_many(stock, years, missing)
    values, scaled = _scaled_to_landings(stock, years, interpolated(catch), missing)
    warning = (
        f"The catch is missing for {name_cells(missing, years, stock.ages, most=len(years))}. It was filled in from "
        "the neighbouring years and the same cohorts"
    )
    warning += f", and scaled to the total landings in {spans(scaled)}." if scaled else "."
    return FilledCatch(years, values, missing, warning)


def interpolated(catch: Array) -> Array:
    """Fill the NaNs of a table by year and age. A gap with only zeros beside it at its age is zero.

    log C = cohort effect + year effect + a remainder. The year effect, and the remainder at each age, change as
    little as they can from year to year.
    """
    missing, caught = np.isnan(catch), catch > 0
    if not missing.any():
        return catch
    count, ages = catch.shape
    logs = np.log(np.where(caught, catch, 1.0))
    cohorts, unit = count + ages - 1, np.eye(2 * count + ages - 1)
    year, age = np.indices(catch.shape)
    cohort = year - age + ages - 1
    rows = [_COHORT_WEIGHT * unit[:cohorts], _YEAR_WEIGHT * np.diff(unit[cohorts:], axis=0)]
    targets = [np.zeros(cohorts + count - 1)]
    for a in range(ages):
        seen = np.flatnonzero(caught[:, a])
        weight = 1 / np.sqrt(np.diff(seen))
        rows.append(weight[:, None] * np.diff(unit[cohort[seen, a]] + unit[cohorts + seen], axis=0))
        targets.append(weight * np.diff(logs[seen, a]))
    design = np.vstack([*rows, unit[-1:]])  # the last year's effect is zero
    effects = np.linalg.solve(design.T @ design, design.T @ np.concatenate([*targets, [0.0]]))
    pattern = effects[cohort] + effects[cohorts + year]

    filled, rows_of = np.where(missing, 0.0, catch), np.arange(count)
    for a in np.flatnonzero(caught.any(axis=0)).tolist():
        seen, known = np.flatnonzero(caught[:, a]), np.flatnonzero(~missing[:, a])
        guess = np.exp(pattern[:, a] + np.interp(rows_of, seen, (logs - pattern)[seen, a]))
        beside_a_catch = np.interp(rows_of, known, caught[known, a] * 1.0) > 0
        filled[:, a] = np.where(missing[:, a] & beside_a_catch, guess, filled[:, a])
    return filled


def too_few_to_record(catch: Array) -> Array:
    """A zero among the old fish, in a year with fishing, says that they were few: as in that age's smallest catches.

    Passing over such zeros would let any number of old fish live on unseen.
    """
    small = np.array([np.quantile(column[column > 0], 0.1) if column.any() else 0.0 for column in catch.T])
    old = np.arange(catch.shape[1]) > catch.sum(axis=0).argmax()
    return np.where((catch == 0) & old & catch.any(axis=1, keepdims=True), small / 2, 0.0)


def _scaled_to_landings(
    stock: Stock, years: range, catch: Array, missing: NDArray[np.bool_]
) -> tuple[Array, list[int]]:
    """Scale each year's filled cells to what its landings leave for them; also gives the years scaled.

    The nearest complete years give the ratio of catch weight to landings, which carries units and discards.
    """
    if "landings" not in stock.tables or not stock.has("catch_weight"):
        return catch, []
    landings = stock.tables["landings"].on(years)[:, 0]
    weights = stock.at("catch_weight", years, gaps=True)
    weights = interpolated(np.where(missing & ~(weights > 0), np.nan, weights))
    mass = catch * weights
    total, in_gaps = mass.sum(axis=1), (mass * missing).sum(axis=1)
    complete = np.flatnonzero(~missing.any(axis=1) & (landings > 0) & (total > 0))
    if not complete.size:
        return catch, []
    ratio = np.exp(np.interp(np.arange(len(years)), complete, np.log(total[complete] / landings[complete])))
    left = ratio * landings - (total - in_gaps)
    scaled = (in_gaps > _LEAST_SCALED * total) & (left > 0)  # landings of zero often stand for "unknown"
    factor = np.where(scaled, left, 1.0) / np.where(scaled, in_gaps, 1.0)
    return np.where(missing, catch * factor[:, None], catch), [years[t] for t in np.flatnonzero(scaled)]


def _refuse_too_many(stock: Stock, years: range, missing: NDArray[np.bool_]) -> None:
    place = stock.catch.source or stock.name
    missing = missing[:, stock.catch.first_age - stock.ages[0] :]
    ages = stock.catch.ages
    if missing.all(axis=0).any():
        unknown = spans(np.array(ages)[missing.all(axis=0)])
        raise InputError(
            f"{place}: the catch at age {unknown} is missing in every year, so nothing can fill it. Give the "
            "catches, or zeros if none were caught."
        )
    for is_gap, group in groupby(zip(years, np.all(missing, axis=1).tolist(), strict=True), key=lambda pair: pair[1]):
        gap = [year for year, _ in group]
        if is_gap and len(gap) > LONGEST_GAP:
            setting = f"data.last_year={gap[0] - 1}" if gap[-1] == years[-1] else f"data.first_year={gap[-1] + 1}"
            raise InputError(
                f"{place}: the catch is missing for {spans(gap)}, and at most {LONGEST_GAP} years in a row are "
                f"filled in. Give the catches, or set {setting}."
            )
    if missing.mean() > MOST_MISSING:
        raise InputError(
            f"{place}: {missing.mean():.0%} of the catch is missing, and at most {MOST_MISSING:.0%} is filled in: "
            f"{name_cells(missing, years, ages)}. Give the catches, or zeros where none were caught."
        )
