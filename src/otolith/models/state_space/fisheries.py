"""Several catch fleets: their series and F states, and catch that is known only as their sum."""

from dataclasses import replace

import casadi as ca
import numpy as np

from otolith.data import CATCH, AgeTable, Stock
from otolith.data.fleets import combined
from otolith.errors import InputError, spans, suggest
from otolith.models.state_space.groups import Cell, Grouping
from otolith.models.state_space.layout import Fishery, Fleet
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.models.state_space.year import Year
from otolith.numerics.arrays import Array, Value, exp, log
from otolith.settings import SettingError


def series(stock: Stock, apart: bool) -> dict[str, AgeTable]:
    """The observed tables by name, in SAM's order: catch, surveys, and any sum of catches."""
    if not apart:
        return stock.series()
    single = {fleet.series_name: fleet.catch for fleet in stock.fleets if not fleet.is_sum}
    sums = {fleet.series_name: fleet.catch for fleet in stock.fleets if fleet.is_sum}
    if not single:
        raise SettingError("catch_fleets", "these data have no separate catch fleets.")
    for survey in stock.surveys:
        if survey.name in single | sums:
            raise InputError(f"{survey.place} has the name of a catch fleet. Rename one of them.")
    return single | {survey.name: survey.index for survey in stock.surveys} | sums


def with_series(stock: Stock, tables: dict[str, AgeTable], apart: bool) -> Stock:
    """The stock with new values for each of `series`."""
    stock = stock.with_series(tables)
    if not apart:
        return stock
    fleets = [replace(fleet, tables={**fleet.tables, CATCH: tables[fleet.series_name]}) for fleet in stock.fleets]
    total = combined(fleets, stock.tables, [])[CATCH].on(stock.catch.years, stock.catch.ages)
    return replace(stock, fleets=tuple(fleets), tables={**stock.tables, CATCH: stock.catch.with_values(total)})


def as_stocks(stock: Stock, apart: bool) -> list[Stock]:
    """For each catch fleet, the stock with that fleet's weights and shares in place of their averages."""
    if not apart:
        return [stock]
    stocks = []
    for fleet in (fleet for fleet in stock.fleets if not fleet.is_sum):
        tables = {**stock.tables, **fleet.tables, CATCH: stock.catch}
        if (own := fleet.tables.get("f_before_spawning")) is not None:  # its last year is repeated as the stock's was
            added = max(stock.tables["f_before_spawning"].years.stop - own.years.stop, 0)
            tables["f_before_spawning"] = own.with_values(np.pad(own.values, ((0, added), (0, 0)), mode="edge"))
        stocks.append(replace(stock, tables=tables))
    return stocks


def build(
    settings: StateSpaceSettings, stock: Stock, strict: bool
) -> tuple[tuple[Fishery, ...], tuple[str, ...], tuple[str, ...]]:
    """The catch fleets, the label of each F state, and the name of the SD of its steps."""
    apart = settings.catch_fleets == "apart"
    if strict and not apart:
        _refuse_single_fleets(settings, stock)
    tables = series(stock, apart)
    names = [fleet.series_name for fleet in stock.fleets if not fleet.is_sum] if apart else [CATCH]
    owners: dict[str, str | None] = {name: name if apart else None for name in names}
    every: list[Cell] = [(owner, age) for owner in owners.values() for age in stock.ages]
    if settings.unfished_ages is None:
        caught = np.hstack([tables[name].on(stock.years, stock.ages) > 0 for name in names]).sum(axis=0)
        fished = [cell for cell, has_catch in zip(every, caught, strict=True) if has_catch]
    else:
        unfished = Grouping("unfished_ages", every, strict).listed(settings.unfished_ages)
        fished = [cell for cell in every if not any(cell in group for group in unfished)]
    oldest = dict(fished)
    for name, owner in owners.items():
        if owner not in oldest:
            whose = f" of '{name}'" if apart else ""
            raise InputError(f"{stock.name}: the state-space model needs some catch, and no age{whose} has any.")
    grouping = Grouping("f_states", fished, strict)
    states = grouping.completed(settings.f_states, lambda cell: (cell[0], min(cell[1], oldest[cell[0]] - 1)))
    sd_grouping = Grouping("f_step_sd", fished, strict)
    sd = sd_grouping.names("f_step_sd", sd_grouping.completed(settings.f_step_sd, lambda cell: cell[0]))
    kinds = _correlations(settings, names, strict)
    fisheries = []
    for name, owner in owners.items():
        own = tuple(k for k, group in enumerate(states) if max(group, key=every.index)[0] == owner)
        kind = kinds[name] if len(own) > 1 else "independent"
        parameter = f"f_correlation[{name}]" if apart else "f_correlation"
        f_state = tuple(next((k for k, g in enumerate(states) if (owner, age) in g), None) for age in stock.ages)
        if kinds[name] == "separable" and (apart or len(own) < 2):
            raise SettingError("f_correlation", '"separable" needs one catch fleet, with at least two F states.')
        fisheries.append(
            Fishery(name, f_state, own, kind, parameter if kind in ("ar1", "compound-symmetric") else None)
        )
    step_sd = () if "separable" in kinds.values() else tuple(sd[min(group, key=every.index)] for group in states)
    return tuple(fisheries), tuple(map(grouping.label, states)), step_sd


def _refuse_single_fleets(settings: StateSpaceSettings, stock: Stock) -> None:
    """Settings written for fleets that are fitted apart mean nothing for their sum."""
    fleets = {fleet.series_name for fleet in stock.fleets} - set(stock.series())
    named = {
        key: selector
        for key, value in settings
        if key != "sum_of"
        for selector in reversed(_words(value))
        if selector.partition(":")[0].strip() in fleets
    }
    if named:
        example = next(iter(named.values()))
        raise SettingError(
            "catch_fleets",
            f"\"summed\" fits one catch, but other settings name single fleets, such as '{example}': "
            f'{", ".join(named)}. Set it to "apart", or write those settings for the sum. '
            "If they come from SAM's configuration, fit without it.",
        )


def _words(value: object) -> list[str]:
    """The texts in a setting, however deep in its groups."""
    if isinstance(value, tuple | dict):
        return [word for part in value for word in _words(part)]
    return [value] if isinstance(value, str) else []


def _correlations(settings: StateSpaceSettings, names: list[str], strict: bool) -> dict[str, str]:
    given = settings.f_correlation
    if isinstance(given, str):
        return dict.fromkeys(names, given)
    for name in given:
        if strict and name not in names:
            raise SettingError("f_correlation", f"there is no catch fleet '{name}'. {suggest(name, names)}")
    return {name: given.get(name, "ar1") for name in names}


def doubtful_parts(stock: Stock) -> list[str]:
    """The fleets that have a catch of their own in a year when others are known only through a sum."""
    known = {f.series_name: (f.catch.on(stock.years) > 0).sum(axis=1) > 0 for f in stock.fleets if not f.is_sum}
    sums = [(f.catch.on(stock.years) > 0).sum(axis=1) > 0 for f in stock.fleets if f.is_sum]
    needs_sum = np.any(sums, axis=0) & ~np.all(list(known.values()), axis=0)
    return [name for name, own in known.items() if (own & needs_sum).any()]


def summed(settings: StateSpaceSettings, stock: Stock, fisheries: tuple[Fishery, ...], strict: bool) -> tuple[int, ...]:
    """The positions of the fleets whose catch a sum holds."""
    names = [fishery.name for fishery in fisheries]
    if strict and settings.catch_fleets == "apart" and not settings.sum_of and (doubtful := doubtful_parts(stock)):
        raise SettingError(
            "sum_of",
            f"'{doubtful[0]}' has a catch beside the sum, so list the fleets that the sum holds, from {names}.",
        )
    for name in settings.sum_of:
        if strict and name not in names:
            raise SettingError("sum_of", f"there is no catch fleet '{name}'. {suggest(name, names)}")
    return tuple(i for i, name in enumerate(names) if name in (settings.sum_of or names))


def repeated_years(settings: StateSpaceSettings, stock: Stock) -> Array:
    """By year, whether every fleet has a catch, so that their sum would count it twice. `sum_of` overrides that."""
    known = [np.isfinite(fleet.catch.on(stock.years)).any(axis=1) for fleet in stock.fleets if not fleet.is_sum]
    return np.all(known, axis=0) & (not settings.sum_of)


def notes(settings: StateSpaceSettings, stock: Stock) -> list[str]:
    if settings.catch_fleets != "apart":
        supplied = {*stock.observation_weights, *stock.observation_matrices}
        return [
            f"The weights of '{fleet.series_name}' are not used, since the fleets are summed. "
            "Set state-space.catch_fleets=apart to use them."
            for fleet in stock.fleets
            if fleet.series_name in supplied
        ]
    names = ", ".join(f"'{fleet.series_name}'" for fleet in stock.fleets)
    found, years = [f"state-space fits the fleets apart ({names}), and not their total."], np.array(stock.years)
    has_catch = {f.series_name: (f.catch.on(stock.years) > 0).sum(axis=1) > 0 for f in stock.fleets}
    in_sum = np.zeros(len(years), dtype=bool)
    for name in (fleet.series_name for fleet in stock.fleets if fleet.is_sum):
        in_sum = has_catch.pop(name)
        if (twice := in_sum & (repeated_years(settings, stock) > 0)).any():
            found.append(f"'{name}' is not used in {spans(years[twice])}, when each fleet's own catch is known.")
    for name, own in has_catch.items():
        if (idle := ~own & ~in_sum & np.any(list(has_catch.values()), axis=0)).any():
            found.append(f"'{name}' has no catch in {spans(years[idle])}. It is fitted as unknown, and not as none.")
    return found


def sum_moments(fleet: Fleet, year: Year, covariances: dict[int, Value]) -> tuple[Value, Value]:
    """The mean of the log of a summed catch, and its covariance: each fleet's own, weighted by its share of F."""
    positions = [year.structure.ages.index(age) for age in fleet.ages]
    total_f: Value = sum(year.open_f_by_fleet[i] for i in fleet.fisheries)
    catch, covariance = ca.SX.zeros(len(positions)), ca.SX.zeros(len(positions), len(positions))
    for i in fleet.fisheries:
        fished = year.structure.fisheries[i].fished
        at, share = [positions.index(a) for a in fished], year.open_f_by_fleet[i][fished] / total_f[fished]
        catch[at] += exp(year.log_catch(i))
        covariance[at, at] += (share @ share.T) * covariances[i]
    return log(catch), covariance
