"""Weights, maturity and M as random fields over years and ages, of which their tables are noisy observations.

A field holds logarithms, or logits for maturity. Its departures x from a mean by age have the precision Q / σ², with

    xᵀQx = Σ x² + φ₁ Σ (x − the same age last year)² + φ₂ Σ (x − the cohort last year)² + φ₃ Σ (the same, plus group)².

It runs on for ten years after its data. Those years are integrated out in `closing`.
"""

from collections.abc import Sequence
from functools import lru_cache, partial

import casadi as ca
import numpy as np
from scipy.special import expit, logit

from otolith.data import Stock
from otolith.data.stock import TABLES
from otolith.data.table import name_cells
from otolith.errors import InputError
from otolith.models.state_space.groups import Grouping
from otolith.models.state_space.layout import Data, Fishery, Process, Structure, sd_parameter, working
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.numerics.arrays import LOG_2PI, Array, Value, bridged, exp, log, log_gamma
from otolith.numerics.laplace import LaplaceModel, YearlyFit
from otolith.numerics.laplace.model import Values, normal_nll
from otolith.numerics.laplace.term import Term, Use
from otolith.numerics.parameters import Parameter, ParameterFacts, Parameters
from otolith.settings import SettingError

KINDS = ("stock_weight", "catch_weight", "maturity", "natural_mortality")
YEARS_BEYOND = 10
HIGHEST_PRECISION = 1000.0
SQUEEZE = 1 - 1e-6
"""Observed maturity is drawn towards ½ by this factor, since a beta density has no room for 0 or 1."""


def build(settings: StateSpaceSettings, ages: range, fisheries: Sequence[Fishery], strict: bool) -> tuple[Process, ...]:
    for key in ("process_means", "process_observation_sd"):
        if strays := sorted(set(getattr(settings, key)) - set(settings.processes)):
            raise SettingError(key, f"{strays[0]} is not among the processes.")
    if "maturity" in settings.process_observation_sd:
        raise SettingError("process_observation_sd", "maturity has one precision for all ages.")
    found, cells = [], [(None, age) for age in ages]
    for kind, form in sorted(settings.processes.items(), key=lambda item: KINDS.index(item[0])):
        means, sd = Grouping("process_means", cells, strict), Grouping("process_observation_sd", cells, strict)
        mean_groups = means.completed(settings.process_means.get(kind, ()), lambda cell: cell)
        sd_groups = sd.completed(settings.process_observation_sd.get(kind, ()), lambda cell: 0)
        by_fleet = kind == "catch_weight" and len(fisheries) > 1
        for i, name in enumerate([f"{kind} of {fishery.name}" for fishery in fisheries] if by_fleet else [kind]):
            mean_names = means.names(f"{name}_mean", mean_groups)
            sd_names = sd.names(f"{name}_{'precision' if kind == 'maturity' else 'observation_sd'}", sd_groups)
            links = ("year", "cohort", "plus group") if form == "cohort-and-plus-group" else ("year", "cohort")
            by_age = (tuple(names[cell] for cell in cells) for names in (mean_names, sd_names))
            means_by_age, sd_by_age = by_age
            link_names = tuple(f"{name}_link[{link}]" for link in links)
            found.append(Process(kind, name, i, means_by_age, sd_by_age, link_names, f"{name}_process_sd"))
    return tuple(found)


def parameters(process: Process) -> list[Parameter]:
    def facts(kind: str) -> ParameterFacts:
        return ParameterFacts(f"{process.name}_{kind}")

    found = [sd_parameter(name, 3.0, 1e-6, 1e9, facts=facts("link")) for name in process.links]
    found.append(sd_parameter(process.sd, 0.5, largest=1e4, facts=facts("process_sd")))
    if process.kind == "maturity":
        found += [Parameter(name, 0.5, "logit", facts=facts("mean")) for name in process.means]
        name = process.observation_sd[0]
        return [*found, Parameter(name, 0.3, "logit", 1e-4, 1 - 1e-7, dispersion=True, facts=facts("precision"))]
    found += [Parameter(name, 1.0, "log", facts=facts("mean")) for name in process.means]
    return found + [sd_parameter(name, 0.1, 1e-6, facts=facts("observation_sd")) for name in process.observation_sd]


def natural(process: Process, field: Array) -> Array:
    return expit(field) if process.kind == "maturity" else np.exp(field)


def data_years(process: Process, stock: Stock) -> range:
    return stock.catch.years if process.kind == "catch_weight" else stock.years


def inputs(process: Process, stock: Stock) -> dict[str, Array]:
    """The observations, and 1 in the years that are linked to the one before."""
    years, own = np.array(stock.years), data_years(process, stock)
    table = stock.tables.get(process.kind)
    values = np.full((len(years), len(stock.ages)), np.nan) if table is None else table.on(stock.years, stock.ages)
    values[~np.isin(years, own)] = np.nan
    if table is None or np.isnan(values).all():
        raise InputError(f"{stock.name} has no {TABLES[process.kind]} for state-space.processes to follow.")
    wrong = (values < 0) | (values > 1) if process.kind == "maturity" else values <= 0
    if wrong.any():
        raise InputError(
            f"{table.source}: {TABLES[process.kind]} is {values[wrong][0]:g} in "
            f"{name_cells(wrong, stock.years, stock.ages)}, which its process cannot fit. Make it missing."
        )
    return {
        f"seen[{process.name}]": 0.5 + SQUEEZE * (values - 0.5) if process.kind == "maturity" else np.log(values),
        f"linked[{process.name}]": ((years > own[0]) & (years <= own[-1] + YEARS_BEYOND)).astype(float),
    }


def rough_field(process: Process, inputs: dict[str, Array]) -> Array:
    seen = inputs[f"seen[{process.name}]"]
    return bridged(logit(np.clip(seen, 1e-3, 1 - 1e-3)) if process.kind == "maturity" else seen)


def starts(process: Process, field: Array) -> dict[str, float]:
    means = np.array(process.means)
    return {name: float(natural(process, field[:, means == name].mean())) for name in process.means}


def density(process: Process, before: Value, now: Value, p: Values, data: Data) -> Value:
    """One year's squares of xᵀQx, and the density of its row of the table."""
    mean, strengths = working(p, process.means), [p[name] for name in process.links]
    x, earlier = now - mean, before - mean
    differences = (x - earlier, x[1:] - earlier[:-1], x[-1] - earlier[-1])
    links = sum(strength * ca.sumsqr(step) for strength, step in zip(strengths, differences, strict=False))
    squares = (ca.sumsqr(x) + data[f"linked[{process.name}]"] * links) / p[process.sd] ** 2
    field = squares / 2 + x.numel() * (p.working[process.sd] + LOG_2PI / 2)
    seen, observed = data[f"seen[{process.name}]"], data[f"seen[{process.name}]_observed"]
    if process.kind != "maturity":
        return field + normal_nll(seen, now, exp(working(p, process.observation_sd)), observed)
    precision, seen = HIGHEST_PRECISION * p[process.observation_sd[0]], seen + (1 - observed) / 2
    mature, immature = precision / (1 + exp(-now)), precision / (1 + exp(now))
    log_beta = log_gamma(mature) + log_gamma(immature) - log_gamma(precision)
    return field + ca.dot(observed, log_beta - (mature - 1) * log(seen) - (immature - 1) * log(1 - seen))


def _neighbours(strengths: Sequence[Value], ages: int) -> Value:
    """B, the links from last year's ages (columns) to this year's (rows)."""
    matrix = strengths[0] * ca.SX.eye(ages)
    for age in range(1, ages):
        matrix[age, age - 1] = strengths[1]
    matrix[-1, -1] += sum(strengths[2:])
    return matrix


@lru_cache(maxsize=4)
def _year_back(ages: int, links: int) -> ca.Function:
    """From A, the precision that all later years lend to a year's x, to the A of the year before; and log det G.

    G = I + A + the links to the year before, if there is one. log det Q is the sum of log det G.
    """
    lent, strengths = ca.SX.sym("A", ca.Sparsity.upper(ages)), ca.SX.sym("phi", links)
    b = _neighbours(ca.vertsplit(strengths), ages)
    pivots, upper, order = ca.ldl(ca.triu2symm(lent) + ca.diag(1 + ca.sum2(b)), False)
    earlier = ca.diag(ca.sum1(b)) - b.T @ ca.ldl_solve(ca.densify(b), pivots, upper, order)
    if_first = ca.ldl(ca.triu2symm(lent) + ca.SX.eye(ages), False)[0]
    outputs = [ca.project(earlier, lent.sparsity()), ca.sum1(log(pivots)), ca.sum1(log(if_first))]
    return ca.Function("year_back", [lent, strengths], outputs, {"cse": True})


@lru_cache(maxsize=16)
def _closing(ages: int, links: int, years: int, beyond: int) -> Term:
    def term(last: Value, theta: Value, _: Value) -> Value:
        step, x, strengths = _year_back(ages, links), last - theta[links + 1 :], exp(theta[:links])
        lent = ca.MX.zeros(ca.Sparsity.upper(ages))
        for _year in range(beyond):
            lent = step(lent, strengths)[0]
        _, log_det, if_first = step.mapaccum(years)(lent, ca.repmat(strengths, 1, years))
        squares = ca.dot(x, ca.triu2symm(lent) @ x) * exp(-2 * theta[links])
        return (squares - (ca.sum2(log_det) - log_det[-1] + if_first[-1])) / 2

    return Term(term, ages, links + 1 + ages, 1, ca.MX)


def closing(process: Process, stock: Stock, parameters: Parameters, place: slice, size: int) -> Use:
    """−½ log det Q, and what the years after the model's last add. `place` is the field's in a state of `size`."""
    own = data_years(process, stock)
    last = min(own[-1] + YEARS_BEYOND, stock.years[-1])
    term = _closing(len(process.means), len(process.links), last - own[0] + 1, own[-1] + YEARS_BEYOND - last)
    states = (last - stock.years[0]) * size + np.r_[place]
    positions = [parameters.position[name] for name in (*process.links, process.sd, *process.means)]
    return Use(term, states[None, :], np.array([positions]), np.zeros((1, 1)))


@lru_cache(maxsize=8)
def _alone(process: Process) -> LaplaceModel:
    own = {parameter.name: parameter for parameter in parameters(process)}
    return LaplaceModel(partial(density, process), own.values(), len(process.means))


def fitted_alone(
    process: Process, stock: Stock, inputs: dict[str, Array], field: Array, whole: Parameters
) -> YearlyFit:
    """A field fitted to its table and nothing else. That is quick, and close to where the whole fit ends."""
    model, ages = _alone(process), len(process.means)
    own = Parameters(whole.items[whole.position[name]] for name in model.parameters.names)
    data = {key: inputs[key] for key in (f"seen[{process.name}]", f"linked[{process.name}]")}
    ending = closing(process, stock, own, slice(0, ages), ages)
    return model.fit_from(data, field, own, None, errors=False, further=[ending])


def chain(process: Process, p: dict[str, float], years: int) -> list[tuple[Array, Array]]:
    """For each of these years in turn, x given last year's is normal with mean T x and covariance V: (T, V)."""
    b = np.array(ca.evalf(ca.densify(_neighbours([p[name] for name in process.links], len(process.means)))))
    lent, steps = np.zeros(b.shape), []
    for _ in range(years + YEARS_BEYOND):
        inverse = np.linalg.inv(np.diag(1 + b.sum(axis=1)) + lent)
        steps.append((inverse @ b, p[process.sd] ** 2 * inverse))
        lent = np.diag(b.sum(axis=0)) - b.T @ inverse @ b
    return steps[::-1][:years]


def new_history(process: Process, fitted: Array, mean: Array, p: dict[str, float], rng: np.random.Generator) -> Array:
    field = fitted.copy()
    for year, (transition, covariance) in enumerate(chain(process, p, len(field) - 1), 1):
        noise = np.linalg.cholesky(covariance) @ rng.normal(size=len(mean))
        field[year] = mean + transition @ (field[year - 1] - mean) + noise
    return field


def new_observations(process: Process, field: Array, p: dict[str, float], rng: np.random.Generator) -> Array:
    spread = np.array([p[name] for name in process.observation_sd])
    if process.kind != "maturity":
        return np.exp(rng.normal(field, spread))
    shapes = (np.maximum(HIGHEST_PRECISION * spread * expit(sign * field), 1e-12) for sign in (1, -1))
    return rng.beta(*shapes)


def projected(process: Process, start: Array, covariance: Array, p: dict[str, float]) -> tuple[Array, Array]:
    """The field in the last year and ten more, and its covariance, from those of that year's field and the means."""
    ages = len(process.means)
    steps, same = chain(process, p, YEARS_BEYOND), np.eye(ages)
    loadings = [np.eye(ages, ages * (2 + len(steps)))]  # on the field, the means, and each year's noise
    spread = np.zeros((ages * (2 + len(steps)),) * 2)
    spread[: 2 * ages, : 2 * ages] = covariance
    for year, (transition, noise) in enumerate(steps):
        own, loading = slice((2 + year) * ages, (3 + year) * ages), transition @ loadings[-1]
        loading[:, ages : 2 * ages] += same - transition
        loading[:, own], spread[own, own] = same, noise
        loadings.append(loading)
    matrix = np.vstack(loadings)
    return (matrix[:, : 2 * ages] @ start).reshape(-1, ages), matrix @ spread @ matrix.T


def tables(structure: Structure, states: Array) -> dict[str, Array]:
    """The estimated tables by kind, with the ages of several catch fleets side by side."""
    found: dict[str, list[Array]] = {}
    for process in structure.processes:
        found.setdefault(process.kind, []).append(natural(process, states[:, structure.places[process.name]]))
    return {kind: np.hstack(parts) for kind, parts in found.items()}
