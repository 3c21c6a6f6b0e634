"""A stock's surveys as indices of recruited biomass, and of recruitment."""

from dataclasses import replace

import numpy as np

from otolith.data import AgeTable, Stock, Survey
from otolith.errors import spans
from otolith.models.shared.gaps import interpolated
from otolith.numerics.arrays import Array
from otolith.settings import SettingError

MOST_FILLED = 1 / 3
"""The largest share of a year's index, by weight, that may be filled in."""
FEWEST_VALUES = 4
"""A shorter series is spent on its own catchability and variance."""


def mean_by_age(table: Array) -> Array:
    """The mean of each column's positive values, NaN if it has none."""
    counts = (table > 0).sum(axis=0)
    return np.where(table > 0, table, 0.0).sum(axis=0) / np.where(counts > 0, counts, np.nan)


def _measures_biomass(survey: Survey) -> bool:
    return survey.by_age or survey.measure in ("biomass", "ssb", "exploitable-biomass")


def follows_recruited(stock: Stock, survey: Survey, shares: Array) -> bool:
    """Whether it gives a biomass of ages that make up half of the recruited catch, of which `shares` are by age."""
    return _measures_biomass(survey) and bool(stock.ages_seen(survey).max(axis=0) @ shares >= 0.5)


def biomass_index(stock: Stock, survey: Survey, age: int, shares: Array, fill: bool, notes: list[str]) -> Survey | None:
    """The survey as one biomass a year, or None with a note if it does not follow the recruited stock."""
    if not _measures_biomass(survey):
        notes.append(f"'{survey.name}' is left out: it measures {survey.measure}, not biomass.")
        return None
    if not follows_recruited(stock, survey, shares):
        notes.append(
            f"'{survey.name}' is left out of the biomass: its ages make up less than half of the recruited catch."
        )
        return None
    index = _summed(stock, survey, age, fill, notes) if survey.by_age else survey
    if fill and (count := int((index.index.values > 0).sum())) < FEWEST_VALUES:
        notes.append(f"'{survey.name}' is left out: it has {count} values above zero, and needs {FEWEST_VALUES}.")
        return None
    return index


def _summed(stock: Stock, survey: Survey, age: int, fill: bool, notes: list[str]) -> Survey:
    years = np.array(survey.years)
    columns = [a for a in survey.ages if a >= age and np.isfinite(survey.index.on(survey.years, [a])).any()]
    parts = survey.index.on(survey.years, columns)
    missing = np.isnan(parts)
    recorded = ~missing.all(axis=1)
    if fill and missing[recorded].any():
        parts = interpolated(survey.index.values)[:, np.subtract(columns, survey.ages[0])]
    if survey.measure == "numbers":
        weights = stock.at("stock_weight", survey.years, gaps=True)
        if fill:
            weights = np.where(np.isfinite(weights), weights, mean_by_age(stock.at("stock_weight", gaps=True)))
        positions = np.minimum(columns, stock.ages[-1]).astype(int) - stock.ages[0]
        parts = np.where(parts == 0, 0.0, parts * weights[:, positions])
    total = np.where(recorded, parts.sum(axis=1), np.nan)
    total[np.where(missing, parts, 0.0).sum(axis=1) > MOST_FILLED * total] = np.nan
    if (filled := missing.any(axis=1) & np.isfinite(total)).any():
        notes.append(
            f"'{survey.name}' lacks some ages in {spans(years[filled])}. They were filled in from the neighbouring "
            "years and the same cohorts."
        )
    if (lost := recorded & np.isnan(total)).any():
        notes.append(f"'{survey.name}' is left out in {spans(years[lost])}, where an age or its weight is missing.")
    if survey.se is not None or survey.cv is not None:
        notes.append(f"The errors at age of '{survey.name}' are not used: their sum depends on unknown correlations.")
    return Survey(survey.name, AgeTable.yearly(years[0], total, survey.index.source), survey.timing, "biomass")


def named_recruitment_index(stock: Stock, survey: Survey, age: int, notes: list[str]) -> Survey:
    """A survey that the settings name as one of recruitment. One value a year is dated by the age that it covers."""
    if not survey.by_age:
        delay = max(age - survey.covers[1], 0) if survey.covers else 0
        tables = {kind: getattr(survey, kind) for kind in ("index", "se", "cv")}
        later = {kind: replace(t, first_year=t.first_year + delay) for kind, t in tables.items() if t is not None}
        return replace(survey, **later)
    index = recruitment_index(stock, [survey], range(age + 1), age, survey.name, notes)
    if index is None:
        raise SettingError(
            "recruitment_indices", f"'{survey.name}' has fewer than {FEWEST_VALUES} values at age {age} or below."
        )
    return index


def recruitment_index(
    stock: Stock, surveys: list[Survey], ages: range, age: int, name: str, notes: list[str]
) -> Survey | None:
    """The weight of each year's recruits of this `age`, from what the surveys saw of the cohort at `ages`.

    In logs, each value seen is the sum of an effect of its cohort and one of its survey and age.
    """
    years = stock.years
    sources = [
        (survey, younger)
        for survey in surveys
        if survey.by_age
        for younger in ages
        if younger in survey.ages and not (survey.plus_group and younger == survey.ages[-1])
    ]
    columns = [
        survey.index.on([year - age + younger for year in years], [younger])[:, 0] for survey, younger in sources
    ]
    kept = [i for i, column in enumerate(columns) if (column > 0).sum() >= FEWEST_VALUES]
    if not kept:
        return None
    table = np.column_stack([columns[i] for i in kept])
    cohort, series = np.nonzero(table > 0)
    # Series that share no cohort are taken to have the same mean recruitment.
    design = np.hstack([np.eye(len(years))[cohort], np.eye(len(kept))[series]])
    ridge = np.diag(np.append(np.full(len(years), 1e-6), np.zeros(len(kept))))
    effects = np.linalg.solve(design.T @ design + ridge, design.T @ np.log(table[cohort, series]))[: len(years)]
    weights = stock.at("stock_weight", years, gaps=True)[:, age - stock.ages[0]]
    values = np.where((table > 0).any(axis=1), np.exp(effects) * weights, np.nan)
    seen = np.flatnonzero(values > 0)
    if seen.size < FEWEST_VALUES:
        return None
    used = [sources[i] for i in kept]
    names = ", ".join(dict.fromkeys(f"'{survey.name}'" for survey, _ in used))
    notes.append(f"'{name}' is an index of recruitment, made from age {spans(a for _, a in used)} in {names}.")
    return Survey(name, AgeTable.yearly(years[seen[0]], values[seen[0] : seen[-1] + 1]), measures="biomass")
