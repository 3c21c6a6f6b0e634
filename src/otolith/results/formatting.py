"""Numbers as people read them."""

import math
from collections.abc import Mapping

import pandas as pd

from otolith.results.trajectory import QUANTITIES

_NO_VALUE = "–"


def figure(value: float | None, digits: int = 3) -> str:
    """A number to about `digits` significant figures, large ones whole and with separators: 0.0123, 4.56, 78,901."""
    if value is None or not math.isfinite(value):
        return _NO_VALUE
    if value == 0:
        return "0"
    # Beyond this range the zeros would be too many to count.
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}"
    power_of_ten = math.floor(math.log10(abs(value)))
    decimals = max(digits - 1 - power_of_ten, 0)
    return f"{value:,.{decimals}f}"


def amount(value: float | None, unit: str, digits: int = 3) -> str:
    """A figure with its unit, if there is one."""
    number = figure(value, digits)
    if not unit or number == _NO_VALUE:
        return number
    # A unit such as "1000 t" would run into the number.
    if unit[0].isdigit():
        return f"{number} x {unit}"
    return f"{number} {unit}"


def with_unit(label: str, unit: str) -> str:
    """The heading of a column or an axis, with its unit in brackets if there is one."""
    if not unit:
        return label
    return f"{label} ({unit})"


def latest_lines(latest: pd.DataFrame, units: Mapping[str, str]) -> list[str]:
    """A line of text for each row of `Fit.latest`, such as "Catch in 2024: 5,310 t (95%: 4,800 to 5,870)"."""
    lines = []
    for quantity, row in latest.iterrows():
        line = f"{QUANTITIES[quantity]} in {row.year:.0f}: {amount(row.estimate, units[quantity])}"
        if math.isfinite(row.low):
            line += f" (95%: {figure(row.low)} to {figure(row.high)})"
        lines.append(line)
    return lines
