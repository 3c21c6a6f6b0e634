"""Which years and surveys the model can use, and the stocks and settings that it must refuse."""

from dataclasses import replace

import numpy as np

from otolith.data import CATCH, Stock
from otolith.errors import InputError, spans, suggest
from otolith.models.kalman_em.columns import FEWEST_VALUES, columns_of, covariate, known_rates, survey_weights
from otolith.models.kalman_em.settings import Exploitation, KalmanSettings
from otolith.settings import SettingError

FEWEST_YEARS = 6
MOST_AGES = 40  # the work grows as the cube of the ages, times the parameters
_ABUNDANCE = ("numbers", "biomass", "ssb", "exploitable-biomass")


def prepare(settings: KalmanSettings, stock: Stock) -> Stock:
    """The years and surveys the model can use, with a warning for all else."""
    notes = []
    mode = settings.exploitation_for(stock)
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
            lacking = "usable survey" if had_surveys else "survey"
            raise InputError(
                f"{stock.name} has no {lacking} of abundance, which kalman-em needs when the "
                "catch is a known removal. Add one, or set kalman-em.form='observation'."
            )
        observed = np.isfinite([column.values for column in columns_of(stock, catch=False)]).any(axis=0)
        surveyed = stock.years[int(np.argmax(observed)) :]
        _require_years(stock, range(surveyed[0], stock.catch.years.stop))
        stock = _within(stock, surveyed, "no survey observes the stock then", notes)
    _require_years(stock, stock.catch.years)
    if len(stock.true_ages) < 2:
        raise InputError(f"{stock.name} has too few ages for kalman-em, which follows cohorts through at least two.")
    if len(stock.ages) > MOST_AGES:
        raise InputError(
            f"{stock.name} has {len(stock.ages)} ages, and kalman-em takes at most {MOST_AGES}. Pool the oldest with "
            "data.plus_group."
        )
    if settings.transition == "unrestricted" and len(stock.years) < 3 * len(stock.ages):
        raise SettingError(
            "transition",
            f"an unrestricted matrix for {len(stock.ages)} ages needs at least {3 * len(stock.ages)} years, and there "
            f"are {len(stock.years)}. Use 'survival'.",
        )
    if not (stock.catch.values > 0).any():
        raise InputError(f"{stock.name} has no catch in {spans(stock.years)}, so nothing sets the size of the stock.")
    if settings.transition != "survival":
        stock.at("natural_mortality")
    for survey in stock.surveys:
        survey_weights(stock, survey)
    _check_recruitment(settings, stock)
    _check_yearly_catchability(settings, stock)
    _check_exploitation(settings, stock, mode)
    notes += _unused_columns(stock, mode)
    names = [survey.name for survey in stock.surveys]
    for name in sorted(set(settings.survey_covariates) - set(names)):
        notes.append(f"The covariates of '{name}' are unused, as no such survey is fitted. {suggest(name, names)}")
    for name in sorted(set(settings.yearly_catchability) - set(names)):
        notes.append(f"yearly_catchability names '{name}', but no such survey is fitted. {suggest(name, names)}")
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


def _check_recruitment(settings: KalmanSettings, stock: Stock) -> None:
    for name in settings.covariates:
        covariate(stock, name, "covariates", stock.years[1:])
    for survey, names in settings.survey_covariates.items():
        for name in names if survey in stock.series() and survey != CATCH else ():
            covariate(stock, name, "survey_covariates", stock.survey(survey).years)
    if settings.stock_recruit != "none" and not stock.spawning()[0].any():
        raise SettingError("stock_recruit", f"no fish of {stock.name} are mature.")
    for key in ("recruitment_period", "exploitation_period"):
        if 2 * (getattr(settings, key) or 0) > len(stock.years):
            raise SettingError(key, f"{len(stock.years)} years do not hold two whole periods.")


def _check_yearly_catchability(settings: KalmanSettings, stock: Stock) -> None:
    sources = [column.source for column in columns_of(stock, catch=False)]
    for name in settings.yearly_catchability:
        if sources.count(name) == 1:
            raise SettingError(
                "yearly_catchability", f"'{name}' has one value a year, which a free catchability would fit exactly."
            )
        if name in settings.survey_covariates:
            raise SettingError("yearly_catchability", f"it would absorb the effects of the covariates of '{name}'.")


def _check_exploitation(settings: KalmanSettings, stock: Stock, mode: Exploitation | None) -> None:
    known_rates(stock, mode)
    if mode in ("known", "effort") and settings.known_exploitation:
        raise SettingError("known_exploitation", "it applies only to 'separable' and 'smooth' exploitation.")
    if mode != "smooth" and (key := settings.about_smoothing()):
        raise SettingError(key, "it applies only to 'smooth' exploitation.")
    if outside := set(settings.known_exploitation) - set(stock.catch.years):
        raise SettingError("known_exploitation", f"there is no catch in {spans(outside)}.")
    if mode and not any(column.source == CATCH for column in columns_of(stock, catch=True)):
        raise InputError(f"{stock.name}: no age has {FEWEST_VALUES} positive catches, too few to be an observation.")
    for name, value in settings.fixed.items():
        if name.startswith("exploitation[") and value > 1:
            raise SettingError("fixed", f"'{name}' is a share of the stock, so it is at most 1.")
    plateau = settings.catchability_plateau
    if mode in ("separable", "smooth") and not (
        settings.known_exploitation or settings.holds("catchability", "exploitation")
    ):
        raise SettingError(
            "known_exploitation",
            "catches alone cannot tell a large stock lightly fished from a small one heavily fished. Give the share "
            f"caught in one year, as {{{stock.catch.years[-1]} = 0.3}}, or add a survey or an effort table. With "
            "the catch as an observation, a survey sets the scale only if 'fixed' holds one of its catchabilities.",
        )
    level = any(len(survey.ages) > 1 and survey.ages[-1] > plateau for survey in stock.surveys if plateau is not None)
    if mode is None and settings.transition != "known" and not level and not settings.holds("catchability"):
        raise SettingError(
            "catchability_plateau",
            "survival cannot be told from a catchability that changes with age. Give an age from which it is level, "
            "below a survey's oldest.",
        )
    if mode == "effort" and not settings.subtract_catch and not settings.holds("catchability", "selectivity"):
        raise SettingError(
            "subtract_catch",
            "without it, effort does not set the size of the stock. Hold one selectivity or catchability in 'fixed'.",
        )
