"""Starts from the data, so that no stock needs hand-tuning; the search; and what to change if it fails."""

from dataclasses import replace

import numpy as np

from otolith.biology.cohort import f_leaving, numbers_before, split_survivors, survivors_of
from otolith.data import AgeTable, Stock
from otolith.errors import spans
from otolith.models.base import Run
from otolith.models.state_space.equations import Density
from otolith.models.state_space.inputs import log_observations
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.models.state_space.structure import Structure
from otolith.numerics.arrays import Array, bridged
from otolith.numerics.laplace import YearlyFit
from otolith.numerics.parameters import Parameters
from otolith.results import Fit

START_F = 0.3


def estimate(
    settings: StateSpaceSettings, density: Density, inputs: dict[str, Array], stock: Stock, how: Run
) -> tuple[YearlyFit, set[str]]:
    """The optimum, and the names of the parameters that were held only because they have no data."""
    states = _starting_states(density, inputs, stock, how.start)
    parameters = data_scaled(density, inputs, states)
    idle = {parameter.name for parameter in parameters.items if parameter.fixed}
    parameters = parameters.bounded(how.applicable(settings.bounds, parameters))
    parameters = parameters.fixing(how.applicable(settings.fixed, parameters))
    found = density.engine.fit_from(inputs, states, parameters, how.starting_values(parameters), errors=how.errors)
    return found, idle - set(settings.fixed)


def _starting_states(density: Density, inputs: dict[str, Array], stock: Stock, earlier: Fit | None) -> Array:
    """An earlier fit's states serve if they cover these years and belong to the same catch."""
    if earlier is not None and "states" in earlier.optimum and isinstance(earlier.data, Stock):
        states = AgeTable(earlier.data.years[0], 0, earlier.optimum["states"]).on(stock.years)
        change = np.log(stock.catch.values / earlier.data.catch.on(stock.catch.years, stock.catch.ages))
        alike = np.median(np.abs(np.append(change[np.isfinite(change)], 0.0))) < 0.5
        if alike and states.shape[1] == density.structure.size and np.isfinite(states).all():
            return states
    return rough_states(density.structure, inputs)


def rough_states(structure: Structure, inputs: dict[str, Array]) -> Array:
    """A cohort analysis of the catch, with its gaps bridged and a moderate F at the edges."""
    m = inputs["m"]
    fished = [a for a, k in enumerate(structure.f_state) if k is not None]
    catch = np.zeros(m.shape)
    catch[:, fished] = np.exp(bridged(inputs["fleet0"]))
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
    log_f = np.log(np.clip(f_leaving(left, catch, m, "pope"), 1e-5, 2.0))
    by_state = [log_f[:, [state == k for state in structure.f_state]].mean(axis=1) for k in range(len(structure.f_sd))]
    return np.column_stack([np.log(numbers), *by_state])


def data_scaled(density: Density, inputs: dict[str, Array], states: Array) -> Parameters:
    """Start the catchabilities and recruitment at the scale of the states. Fix the parameters that have no data."""
    structure, parameters = density.structure, density.engine.parameters
    moments, _, slopes = density.engine.linearise(density.observation_moments, inputs, states, parameters.start)
    observed = log_observations(structure, inputs)
    seen = np.isfinite(observed)
    errors = (observed - moments[:, : seen.shape[1]])[seen]
    touches = (slopes[np.tile(seen, 2)] != 0).any(axis=0)
    mean_slopes = slopes[:, : seen.shape[1]][seen]
    changes: dict[str, dict[str, float]] = {}
    for number, fleet in enumerate(structure.fleets):
        for name in filter(None, (*fleet.catchability, *fleet.power, *fleet.sd)):
            changes[name] = {"fixed": not touches[parameters.position[name]]}
        for name in filter(None, fleet.catchability):
            if (own := mean_slopes[:, parameters.position[name]] != 0).any():
                changes[name]["start"] = np.exp(errors[own].mean())
        changes |= {
            name: {"fixed": bool(np.isnan(inputs[f"fleet{number}"]).all())} for name in fleet.correlation_parameters
        }
    changes |= {name: {"fixed": not touches[parameters.position[name]]} for name, _ in structure.scaling}
    changes |= _recruitment(density, inputs, states)
    return Parameters(replace(p, **changes.get(p.name, {})) for p in parameters.items)  # type: ignore[arg-type]


def _recruitment(density: Density, inputs: dict[str, Array], states: Array) -> dict[str, dict[str, float]]:
    structure = density.structure
    recruits = float(np.exp(states[:, 0].mean()))
    if structure.recruitment == "constant":
        used = inputs["period"][1:].sum(axis=0)
        return {
            n: {"start": recruits, "fixed": not u} for n, u in zip(structure.recruitment_parameters, used, strict=True)
        }
    if structure.recruitment == "random-walk":
        return {}
    log_ssb = density.engine.linearise(density.reported, inputs, states, density.engine.parameters.start)[0][:, 0]
    ssb = float(np.exp(log_ssb.mean()))
    # Both curves pass through the typical point, at half their slope at the origin.
    beta = (np.log(2) if structure.recruitment == "ricker" else 1.0) / ssb
    return {
        "recruitment_alpha": {"start": 2 * recruits / ssb},
        "recruitment_beta": {"start": beta, "lower": 1e-6 / ssb, "upper": 1e5 / ssb},
    }


def remedy(stock: Stock, found: YearlyFit) -> str:
    """The engine's remedy speaks of parameters. Say first what in these data is likely to be the cause."""
    caught = stock.at("catch", gaps=True) > 0
    causes = []
    if not caught[0, -2:].all() and (full := caught[:, -2:].all(axis=1)).any():
        causes.append(
            f"Nothing fixes the oldest ages in {stock.years[0]}, which have no catch. "
            f"Set data.first_year={stock.years[int(np.argmax(full))]}."
        )
    older = np.array(stock.ages) > stock.ages[int(np.argmax(caught.sum(axis=0)))]
    if (sparse := older & (caught.sum(axis=0) < 0.9 * caught.sum(axis=0).max())).any():
        ages = np.array(stock.ages)[sparse]
        causes = [f"The catch is sparse at ages {spans(ages)}. Set data.plus_group below {ages[0]}."]
    if found.slope is None:
        return " ".join(causes) or "Some ages or years have too few data to fix them. Trim them with the data settings."
    return " ".join([*causes, found.remedy])
