"""Gathering the oldest ages into a plus group."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from otolith.data.dataset import CATCH
from otolith.data.fleets import Fleet
from otolith.data.survey import COMPONENT, Survey, supplied_errors
from otolith.data.table import AgeTable
from otolith.errors import spans
from otolith.numerics.arrays import Array


def gather_stock(tables: Mapping[str, AgeTable], age: int, notes: list[str]) -> dict[str, AgeTable]:
    """Sum the catch from `age` up, and average the other tables with the catch as weights."""
    catch = tables[CATCH]
    older = range(age, catch.ages.stop)
    notes.append(f"Ages {spans(older)} are gathered into {age}+; its biology is their mean, weighted by catch.")
    gathered = {CATCH: _summed(catch, age, notes)}
    if (se := supplied_errors(catch, tables.get("catch_se"), tables.get("catch_cv"), relative=False)) is not None:
        gathered["catch_se"] = _summed_errors(catch, se, age)
    for kind, table in tables.items():
        if kind in (CATCH, "catch_se", "catch_cv"):
            continue
        if not table.by_age or table.ages.stop <= age:
            gathered[kind] = table
            continue
        # A year without catch, such as the one after the last, takes the nearest year's age composition.
        weights = np.nan_to_num(catch.on(np.clip(table.years, catch.years[0], catch.years[-1]).tolist(), older))
        if kind in ("landing_weight", "discard_weight") and "landed_fraction" in tables:
            landed = np.nan_to_num(tables["landed_fraction"].on(table.years, older))
            weights = weights * (landed if kind == "landing_weight" else 1 - landed)
        values = table.on(table.years, older)
        weights[np.isnan(values) | (weights < 0)] = 0
        weights[weights.sum(axis=1) == 0, 0] = 1
        mean = np.where(weights > 0, values * weights, 0).sum(axis=1) / weights.sum(axis=1)
        gathered[kind] = _ending_with(table, age, mean)
    return gathered


def gather_fleet(fleet: Fleet, age: int) -> Fleet:
    """The stock's own notes say what is done, so a fleet adds none."""
    return replace(fleet, tables=gather_stock(fleet.tables, age, [])) if fleet.catch.ages[-1] > age else fleet


def gather_survey(survey: Survey, age: int, notes: list[str], *, was_true_age: bool = False) -> Survey:
    """Sum a survey's ages from `age` up. One that stops at `age` cannot stand for a new plus group."""
    if survey.fleet_catch is not None and survey.fleet_catch.ages[-1] > age:
        survey = replace(survey, fleet_catch=_summed(survey.fleet_catch, age, notes))
    if not survey.by_age or survey.ages[-1] < age or survey.measure == COMPONENT:
        return survey
    if survey.ages[0] > age or (survey.ages[-1] == age and was_true_age and not survey.plus_group):
        part = spans(a for a in survey.ages if a >= age)
        notes.append(f"{survey.place}: age {part} is only part of the {age}+ group and is not used.")
        return survey.cut(survey.years, range(age))
    if survey.ages[-1] == age:
        return survey
    notes.append(f"{survey.place}: ages {age}-{survey.ages[-1]} are summed, to match the {age}+ group.")
    se = survey.errors(relative=False)
    errors = None if se is None else _summed_errors(survey.index, se, age)
    return replace(survey, index=_summed(survey.index, age, notes), se=errors, cv=None, plus_group=True)


def _summed(table: AgeTable, age: int, notes: list[str]) -> AgeTable:
    """Missing values after a year's last known age mean an earlier plus group; any other gap leaves the sum unknown."""
    older = table.on(table.years, range(age, table.ages.stop))
    known = np.isfinite(older)
    trailing = ~np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1] & known[:, :1]
    if trailing.any():
        years = spans(np.array(table.years)[trailing.any(axis=1)])
        notes.append(f"{table.source}: the oldest ages are missing in {years}; {age}+ is the sum of the others.")
    return _ending_with(table, age, np.where(trailing, 0.0, older).sum(axis=1))


def _summed_errors(table: AgeTable, se: Array, age: int) -> AgeTable:
    variance = np.where(table.values > 0, se**2, 0.0)[:, age - table.first_age :].sum(axis=1)
    return _ending_with(table.with_values(se), age, np.sqrt(variance))


def _ending_with(table: AgeTable, age: int, column: Array) -> AgeTable:
    younger = table.values[:, : max(age - table.first_age, 0)]
    return replace(table, first_age=min(table.first_age, age), values=np.column_stack([younger, column]))
