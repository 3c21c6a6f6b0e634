"""What sets the variance of a single observation, in place of its fleet's ω². The first that it has applies.

- A supplied weight W: ω² / W, or W itself in a fleet whose weights are variances. A CV or a covariance gives one.
- A multiplier x that listed cells share: (x ω)².
- A link to its own prediction μ: log(1 + ω μ^(b − 1)).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from otolith.data import CATCH, AgeTable, Stock
from otolith.data.table import name_cells
from otolith.errors import InputError, spans, suggest
from otolith.models.state_space.groups import Grouping
from otolith.models.state_space.layout import Data, Fleet, working
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.numerics.arrays import Array, Value, exp, log, log1p
from otolith.numerics.laplace.model import Values
from otolith.settings import SettingError

Marks = NDArray[np.bool_]


def log_sd(fleet: Fleet, log_omega: Value, mean: Value, p: Values, data: Data) -> Value:
    found = log_omega
    if fleet.weighted:
        found = data[f"sd_estimated[{fleet.name}]"] * log_omega + data[f"sd_shift[{fleet.name}]"]
    for name in fleet.extra_sd:
        found = found + data[f"{name}[{fleet.name}]"] * p.working[name]
    if any(fleet.link):
        variance = log1p(exp(log_omega + (exp(working(p, fleet.link)) - 1) * mean))
        found = found + data[f"sd_linked[{fleet.name}]"] * (log(variance) / 2 - log_omega)
    return ca.SX(found)


class Supplied(NamedTuple):
    """By year and age: a variance in logs or NaN, and whether it multiplies ω²."""

    variance: Array
    is_relative: Marks


def supplied(settings: StateSpaceSettings, stock: Stock, name: str, series: AgeTable, ages: Sequence[int]) -> Supplied:
    """Stated weights come before CVs, and those before the diagonal of a covariance."""
    shape, as_variances = (len(stock.years), len(ages)), name in settings.weights_are_variances
    variance, is_relative = np.full(shape, np.nan), np.full(shape, not as_variances)
    if name in stock.observation_matrices and stock.observation_matrices[name].kind != "cor":
        variance = np.diagonal(_matrices(stock, name, ages), axis1=1, axis2=2).copy()
        is_relative[:] = stock.observation_matrices[name].kind == "cov-weight"
    observed, stated = series.on(stock.years, ages) > 0, np.full(shape, np.nan)
    if name in settings.weights_from_cv:
        cv = _cv(stock, name, series).on(stock.years, ages)
        if (lacking := observed & ~(cv > 0)).any():
            raise SettingError("weights_from_cv", f"'{name}' has no CV in {name_cells(lacking, stock.years, ages)}.")
        stated = np.log1p(np.where(cv > 0, cv, np.nan) ** 2)
    if (table := stock.observation_weights.get(name)) is not None:
        if table.by_age != series.by_age and len(table.ages) > 1:
            raise InputError(f"{table.source}: '{name}' has one value a year, but its weights are by age.")
        weights = table.on(stock.years, ages if series.by_age else None)
        if (wrong := observed & (weights <= 0)).any():
            cells = name_cells(wrong, stock.years, ages)
            raise InputError(f"{table.source}: '{name}' has a weight of 0 in {cells}. Make the value missing instead.")
        weights[weights <= 0] = np.nan
        stated = np.where(np.isnan(weights), stated, weights if as_variances else 1 / weights)
    is_stated = np.isfinite(stated)
    return Supplied(np.where(is_stated, stated, variance), np.where(is_stated, not as_variances, is_relative))


def _cv(stock: Stock, name: str, series: AgeTable) -> AgeTable:
    found = stock.catch_errors(relative=True) if name == CATCH else None
    if name in [survey.name for survey in stock.surveys]:
        found = stock.survey(name).errors(relative=True)
    if found is None:
        raise SettingError("weights_from_cv", f"the data have no CVs or standard errors of '{name}'.")
    return series.with_values(found)


def _matrices(stock: Stock, name: str, ages: Sequence[int]) -> Array:
    matrices = stock.observation_matrices[name]
    if not set(ages) <= set(matrices.ages):
        raise InputError(f"{matrices.source} is over ages {spans(matrices.ages)}, and '{name}' has {spans(ages)}.")
    return matrices.on(stock.years, ages)


def extra_name(selectors: list[str]) -> str:
    listed = selectors if len(selectors) <= 3 else [selectors[0], f"{len(selectors) - 1} more"]
    return f"extra_sd[{' + '.join(listed)}]"


def extra_cells(
    settings: StateSpaceSettings, years: range, ages: Mapping[str, Sequence[int]], strict: bool
) -> dict[str, dict[str, Marks]]:
    """By fleet and then by multiplier, its cells among the years and ages."""
    found: dict[str, dict[str, Marks]] = {name: {} for name in ages}
    for group in settings.extra_sd:
        selectors = [str(selector) for selector in (group if isinstance(group, tuple) else (group,))]
        parameter = extra_name(selectors)
        for selector in selectors:
            name = max((name for name in ages if selector.startswith(f"{name}:")), key=len, default=None)
            if name is None and strict:
                hint = suggest(selector.split(":")[0], ages)
                raise SettingError("extra_sd", f"'{selector}' is not FLEET:YEARS:AGES for a fleet by age. {hint}")
            if name is None:
                continue
            grouping = Grouping("extra_sd", [(year, age) for year in years for age in ages[name]], strict)
            cells = {cell for own in grouping.listed([selector[len(name) + 1 :]]) for cell in own}
            marks = np.array([[(year, age) in cells for age in ages[name]] for year in years])
            if any((marks & taken).any() for other, taken in found[name].items() if other != parameter):
                raise SettingError("extra_sd", f"some cells of '{selector}' stand in two groups.")
            if cells:
                found[name][parameter] = marks | found[name].get(parameter, False)
    return found


def inputs(fleet: Fleet, stock: Stock, given: Supplied, extra: Mapping[str, Marks]) -> dict[str, Array]:
    """What `log_sd` reads, and the supplied correlations, a matrix to a row."""
    found, is_free = dict[str, Array](), np.isnan(given.variance) | (not fleet.weighted)
    if fleet.weighted:
        found[f"sd_estimated[{fleet.name}]"] = (is_free | given.is_relative).astype(float)
        found[f"sd_shift[{fleet.name}]"] = np.nan_to_num(np.log(given.variance)) / 2
    for name in fleet.extra_sd:
        found[f"{name}[{fleet.name}]"] = (is_free & extra[name]).astype(float)
        is_free = is_free & ~extra[name]
    if any(fleet.link):
        found[f"sd_linked[{fleet.name}]"] = (is_free & np.array([bool(name) for name in fleet.link])).astype(float)
    if fleet.has_matrices:
        matrices = _matrices(stock, fleet.name, fleet.ages)
        sd = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
        rows = (matrices / sd[:, :, None] / sd[:, None, :]).reshape(len(matrices), -1)
        found[f"correlation[{fleet.name}]"] = np.where(np.isnan(rows).any(axis=1, keepdims=True), np.nan, rows)
    return found


def notes(fleets: Sequence[Fleet], settings: StateSpaceSettings, stock: Stock) -> list[str]:
    found = []
    if weighted := [f"'{f.name}'" for f in fleets if f.weighted and f.name in stock.observation_weights]:
        found.append(
            f"The supplied observation weights of {', '.join(weighted)} are used. They are relative precisions, "
            "except in fleets that state-space.weights_are_variances names."
        )
    for fleet in fleets:
        matrices = stock.observation_matrices.get(fleet.name)
        if (fleet.name in stock.observation_weights and not fleet.weighted) or (matrices and not fleet.has_matrices):
            found.append(f"The weights or matrices supplied for '{fleet.name}' do not apply to its errors, as in SAM.")
        elif (
            matrices
            and matrices.kind != "cor"
            and (matrices.kind == "cov") != (fleet.name in settings.weights_are_variances)
        ):
            found.append(
                f"{matrices.source} is used as '{matrices.kind}'. SAM does so only if fixVarToWeight is "
                f"{int(matrices.kind == 'cov')} for '{fleet.name}', and otherwise inverts its variances."
            )
    return found
