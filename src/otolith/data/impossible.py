"""Values that have no one reading: refused at once, or kept for `check` to show and refused by every model."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from otolith.data.dataset import CATCH, Dataset
from otolith.data.shapes import contradiction, is_numbers, row_total
from otolith.data.stock import SHARES, TABLES, Stock
from otolith.data.survey import Survey
from otolith.data.table import AgeTable, name_cells
from otolith.errors import InputError, spans
from otolith.numerics.arrays import Array

_LARGEST_CV = 10.0
_LARGEST_PERCENTAGE = 300.0
"""A rare CV beyond this is no percentage among fractions: it is there to take all weight from its value."""


def refuse_impossible(data: Dataset) -> None:
    for survey in data.surveys:
        if survey.cv is not None:
            _check_cv(survey.cv.cut(survey.years, survey.ages), f"the CV of '{survey.name}'")
        elif survey.se is not None and not (survey.index.values < 0).any():
            _check_se(survey)
    if not isinstance(data, Stock):
        return
    if whole := row_total(data.catch):
        raise InputError(
            f"{data.catch.source}: each year's values sum to {whole:g}, so they are proportions at age and not catch "
            "numbers. Give the numbers. Otolith can work them out only from the catch weights and a table 'landings' "
            "of each year's weight, and only if nothing is discarded."
        )
    for kind, whole_table in data.tables.items():
        table = whole_table.cut(data.years, data.ages)
        if kind in SHARES:
            remedy = "Give shares from 0 to 1"
            if kind == "landed_fraction":
                remedy += ", or landed numbers no larger than the catch"
            _refuse(table, (table.values > 1 + 1e-9) | (table.values < -1e-9), f"{TABLES[kind]} is outside 0-1", remedy)
        elif kind == "natural_mortality" and (table.values > 5).mean() > 0.3:
            _refuse(table, table.values > 5, "natural mortality is above 5", "Give it as a yearly rate, such as 0.2")
        elif kind == "catch_cv":
            _check_cv(table, TABLES[kind])


def _check_cv(table: AgeTable, what: str) -> None:
    positive = table.values[table.values > 0]
    if positive.size and np.median(positive) > 2:
        limit, wrong = 2.0, table.values > 2
    else:
        limit, wrong = _LARGEST_CV, (table.values > _LARGEST_CV) & (table.values < _LARGEST_PERCENTAGE)
    _refuse(table, wrong, f"{what} is above {limit:.0%}", "Give every CV as a fraction, 0.2 for 20%")


def _check_se(survey: Survey) -> None:
    relative = survey.errors(relative=True)
    if relative is not None and (relative > 2).sum() > max(np.isfinite(relative).sum() / 2, 3):
        raise InputError(
            f"{survey.place}: its standard errors are mostly over twice its values. Check their unit, or say what "
            "their column holds in data.columns."
        )


def refuse_mix_ups(stock: Stock) -> None:
    """For tables given in Python, the evidence of their values against the names that they were given under."""
    weights = [stock.tables.get(kind) for kind in ("stock_weight", "catch_weight")]
    for kind, table in stock.tables.items():
        against = contradiction(kind, table) if table.by_age else ""
        # Simulated catches may be as smooth as weights, so the catch is refused only with a second sign.
        is_confirmed = kind != CATCH or any(w is not None and (w == table or is_numbers(w)) for w in weights)
        if against and is_confirmed:
            raise InputError(f"{stock.name}: the table given as {kind} cannot be {TABLES[kind]}, since {against}.")


def _refuse(table: AgeTable, wrong: NDArray[np.bool_], cause: str, remedy: str) -> None:
    if wrong.any():
        year = table.years[int(np.argmax(wrong.any(axis=1)))]
        raise InputError(f"{table.place(year)}: {cause} in {name_cells(wrong, table.years, table.ages)}. {remedy}.")


def obstacles(data: Dataset) -> dict[str, str]:
    """By kind, what would make any fit to these data wrong; an empty string where nothing does."""
    found = {"proportions": " ".join(_proportions(data))}
    if isinstance(data, Stock):
        found["plus_group"] = " ".join(_moving_plus_group(data))
        found["weights"] = " ".join(_change_of_unit(data))
    return found


def _proportions(data: Dataset) -> Iterator[str]:
    for survey in data.surveys:
        if whole := row_total(survey.index):
            yield (
                f"{survey.place} sums to {whole:g} in each year, so it holds proportions at age and no abundance. "
                f'Multiply it by its yearly total, or set data.drop_surveys=["{survey.name}"].'
            )


def _change_of_unit(stock: Stock) -> Iterator[str]:
    for kind in ("stock_weight", "catch_weight"):
        if kind not in stock.tables:
            continue
        table = stock.tables[kind].cut(stock.years, stock.ages)
        steps = np.diff(np.log(np.where(table.values > 0, table.values, np.nan)), axis=0)
        far = (np.abs(steps) > np.log(100)).sum(axis=1) > np.maximum(np.isfinite(steps).sum(axis=1) / 2, 1)
        if far.any():
            year = table.years[int(np.argmax(far)) + 1]
            yield f"{table.place(year)}: {TABLES[kind]} changes over a hundredfold in {year}. Give it in one unit."


def _moving_plus_group(stock: Stock) -> Iterator[str]:
    """Runs of years whose catch stops short of the oldest age, with a last age that is swollen by the older fish."""
    catch = stock.catch
    values = np.nan_to_num(catch.values)
    caught = values > 0
    last = np.where(caught.any(axis=1), len(catch.ages) - 1 - np.argmax(caught[:, ::-1], axis=1), -1)
    ends, years = [], []
    for column, run in groupby(range(len(last)), key=lambda row: int(last[row])):
        rows = list(run)
        if len(rows) >= 3 and 1 <= column < len(catch.ages) - 1 and _is_swollen(values, rows, column, last > column):
            ends.append(catch.ages[column])
            years += [catch.years[row] for row in rows]
    if ends:
        yield (
            f"{catch.place(years[0])}: the plus group moves. In {spans(years)} the catch stops at age {spans(ends)}, "
            f"which seems to hold all older fish. Set data.plus_group={min(ends)} to gather them in every year; if "
            f"they are only missing, set data.plus_group={catch.ages[-1]}."
        )


def _is_swollen(values: Array, rows: list[int], column: int, complete: NDArray[np.bool_]) -> bool:
    """Whether an age is nearer the size of a plus group than that of a true age, going by the complete years.

    Each catch is set against its cohort's a year before, which removes year-classes. The same step at the age
    before is then taken off, which removes changes in F.
    """
    logs = np.log(np.where(values > 0, values, np.nan))
    earlier = np.vstack([np.full(logs.shape[1], np.nan), logs[:-1]])
    expected = earlier[:, column - 1]
    if column > 1:
        expected = expected + logs[:, column - 1] - earlier[:, column - 2]
    excess = logs[:, column] - expected
    short, others = excess[rows][np.isfinite(excess[rows])], complete & np.isfinite(excess)
    if others.sum() < 3 or len(short) < 2:
        return False
    swelling = np.log(values[others, column:].sum(axis=1) / values[others, column]).mean()
    chance = 2 * excess[others].std() / np.sqrt(len(short))
    is_rare = values[rows, column].sum() < 0.005 * values[rows].sum()  # then the zeros after it are only sampling
    return bool(swelling > 0.2 and not is_rare and short.mean() - excess[others].mean() > max(swelling / 2, chance))
