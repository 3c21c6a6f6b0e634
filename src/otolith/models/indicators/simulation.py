"""Simulated indicators, from a fit or from stated true values."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from otolith.data import AgeTable, Indicators, Survey
from otolith.models.base import Design
from otolith.models.indicators.equations import systematic
from otolith.models.indicators.scores import Calibration, require_admissible
from otolith.models.indicators.settings import Memory
from otolith.models.indicators.structure import slots
from otolith.numerics.arrays import Array
from otolith.results import Fit, Simulation, Trajectory
from otolith.settings import SettingError


def _abundance(rng: np.random.Generator, years: int, variance: float, autocorrelation: float) -> Array:
    """Eq. 4, started from its stationary distribution."""
    values = rng.normal(0, np.sqrt(variance), years)
    values[0] /= np.sqrt(1 - autocorrelation**2)
    for t in range(1, years):
        values[t] += autocorrelation * values[t - 1]
    return values


def _linked_years(
    vector: Array, count: int, years: int, memory: Memory, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Abundance about its trend and, if they are serial, the errors; both start from their stationary distribution."""
    from otolith.models.indicators.filtering import process  # it loads CasADi

    transition, noise, stationary, _ = (part[0] for part in process(vector[None], count, memory))
    zero = np.zeros(len(transition))
    states = [rng.multivariate_normal(zero, stationary, method="eigh")]
    for shock in rng.multivariate_normal(zero, noise, years - 1, method="eigh"):
        states.append(transition @ states[-1] + shock)
    return np.array(states)[:, 0], np.array(states)[:, -count:]


def from_fit(fit: Fit, rng: np.random.Generator) -> Simulation:
    require_admissible(fit, "Data cannot be simulated")
    calibration, names, years = Calibration.of(fit), list(fit.data.series()), fit.data.years
    sample = calibration.sample(fit.data, names, years)[0]
    at, vector = slots(len(names)), calibration.vector
    if fit.model.abundance == "functional":
        abundance = np.nan_to_num(calibration.trajectories(sample, errors=False)[1]["bartlett"].estimate[0])
    elif calibration.memory.links_years:
        abundance, errors = _linked_years(vector, len(names), len(years), calibration.memory, rng)
    else:
        abundance = _abundance(rng, len(years), vector[at.variance], 0.0)
    if not calibration.memory.serial:
        errors = rng.multivariate_normal(np.zeros(len(names)), vector[at.errors], len(years), method="eigh")
    abundance = abundance + vector[at.trend] * sample.time
    values = calibration.natural(systematic(vector[None], sample, abundance[None])[0] + errors)
    values[~sample.seen] = np.nan
    tables = {
        survey.name: survey.index.with_values(AgeTable.yearly(years[0], column).on(survey.years))
        for survey, column in zip(fit.data.surveys, values.T, strict=True)
    }
    truth = calibration.level + calibration.unit * abundance
    return Simulation(
        replace(fit.data.with_series(tables), warnings=()),
        {name: estimate.estimate for name, estimate in fit.estimates.items()},
        {"abundance": Trajectory.normal(years[0], np.exp(truth) if calibration.log else truth)},
    )


class IndicatorDesign(Design):
    """Indicators named a, b, c, ... of a simulated abundance. With `log`, every value here is on the log scale."""

    years: int = Field(30, ge=1, le=2000, description="The number of years.")
    loadings: list[float] = Field(
        [1.0, 0.8, 1.5, 0.5], min_length=1, max_length=26, description="Each indicator's slope; the first is 1."
    )
    error_variances: list[float] = Field([0.3, 0.4, 1.0, 0.2], description="Each indicator's error variance.")
    mean: float = Field(10.0, description="Mean abundance. An indicator's mean is this times its loading.")
    abundance_variance: float = Field(1.0, gt=0, description="The variance of the yearly noise in abundance.")
    trend: float = Field(0.0, description="The change in abundance each year.")
    autocorrelation: float = Field(0.0, gt=-1, lt=1, description="The share of a deviation that lasts to next year.")
    missing: float = Field(0.0, ge=0, lt=1, description="The chance that any one value is missing.")
    log: bool = Field(False, description="Whether the indicators are the exponentials of the simulated values.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.loadings[0] != 1:
            raise SettingError("loadings", "the first scales abundance, and must be 1.")
        if len(self.error_variances) != len(self.loadings) or min(self.error_variances) < 0:
            raise SettingError("error_variances", "give one for each loading, none negative.")
        return self

    def simulate(self, rng: np.random.Generator) -> Simulation:
        first_year, time = 1981, np.arange(self.years) - (self.years - 1) / 2
        abundance = self.mean + self.trend * time
        abundance += _abundance(rng, self.years, self.abundance_variance, self.autocorrelation)
        values = np.outer(abundance, self.loadings)
        values += rng.normal(0, np.sqrt(self.error_variances), values.shape)
        values[rng.random(values.shape) < self.missing] = np.nan
        if self.log:
            abundance, values = np.exp(abundance), np.exp(values)
        names = [chr(ord("a") + i) for i in range(len(self.loadings))]
        surveys = [Survey(n, AgeTable.yearly(first_year, column)) for n, column in zip(names, values.T, strict=True)]
        parameters = {
            **{f"loading[{n}]": value for n, value in zip(names[1:], self.loadings[1:], strict=True)},
            **{f"error_variance[{n}]": value for n, value in zip(names, self.error_variances, strict=True)},
            **self.model_dump(include={"abundance_variance", "trend", "autocorrelation"}),
        }
        data = Indicators(name="simulated indicators", surveys=tuple(surveys))
        return Simulation(data, parameters, {"abundance": Trajectory.normal(first_year, abundance)})
