"""Supplied weights of single observations.

With W the weight and ω the fleet's estimated SD, an observation's variance is ω² / W, or W itself in a fleet whose
weights are variances. Without a weight it is ω².
"""

from collections.abc import Sequence

import numpy as np

from otolith.data import Stock
from otolith.data.table import name_cells
from otolith.errors import InputError
from otolith.numerics.arrays import Array, Value


def weighted_log_sd(log_sd: Value, is_estimated: Value, shift: Value) -> Value:
    return is_estimated * log_sd + shift


def supplied(stock: Stock, name: str, ages: Sequence[int]) -> Array:
    """A series' weights by year and age: NaN where it has none, or where it has no observation."""
    table = stock.observation_weights.get(name)
    if table is None:
        return np.full((len(stock.years), len(ages)), np.nan)
    observed = stock.series()[name].on(stock.years, ages) > 0
    if table.by_age != stock.series()[name].by_age and len(table.ages) > 1:
        raise InputError(f"{table.source}: '{name}' has one value a year, but its weights are by age.")
    weights = table.on(stock.years, ages if stock.series()[name].by_age else None)
    if (wrong := observed & (weights <= 0)).any():
        cells = name_cells(wrong, stock.years, ages)
        raise InputError(f"{table.source}: '{name}' has a weight of 0 in {cells}. Make the value missing instead.")
    return np.where(observed, weights, np.nan)


def as_inputs(weights: Array, *, are_variances: bool) -> tuple[Array, Array]:
    """The last two arguments of `weighted_log_sd`."""
    half_log = np.nan_to_num(np.log(weights)) / 2
    if are_variances:
        return np.isnan(weights) * 1.0, half_log
    return np.ones(weights.shape), -half_log
