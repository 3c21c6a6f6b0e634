"""Surveys of spawning components, each of which holds a share of SSB that follows a random walk."""

import casadi as ca
import numpy as np

from otolith.data import Stock
from otolith.data.survey import COMPONENT
from otolith.errors import spans
from otolith.models.state_space import correlated
from otolith.models.state_space.groups import Grouping
from otolith.models.state_space.layout import Data, Fleet, Structure, sd_parameter, working
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.models.state_space.year import Year
from otolith.numerics.arrays import LOG_2PI, Array, Value, bridged, exp, log
from otolith.numerics.laplace.model import Values
from otolith.numerics.parameters import Parameter

CORRELATION = "component_correlation"


def step_sd(settings: StateSpaceSettings, stock: Stock, strict: bool) -> tuple[str, ...]:
    """Shares are relative to the first component's, which so has no steps."""
    names = [survey.name for survey in stock.surveys if survey.measure == COMPONENT][1:]
    grouping = Grouping("component_step_sd", [(name, -1) for name in names], strict)
    found = grouping.names("component_step_sd", grouping.completed(settings.component_step_sd, lambda cell: cell))
    return tuple(found[name, -1] for name in names)


def parameters(structure: Structure) -> list[Parameter]:
    surveys = [fleet for fleet in structure.fleets if fleet.measure == COMPONENT]
    found = []
    for survey, name in zip(surveys[1:], structure.component_sd, strict=True):
        found.append(sd_parameter(name, 0.3, facts=survey.facts("component_step_sd")))
    if len(structure.component_sd) > 1:
        lowest = -0.9999 / (len(structure.component_sd) - 1)
        found.append(Parameter(CORRELATION, 0.3, "tanh", lowest, 0.99999, dispersion=True))
    for survey in surveys:
        found += [Parameter(name, 1.0, "log", facts=survey.facts("period_weight")) for name in survey.periods if name]
    return found


def _surveyed(stock: Stock) -> Array:
    tables = [survey.index.on(stock.years) for survey in stock.surveys if survey.measure == COMPONENT]
    return (np.hstack(tables) > 0).sum(axis=1) > 0


def inputs(stock: Stock) -> dict[str, Array]:
    """The shares begin, with no prior, in the first year surveyed. Earlier they are standard normal, and idle."""
    begun = np.logical_or.accumulate(_surveyed(stock))
    return {"component_steps": np.append(0.0, begun[:-1]), "component_idle": 1.0 - begun}


def period_inputs(fleet: Fleet, logs: Array) -> dict[str, Array]:
    """The periods that are ever sampled share out the whole, with weights relative to the first of them."""
    sampled = (np.isfinite(logs).sum(axis=0) > 0) | np.isnan(logs).all()
    is_first = np.arange(logs.shape[1]) == sampled.argmax()
    rows = {f"sampled[{fleet.name}]": sampled, f"weighed[{fleet.name}]": ~is_first}
    return {name: np.tile(row, (len(logs), 1)).astype(float) for name, row in rows.items()}


def _rough_parts(structure: Structure, inputs: dict[str, Array]) -> list[tuple[Fleet, Array, Array]]:
    """Each survey's logs as a year's total plus a period's weight against the first, by least squares."""
    parts = []
    for number, fleet in enumerate(structure.fleets):
        if fleet.measure != COMPONENT:
            continue
        logs = inputs[f"fleet{number}"]
        years, periods = np.nonzero(np.isfinite(logs))
        sampled, weighed = (inputs[f"{kind}[{fleet.name}]"][0] > 0 for kind in ("sampled", "weighed"))
        design = np.hstack([np.eye(len(logs))[years], np.eye(logs.shape[1])[periods] * weighed])
        effects = np.linalg.lstsq(design, logs[years, periods], rcond=None)[0]
        weights = effects[len(logs) :].astype(float)
        totals = np.where(np.isfinite(logs).any(axis=1), effects[: len(logs)], np.nan)
        parts.append((fleet, totals + np.logaddexp.reduce(weights[sampled]), weights))
    return parts


def rough_logits(structure: Structure, inputs: dict[str, Array]) -> Array:
    """The shares that the surveys show, with the gaps bridged."""
    totals = np.column_stack([total for _, total, _ in _rough_parts(structure, inputs)])
    if np.isnan(totals).all():
        return np.zeros_like(totals[:, 1:])
    totals = bridged(totals)
    return (totals[:, 1:] - totals[:, :1]) * (1 - inputs["component_idle"][:, None])


def starts(structure: Structure, inputs: dict[str, Array]) -> dict[str, float]:
    """Periods may differ a hundredfold. Started equal, their misfit drives the steps' correlation to its bound."""
    return {
        name: float(np.exp(weight))
        for fleet, _, weights in _rough_parts(structure, inputs)
        for name, weight in zip(fleet.periods, weights, strict=True)
        if name
    }


def notes(structure: Structure, stock: Stock) -> list[str]:
    if not structure.component_sd or _surveyed(stock)[-1]:
        return []
    return [
        f"No spawning component is surveyed in {spans(stock.years[-1:])}. SAM then holds their first shares equal, "
        "and so reaches a slightly different likelihood."
    ]


def density(structure: Structure, before: Value, now: Value, p: Values, data: Data) -> Value:
    log_sd = working(p, structure.component_sd)
    misfit = correlated.compound_symmetric((now - before) * exp(-log_sd), p.get(CORRELATION, 0.0))
    steps = misfit + ca.sum1(log_sd + LOG_2PI / 2)
    return data["component_steps"] * steps + data["component_idle"] * ca.sum1(now**2 + LOG_2PI) / 2


def log_shares(year: Year) -> Value:
    logits = ca.vertcat(0, year.part("components")) if year.structure.component_sd else ca.SX(0)
    return logits - log(ca.sum1(exp(logits)))


def mean(fleet: Fleet, year: Year, p: Values) -> Value:
    """b log(q × SSB × the component's share × the period's share)."""
    position = [other for other in year.structure.fleets if other.measure == COMPONENT].index(fleet)
    log_weights = year.data[f"weighed[{fleet.name}]"] * working(p, fleet.periods)
    of_period = log_weights - log(ca.dot(year.data[f"sampled[{fleet.name}]"], exp(log_weights)))
    followed = log(ca.sum1(year.ssb_at_age())) + log_shares(year)[position] + of_period
    return exp(working(p, fleet.power)) * (working(p, fleet.catchability) + followed)


def new_history(
    structure: Structure, fitted: Array, steps: Array, p: dict[str, float], rng: np.random.Generator
) -> Array:
    sd, rho = np.array([p[name] for name in structure.component_sd]), p.get(CORRELATION, 0.0)
    lower = np.linalg.cholesky(rho + (1 - rho) * np.eye(len(sd)))
    drawn = rng.normal(size=fitted.shape) @ lower.T * sd * steps[:, None]
    return fitted[int((steps == 0).sum()) - 1] + np.cumsum(drawn, axis=0)
