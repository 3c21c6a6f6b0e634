"""The series that observe the stock, as columns of the observation vector, and the tables that go with them."""

from dataclasses import dataclass

import numpy as np

from otolith.data import CATCH, Stock, Survey
from otolith.data.table import name_cells
from otolith.errors import InputError, spans, suggest
from otolith.models.kalman_em.settings import Exploitation
from otolith.numerics.arrays import Array
from otolith.numerics.parameters import ParameterFacts
from otolith.settings import SettingError

FEWEST_VALUES = 3


@dataclass(frozen=True, eq=False)
class Column:
    """One element of the observation vector: one age of a source, or a whole index.

    Attributes:
        position: its column in the source's table.
        age: its age in that table, or None if the table has no ages.
        label: as in parameter names, such as "IBTS, age 2".
        ages: positions of the ages it sums.
        values: for each of the stock's years, NaN where missing.
    """

    source: str
    position: int
    age: int | None
    label: str
    ages: tuple[int, ...]
    values: Array

    def facts(self, family: str) -> ParameterFacts:
        """The facts of a parameter of this column."""
        return ParameterFacts(family, {self.source: () if self.age is None else (self.age,)})


def columns_of(stock: Stock, *, catch: bool) -> list[Column]:
    """The columns with enough values to estimate a scale and a variance, the catch's first if it is observed."""
    columns = []
    for name, table in stock.series().items():
        if name == CATCH and not catch:
            continue
        seen = np.equal.outer(table.ages, stock.ages) if name == CATCH else stock.ages_seen(stock.survey(name))
        for j, values in enumerate(table.on(stock.years).T):
            if (values > 0).sum() >= FEWEST_VALUES and seen[j].any():
                age = table.ages[j] if table.by_age else None
                label = name if age is None else f"{name}, age {age}"
                columns.append(Column(name, j, age, label, tuple(np.flatnonzero(seen[j]).tolist()), values))
    return columns


def survey_weights(stock: Stock, survey: Survey) -> Array:
    """What one fish adds to the index, by year and age, before selectivity and mortality."""
    if survey.measure == "numbers":
        return np.ones((len(stock.years), len(stock.ages)))
    if survey.measure == "ssb":
        return stock.spawning()[0]
    if survey.measure == "biomass":
        return stock.at("stock_weight")
    stock.at("catch_weight", [year for year in survey.years if year in stock.catch.years])
    return nearest_filled(stock.at("catch_weight", gaps=True))


def known_rates(stock: Stock, mode: Exploitation | None) -> Array | None:
    """The table behind the share caught, by year and age. Years after the last catch repeat that year's."""
    if mode not in ("known", "effort"):
        return None
    kind = "exploitation" if mode == "known" and stock.has("exploitation") else "effort"
    if not stock.has(kind):
        wanted = "an 'exploitation' or 'effort'" if mode == "known" else "an 'effort'"
        raise SettingError("exploitation", f"'{mode}' needs {wanted} table, and {stock.name} has none.")
    rates = stock.at(kind, stock.catch.years)
    if mode == "known" and rates.max() > 1:
        raise SettingError(
            "exploitation",
            f"'known' reads the {kind} table as the share caught, but it reaches {rates.max():g}. Give shares "
            "between 0 and 1, or use 'effort' to estimate a factor for each age.",
        )
    impossible = (rates == 0) & (stock.at(CATCH, stock.catch.years, gaps=True) > 0)
    if impossible.any():
        cells = name_cells(impossible, stock.catch.years, stock.ages)
        raise InputError(f"{stock.tables[kind].source or stock.name}: {kind} is zero but there is catch in {cells}.")
    return np.pad(rates, ((0, len(stock.years) - len(rates)), (0, 0)), mode="edge")


def covariate(stock: Stock, name: str, setting: str, years: range) -> Array:
    """A covariate less its mean over `years`, for each of the stock's years; zero outside `years`."""
    if name not in stock.covariates:
        raise SettingError(setting, f"{stock.name} has no covariate '{name}'. {suggest(name, stock.covariates)}")
    values = stock.covariates[name].on(years)[:, 0]
    if not np.isfinite(values).all():
        missing = spans(np.array(years)[~np.isfinite(values)])
        raise SettingError(setting, f"'{name}' has no value for {missing}. Fill them in, or leave those years out.")
    if np.ptp(values) == 0:
        raise SettingError(setting, f"'{name}' never changes, so its effect cannot be told from the mean.")
    return np.pad(values - values.mean(), (years[0] - stock.years[0], stock.years[-1] - years[-1]))


def nearest_filled(values: Array, otherwise: float = 0.0) -> Array:
    """Each column with its gaps interpolated along the years, and its ends held level."""
    t = np.arange(len(values))
    known = np.isfinite(values)
    filled = []
    for column, ok in zip(values.T, known.T, strict=True):
        filled.append(np.interp(t, t[ok], column[ok]) if ok.any() else np.full(len(t), otherwise))
    return np.column_stack(filled)
