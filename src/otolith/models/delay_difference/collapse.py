"""An age-structured stock as catches and indices in weight."""

import numpy as np

from otolith.biology.growth import fit_growth, weight_at_age
from otolith.data import AgeTable, BiomassSeries, Stock, Survey
from otolith.errors import InputError, spans
from otolith.models.delay_difference.settings import DelayDifferenceSettings
from otolith.numerics.arrays import Array
from otolith.settings import SettingError

YOUNG_SHARE = 0.1
"""The most of the catch, by weight, that the default age of recruitment leaves to younger fish."""


def collapse(stock: Stock, settings: DelayDifferenceSettings) -> BiomassSeries:
    """The whole catch in weight, and the surveys' biomass of recruited ages."""
    years, ages = stock.catch.years, np.array(stock.ages)
    if not stock.has("catch_weight"):
        raise InputError(f"delay-difference works in biomass, but '{stock.name}' has no weights at age. Add them.")
    caught = np.nansum(stock.at("catch", years, gaps=True) * stock.at("catch_weight", years, gaps=True), axis=0)
    if not caught.any():
        raise InputError(f"delay-difference needs catches, but those of '{stock.name}' weigh nothing.")
    age = settings.recruitment_age
    if age is None:
        age = int(ages[np.argmax(np.cumsum(caught) > YOUNG_SHARE * caught.sum())])
    if age not in stock.ages or not caught[ages >= age].any():
        raise SettingError("recruitment_age", f"choose one of the ages with catch, {spans(ages[caught > 0])}.")
    shares = caught * (ages >= age) / caught[ages >= age].sum()

    values: dict[str, float] = {"recruitment_age": age}
    mortality = _mean_by_age(stock.at("natural_mortality", years, gaps=True))
    if (mean := float(shares[shares > 0] @ mortality[shares > 0])) > 0:
        values["natural_mortality"] = mean
    weights = _mean_by_age(stock.at("stock_weight", years, gaps=True))[ages >= age]
    weights = weights[: len(weights) - stock.plus_group]
    misfit = 0.0
    if np.isfinite(weights).sum() >= 3 and settings.weights is None:
        growth = fit_growth(weights, settings.rho, settings.omega)
        values |= {"rho": growth.rho, "omega": growth.omega}
        misfit = np.nanmax(np.abs([weight_at_age(j, *growth) / weight - 1 for j, weight in enumerate(weights)]))
    derived = ", ".join(f"{k} {v:.3g}" for k, v in values.items() if getattr(settings, k) is None) or "nothing"
    notes = [
        f"The stock is collapsed to the biomass of ages {age} and older, all taken to be fully fished and surveyed on "
        f"1 January. Derived from its tables: {derived}."
    ]
    if misfit > 0.25:
        notes.append(
            f"The growth curve misses the mean weights at age by up to {misfit:.0%}. It suits older fish best: try a "
            "higher delay-difference.recruitment_age."
        )
    if young := caught[ages < age].sum() / caught.sum():
        notes.append(f"Younger fish make up {young:.0%} of the catch by weight, which is counted against that biomass.")
    surveys = [index for survey in stock.surveys if (index := _biomass_index(stock, survey, age, shares, notes))]
    if not surveys:
        raise InputError(
            " ".join([f"delay-difference needs an index of biomass; '{stock.name}' has none.", *notes[1:]])
        )
    return BiomassSeries(
        name=stock.name,
        catch=AgeTable.yearly(years[0], stock.catch_biomass(), stock.catch.source),
        surveys=tuple(surveys),
        biology=values,
        warnings=(*stock.warnings, *notes),
        checksums=stock.checksums,
    )


def _mean_by_age(table: Array) -> Array:
    """The mean of each column's positive values, NaN if it has none."""
    counts = (table > 0).sum(axis=0)
    return np.where(table > 0, table, 0.0).sum(axis=0) / np.where(counts > 0, counts, np.nan)


def _biomass_index(stock: Stock, survey: Survey, age: int, shares: Array, notes: list[str]) -> Survey | None:
    """The survey as one biomass a year, or None with a note if it does not follow the recruited stock."""
    if survey.measure not in ("biomass", "ssb", "exploitable-biomass") and not survey.by_age:
        notes.append(f"'{survey.name}' is left out: it measures {survey.measure}, not biomass.")
        return None
    if (stock.ages_seen(survey).max(axis=0) @ shares) < 0.5:
        notes.append(f"'{survey.name}' is left out: its ages make up less than half of the recruited catch by weight.")
        return None
    if not survey.by_age:
        return survey
    columns = [a for a in survey.ages if a >= age and np.isfinite(survey.index.on(survey.years, [a])).any()]
    parts = survey.index.on(survey.years, columns)
    recorded = np.isfinite(parts).any(axis=1)
    if survey.measure == "numbers":
        positions = np.minimum(columns, stock.ages[-1]).astype(int) - stock.ages[0]
        parts = np.where(parts == 0, 0.0, parts * stock.at("stock_weight", survey.years, gaps=True)[:, positions])
    total = parts.sum(axis=1)
    if (lost := recorded & np.isnan(total)).any():
        notes.append(
            f"'{survey.name}' is left out in {spans(np.array(survey.years)[lost])}, where an age or its weight is "
            "missing."
        )
    if survey.se is not None or survey.cv is not None:
        notes.append(f"The errors at age of '{survey.name}' are not used: their sum depends on unknown correlations.")
    return Survey(survey.name, AgeTable.yearly(survey.years[0], total, survey.index.source), survey.timing, "biomass")
