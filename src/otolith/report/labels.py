"""The words on axes and over columns, with their units."""

from collections.abc import Mapping

import pandas as pd

from otolith.reference_points.points import is_a_weight, point_label
from otolith.results import Exhibit
from otolith.results.formatting import with_unit
from otolith.results.trajectory import QUANTITIES

Units = Mapping[str, str]
"""By quantity, as `Fit.units` gives them."""

_AXES = {"year": "", "time": "", "fbar": "Mean F", "target_f": "Target F", "biomass_over_K": "Biomass over K"}
_PANELS = {label: quantity for quantity, label in QUANTITIES.items()} | dict.fromkeys(
    (
        "Yield",
        "Equilibrium yield",
        "Equilibrium spawning biomass",
        "Equilibrium total biomass",
        "Surplus production in a year",
    ),
    "catch",
)
_BY_SERIES = ("probability_plots", "catchability", "profile", "priors", "tags")
"""Exhibits whose panels are named for the user's series, or for parameters."""
_ONE_PANEL = {
    "filter_biomass": "Total biomass",
    "cohort_biomass": "Total biomass",
    "recruitment_components": "Recruitment",
}
"""What exhibits without named panels show."""
_WEIGHT_COLUMNS = {"blim_candidates": ["blim"], "candidate_catches": ["blim", "btrigger", "catch"]}


def quantity_label(quantity: str, units: Units) -> str:
    return with_unit(QUANTITIES[quantity], units.get(quantity, ""))


def point_heading(name: str, unit: str) -> str:
    return with_unit(point_label(name), unit if is_a_weight(name) else "")


def axis_label(column: str, units: Units) -> str:
    if column == "ssb":
        return quantity_label("ssb", units)
    words = column.replace("_", " ")
    return _AXES.get(column, words[:1].upper() + words[1:])


def _panel_label(panel: str, units: Units) -> str:
    weight, recruits = units.get("catch", ""), units.get("recruitment", "")
    if panel.endswith(" per recruit"):
        return with_unit(panel, f"{weight} / {recruits}" if weight and recruits and weight != recruits else "")
    return with_unit(panel, units.get(_PANELS.get(panel, ""), ""))


def with_units(name: str, exhibit: Exhibit, units: Units) -> pd.DataFrame:
    """An exhibit's table for showing. The saved one keeps its plain names."""
    table, weight = exhibit.table, units.get("catch", "")
    if name in _ONE_PANEL:
        table = table.assign(panel=_ONE_PANEL[name])
    if "panel" in table and name not in _BY_SERIES:
        return table.replace({"panel": {panel: _panel_label(panel, units) for panel in table.panel.unique()}})
    if name == "forecast_assumptions":
        landed = {part: with_unit(part, weight) for part in ("Landings", "Discards")}
        return table.assign(quantity=[landed.get(label) or _panel_label(label, units) for label in table.quantity])
    if name == "msy_points":
        return table.assign(point=[point_heading(point.lower(), weight) for point in table.point])
    if name == "filled_catch":
        return table.rename(columns={"catch": with_unit("catch", units.get("abundance", ""))})
    return table.rename(columns={column: with_unit(column, weight) for column in _WEIGHT_COLUMNS.get(name, ())})
