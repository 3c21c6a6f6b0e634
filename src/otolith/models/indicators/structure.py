"""The parameters of y = μ + Λx + e: their names, units and places in one vector.

Every model of p indicators has the same vector, in the units of a standardised `Sample`. Models differ in
which elements are free.
"""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otolith.data import Dataset, Survey
from otolith.errors import suggest
from otolith.models.indicators.inputs import Sample
from otolith.models.indicators.selection import require
from otolith.models.indicators.settings import IndicatorSettings, Memory
from otolith.numerics.arrays import Array
from otolith.numerics.parameters import ParameterFacts
from otolith.settings import SettingError


class Slots(NamedTuple):
    """Positions in the vector. `errors` (p, p) gives the position of each element of the error covariance."""

    loadings: NDArray[np.intp]
    errors: NDArray[np.intp]
    variance: int
    trend: int
    autocorrelation: int
    means: NDArray[np.intp]
    partial_autocorrelation: int
    efficiency_trends: NDArray[np.intp]
    error_autocorrelations: NDArray[np.intp]
    size: int

    @property
    def error_variances(self) -> NDArray[np.intp]:
        return np.diagonal(self.errors)

    @property
    def error_covariances(self) -> NDArray[np.intp]:
        return np.arange(2 * len(self.loadings), self.variance)

    @property
    def correlations(self) -> list[int]:
        return [self.autocorrelation, self.partial_autocorrelation, *self.error_autocorrelations]


@cache
def slots(count: int) -> Slots:
    errors = np.diag(np.arange(count, 2 * count))
    for position, (i, j) in enumerate(combinations(range(count), 2), 2 * count):
        errors[i, j] = errors[j, i] = position
    end = int(errors.max()) + 1
    each, second = np.arange(count), end + 3 + count
    trends = second + 1 + each
    return Slots(
        each, errors, end, end + 1, end + 2, end + 3 + each, second, trends, trends + count, second + 1 + 2 * count
    )


@lru_cache(maxsize=64)
def _parameters(indicators: tuple[str, ...]) -> tuple[tuple[str, ParameterFacts], ...]:
    """The name and facts of each parameter, in the order of the vector."""

    def of_each(family: str) -> list[tuple[str, ParameterFacts]]:
        return [(f"{family}[{name}]", ParameterFacts(family, {name: ()})) for name in indicators]

    def of_abundance(*names: str) -> list[tuple[str, ParameterFacts]]:
        return [(name, ParameterFacts(name)) for name in names]

    of_pairs = [
        (f"error_covariance[{first},{second}]", ParameterFacts("error_covariance", {first: (), second: ()}))
        for first, second in combinations(indicators, 2)
    ]
    return (
        *of_each("loading"),
        *of_each("error_variance"),
        *of_pairs,
        *of_abundance("abundance_variance", "trend", "autocorrelation"),
        *of_each("mean"),
        *of_abundance("partial_autocorrelation"),
        *of_each("efficiency_trend"),
        *of_each("error_autocorrelation"),
    )


@dataclass(frozen=True, eq=False)
class Structure:
    """One model. A natural value is `offset + unit × working value`.

    Attributes:
        shown: the parameters that the model has, free or not.
        held: the working values of those that are not free.
        scaler: the position of the indicator that gives abundance its units.
        abundance_unit: one working unit of abundance, in natural units.
    """

    at: Slots
    names: list[str]
    facts: dict[str, ParameterFacts]
    shown: NDArray[np.bool_]
    free: NDArray[np.bool_]
    held: Array
    lower: Array
    upper: Array
    unit: Array
    offset: Array
    scaler: int
    abundance_unit: float
    memory: Memory

    def natural(self, vector: Array) -> Array:
        return self.offset + self.unit * vector


def build(settings: IndicatorSettings, data: Dataset, sample: Sample) -> Structure:
    indicators, spread = sample.names, sample.spread
    at = slots(len(indicators))
    parameters = _parameters(tuple(indicators))
    names = [name for name, _ in parameters]
    scaler = 0 if settings.scale_by is None else require(settings.scale_by, indicators, "scale_by")
    functional = settings.abundance == "functional"

    shown = np.ones(at.size, dtype=bool)
    shown[at.error_covariances] = False
    for pair in settings.correlated:
        shown[at.errors[tuple(require(name, indicators, "correlated") for name in pair)]] = True
    shown[at.trend] = settings.abundance == "trend"
    shown[at.autocorrelation], shown[at.partial_autocorrelation] = settings.memory.lags > 0, settings.memory.lags > 1
    for setting, places in (("efficiency_trends", at.efficiency_trends), ("serial_errors", at.error_autocorrelations)):
        shown[places] = False
        for name in getattr(settings, setting):
            shown[places[require(name, indicators, setting)]] = True
    if shown[at.efficiency_trends].all() and not any(name.startswith("efficiency_trend") for name in settings.fixed):
        raise SettingError(
            "efficiency_trends", "a trend in every indicator cannot be told from one in abundance. Leave one out."
        )
    free = shown.copy()
    shown[at.variance] = not functional
    shown[at.means] = not functional and settings.method == "maximum-likelihood"

    known = {scaler: 1.0}
    for name in settings.known_errors:
        i = require(name, indicators, "known_errors")
        known[int(at.errors[i, i])] = _design_variance(data.surveys[i], sample, settings)
    known |= _fixed(settings, indicators, names, shown)
    if known[scaler] == 0:
        raise SettingError("fixed", f"'{names[scaler]}' scales abundance and cannot be 0. Change scale_by.")

    abundance_unit = spread[scaler] / known[scaler]
    unit, offset = np.ones(at.size), np.zeros(at.size)
    unit[at.loadings], unit[at.errors] = spread / abundance_unit, np.outer(spread, spread)
    unit[at.variance], unit[at.trend] = abundance_unit**2, abundance_unit / sample.period
    unit[at.means], offset[at.means] = spread, sample.centre
    unit[at.efficiency_trends] = spread / sample.period
    held = np.zeros(at.size)
    for slot, value in known.items():
        free[slot], held[slot] = False, (value - offset[slot]) / unit[slot]
    if functional and (unknown := [names[slot] for slot in np.unique(at.errors) if free[slot]]):
        raise SettingError(
            "abundance",
            f"the functional likelihood is unbounded unless the errors are known. Give {', '.join(unknown)} in "
            "indicators.fixed, or name indicators with a supplied se or cv in indicators.known_errors.",
        )
    if functional and np.linalg.eigvalsh(held[at.errors])[0] <= 0:
        raise SettingError("fixed", "the functional case needs error variances above 0, and correlations below 1.")

    lower, upper = np.full(at.size, -np.inf), np.full(at.size, np.inf)
    if settings.bound_variances or settings.memory.links_years:  # or else a series' likelihood is unbounded
        lower[at.error_variances] = lower[at.variance] = 0.0
    lower[at.correlations], upper[at.correlations] = -0.995, 0.995
    return Structure(
        at,
        names,
        dict(parameters),
        shown,
        free,
        held,
        lower,
        upper,
        unit,
        offset,
        scaler,
        abundance_unit,
        settings.memory,
    )


def _fixed(
    settings: IndicatorSettings, indicators: list[str], names: list[str], shown: NDArray[np.bool_]
) -> dict[int, float]:
    """The `fixed` setting by position. A covariance may name its pair in either order."""
    at = slots(len(indicators))
    positions = {name: slot for slot, name in enumerate(names) if shown[slot]}
    turned = {
        f"error_covariance[{indicators[j]},{indicators[i]}]": int(at.errors[i, j])
        for i, j in combinations(range(len(indicators)), 2)
        if shown[at.errors[i, j]]
    }
    values = {}
    for name, value in settings.fixed.items():
        slot = (positions | turned).get(name, (positions | turned).get(re.sub(r",\s+", ",", name)))
        if slot is None:
            hint = "List the pair in indicators.correlated." if "covariance" in name else suggest(name, positions)
            raise SettingError("fixed", f"there is no parameter '{name}'. {hint}")
        if slot in at.correlations and abs(value) >= 1:
            raise SettingError("fixed", f"'{name}' must lie strictly between -1 and 1.")
        if (slot == at.variance or slot in at.error_variances) and value < 0:
            raise SettingError("fixed", f"'{name}' is a variance and cannot be negative.")
        values[slot] = value
    return values


def _design_variance(survey: Survey, sample: Sample, settings: IndicatorSettings) -> float:
    """The mean of the supplied variances over the years fitted; in logs each is ln(1 + CV²)."""
    errors = survey.errors(relative=settings.log)
    fitted = sample.calibration(settings)
    years = fitted.years[fitted.seen[:, sample.names.index(survey.name)]]
    squares = np.array([np.nan]) if errors is None else survey.index.with_values(errors).on(years.tolist()) ** 2
    if not np.isfinite(squares).any():
        raise SettingError(
            "known_errors",
            f"'{survey.name}' has no se or cv in the years fitted. Add a column '{survey.name}_se' or "
            f"'{survey.name}_cv', or give error_variance[{survey.name}] in indicators.fixed.",
        )
    return float(np.nanmean(np.log1p(squares) if settings.log else squares))
