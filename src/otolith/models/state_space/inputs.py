"""The stock as the arrays that the density reads, a row per year."""

import numpy as np

from otolith.data import CATCH, Stock
from otolith.data.table import name_cells
from otolith.errors import spans
from otolith.models.state_space import weights
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.models.state_space.structure import OF_THE_CATCH, OF_THE_FISHERY, Structure
from otolith.numerics.arrays import Array


def scaled_cells(structure: Structure) -> list[tuple[str, int]]:
    """Each pair of a catch multiplier and an age that it applies to in some year."""
    return [(name, age) for name, cells in structure.scaling for age in sorted({age for _, age in cells})]


def _zero_catch_years(stock: Stock) -> list[int]:
    """The years with a catch of 0 at every age that is ever caught."""
    catch = stock.at(CATCH, gaps=True)[:, stock.has_catch()]
    return [year for year, row in zip(stock.years, catch, strict=True) if (row == 0).all()]


def _fishing(settings: StateSpaceSettings, stock: Stock) -> Array:
    """By year, 1 if the fishery is open and 0 if it is closed. After the last catch it stays as it was."""
    closed = _zero_catch_years(stock) if settings.zero_catch_years == "closed" else []
    return np.where(np.isin(np.minimum(stock.years, stock.caught_years[-1]), closed), 0.0, 1.0)


def yearly_inputs(structure: Structure, settings: StateSpaceSettings, stock: Stock) -> dict[str, Array]:
    """Observations are logs under "fleet0", "fleet1" and so on. Zero and missing values are NaN."""
    years = np.array(stock.years)
    rows = np.arange(len(years))
    m, weight = stock.at("natural_mortality"), stock.at("stock_weight")
    spawning = np.hstack([m, *stock.spawning()])
    inputs = {"m": m, "weight": weight, "spawning": spawning, "later": (rows > 0) * 1.0}
    fishing, before = _fishing(settings, stock), np.maximum(rows - 1, 0)
    inputs |= {"fishing": fishing, "previous_m": m[before], "previous_fishing": fishing[before]}
    if structure.recruitment == "constant":
        periods = np.searchsorted(settings.recruitment_breaks, years)
        inputs["period"] = np.equal.outer(periods, range(len(structure.recruitment_parameters))) * 1.0
    elif structure.recruitment != "random-walk":
        born = np.maximum(rows - structure.ages[0], 0)
        inputs |= {"parents": spawning[born], "parents_fishing": fishing[born]}
    if structure.scaling:
        cells = {name: set(group) for name, group in structure.scaling}
        inputs["scaled"] = np.column_stack(
            [[(year, age) in cells[name] for year in stock.years] for name, age in scaled_cells(structure)]
        )
    fished = np.array([state is not None for state in structure.f_state])
    catch_weight = np.where(fished, stock.at("catch_weight", gaps=True), 0.0)
    landed = np.prod([np.maximum(stock.at(k, gaps=True), 0) for k in ("landed_fraction", "landing_weight")], axis=0)
    usable = {}
    for name, values in (("catch_weight", catch_weight), ("landed_weight", np.where(fished, landed, 0.0))):
        usable[name] = np.isin(years, stock.catch.years) & (values >= 0).all(axis=1) & (values > 0).any(axis=1)
        inputs[name] = np.where(usable[name][:, None], values, 1.0)  # any positive value keeps the logarithm finite
    inputs["has_catch_weight"] = usable["catch_weight"] * 1.0
    series = stock.series()
    for number, fleet in enumerate(structure.fleets):
        values = series[fleet.name].on(stock.years, fleet.ages)
        if fleet.measure in OF_THE_CATCH:
            values[~usable["landed_weight" if fleet.measure == "total-landings" else "catch_weight"]] = np.nan
        if fleet.measure in OF_THE_FISHERY:
            values[fishing == 0] = np.nan
        inputs[f"fleet{number}"] = np.log(np.where(values > 0, values, np.nan))
        if fleet.weighted:
            inputs[f"sd_estimated[{fleet.name}]"], inputs[f"sd_shift[{fleet.name}]"] = weights.as_inputs(
                weights.supplied(stock, fleet.name, fleet.ages),
                are_variances=fleet.name in settings.weights_are_variances,
            )
    return inputs


def log_observations(structure: Structure, inputs: dict[str, Array]) -> Array:
    """All fleets' columns side by side."""
    return np.hstack([inputs[f"fleet{number}"] for number in range(len(structure.fleets))])


def dropped_values(structure: Structure, stock: Stock, inputs: dict[str, Array]) -> list[str]:
    """A warning for each series with values that the likelihood leaves out."""
    notes, series, closed = [], stock.series(), inputs["fishing"] == 0
    if closed.any():
        notes.append(
            f"The catch is 0 at every age in {spans(_zero_catch_years(stock))}, so the fishery is taken as closed, "
            "with F = 0. If that catch is unknown, set state-space.zero_catch_years=missing."
        )
    elif zero_years := _zero_catch_years(stock):
        notes.append(
            f"The catch is 0 at every age in {spans(zero_years)}, yet is fitted as unknown, with fishing as usual. "
            "If the fishery was closed, set state-space.zero_catch_years=closed."
        )
    if weighted := [f"'{fleet.name}'" for fleet in structure.fleets if fleet.weighted]:
        notes.append(
            f"The supplied observation weights of {', '.join(weighted)} are used. They are relative precisions, "
            "except in fleets that state-space.weights_are_variances names."
        )
    for number, fleet in enumerate(structure.fleets):
        values = series[fleet.name].on(stock.years, fleet.ages)
        if fleet.measure in OF_THE_FISHERY:
            values[closed] = np.nan
        if zeros := int((values == 0).sum()):
            notes.append(
                f"{zeros} zero value{'s' * (zeros > 1)} of '{fleet.name}' count as missing, having no logarithm."
            )
        if (lost := (values > 0) & np.isnan(inputs[f"fleet{number}"])).any():
            cells = name_cells(lost, stock.years, fleet.ages)
            notes.append(f"'{fleet.name}' is not used in {cells}: it needs that year's catch weights.")
    unfished = [age for age, state in zip(structure.ages, structure.f_state, strict=True) if state is None]
    if (series[CATCH].on(stock.years, unfished) > 0).any():
        notes.append(f"Ages {spans(unfished)} are set as unfished, so their catch is not used.")
    return notes
