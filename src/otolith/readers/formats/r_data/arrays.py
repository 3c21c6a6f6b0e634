"""R's arrays, with their dimensions and labels."""

from math import prod

import numpy as np

from otolith.data import AgeTable
from otolith.data.limits import checked_range
from otolith.errors import InputError
from otolith.numerics.arrays import Array
from otolith.readers.cells import age_label, integer
from otolith.readers.formats.r_data.serialised import RObject


def array(found: RObject, place: str) -> Array:
    """Its numbers in the shape of its dimensions; NaN where they are missing or infinite."""
    values, dimensions = found.numbers, found.attribute("dim").numbers
    if len(dimensions) > 8 or not (dimensions >= 0).all() or not (dimensions < 1e9).all():
        raise InputError(f"{place}: its dimensions are damaged.")
    shape = [int(size) for size in dimensions] or [len(values)]
    if prod(shape) != len(values) or (not len(values) and max(shape) > 10_000):
        raise InputError(f"{place}: it is not an array of numbers.")
    return np.where(np.isfinite(values), values, np.nan).reshape(shape, order="F")


def labels(found: RObject, axis: int) -> list[str]:
    names = found.attribute("dimnames").items()
    return names[axis][1].strings if axis < len(names) else []


def labelled(values: Array, years: list[str], ages: list[str], place: str) -> AgeTable:
    """A table from values by year and age with their labels, which need not be consecutive."""
    rows, columns = [integer(year) for year in years], [age_label(age) for age in ages]
    if not values.size or None in rows or None in columns or values.shape != (len(set(rows)), len(set(columns))):
        raise InputError(f"{place}: its rows and columns are not labelled with distinct years and ages.")
    if values.shape != (len(rows), len(columns)):
        raise InputError(f"{place}: its labels do not match its dimensions.")
    year_of, age_of = np.array(rows, dtype=int), np.array(columns, dtype=int)
    span = checked_range(year_of.min(), year_of.max(), "years", place)
    width = checked_range(age_of.min(), age_of.max(), "ages", place)
    grid = np.full((len(span), len(width)), np.nan)
    grid[np.ix_(year_of - span.start, age_of - width.start)] = values
    return AgeTable(span.start, width.start, grid, place)
