"""Simulated catches and indices, from a fit or from the true values of the paper's study."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from otolith.biology.catch import baranov_catch, baranov_f
from otolith.biology.delay_difference import (
    biomass_autocovariances,
    biomass_per_recruitment,
    curve_parameters,
    surviving_biomass,
)
from otolith.biology.recruitment import CURVES
from otolith.data import CATCH, AgeTable, BiomassSeries, Dataset, Survey
from otolith.models.base import Design
from otolith.models.delay_difference.borrowed import scale_errors
from otolith.models.delay_difference.equations import MAX_F
from otolith.models.delay_difference.inputs import Inputs
from otolith.models.delay_difference.structure import CATCHABILITY, PROCESS, RECRUITMENT, STEEPNESS
from otolith.numerics.arrays import Array, Value
from otolith.results import Fit, Simulation, Trajectory
from otolith.settings import SettingError


def _project(
    start: tuple[float, float, float],
    constants: tuple[float, float, float, float],
    years: range,
    fishing: Callable[[int, float], float],
    recruit: Callable[[list[float]], float],
) -> dict[str, Trajectory]:
    """Eq. 2 from (B1, B0, R1) with (M, ρ, ω, F0). `fishing` gives F and `recruit` sees the biomasses from B0 on."""
    m, rho, omega, initial_f = constants
    biomass, recruitment, f = [start[1], start[0]], [start[2]], [initial_f]
    for t in range(len(years)):
        f.append(fishing(t, biomass[-1]))
        survival, previous = np.exp(-m - f[-1]), np.exp(-m - f[-2])
        older = surviving_biomass(biomass[-1], biomass[-2], recruitment[-1], survival, previous, rho, omega)
        recruitment.append(recruit(biomass))
        biomass.append(max(max(older, 0.0) + recruitment[-1], 1e-9 * start[0]))
    series = {"biomass": np.array(biomass[1:-1]), "fbar": np.array(f[1:]), "recruitment": np.array(recruitment[:-1])}
    series["catch"] = baranov_catch(series["biomass"], series["fbar"], m)
    return {name: Trajectory.normal(years[0], values) for name, values in series.items()}


def _lognormal(rng: np.random.Generator, mean: Value, variance: Value) -> Array:
    spread = np.log1p(variance / mean**2)
    return mean * np.exp(rng.normal(-spread / 2, np.sqrt(spread)))


def from_fit(fit: Fit, inputs: Inputs, rng: np.random.Generator) -> Simulation:
    """New recruitments under the fitted F, and so new catches, which the stock can always supply.

    Errors are lognormal with the model's means and variances: normal ones would give negative fish.
    """
    theta, structure = fit.optimum["theta"], inputs.structure
    mean, steepness, variance = np.exp(theta[[RECRUITMENT, STEEPNESS, PROCESS]])
    prior, f = inputs.path(theta).predicted, np.nan_to_num([fit.trajectories["fbar"].at(y) for y in inputs.years])

    if inputs.structure.timed and len(f) > len(fit.data.series()[CATCH].years):
        f[-1] = f[-2]

    def recruit(biomass: list[float]) -> float:
        expected = mean
        if structure.curve != "constant":
            parameters = curve_parameters(structure.curve, mean, steepness, fit.statistics["unfished_biomass"])
            expected = np.exp(CURVES[structure.curve](biomass[max(len(biomass) - structure.lag, 0)], *parameters))
        return float(_lognormal(rng, expected, variance))

    start = prior.mean[0, :3] * _lognormal(rng, 1.0, prior.covariance[0, 0, 0] / prior.mean[0, 0] ** 2)
    truth = _project(tuple(start), tuple(inputs.constants[:4]), inputs.years, lambda t, _: f[t], recruit)
    biomass = truth["biomass"].estimate
    expected = inputs.expected(theta, biomass, truth["recruitment"].estimate, f)
    variances = inputs.error_variances(theta, expected)
    if structure.lognormal:
        index = expected * np.exp(rng.normal(0, np.sqrt(variances)))
    else:
        index = _lognormal(rng, expected, variances)
    columns = [truth["catch"].estimate, *np.where(np.isfinite(inputs.index), index, np.nan).T]
    tables = {
        name: table.with_values(AgeTable.yearly(inputs.years[0], column).on(table.years))
        for (name, table), column in zip(fit.data.series().items(), columns, strict=True)
    }
    for name in ("fbar", "catch"):
        truth[name] = Trajectory.normal(inputs.years[0], truth[name].estimate[: len(tables[CATCH].years)])
    parameters = {name: estimate.estimate for name, estimate in fit.estimates.items()}
    return Simulation(with_new_scale(fit, replace(fit.data.with_series(tables), warnings=()), rng), parameters, truth)


def with_new_scale(fit: Fit, data: Dataset, rng: np.random.Generator) -> Dataset:
    """Simulated data that borrow the fit's own values, but for a new error in the scale."""
    if not fit.scale_from:
        return data
    assert isinstance(data, BiomassSeries)
    # The ratios of F move all the catchabilities nearly alike, so their effect joins the error that these share.
    error = np.exp(rng.normal(0, math.hypot(*scale_errors(fit.model, data))))
    lent = {
        f"catchability[{survey.name}]": float(error * np.exp(value))
        for survey, value in zip(fit.data.surveys, fit.optimum["theta"][CATCHABILITY:], strict=False)
    }
    lent["recruitment_cv"] = fit.statistics.get("recruitment_cv", data.biology["recruitment_cv"])
    kept = {key: lent.get(key, value) for key, value in data.biology.items() if not key.startswith("biomass[")}
    return replace(data, biology=kept)


class DelayDifferenceDesign(Design):
    """The paper's simulation: a virgin stock, lognormal catches, and normal errors. The defaults are its S3.

    The true `initial_biomass` is each replicate's own B1. A catch is cut to what the stock can supply, and an index
    below zero becomes zero.
    """

    years: int = Field(34, ge=1, le=2000, description="The number of years.")
    natural_mortality: float = Field(0.6, gt=0, le=3, description="M, a year.")
    rho: float = Field(1.0, ge=0, description="Each year's gain in weight as a share of the gain before.")
    omega: float = Field(0.0, ge=0, le=1, description="Weight a year before recruitment over that at recruitment.")
    recruitment: float = Field(250.0, gt=0, description="Mean recruitment, in biomass.")
    catchability: float = Field(1.0, gt=0, description="The index for each unit of biomass.")
    measurement_variance: float = Field(500.0, ge=0, description="The variance of the index's error.")
    process_variance: float = Field(500.0, ge=0, description="The variance of recruitment.")
    mean_catch: float = Field(141.8, gt=0, description="The mean of the yearly catch.")
    catch_cv: float = Field(0.2, ge=0, description="The coefficient of variation of the yearly catch.")

    @model_validator(mode="after")
    def _stationary(self) -> Self:
        if self.rho >= np.exp(self.natural_mortality):
            raise SettingError("rho", "it must be below exp(M), or the unfished stock grows without limit.")
        return self

    def simulate(self, rng: np.random.Generator) -> Simulation:
        m, rho, omega, sd = self.natural_mortality, self.rho, self.omega, np.sqrt(self.process_variance)
        gamma_0, gamma_1 = biomass_autocovariances(2, np.exp(-m), rho, omega)
        stationary = [[gamma_0, gamma_1, 1], [gamma_1, gamma_0, 0], [1, 0, 1]]
        virgin = self.recruitment * biomass_per_recruitment(0.0, m, rho, omega)
        start = [virgin, virgin, self.recruitment] + sd * rng.multivariate_normal(np.zeros(3), stationary)
        catch = _lognormal(rng, np.full(self.years, self.mean_catch), (self.catch_cv * self.mean_catch) ** 2)
        truth = _project(
            tuple(np.maximum(start, 1e-3 * self.recruitment)),
            (m, rho, omega, 0.0),
            range(1934, 1934 + self.years),
            lambda t, biomass: float(np.fmin(baranov_f(biomass, catch[t], m), MAX_F)),
            lambda _: rng.normal(self.recruitment, sd),
        )
        biomass = truth["biomass"]
        index = rng.normal(self.catchability * biomass.estimate, np.sqrt(self.measurement_variance))
        data = BiomassSeries(
            name="simulated biomass series",
            catch=AgeTable.yearly(biomass.first_year, truth["catch"].estimate),
            surveys=(Survey("index", AgeTable.yearly(biomass.first_year, np.maximum(index, 0.0)), measures="biomass"),),
        )
        parameters = self.model_dump(
            include={"recruitment", "catchability", "measurement_variance", "process_variance"}
        )
        return Simulation(data, {"initial_biomass": float(biomass.estimate[0]), **parameters}, truth)
