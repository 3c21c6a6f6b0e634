"""Starts from the data, so that no stock needs hand-tuning; the search; and what to change if it fails."""

from dataclasses import replace

import numpy as np

from otolith.biology.cohort import f_leaving, numbers_before, split_survivors, survivors_of
from otolith.data import ALL_AGES, CATCH, AgeTable, Stock
from otolith.errors import spans
from otolith.models.base import Run
from otolith.models.state_space.equations import Density
from otolith.models.state_space.inputs import log_observations
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.models.state_space.structure import SMALLEST_SD, Structure
from otolith.numerics.arrays import Array, bridged
from otolith.numerics.laplace import YearlyFit
from otolith.numerics.parameters import Parameters
from otolith.results import Fit
from otolith.results.plausibility import pooling_settings

START_F = 0.3
FEWEST_YEARS = 4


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


def remedy(stock: Stock, structure: Structure, found: YearlyFit) -> str:
    """The likely cause in these data. Failing that, the engine's remedy, which speaks of parameters."""
    cause = repeated_surveys(stock, structure, found) or _sparse_old_ages(stock) or _uncaught_at_the_start(stock)
    if cause:
        return cause
    return "Some ages or years have too few data to fix them." if found.slope is None else found.remedy


def repeated_surveys(stock: Stock, structure: Structure, found: YearlyFit) -> str:
    """Two copies of a survey can both be fitted without error, and the likelihood then has no maximum."""
    exact = {name for name, (value, _) in found.estimates.items() if value < 10 * SMALLEST_SD}
    seen = {
        fleet.name: stock.survey(fleet.name).index.on(stock.years, range(ALL_AGES, stock.ages.stop)) > 0
        for fleet in structure.fleets[1:]
        if exact.intersection(fleet.sd)
    }
    seen_twice = sum(seen.values()) > 1
    surveys = [f"'{name}'" for name, cells in seen.items() if (cells & seen_twice).any()]
    if not surveys:
        return ""
    return (
        f"The surveys {', '.join(surveys)} are fitted exactly, as happens when one repeats another. "
        "Leave out the repeats with data.drop_surveys."
    )


def _sparse_old_ages(stock: Stock) -> str:
    ages, years_caught = np.array(stock.ages), (stock.at(CATCH, gaps=True) > 0).sum(axis=0)
    sparse = ages[(ages > ages[years_caught.argmax()]) & (years_caught < 0.9 * years_caught.max())]
    if not sparse.size or sparse[0] - 1 <= ages[0]:
        return ""
    return f"The catch is sparse at age {spans(sparse)}. Set {pooling_settings(stock, sparse[0] - 1)}."


def _uncaught_at_the_start(stock: Stock) -> str:
    """The first year's state has no prior, so only a catch can tell its oldest two ages apart."""
    oldest_caught = (stock.at(CATCH, gaps=True)[:, -2:] > 0).all(axis=1)
    first = int(oldest_caught.argmax())
    if first == 0 or len(stock.years) - first < FEWEST_YEARS:
        return ""
    return (
        f"Nothing fixes the oldest ages in {stock.years[0]}, which have no catch. "
        f"Set data.first_year={stock.years[first]}."
    )
