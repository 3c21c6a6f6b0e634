"""The tables of catch options and of their forecasts, which are the same in every framework."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from otolith.advice.settings import AdviceSettings
from otolith.projection.targets import Departure

Interval = tuple[float, float, float]
"""A median, and the ends of its 95% interval."""


@dataclass(frozen=True)
class Option:
    """One way of fishing, and what comes of it. Values are medians in the advice year, and risks are in %.

    Attributes:
        basis: its targets in words.
        fishery: the catch, mean F and any parts of them, by the names of their columns.
        size, next_size: stock size in the advice year, and in the next.
        risks: of a stock below Blim, by the names of their columns.
        forecast: by year and quantity.
        departure, note: whether the advice year's fishing is other than its target says, and that in words.
        first_miss: the first year whose target cannot be met, with the reason; or an empty string.
        more: the framework's own columns.
    """

    basis: str
    year: int
    fishery: Mapping[str, float]
    size: float
    next_size: float
    risks: Mapping[str, float]
    forecast: Mapping[int, Mapping[str, Interval]]
    departure: Departure
    note: str
    first_miss: str
    more: Mapping[str, float] = field(default_factory=dict)


def _percent_change(value: float, earlier: float) -> float:
    if not earlier:
        return np.nan
    return 100 * (value / earlier - 1)


def options_table(options: Mapping[str, Option], catch_before: float, settings: AdviceSettings) -> pd.DataFrame:
    """A row for each option. `catch_before` is the catch of the year before the advice year."""
    earlier_catches = {
        "catch_change": catch_before,
        "tac_change": settings.previous_tac,
        "advice_change": settings.previous_advice,
    }
    rows = []
    for name, option in options.items():
        row = {"scenario": name, "basis": option.basis, "year": option.year, **option.fishery}
        row["size"] = option.size
        row["next_size"] = option.next_size
        row["size_change"] = _percent_change(option.next_size, option.size)
        for column, earlier in earlier_catches.items():
            if earlier is not None:
                row[column] = _percent_change(option.fishery["catch"], earlier)
        rows.append({**row, **option.risks, "note": option.note, **option.more})
    return pd.DataFrame(rows)


def forecast_table(options: Mapping[str, Option]) -> pd.DataFrame:
    """A row for each option, year and quantity."""
    rows = []
    for name, option in options.items():
        for year, intervals in option.forecast.items():
            rows += [(name, year, quantity, *interval) for quantity, interval in intervals.items()]
    return pd.DataFrame(rows, columns=["scenario", "year", "quantity", "estimate", "low", "high"])


def missed_targets(options: Mapping[str, Option], settings: AdviceSettings) -> list[str]:
    """A warning for each of the user's scenarios that cannot be met."""
    missed = [name for name in settings.scenarios if options[name].first_miss]
    return [f"Scenario '{name}': {options[name].first_miss}." for name in missed]
