"""Numbers as people read them."""

import math


def figure(value: float | None, digits: int = 3) -> str:
    """A number to about `digits` significant figures, large ones whole and with separators."""
    if value is None or not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
