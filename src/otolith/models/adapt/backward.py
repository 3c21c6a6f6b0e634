"""The two oldest ages as NOAA's VPA/ADAPT has them: F from younger ages, and numbers from each year's own catch."""

import numpy as np

from otolith.errors import spans
from otolith.models.adapt.inputs import Catch, Grid
from otolith.models.adapt.settings import AdaptSettings
from otolith.numerics.arrays import Array, Value
from otolith.settings import SettingError


def mean_f(numbers: Value, survivors: Value, m: Array, ages: range) -> Value:
    """The plain mean of F over `ages`, from a year's numbers and survivors, (batch, age)."""
    return (np.log(numbers[:, ages] / survivors[:, ages]) - m[ages]).mean(axis=1)


def heincke_f(numbers: Value, survivors: Value, m: Array, ages: range) -> Value:
    """F = log(Σ N(y, a) / Σ N(y + 1, a + 1)) − M, over `ages`."""
    return np.log(numbers[:, ages].sum(axis=1) / survivors[:, ages].sum(axis=1)) - m[ages[0]]


def reference_ages(grid: Grid, settings: AdaptSettings, catch: Catch) -> range:
    """The positions of the ages whose mortality gives the oldest true age's F. Empty under the other rules."""
    if not settings.backward_plus_group:
        return range(0)
    ages, rule = grid.stock.ages, f'"{settings.oldest}"'
    if settings.catch != "exact":
        raise SettingError("oldest", f'{rule} needs an exact catch. Choose "ratio".')
    if not grid.stock.plus_group:
        raise SettingError("oldest", f'{rule} is not verified for a stock without a plus group. Choose "ratio".')
    if len(ages) < 3:
        raise SettingError("oldest", f'{rule} needs three ages. Choose "ratio".')
    heincke = settings.oldest == "heincke"
    allowed = ages[:-1] if heincke else ages[:-2]
    first, last = settings.oldest_from or (-1, -1)
    if first not in allowed or last not in allowed or (heincke and first == last):
        count = "two or more ages" if heincke else "ages"
        raise SettingError("oldest_from", f"{rule} needs a range of {count} within {spans(allowed)}.")
    # Heincke's last age only receives the survivors of the others.
    positions = range(ages.index(first), ages.index(last) if heincke else ages.index(last) + 1)
    if heincke and np.ptp(grid.m[:, positions], axis=1).any():
        raise SettingError("oldest", '"heincke" is not verified where M varies over its ages. Choose "mean".')
    uncaught = ~catch.values[:, positions].any(axis=1) & ~catch.unfished
    if uncaught.any():
        years = spans(np.array(grid.years[:-1])[uncaught])
        raise SettingError("oldest_from", f"these ages have no catch in {years}, so they give no F. Widen the range.")
    return positions
