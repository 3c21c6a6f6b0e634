"""A stock as this model uses it: the years it spans, and the series that observe it."""

from dataclasses import dataclass, replace

import numpy as np

from otolith.data import CATCH, Stock, Survey
from otolith.data.table import name_cells
from otolith.errors import InputError, spans, suggest
from otolith.models.kalman_em.options import Exploitation, Options
from otolith.numerics.arrays import Array
from otolith.settings import SettingError

FEWEST_YEARS = 6
FEWEST_VALUES = 3
MOST_AGES = 40  # the work grows as the cube of the ages, times the parameters
_ABUNDANCE = ("numbers", "biomass", "ssb", "exploitable-biomass")


@dataclass(frozen=True, eq=False)
class Column:
    """One element of the observation vector: one age of a source, or a whole index.

    Attributes:
        position: its column in the source's table.
        label: as in parameter names, such as "IBTS, age 2".
        ages: positions of the ages it sums.
        values: for each of the stock's years, NaN where missing.
    """

    source: str
    position: int
    label: str
    ages: tuple[int, ...]
    values: Array


def columns_of(stock: Stock, *, catch: bool) -> list[Column]:
    """The columns with enough values to estimate a scale and a variance, the catch's first if it is observed."""
    columns = []
    for name, table in stock.series().items():
        if name == CATCH and not catch:
            continue
        seen = np.equal.outer(table.ages, stock.ages) if name == CATCH else stock.ages_seen(stock.survey(name))
        for j, values in enumerate(table.on(stock.years).T):
            if (values > 0).sum() >= FEWEST_VALUES and seen[j].any():
                label = f"{name}, age {table.ages[j]}" if table.by_age else name
                columns.append(Column(name, j, label, tuple(np.flatnonzero(seen[j]).tolist()), values))
    return columns


def prepare(options: Options, stock: Stock) -> Stock:
    """The years and surveys the model can use, with a warning for all else."""
    notes = []
    mode = options.exploitation_for(stock)
    had_surveys = bool(stock.surveys)
    for survey in stock.surveys:
        if survey.measure not in _ABUNDANCE:
            notes.append(f"Survey '{survey.name}' is left out: it measures {survey.measure}, not abundance.")
            stock = stock.without(survey.name)
    stock = _within(stock, range(stock.catch.years[0], stock.years.stop), "they precede the catch", notes)
    for survey in stock.surveys:
        if all(column.source != survey.name for column in columns_of(stock, catch=False)):
            notes.append(f"Survey '{survey.name}' is left out: it has fewer than {FEWEST_VALUES} positive values.")
            stock = stock.without(survey.name)
    if mode is None:
        if not stock.surveys:
            raise InputError(
                f"{stock.name} has no {'usable ' * had_surveys}survey of abundance, which kalman-em needs when the "
                "catch is a known removal. Add one, or set kalman-em.form='observation'."
            )
        observed = np.isfinite([column.values for column in columns_of(stock, catch=False)]).any(axis=0)
        surveyed = stock.years[int(np.argmax(observed)) :]
        _require_years(stock, range(surveyed[0], stock.catch.years.stop))
        stock = _within(stock, surveyed, "no survey observes the stock then", notes)
    _require_years(stock, stock.catch.years)
    if len(stock.ages) < 2 + stock.plus_group:
        raise InputError(f"{stock.name} has too few ages for kalman-em, which follows cohorts through at least two.")
    if len(stock.ages) > MOST_AGES:
        raise InputError(
            f"{stock.name} has {len(stock.ages)} ages, and kalman-em takes at most {MOST_AGES}. Pool the oldest with "
            "data.plus_group."
        )
    if options.transition == "unrestricted" and len(stock.years) < 3 * len(stock.ages):
        raise SettingError(
            "transition",
            f"an unrestricted matrix for {len(stock.ages)} ages needs at least {3 * len(stock.ages)} years, and there "
            f"are {len(stock.years)}. Use 'survival'.",
        )
    if not (stock.catch.values > 0).any():
        raise InputError(f"{stock.name} has no catch in {spans(stock.years)}, so nothing sets the size of the stock.")
    if options.transition != "survival":
        stock.at("natural_mortality")
    for survey in stock.surveys:
        survey_weights(stock, survey)
    _check_recruitment(options, stock)
    _check_exploitation(options, stock, mode)
    notes += _unused_columns(stock, mode)
    names = [survey.name for survey in stock.surveys]
    for name in sorted(set(options.survey_covariates) - set(names)):
        notes.append(f"The covariates of '{name}' are unused, as no such survey is fitted. {suggest(name, names)}")
    return replace(stock, warnings=tuple(dict.fromkeys((*stock.warnings, *notes))))


def _require_years(stock: Stock, years: range) -> None:
    if len(years) < FEWEST_YEARS:
        raise InputError(
            f"kalman-em needs at least {FEWEST_YEARS} years of catch in which the stock is observed, and "
            f"{stock.name} has {len(years)}."
        )


def _within(stock: Stock, years: range, reason: str, notes: list[str]) -> Stock:
    if years[0] == stock.years[0]:
        return stock
    notes.append(f"The data for {spans(range(stock.years[0], years[0]))} are left out: {reason}.")
    return stock.with_series({name: table.cut(years) for name, table in stock.series().items()})


def _unused_columns(stock: Stock, mode: Exploitation | None) -> list[str]:
    used = {(column.source, column.position) for column in columns_of(stock, catch=True)}
    notes = []
    for name, table in stock.series().items():
        ages = [age for j, age in enumerate(table.ages) if (name, j) not in used]
        if ages and (name != CATCH or mode):
            notes.append(
                f"'{name}' is not fitted at age {spans(ages)}, where it has fewer than {FEWEST_VALUES} positive "
                "values or the stock has no such age."
            )
    return notes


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


def _check_recruitment(options: Options, stock: Stock) -> None:
    for name in options.covariates:
        covariate(stock, name, "covariates", stock.years[1:])
    for survey, names in options.survey_covariates.items():
        for name in names if survey in stock.series() and survey != CATCH else ():
            covariate(stock, name, "survey_covariates", stock.survey(survey).years)
    if options.stock_recruit != "none" and not stock.spawning()[0].any():
        raise SettingError("stock_recruit", f"no fish of {stock.name} are mature.")
    if 2 * (options.recruitment_period or 0) > len(stock.years):
        raise SettingError("recruitment_period", f"{len(stock.years)} years do not hold two whole periods.")


def _check_exploitation(options: Options, stock: Stock, mode: Exploitation | None) -> None:
    known_rates(stock, mode)
    if mode in ("known", "effort") and options.known_exploitation:
        raise SettingError("known_exploitation", "it applies only to 'separable' and 'smooth' exploitation.")
    if mode != "smooth" and options.exploitation_order != 1:
        raise SettingError("exploitation_order", "it applies only to 'smooth' exploitation.")
    if outside := set(options.known_exploitation) - set(stock.catch.years):
        raise SettingError("known_exploitation", f"there is no catch in {spans(outside)}.")
    if mode and not any(column.source == CATCH for column in columns_of(stock, catch=True)):
        raise InputError(f"{stock.name}: no age has {FEWEST_VALUES} positive catches, too few to be an observation.")
    for name, value in options.fixed.items():
        if name.startswith("exploitation[") and value > 1:
            raise SettingError("fixed", f"'{name}' is a share of the stock, so it is at most 1.")
    plateau = options.catchability_plateau
    fixed = {name.partition("[")[0] for name in options.fixed}
    if mode in ("separable", "smooth") and not (options.known_exploitation or fixed & {"catchability", "exploitation"}):
        raise SettingError(
            "known_exploitation",
            "catches alone cannot tell a large stock lightly fished from a small one heavily fished. Give the share "
            f"caught in one year, as {{{stock.catch.years[-1]} = 0.3}}, or add a survey or an effort table. With "
            "the catch as an observation, a survey sets the scale only if 'fixed' holds one of its catchabilities.",
        )
    level = any(len(survey.ages) > 1 and survey.ages[-1] > plateau for survey in stock.surveys if plateau is not None)
    if mode is None and options.transition != "known" and not level and "catchability" not in fixed:
        raise SettingError(
            "catchability_plateau",
            "survival cannot be told from a catchability that changes with age. Give an age from which it is level, "
            "below a survey's oldest.",
        )
    if mode == "effort" and not options.subtract_catch and not fixed & {"catchability", "selectivity"}:
        raise SettingError(
            "subtract_catch",
            "without it, effort does not set the size of the stock. Hold one selectivity or catchability in 'fixed'.",
        )


def nearest_filled(values: Array, otherwise: float = 0.0) -> Array:
    """Each column with its gaps interpolated along the years, and its ends held level."""
    t = np.arange(len(values))
    known = np.isfinite(values)
    return np.column_stack(
        [
            np.interp(t, t[ok], column[ok]) if ok.any() else np.full(len(t), otherwise)
            for column, ok in zip(values.T, known.T, strict=True)
        ]
    )
