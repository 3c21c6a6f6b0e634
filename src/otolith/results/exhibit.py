"""Tables that say how they are to be shown, and those that several models share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from otolith.data import AgeTable
from otolith.numerics.arrays import Array
from otolith.numerics.curvature import correlation
from otolith.results.trajectory import QUANTITIES, Trajectory

PER_RECRUIT = "weight_per_recruit"
"""The quantity of a yield or a biomass per recruit."""


@dataclass(frozen=True, eq=False)
class Exhibit:
    """A table that only some models have. It is saved as NAME.csv, and the report shows it as `show` says.

    - "table": as it is.
    - "file": not in the report.
    - "lines": the first column is x, then `estimate` and optionally `low`, `high`, `series`, `panel`, and
      `observed` for points. A row with text in `mark` is a vertical line of that name in every panel.
      A column `level` gives a horizontal line. Points are named by a column `label`, or by `year`.
    - "ages": `year`, `age` and `estimate`, drawn along both.
    - "deviations": the same as bubbles, with their `biomass`.
    - "bars": the first column holds labels and the second values.
    - "matrix": the first column holds labels and the others a correlation matrix, drawn in colour.
    - "pairs": every column after the first is plotted against every other.
    - "kobe": `year`, then biomass and F, each relative to its reference point. Optionally `size_log_se`, `f_log_se`
      and `correlation` give the last row's uncertainty.

    The table has a default index, and columns of numbers, booleans or text.

    The table's own labels have no units. The report adds them wherever the exhibit says which quantity a part of it
    is in: one of `QUANTITIES`, or `PER_RECRUIT`.

    Attributes:
        estimate_label: what `estimate` is, in a figure without a column `panel`. It is the title of the only panel.
        panel_quantities: the quantity of a panel, by its title.
        column_quantities: the quantity of a column, by its name.
        row_quantities: the quantity of a row, by its label in the first column.
    """

    title: str
    table: pd.DataFrame
    show: Literal["table", "file", "lines", "ages", "deviations", "bars", "matrix", "pairs", "kobe"] = "table"
    caption: str = ""
    _: KW_ONLY
    estimate_label: str = ""
    panel_quantities: Mapping[str, str] = field(default_factory=dict)
    column_quantities: Mapping[str, str] = field(default_factory=dict)
    row_quantities: Mapping[str, str] = field(default_factory=dict)


def by_title(quantities: Iterable[str]) -> dict[str, str]:
    """The quantities of panels or rows that bear their usual titles, such as {"Mean F": "fbar"}."""
    return {QUANTITIES[quantity]: quantity for quantity in quantities}


def lines_of(quantity: str, title: str, table: pd.DataFrame, caption: str = "") -> Exhibit:
    """A line chart with one panel, which shows this quantity under its usual title."""
    label = QUANTITIES[quantity]
    return Exhibit(title, table, "lines", caption, estimate_label=label, panel_quantities={label: quantity})


def stacked(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """These columns of the frames, one under another. With no frames, the columns are still there."""
    if not frames:
        return pd.DataFrame(columns=columns)
    return pd.concat(frames, ignore_index=True)[columns]


def by_year_and_age(table: AgeTable, **more: Array) -> pd.DataFrame:
    """A long table of the cells that have a value: year, age, estimate, and a column for each array in `more`."""
    known = np.isfinite(table.values)
    rows, columns = np.nonzero(known)
    cells = {"year": rows + table.first_year, "age": columns + table.first_age, "estimate": table.values[known]}
    for name, values in more.items():
        cells[name] = values[known]
    return pd.DataFrame(cells)


def correlation_exhibit(names: Sequence[str], covariance: Array) -> Exhibit:
    """The correlations between parameters. Those held, or on a bound, have no variance and are left out."""
    has_variance = np.diag(covariance) > 0
    labels = [name for name, is_kept in zip(names, has_variance, strict=True) if is_kept]
    correlations = correlation(covariance[np.ix_(has_variance, has_variance)])
    table = pd.DataFrame(correlations, columns=labels)
    table.insert(0, "parameter", labels)
    caption = "Values near 1 or −1 mark parameters that the data cannot tell apart."
    return Exhibit("Parameter correlations", table, "matrix", caption)


def interval_exhibits(numbers: AgeTable, numbers_se: Array, f: AgeTable, f_se: Array) -> dict[str, Exhibit]:
    """Long tables of N and F with 95% intervals, from the standard errors of their logarithms by year and age."""
    return {
        "numbers_intervals": _interval_exhibit("Numbers", numbers, numbers_se),
        "fishing_mortality_intervals": _interval_exhibit("Fishing mortality", f, f_se),
    }


def _interval_exhibit(quantity: str, table: AgeTable, log_se: Array) -> Exhibit:
    log_se = log_se[: len(table.years)]  # the errors may run a year past the table
    cells = Trajectory.lognormal(table.first_year, table.values, log_se)
    long_table = by_year_and_age(table, se=cells.se, low=cells.low, high=cells.high)
    return Exhibit(f"{quantity} at age, with 95% intervals", long_table, "file")
