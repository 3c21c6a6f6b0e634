"""The surveys' values, what each counts, and how precise each column is beside the others."""

from dataclasses import dataclass, replace

import numpy as np

from otolith.data import Stock, Survey
from otolith.data.table import name_cells
from otolith.errors import InputError
from otolith.models.shared.tuning import counted_by
from otolith.models.variable_mortality.anchored.equations import log_index
from otolith.models.variable_mortality.settings import VariableMortalitySettings
from otolith.numerics.arrays import Array
from otolith.numerics.parameters import Parameter, ParameterFacts

_POOLED_VALUES = 5  # a column's variance is drawn towards that of all columns, as if by so many values


@dataclass(frozen=True)
class Layout:
    """What the traced density needs to know of a survey: by column, the ages counted and the catchability's place."""

    ages: tuple[tuple[int, ...], ...]
    slots: tuple[int, ...]
    exploitable: bool
    year_effect: bool


@dataclass(frozen=True)
class SurveyValues:
    """Arrays have a row for each year modelled.

    Attributes:
        columns: those of the survey's own table that are used.
        logs: by column; NaN where there is no value to fit.
        counted: by year, then what a fish adds to the index and the shares of F and M before it, then age.
        predictable: by column, whether the biology needed to predict it is known.
        relative_sd: by column, the SD of its errors over `sigma`.
    """

    name: str
    layout: Layout
    columns: list[int]
    logs: Array
    counted: Array
    predictable: np.ndarray
    relative_sd: Array

    def log_abundance(self, numbers: Array, f: Array, m: Array) -> Array:
        """By year and column, the log of what the index is proportional to."""
        counted, follows_f = self.counted.transpose(1, 2, 0), self.layout.exploitable
        return np.column_stack([log_index(ages, numbers.T, f.T, m.T, counted, follows_f) for ages in self.layout.ages])


def survey_values(
    stock: Stock, settings: VariableMortalitySettings, years: range, pilot: tuple[Array, Array, Array], notes: list[str]
) -> tuple[tuple[SurveyValues, ...], list[Parameter]]:
    """The usable surveys, and their catchabilities by slot. `pilot` holds a first guess at N, F and M."""
    slots: dict[str, int] = {}
    found = [_values(stock, settings, survey, years, slots, notes) for survey in stock.surveys]
    surveys = [values for values in found if values]
    if not surveys:
        raise InputError(f"{stock.name}: no survey has a usable value in the years from the first catch on.")
    misfits = [survey.logs - survey.log_abundance(*pilot) for survey in surveys]
    slot_of, together = np.concatenate([survey.layout.slots for survey in surveys]), np.hstack(misfits)
    facts = _facts_by_slot(stock, surveys)
    catchabilities = []
    for name, slot in slots.items():
        start = float(np.exp(np.nanmean(together[:, slot_of == slot])))
        catchabilities.append(Parameter(name, start, "log", facts=facts[slot]))
    spreads = _relative_sds(misfits, [survey.layout.year_effect for survey in surveys])
    weighted = tuple(replace(survey, relative_sd=sd) for survey, sd in zip(surveys, spreads, strict=True))
    return weighted, catchabilities


def _facts_by_slot(stock: Stock, surveys: list[SurveyValues]) -> dict[int, ParameterFacts]:
    found: dict[int, ParameterFacts] = {}
    for survey in surveys:
        index = stock.survey(survey.name).index
        for column, slot in zip(survey.columns, survey.layout.slots, strict=True):
            ages = (index.ages[column],) if index.by_age else ()
            facts = ParameterFacts("catchability", {survey.name: ages})
            found[slot] = found.get(slot, facts).joined(facts)
    return found


def _values(
    stock: Stock,
    settings: VariableMortalitySettings,
    survey: Survey,
    years: range,
    slots: dict[str, int],
    notes: list[str],
) -> SurveyValues | None:
    parts = counted_by(stock, survey)
    if parts is None:
        notes.append(f"'{survey.name}' does not follow abundance, and is not used.")
        return None
    counted, seen = np.stack(parts, axis=1), stock.ages_seen(survey)
    lacking = np.isnan(counted).any(axis=1) @ seen.T > 0
    predictable = ~lacking & (np.nan_to_num(counted[:, 0]) @ seen.T > 0)
    values = survey.index.on(stock.years)
    for cells, reason in (
        (np.array(stock.years)[:, None] < years[0], "the catches begin later"),
        (values == 0, "zero has no logarithm"),
        (~predictable, "the weights or maturity that it needs are missing or zero"),
    ):
        if (cells := cells & np.isfinite(values)).any():
            notes.append(f"'{survey.name}' is not used in {name_cells(cells, stock.years, survey.ages)}: {reason}.")
            values[cells] = np.nan
    columns = np.flatnonzero(np.isfinite(values).any(axis=0)).tolist()
    if not columns:
        return None
    names = [settings.catchability_name(survey.name, survey.ages[c] if survey.by_age else None) for c in columns]
    layout = Layout(
        ages=tuple(tuple(np.flatnonzero(seen[column]).tolist()) for column in columns),
        slots=tuple(slots.setdefault(name, len(slots)) for name in names),
        exploitable=survey.measure == "exploitable-biomass",
        year_effect=settings.year_effects and bool((np.isfinite(values).sum(axis=1) > 1).sum() > 2),
    )
    rows = slice(years[0] - stock.years[0], None)
    logs, usable = np.log(values[rows][:, columns]), predictable[rows][:, columns]
    return SurveyValues(survey.name, layout, columns, logs, np.nan_to_num(counted[rows]), usable, np.ones(len(columns)))


def _relative_sds(misfits: list[Array], year_effects: list[bool]) -> list[Array]:
    """Each column's SD about the first guess, apart from any year effect, over the geometric mean of them all."""
    squares, counts = [], []
    for misfit, year_effect in zip(misfits, year_effects, strict=True):
        error = misfit - np.nanmean(misfit, axis=0)
        if year_effect:
            seen = np.isfinite(error).sum(axis=1, keepdims=True)
            seen = np.where(seen > 1, seen, np.nan)
            error = (error - np.nansum(error, axis=1, keepdims=True) / seen) * np.sqrt(seen / (seen - 1))
        squares.append(np.nansum(error**2, axis=0))
        counts.append(np.maximum(np.isfinite(error).sum(axis=0) - 1, 0))
    square, count = np.concatenate(squares), np.concatenate(counts)
    pooled = square.sum() / max(count.sum(), 1) + 1e-12
    log_sd = np.log((square + _POOLED_VALUES * pooled) / (count + _POOLED_VALUES)) / 2
    relative = np.exp(log_sd - np.average(log_sd, weights=count + 1))
    return np.split(relative, np.cumsum([len(each) for each in counts])[:-1])
