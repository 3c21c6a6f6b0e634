"""Numbers as people read them."""

import math

import pandas as pd

from otolith.results.parts import QUANTITIES


def figure(value: float | None, digits: int = 3) -> str:
    """A number to about `digits` significant figures, large ones whole and with separators."""
    if value is None or not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def latest_lines(latest: pd.DataFrame) -> list[str]:
    """`Fit.latest` in words."""
    return [
        f"{QUANTITIES[quantity]} in {row.year:.0f}: {figure(row.estimate)}"
        + f" (95%: {figure(row.low)} to {figure(row.high)})" * math.isfinite(row.low)
        for quantity, row in latest.iterrows()
    ]
