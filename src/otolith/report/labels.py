"""The words on axes and over columns, with their units."""

from collections.abc import Mapping

import pandas as pd

from otolith.reference_points.points import is_a_weight, point_label
from otolith.results import Exhibit
from otolith.results.exhibit import PER_RECRUIT
from otolith.results.formatting import with_unit
from otolith.results.trajectory import QUANTITIES

Units = Mapping[str, str]
"""By quantity, as `Fit.units` gives them."""

_AXES = {"year": "", "time": "", "target_f": "Target F", "biomass_over_K": "Biomass over K"}


def unit_of(quantity: str | None, units: Units) -> str:
    """Empty if there is no quantity, if it has no unit, or if the data do not state one."""
    if quantity is None:
        return ""
    if quantity != PER_RECRUIT:
        return units.get(quantity, "")
    weight = units.get("catch", "")
    recruits = units.get("recruitment", "")
    # A model without ages counts its recruits by weight, and then the units cancel.
    if weight and recruits and weight != recruits:
        return f"{weight} / {recruits}"
    return ""


def quantity_label(quantity: str, units: Units) -> str:
    return with_unit(QUANTITIES[quantity], unit_of(quantity, units))


def point_heading(name: str, unit: str) -> str:
    return with_unit(point_label(name), unit if is_a_weight(name) else "")


def axis_label(exhibit: Exhibit, units: Units) -> str:
    """The label of a line chart's x axis, which is the first column of its table."""
    column = str(exhibit.table.columns[0])
    words = column.replace("_", " ")
    label = QUANTITIES.get(column) or _AXES.get(column, words[:1].upper() + words[1:])
    return with_unit(label, unit_of(exhibit.column_quantities.get(column), units))


def with_units(exhibit: Exhibit, units: Units) -> pd.DataFrame:
    """An exhibit's table for showing, with units in its labels. The saved one keeps its plain names."""

    def labels(quantities: Mapping[str, str]) -> dict[str, str]:
        return {label: with_unit(label, unit_of(quantity, units)) for label, quantity in quantities.items()}

    table = exhibit.table
    if exhibit.show == "lines" and exhibit.estimate_label:
        table = table.assign(panel=exhibit.estimate_label)
    if exhibit.panel_quantities:
        table = table.replace({"panel": labels(exhibit.panel_quantities)})
    if exhibit.row_quantities:
        table = table.replace({table.columns[0]: labels(exhibit.row_quantities)})
    # A figure finds its columns by their names, so only a table has them renamed.
    if exhibit.show == "table":
        table = table.rename(columns=labels(exhibit.column_quantities))
    return table
