"""Starts from the data, so that no stock needs hand-tuning, and the search."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from otolith.biology.cohort import f_leaving, numbers_before, split_survivors, survivors_of
from otolith.data import AgeTable, Stock
from otolith.errors import InputError, suggest
from otolith.models.base import Run
from otolith.models.state_space import components, first_year, fishing, processes, recruitment, tags
from otolith.models.state_space.equations import Density
from otolith.models.state_space.inputs import log_observations
from otolith.models.state_space.layout import SUM, Structure
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.models.state_space.structure import linked_sd
from otolith.numerics.arrays import Array, bridged
from otolith.numerics.laplace import YearlyFit
from otolith.numerics.parameters import Parameters
from otolith.results import Fit
from otolith.settings import SettingError

START_F = 0.3
MOST_ADDED_YEARS = 5
STALLING_SD = 0.003
CORNER_WIDTHS = (0.3, 0.1, 0.03, 0.0)


def estimate(
    settings: StateSpaceSettings, density: Density, inputs: dict[str, Array], stock: Stock, how: Run
) -> tuple[YearlyFit, set[str]]:
    """The optimum, and the names of the parameters that were held only because they have no data."""
    states = _starting_states(density, inputs, stock, how.start)
    parameters = data_scaled(density, inputs, stock, states)
    idle = {parameter.name for parameter in parameters.items if parameter.fixed}
    for name in how.applicable(settings.start, parameters):
        if name not in parameters.position:
            raise SettingError("start", f"there is no parameter '{name}'. {suggest(name, parameters.names)}")
    parameters = parameters.starting_at(settings.start)
    if how.start is not None:  # these have no usual size, so an earlier estimate is the best start however large
        unscaled = linked_sd(density.structure)
        parameters = parameters.starting_at({n: e.estimate for n, e in how.start.estimates.items() if n in unscaled})
    parameters = parameters.with_priors(settings.priors, strict=how.start is None)
    parameters = parameters.bounded(how.applicable(settings.bounds, parameters))
    parameters = parameters.fixing(how.applicable(settings.fixed, parameters))
    for process in density.structure.processes:
        field = states[:, density.structure.places[process.name]]
        if (alone := processes.fitted_alone(process, stock, inputs, field, parameters)).slope is not None:
            field[:] = alone.states.reshape(field.shape)
            parameters = parameters.starting_at({name: own.estimate for name, own in alone.estimates.items()})
    search = partial(
        density.engine.fit_from,
        parameters=parameters,
        further=density.further_terms(stock, inputs),
        tolerance=how.tolerance,
    )
    theta = how.starting_values(parameters)
    if "rounding" in inputs:
        return _round_the_corner(search, inputs, states, theta, how.errors), idle - set(settings.fixed)
    found = search(inputs, states, theta=theta, errors=how.errors)
    if not found.converged and found.slope is not None:
        found = _clear_of_rounding(search, found, density.structure, how.errors)
    return found, idle - set(settings.fixed)


def _clear_of_rounding(
    search: Callable[..., YearlyFit], found: YearlyFit, structure: Structure, errors: bool
) -> YearlyFit:
    """Where the SD of closely correlated steps in F tends to zero, rounding takes over. It ends on a higher bound."""
    parameters = found.parameters
    free = {name for name in structure.f_sd if parameters.free[parameters.position[name]]}
    tiny = sorted(name for name in free if found.estimates[name].estimate < STALLING_SD)
    if not tiny:
        return found
    held = parameters.fixing(dict.fromkeys(tiny, STALLING_SD))
    theta = np.where(held.free, found.theta, held.start)
    again = search(found.data, found.states, parameters=held, theta=theta, errors=errors)
    if not (again.converged and again.objective < found.objective + 0.01):
        return found
    return replace(again, parameters=parameters, at_bound=(*again.at_bound, *tiny))


def _round_the_corner(
    search: Callable[..., YearlyFit], inputs: dict[str, Array], states: Array, theta: Array, errors: bool
) -> YearlyFit:
    """A hockey stick is sharpened by steps. If a year ends on the corner, the sharpest fit that converged stays."""
    found = None
    for width in CORNER_WIDTHS:
        sharper = search(inputs | {"rounding": np.full(len(inputs["later"]), width)}, states, theta=theta, errors=False)
        if sharper.converged:
            found, states, theta = sharper, sharper.states, sharper.theta
        elif found is not None:
            break
    if found is None:
        return sharper
    return search(found.data, states, theta=theta, errors=True) if errors else found


def _starting_states(density: Density, inputs: dict[str, Array], stock: Stock, earlier: Fit | None) -> Array:
    """An earlier fit's states serve if they belong to the same catch, and lack at most a few of the last years."""
    if earlier is not None and "states" in earlier.optimum and isinstance(earlier.data, Stock):
        states = AgeTable(earlier.data.years[0], 0, earlier.optimum["states"]).on(stock.years)
        added = stock.years[-1] - earlier.data.years[-1]
        if 0 < added <= min(MOST_ADDED_YEARS, len(states) - 1):
            states[-added:] = states[-added - 1]
        change = np.log(stock.catch.values / earlier.data.catch.on(stock.catch.years, stock.catch.ages))
        alike = np.median(np.abs(np.append(change[np.isfinite(change)], 0.0))) < 0.5
        if alike and states.shape[1] == density.structure.size and np.isfinite(states).all():
            return states
    return rough_states(density.structure, inputs)


def _rough_catches(structure: Structure, inputs: dict[str, Array]) -> Array:
    """By catch fleet, year and age, with the gaps bridged, and scaled to any sum that is known."""
    catches = np.zeros((len(structure.fisheries), len(inputs["later"]), len(structure.ages)))
    for number, fishery in enumerate(structure.fisheries):
        logs = inputs[f"fleet{number}"]
        if np.isnan(logs).all():
            raise InputError(f"'{fishery.name}' has no catch at the ages that it fishes.")
        catches[number][:, fishery.fished] = np.exp(bridged(logs))
    last = structure.fleets[-1]
    if last.measure == SUM:
        parts, at = list(last.fisheries), np.subtract(last.ages, structure.ages[0])
        factor = np.ones(catches.shape[1:])
        factor[:, at] = np.exp(inputs[f"fleet{len(structure.fleets) - 1}"]) / catches[parts].sum(axis=0)[:, at]
        catches[parts] *= np.nan_to_num(factor, nan=1.0)
    return catches


def rough_states(structure: Structure, inputs: dict[str, Array]) -> Array:
    """A cohort analysis of the catch, with a moderate F at the edges. Processes start at their tables."""
    states, m = np.zeros((len(inputs["later"]), structure.size)), inputs.get("natural_mortality")
    for process in structure.processes:
        states[:, structure.places[process.name]] = field = processes.rough_field(process, inputs)
        m = np.exp(field) if process.kind == "natural_mortality" else m
    assert m is not None
    if structure.component_sd:
        states[:, structure.places["components"]] = components.rough_logits(structure, inputs)
    fished, catches = structure.fished, _rough_catches(structure, inputs)
    catch = catches.sum(axis=0)
    share = catch.mean(axis=0) / catch.mean(axis=0).max()
    edge_f = START_F * np.maximum(np.maximum.accumulate(share), 0.01)
    edge_catch = np.where(catch > 0, catch, catch[:, fished].min(axis=1, keepdims=True))
    edge_catch[:, : fished[0]] = catch.max(axis=1, keepdims=True) / 50
    left = survivors_of(edge_catch, edge_f, m, "pope")
    numbers = np.empty(m.shape)
    for year in range(len(m) - 1, -1, -1):
        if year < len(m) - 1:
            left[year, :-1] = numbers[year + 1, 1:]
            if structure.plus_group:
                left[year, -2:] = split_survivors(
                    numbers[year + 1, -1], edge_catch[year, -2:], m[year, -2:], np.ones(2), "pope"
                )
        numbers[year] = numbers_before(left[year], catch[year], m[year], "pope")
    f = np.clip(f_leaving(left, catch, m, "pope"), 1e-5, 2.0)
    log_f = np.log(
        np.hstack(
            [
                (f * own)[:, fishery.fished] / catch[:, fishery.fished]
                for fishery, own in zip(structure.fisheries, catches, strict=True)
            ]
        )
    )
    state_of = np.array([fishery.f_state[a] for fishery in structure.fisheries for a in fishery.fished])
    by_state = [log_f[:, state_of == k].mean(axis=1) for k in range(len(structure.f_labels))]
    states[:, : structure.places["log_f"].stop] = np.column_stack([np.log(numbers), *by_state])
    return states


def data_scaled(density: Density, inputs: dict[str, Array], stock: Stock, states: Array) -> Parameters:
    """Start the catchabilities and recruitment at the scale of the states. Fix the parameters that have no data."""
    structure = density.structure
    parameters = density.engine.parameters.starting_at(components.starts(structure, inputs))
    moments, _, slopes = density.engine.linearise(density.observation_moments, inputs, states, parameters.start)
    observed = log_observations(structure, inputs)
    seen = np.isfinite(observed)
    errors = (observed - moments[:, : seen.shape[1]])[seen]
    touches = (slopes[np.tile(seen, 2)] != 0).any(axis=0)
    mean_slopes = slopes[:, : seen.shape[1]][seen]
    changes: dict[str, dict[str, float]] = {}
    for fleet in structure.fleets:
        of_variance = (*fleet.sd, *fleet.link, *fleet.extra_sd, fleet.total_sd)
        for name in filter(None, (*fleet.catchability, *fleet.power, *fleet.periods, *of_variance)):
            changes[name] = {"fixed": not touches[parameters.position[name]]}
        for name in filter(None, fleet.catchability):
            if (own := mean_slopes[:, parameters.position[name]] != 0).any():
                changes[name]["start"] = np.exp(errors[own].mean())
    changes |= {name: {"fixed": True} for name in _unseen_dispersions(structure, inputs)}
    changes |= {name: {"fixed": not touches[parameters.position[name]]} for name, _ in structure.scaling}
    changes |= _recruitment(density, inputs, states)
    changes |= {name: {"start": start} for name, start in _at_the_states(structure, stock, states).items()}
    return Parameters(replace(p, **changes.get(p.name, {})) for p in parameters.items)  # type: ignore[arg-type]


def _unseen_dispersions(structure: Structure, inputs: dict[str, Array]) -> set[str]:
    """Correlations of fleets that have no data or a supplied matrix for all, and the errors of empty columns."""
    is_seen = []
    for number, fleet in enumerate(structure.fleets):
        years = np.isfinite(inputs[f"fleet{number}"]).any(axis=1)
        if fleet.has_matrices:
            years &= np.isnan(inputs[f"correlation[{fleet.name}]"][:, 0])
        is_seen += [(name, years.any()) for name in fleet.correlation_parameters]
    for process in structure.processes:
        is_seen += zip(
            process.observation_sd, np.isfinite(inputs[f"seen[{process.name}]"]).sum(axis=0) > 0, strict=True
        )
    return {name for name, _ in is_seen} - {name for name, seen in is_seen if seen}


def _at_the_states(structure: Structure, stock: Stock, states: Array) -> dict[str, float]:
    log_n, log_f = (states[:, structure.places[name]] for name in ("log_n", "log_f"))
    starts = fishing.starts(structure, log_f)
    starts |= zip(first_year.n_names(structure), np.exp(log_n[0]), strict=False)
    starts |= zip(first_year.f_names(structure), np.exp(log_f[0]), strict=False)
    for process in structure.processes:
        starts |= processes.starts(process, states[:, structure.places[process.name]])
    return starts | tags.Releases(structure, stock).starts(states) if structure.tag_types else starts


def _recruitment(density: Density, inputs: dict[str, Array], states: Array) -> dict[str, dict[str, float]]:
    structure = density.structure
    recruits = float(np.exp(states[:, 0].mean()))
    if structure.recruitment == "constant":
        used = inputs["period"][1:].sum(axis=0)
        return {
            n: {"start": recruits, "fixed": not u} for n, u in zip(structure.recruitment_parameters, used, strict=True)
        }
    if not structure.follows_spawners:
        return {"median_recruitment": {"start": recruits}}
    log_ssb = density.engine.linearise(density.reported, inputs, states, density.engine.parameters.start)[0][:, 0]
    return recruitment.curve_starts(structure, float(np.exp(log_ssb.mean())), recruits)
