"""What catch fleets, processes of biology, components and tags add to a fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from otolith.data import AgeTable, Stock
from otolith.data.fleets import weighted_mean
from otolith.data.survey import COMPONENT
from otolith.models.state_space import fisheries, fishing, processes, tags
from otolith.models.state_space.equations import Density
from otolith.models.state_space.layout import Process, Structure
from otolith.numerics.arrays import Z95, Array
from otolith.numerics.laplace import YearlyFit
from otolith.results import AgeState, Exhibit, Trajectory
from otolith.results.exhibit import by_title


def observations(structure: Structure, stock: Stock, inputs: dict[str, Array]) -> int:
    """How many are fitted beside the catch and surveys."""
    count = sum(int(np.isfinite(inputs[f"seen[{process.name}]"]).sum()) for process in structure.processes)
    return count + len(tags.Releases(structure, stock).counts) if structure.tag_types else count


def also_in_likelihood(structure: Structure) -> dict[str, str]:
    """A statistic naming the densities beside those of the fleets. Fits that differ in them have no common AIC."""
    parts = [process.name for process in structure.processes]
    parts += [
        name for name, used in (("tags", structure.tag_types), ("first year", structure.first_year_density)) if used
    ]
    return {"also_in_likelihood": ", ".join(parts)} if parts else {}


def natural_mortality(structure: Structure, stock: Stock, states: Array) -> AgeTable | None:
    values = processes.tables(structure, states).get("natural_mortality")
    return None if values is None else AgeTable(stock.years[0], stock.ages[0], values)


def _values(found: YearlyFit) -> dict[str, float]:
    return {name: estimate.estimate for name, estimate in found.estimates.items()}


def _f_by_fleet(structure: Structure, inputs: dict[str, Array], states: Array) -> Array:
    """By fleet, year and age."""
    rates = np.exp(states[:, structure.places["log_f"]]) * inputs["fishing"][:, None]
    f = np.zeros((len(structure.fisheries), len(states), len(structure.ages)))
    for own, fishery in zip(f, structure.fisheries, strict=True):
        own[:, fishery.fished] = rates[:, [k for k in fishery.f_state if k is not None]]
    return f


def terminal(
    state: AgeState, structure: Structure, stock: Stock, inputs: dict[str, Array], found: YearlyFit
) -> AgeState:
    """Estimated tables go by the names of their processes."""
    if any(structure.n_shift) and state.process_sd is not None:
        state = replace(state, process_mean=np.array(structure.n_shift) * state.process_sd**2)
    states, biology, covariances = found.states.reshape(-1, structure.size), {}, {}
    for process in structure.processes:
        ahead, covariances[process.name] = _projected(process, structure, found)
        field = np.vstack([states[:-1, structure.places[process.name]], ahead])
        biology[process.name] = AgeTable(stock.years[0], stock.ages[0], processes.natural(process, field))
    if structure.apart:
        f = _f_by_fleet(structure, inputs, states)
        tables = [AgeTable(stock.years[0], stock.ages[0], own) for own in f]
        state = replace(state, fleet_f={own.name: t for own, t in zip(structure.fisheries, tables, strict=True)})
        shares = np.array([own.at("f_before_spawning") for own in fisheries.as_stocks(stock, apart=True)])
        biology["f_before_spawning"] = tables[0].with_values(weighted_mean(shares, f))
    steps = fishing.step_covariance(structure, _values(found))
    return replace(state, biology=biology, biology_covariance=covariances, f_step_covariance=steps)


def _projected(process: Process, structure: Structure, found: YearlyFit) -> tuple[Array, Array]:
    ages = len(structure.ages)
    last = found.states.size - structure.size + np.r_[structure.places[process.name]]
    means = [found.parameters.position[name] for name in process.means]
    in_states, in_parameters = np.zeros((2 * ages, found.states.size)), np.zeros((2 * ages, len(found.theta)))
    in_states[np.arange(ages), last] = in_parameters[ages + np.arange(ages), means] = 1.0
    start = np.append(found.states[last], found.theta[means])
    return processes.projected(process, start, found.covariance_of(in_states, in_parameters), _values(found))


def exhibits(density: Density, stock: Stock, inputs: dict[str, Array], found: YearlyFit) -> dict[str, Exhibit]:
    structure, shown = density.structure, dict[str, Exhibit]()
    if structure.apart:
        shown |= _of_fleets(density, stock, inputs, found)
    if structure.processes:
        states, errors = found.smoothed()
        for process in structure.processes:
            part = structure.places[process.name]
            key = "".join(c if c.isalnum() else "_" for c in f"{process.name} process")
            shown[key] = _of_process(process, stock, inputs, states[:, part], errors[:, part])
    if structure.component_sd:
        names = [fleet.name for fleet in structure.fleets if fleet.measure == COMPONENT]
        logs, errors = found.yearly(density.component_shares)
        shares = np.where(inputs["component_idle"][:, None] > 0, np.nan, np.exp(logs))
        table = _lines(stock, shares, errors, names, ["Share of SSB"] * len(names))
        shown["spawning_components"] = Exhibit(
            "Spawning components", table.assign(high=table.high.clip(upper=1)), "lines"
        )
    if structure.tag_types:
        shown["tags"] = tags.Releases(structure, stock).exhibit(found.states, _values(found))
    return shown


def _lines(stock: Stock, values: Array, log_se: Array, series: list[str], panels: list[str]) -> pd.DataFrame:
    frames = [
        Trajectory.lognormal(stock.years[0], values[:, i], log_se[:, i]).frame().assign(series=name, panel=panel)
        for i, (name, panel) in enumerate(zip(series, panels, strict=True))
    ]
    return pd.concat(frames, ignore_index=True)


def _of_fleets(density: Density, stock: Stock, inputs: dict[str, Array], found: YearlyFit) -> dict[str, Exhibit]:
    structure = density.structure
    names = [fishery.name for fishery in structure.fisheries]
    logs, log_se = found.yearly(density.by_fishery)
    values = np.where(logs < -600, 0.0, np.exp(logs)) * inputs["fishing"][:, None]
    values[inputs["has_catch_weight"] == 0, len(names) :] = np.nan
    quantities = by_title(["fbar", "catch"])
    panels = [panel for panel in quantities for _ in names]
    by_year = _lines(stock, values, log_se, names + names, panels)
    f = _f_by_fleet(structure, inputs, found.states.reshape(-1, structure.size))
    index = pd.MultiIndex.from_product([names, stock.years, stock.ages], names=["fleet", "year", "age"])
    at_age = pd.DataFrame({"estimate": f.ravel()}, index=index).reset_index()
    return {
        "fleets": Exhibit("F and catch by fleet", by_year, "lines", panel_quantities=quantities),
        "fishing_mortality_by_fleet": Exhibit("F by fleet and age", at_age, "file"),
    }


def _of_process(process: Process, stock: Stock, inputs: dict[str, Array], field: Array, se: Array) -> Exhibit:
    seen, title = inputs[f"seen[{process.name}]"], process.name.replace("_", " ").capitalize()
    columns = {
        "estimate": processes.natural(process, field),
        "low": processes.natural(process, field - Z95 * se),
        "high": processes.natural(process, field + Z95 * se),
        "observed": 0.5 + (seen - 0.5) / processes.SQUEEZE if process.kind == "maturity" else np.exp(seen),
    }
    years, ages = np.meshgrid(stock.years, [f"Age {age}" for age in stock.ages], indexing="ij")
    table = pd.DataFrame({"year": years.ravel(), **{k: v.ravel() for k, v in columns.items()}, "series": ages.ravel()})
    caption = "Points are the table's values. The estimates replace them in the fit and the forecast."
    return Exhibit(f"{title} as a process", table.assign(panel=title), "lines", caption)
