"""New data, from a fit or from stated true values."""

from dataclasses import replace

import numpy as np
from pydantic import Field, PositiveFloat

from otolith.data import AgeTable, BiomassSeries, Survey
from otolith.models.base import Design
from otolith.models.surplus_production.density import Density
from otolith.models.surplus_production.inputs import Series
from otolith.models.surplus_production.outputs import expected_logs, whole_years
from otolith.models.surplus_production.parameters import ROBUST, own_names
from otolith.numerics.arrays import Array
from otolith.results import Fit, Simulation, Trajectory
from otolith.settings import SettingError


def with_biomass(density: Density, theta: Array, states: Array, noise: Array, start: int = 0) -> Array:
    """The states with biomass worked forward from the point `start`, under their F and these standard normal steps."""
    curve, step = density.quantities(theta).curve, density.inputs.grid.step
    b, f = states[:, 0].copy(), np.exp(states[:, 1] + density.season(theta))
    shocks = noise * np.exp(curve.log_sd) * np.sqrt(step)
    for i in range(start, len(b) - 1):
        b[i + 1] = curve.next_log_biomass(b[i], f[i], step) + shocks[i]
    return np.column_stack([b, states[:, 1]])


def from_fit(density: Density, fit: Fit, rng: np.random.Generator) -> Simulation:
    """A new history starts from the fitted biomass and F."""
    assert isinstance(fit.data, BiomassSeries)
    theta, states, grid = fit.optimum["theta"], fit.optimum["states"].copy(), density.inputs.grid
    if density.settings.simulation == "process":
        steps = rng.normal(0, fit.estimates["sdf"].estimate * np.sqrt(grid.step), grid.count - 1)
        states[1:, 1] = states[0, 1] + np.cumsum(steps)
    if density.settings.simulation != "observations":
        states = with_biomass(density, theta, states, rng.standard_normal(grid.count - 1))
    return _observed(density, fit.data, theta, states, {n: e.estimate for n, e in fit.estimates.items()}, rng)


def _observed(
    density: Density,
    data: BiomassSeries,
    theta: Array,
    states: Array,
    truth: dict[str, float],
    rng: np.random.Generator,
) -> Simulation:
    def drawn(series: Series) -> Array:
        sd = truth[own_names(density.settings, series)[1]] * series.timed.sd_factor
        if series.robust:
            sd = sd * np.where(rng.random(len(sd)) < truth[ROBUST[0]], 1.0, truth[ROBUST[1]])
        values = np.exp(expected_logs(density, series, states, theta) + sd * rng.standard_normal(len(sd)))
        return np.where(series.used, values, series.timed.value)

    timed = data.timed()
    new = {series.name: replace(timed[series.name], value=drawn(series)) for series in density.inputs.series}
    return Simulation(data.with_timed(new), truth, _true_histories(density, theta, states))


def _true_histories(density: Density, theta: Array, states: Array) -> dict[str, Trajectory]:
    year, points = whole_years(density)
    b, f = np.exp(states[:, 0]), np.exp(states[:, 1])
    quantities, grid = density.quantities(theta), density.inputs.grid
    new_years = grid.nearest(np.arange(year, year + len(points) + 1)).clip(0)
    fbar = f[points].mean(axis=1) * np.exp(quantities.log_mean_season)
    histories = {"biomass": b[new_years[new_years < grid.count]], "fbar": fbar}
    histories["catch"] = (b * f * np.exp(density.season(theta)))[points].mean(axis=1)
    bmsy, fmsy, _ = quantities.curve.points(quantities.stochastic)
    if min(bmsy, fmsy) > 0:
        histories |= {"b_over_bmsy": b[points].mean(axis=1) / bmsy, "f_over_fmsy": fbar / fmsy}
    return {name: Trajectory.normal(year, values) for name, values in histories.items()}


class SurplusProductionDesign(Design):
    """A stock with yearly catches and indices at mid-year."""

    years: int = Field(30, ge=8, le=300, description="Years of data.")
    m: PositiveFloat = Field(100.0, description="The deterministic MSY.")
    K: PositiveFloat = Field(1000.0, description="The carrying capacity.")
    n: PositiveFloat = Field(2.0, description="The shape of the production curve.")
    bkfrac: PositiveFloat = Field(0.8, description="The first biomass over K.")
    f_over_fmsy: tuple[PositiveFloat, ...] = Field(
        (0.4, 1.8, 0.7), min_length=1, description="The trend of F over the deterministic Fmsy, at evenly spaced times."
    )
    sdb: PositiveFloat = Field(0.1, description="The noise in biomass.")
    sdf: PositiveFloat = Field(0.1, description="The sd of a random walk in log F about its trend.")
    sdc: PositiveFloat = Field(0.1, description="The sd of the errors in log catch.")
    sdi: tuple[PositiveFloat, ...] = Field((0.2,), min_length=1, description="The sd of each index's errors, in logs.")

    def simulate(self, rng: np.random.Generator) -> Simulation:
        from otolith.models.surplus_production.model import SurplusProduction

        blank = AgeTable.yearly(2001, np.ones(self.years))
        surveys = [Survey(f"index{k + 1}", blank, (0.5, 0.5), "biomass") for k in range(len(self.sdi))]
        data = BiomassSeries(name="simulated", catch=blank, surveys=tuple(surveys))
        truth = self.model_dump(include={"m", "K", "n", "sdb", "sdf", "sdc"})
        for survey, sd in zip(surveys, self.sdi, strict=True):
            truth |= {f"q[{survey.name}]": 1.0, f"sdi[{survey.name}]": sd}
        density = Density.of(SurplusProduction(fixed=truth), data)
        theta, grid = density.parameters.start, density.inputs.grid
        curve, knots = density.quantities(theta).curve, np.linspace(0, grid.count - 1, len(self.f_over_fmsy))
        f = np.log(curve.points(False).fmsy * np.interp(np.arange(grid.count), knots, self.f_over_fmsy))
        f[1:] += np.cumsum(rng.normal(0, self.sdf * np.sqrt(grid.step), grid.count - 1))
        start = np.column_stack([np.full(grid.count, np.log(self.bkfrac * self.K)), f])
        states = with_biomass(density, theta, start, rng.standard_normal(grid.count - 1))
        if not np.isfinite(states).all():
            raise SettingError("m", "the stock grows too fast for the model's time step. Lower m, or raise K.")
        del truth["sdf"]  # the trend adds to the changes in F
        return _observed(density, data, theta, states, truth | {"r": float(np.exp(curve.log_r))}, rng)
