"""The stock cut into cohorts, each a row of cells with its catches and survey values."""

from dataclasses import dataclass

import numpy as np

from otolith.data import CATCH, Stock
from otolith.data.table import name_cells
from otolith.errors import InputError
from otolith.models.variable_mortality.settings import VariableMortalitySettings
from otolith.numerics.arrays import Array
from otolith.numerics.banded import Index
from otolith.numerics.parameters import ParameterFacts


@dataclass(frozen=True)
class Shape:
    """What a cohort's traced term depends on. `sightings` are (cell, time of year, catchability slot)."""

    cells: int
    forward: bool
    fished: bool
    sightings: tuple[tuple[int, float, int], ...]


@dataclass(frozen=True)
class Cohorts:
    """Arrays have a row per cohort. A cohort is cut in two where its catch is unknown, so nothing is assumed of it.

    Attributes:
        years: the years modelled, each with a deviation in mortality.
        year, age: each cell's position among `years` and the stock's ages.
        active: whether the cell belongs to the cohort; the others are padding.
        catch: zero in padding, and in a last cell whose catch is unknown.
        log_index: a column per sighting, NaN where there is none.
        sources: by survey, its columns among the sightings and the cells that they see.
        catchabilities: the facts of each by name, in the order of their slots.
        effects: how many of the years' deviations touch the data.
    """

    shape: Shape
    years: range
    labels: list[str]
    year: Index
    age: Index
    active: np.ndarray
    catch: Array
    log_index: Array
    sources: dict[str, tuple[slice, Index]]
    catchabilities: dict[str, ParameterFacts]
    effects: int
    notes: list[str]


def usable_indices(stock: Stock, settings: VariableMortalitySettings, notes: list[str]) -> dict[str, Array]:
    """Log indices on the stock's years and ages, of the values that follow one cohort."""
    found, unknown_catch = {}, np.isnan(stock.at(CATCH, gaps=True))
    for survey in stock.surveys:
        if not survey.by_age or survey.measure != "numbers":
            notes.append(f"'{survey.name}' is not an index of numbers by age, and is not used.")
            continue
        values = survey.index.on(stock.years, stock.ages)
        pooled = np.zeros(values.shape, dtype=bool)
        if settings.cohorts == "by-age" and (
            survey.plus_group or (stock.plus_group and survey.ages[-1] == stock.ages[-1])
        ):
            pooled[:, stock.ages.index(survey.ages[-1])] = True
        for cells, reason in (
            (pooled, "a plus group is no cohort"),
            (unknown_catch & (survey.time > 0), "the catch taken before the survey is unknown"),
            (values == 0, "zero has no logarithm"),
        ):
            if (cells := cells & np.isfinite(values)).any():
                notes.append(f"'{survey.name}' is not used in {name_cells(cells, stock.years, stock.ages)}: {reason}.")
                values[cells] = np.nan
        if np.isfinite(values).any():
            found[survey.name] = np.log(values)
    if not found:
        lacking = f"{stock.name}: variable-mortality needs a survey of numbers by age, and there is none."
        raise InputError(" ".join([lacking, *notes]))
    return found


def cut_into_cohorts(stock: Stock, settings: VariableMortalitySettings) -> Cohorts:
    notes: list[str] = []
    indices = usable_indices(stock, settings, notes)
    surveyed = np.flatnonzero(np.isfinite(np.hstack(list(indices.values()))).any(axis=1))
    first, last = surveyed[0], max(surveyed[-1], stock.years.index(stock.catch.years[-1]))
    years, catch = stock.years[first : last + 1], stock.at(CATCH, gaps=True)[first : last + 1]
    indices = {name: values[first : last + 1] for name, values in indices.items()}
    coexisting = settings.cohorts == "coexisting"
    if coexisting and np.isnan(catch[:-1]).any():
        cells = name_cells(np.isnan(catch[:-1]), years[:-1], stock.ages)
        raise InputError(f"{stock.name}: the catch is missing in {cells}, and coexisting cohorts need it all.")
    labels, year, age, active = _columns(stock, years) if coexisting else _diagonals(stock, years, catch)
    seen = np.any([np.isfinite(values[year, age]) & active for values in indices.values()], axis=(0, 2))
    labels, year, age, active = np.array(labels)[seen].tolist(), year[seen], age[seen], active[seen]
    own_catch = np.nan_to_num(catch[year, age]) * active
    fished = bool(own_catch.any())
    by_age = settings.catchability == "by-age" or (settings.catchability is None and fished)
    if settings.catchability is None and not fished and not coexisting:
        notes.append("With no catch, a catchability for each age would hide M, so each survey has only one.")
    slots: dict[str, int] = {}
    catchabilities: dict[str, ParameterFacts] = {}
    sightings, columns, sources = [], [], {}
    for name, values in indices.items():
        # Cells without data stay in, where they can, so that data with other gaps share the trace.
        own = np.flatnonzero(np.isfinite(values).any(axis=0)) if not coexisting else np.arange(len(years))
        time = stock.survey(name).time
        for cell in own.tolist():
            label = settings.catchability_name(name, stock.ages[cell] if by_age and not coexisting else None)
            sightings.append((cell, time, slots.setdefault(label, len(slots))))
        for position in np.flatnonzero(np.isfinite(values).any(axis=0)):
            seen_age = stock.ages[position]
            label = settings.catchability_name(name, seen_age if by_age and not coexisting else None)
            facts = ParameterFacts("catchability", {name: (seen_age,)})
            catchabilities[label] = catchabilities.get(label, facts).joined(facts)
        sources[name] = slice(len(sightings) - len(own), len(sightings)), own
        columns.append(np.where(active, values[year, age], np.nan)[:, own])
    within_last_year = any(stock.survey(name).time > 0 for name in indices)
    shape = Shape(year.shape[1], coexisting, fished, tuple(sightings))
    effects = len(years) if within_last_year else len(years) - 1
    return Cohorts(
        shape,
        years,
        labels,
        year,
        age,
        active,
        own_catch,
        np.column_stack(columns),
        sources,
        catchabilities,
        effects,
        notes,
    )


def _columns(stock: Stock, years: range) -> tuple[list[str], Index, Index, np.ndarray]:
    age, year = np.indices((len(stock.ages), len(years)))
    return [f"initial_numbers[{label}]" for label in stock.ages], year, age, np.ones(year.shape, dtype=bool)


def _diagonals(stock: Stock, years: range, catch: Array) -> tuple[list[str], Index, Index, np.ndarray]:
    ages = np.arange(len(stock.true_ages))
    labels, rows, flags = [], [], []
    for entry in range(1 - len(ages), len(years)):
        inside = (entry + ages >= 0) & (entry + ages < len(years))
        row = np.clip(entry + ages, 0, len(years) - 1)
        ends = np.isnan(catch[row, ages]) & inside
        part: np.ndarray = np.cumsum(ends) - ends
        for number in np.unique(part[inside]):
            born = years[0] + entry - stock.ages[0]
            labels.append(f"escapement[{born} year-class{f', part {number + 1}' if number else ''}]")
            rows.append(row)
            flags.append(inside & (part == number))
    return labels, np.array(rows), np.tile(ages, (len(rows), 1)), np.array(flags)
