"""From a biomass series or an age-structured stock to the data and biology that the model fits."""

from dataclasses import replace

import numpy as np

from otolith.biology.growth import fit_growth, weight_at_age
from otolith.data import AgeTable, BiomassSeries, Dataset, Stock, Survey
from otolith.errors import InputError, spans
from otolith.models.delay_difference.settings import DelayDifferenceSettings
from otolith.numerics.arrays import Array
from otolith.settings import SettingError

YOUNG_SHARE = 0.1
"""The most of the catch, by weight, that the default age of recruitment leaves to younger fish."""


def prepare(data: Dataset, settings: DelayDifferenceSettings) -> BiomassSeries:
    if isinstance(data, Stock):
        data = _collapse(data, settings)
    if not isinstance(data, BiomassSeries):
        raise InputError(f"delay-difference needs catches, and '{data.name}' has none. Add a 'catch' column.")
    return _aligned(data)


def biology(data: BiomassSeries, settings: DelayDifferenceSettings) -> dict[str, float]:
    """The four biological settings: as set, else fitted to `weights`, else as the data carry them."""
    values = {"omega": 0.0, "recruitment_age": 1, **data.biology}
    if settings.weights is not None:
        growth = fit_growth(np.array(settings.weights), settings.rho, settings.omega)
        values |= {"rho": growth.rho, "omega": growth.omega}
    values |= settings.model_dump(include={"natural_mortality", "rho", "omega", "recruitment_age"}, exclude_none=True)
    growth_hint = "delay-difference.rho (1 is linear growth in weight) or delay-difference.weights"
    if "natural_mortality" not in values:
        also = f", and {growth_hint}" if "rho" not in values else ""
        raise InputError(
            f"delay-difference needs natural mortality, which '{data.name}' does not give. Set "
            f"delay-difference.natural_mortality{also}."
        )
    if "rho" not in values:
        raise InputError(f"delay-difference needs growth, which '{data.name}' does not give. Set {growth_hint}.")
    if values["rho"] >= np.exp(values["natural_mortality"]):
        raise SettingError(
            "rho",
            f"growth at {values['rho']:g} outruns natural mortality, so an unfished stock would grow without limit. "
            f"It must be below exp(M) = {np.exp(values['natural_mortality']):.4g}.",
        )
    return values


def _aligned(data: BiomassSeries) -> BiomassSeries:
    """An unbroken catch, and indices from its first year to the year after its last."""
    years = np.array(data.catch.years)
    known = years[np.isfinite(data.catch.values[:, 0])]
    if not known.size:
        raise InputError(f"delay-difference needs catches, but every catch of '{data.name}' is missing.")
    span = range(known[0], known[-1] + 1)
    if gaps := sorted(set(span) - set(known)):
        raise InputError(
            f"{data.catch.place(gaps[0]) or data.name}: delay-difference needs every year's catch, but there is none "
            f"for {spans(gaps)}. Fill it in (0 if nothing was caught), or set data.first_year={gaps[-1] + 1} or "
            f"data.last_year={gaps[0] - 1}."
        )
    notes, surveys = [], []
    if outside := set(years) - set(span) - {span.stop}:
        notes.append(f"The catch is missing in {spans(outside)}, so the model covers {spans(span)}.")
    for survey in data.surveys:
        if survey.by_age:
            raise InputError(f"{survey.place} is by age, but an index of biomass has one value a year.")
        seen = set(np.array(survey.years)[np.isfinite(survey.index.values[:, 0])])
        usable = seen & {*span, span.stop}
        if seen - usable:
            notes.append(f"'{survey.name}' is left out in {spans(seen - usable)}, beyond the years with catch.")
        if (survey.index.on(sorted(usable)) > 0).any():
            surveys.append(survey.cut(range(span.start, span.stop + (span.stop in usable))))
        else:
            notes.append(f"'{survey.name}' is left out: it has no value above zero in the years with catch.")
    if not surveys:
        raise InputError(" ".join([f"delay-difference needs an index of biomass, and '{data.name}' has none.", *notes]))
    return replace(data, catch=data.catch.cut(span), surveys=tuple(surveys), warnings=(*data.warnings, *notes))


def _collapse(stock: Stock, settings: DelayDifferenceSettings) -> BiomassSeries:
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
