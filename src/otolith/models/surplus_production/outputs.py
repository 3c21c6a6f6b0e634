"""From an optimum to a `Fit`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from otolith.data import ALL_AGES, CATCH, AgeTable, BiomassSeries
from otolith.data.timed import SAME_TIME
from otolith.models.surplus_production.density import Density
from otolith.models.surplus_production.equations import Quantities
from otolith.models.surplus_production.inputs import INDEX, Series
from otolith.models.surplus_production.parameters import SEASONS, idle_names, own_names
from otolith.numerics.arrays import Array, Value
from otolith.numerics.banded import Index
from otolith.numerics.complex_step import value_and_jacobian
from otolith.numerics.curvature import delta_se
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.results import Estimate, Fit, Observations, ProductionState, Trajectory


class Optimum:
    """The states at a fit's optimum, and the errors of what follows from them."""

    def __init__(self, density: Density, found: LaplaceFit) -> None:
        self.density, self.found, self.grid = density, found, density.inputs.grid
        self.b, self.f = found.states.reshape(-1, 2).T
        self.season = density.season(found.theta)
        self.quantities = density.quantities(found.theta)

    def linearised(
        self, function: Callable[[Quantities, Value, Value], list[Value]], point: int = 0
    ) -> tuple[Array, ...]:
        """`function(quantities, b, f)` at one point, and its derivatives in all the states and the parameters."""

        def batched(rows: Value) -> Value:
            values = function(self.density.quantities(rows.T[2:]), *rows.T[:2])
            return np.column_stack([value + 0 * rows[:, 0] for value in values])

        values, slopes = value_and_jacobian(batched, np.r_[self.b[point], self.f[point], self.found.theta])
        in_states = np.zeros((len(values), 2 * self.grid.count))
        in_states[:, 2 * point : 2 * point + 2] = slopes[:, :2]
        return values, in_states, slopes[:, 2:]

    def derived(
        self, function: Callable[[Quantities, Value, Value], list[Value]], point: int = 0
    ) -> tuple[Array, Array]:
        """Its values and their standard errors."""
        values, *slopes = self.linearised(function, point)
        return values, self.found.errors_of(*slopes)

    def defined_ratios(self) -> dict[str, int]:
        """Which of B/Bmsy and F/Fmsy have a reference point above zero, and the position of each one's state."""
        points = self.quantities.curve.points(self.quantities.stochastic)
        return {"BBmsy": 0, "FFmsy": 1} if min(points.bmsy, points.fmsy) > 0 else {}

    def along_the_grid(self, name: str, state: int) -> tuple[Array, Array]:
        """The log of B, F or one of their ratios at every point, and its standard error."""
        offset, _, in_parameters = self.linearised(lambda own, *_: [own.log_of(name)])
        found, positions = self.found, np.arange(state, 2 * self.grid.count, 2)
        own = found.marginal.state_covariance(found.optimum, positions[:, None]).ravel()
        spread = delta_se(found.sensitivity[positions] + in_parameters, found.parameter_covariance)
        return found.states[positions] + offset, np.sqrt(own + spread**2)

    def log_means(self, name: str, states: list[int], points: Index) -> tuple[Array, Array]:
        """The log of a mean over each row of points, and its error. Both states together give the catch rate."""
        offset, _, in_parameters = self.linearised(lambda own, *_: [own.log_of(name) if name else 0.0])
        logs = sum((self.b, self.f)[state] for state in states) + offset + (0.0 if name else self.season)
        values = np.exp(logs[points])
        if self.found.covariance is None:
            return np.log(values.mean(axis=1)), np.full(len(points), np.nan)
        shares, in_states = values / values.sum(axis=1, keepdims=True), np.zeros((len(points), 2 * self.grid.count))
        for state in states:
            np.put_along_axis(in_states, 2 * points + state, shares, axis=1)
        in_parameters = np.tile(in_parameters, (len(points), 1))
        if not name and self.density.inputs.seasonal:
            for position in self.density.positions(SEASONS):
                weights = self.density.season(np.eye(len(self.found.theta))[position])
                in_parameters[:, position] = (shares * weights[points]).sum(axis=1)
        return np.log(values.mean(axis=1)), self.found.errors_of(in_states, in_parameters)


def expected_logs(density: Density, series: Series, states: Array, theta: Array) -> Array:
    """The log of each of a series' values without its error. NaN before the grid starts."""
    b, f = states.T
    q = own_names(density.settings, series)[0]
    log_q = theta[density.parameters.position[q]] if q else 0.0
    first = np.maximum(series.first, 0)
    if series.kind == INDEX:
        return np.where(series.first < 0, np.nan, log_q + b[first])
    rates = np.exp(f + density.season(theta) + (b if series.kind == CATCH else -log_q))
    totals = [rates[at : at + width].sum() for at, width in zip(first, series.width, strict=True)]
    return np.where(series.first < 0, np.nan, np.log(np.multiply(totals, density.inputs.grid.step)))


def by_year(series: Series, values: Array) -> AgeTable:
    """A row per year. A year's several values stand side by side, in order."""
    years = series.timed.year
    place = np.arange(len(years)) - np.searchsorted(years, years)
    table = np.full((years[-1] - years[0] + 1, place.max() + 1), np.nan)
    table[years - years[0], place] = values
    return AgeTable(years[0], 1 if place.any() else ALL_AGES, table)


def as_fit(data: BiomassSeries, optimum: Optimum) -> Fit:
    density, found = optimum.density, optimum.found
    inputs, states = density.inputs, found.states.reshape(-1, 2)
    estimates = {name: pair for name, pair in found.estimates.items() if name not in idle_names(inputs)}
    follows = "m" if "r" in estimates else "r"
    (value,), (error,) = optimum.derived(lambda own, *_: [own.log_of(follows)])
    estimates[follows] = Estimate(np.exp(value), np.exp(value) * error or np.nan)
    observations = {}
    for series in inputs.series:
        predicted = np.exp(expected_logs(density, series, states, found.theta))
        sd = estimates[own_names(density.settings, series)[1]].estimate * series.timed.sd_factor
        parts = np.where(series.used, series.timed.value, np.nan), predicted, sd, series.timed.time
        observed, *rest = (by_year(series, part) for part in parts)
        observations[series.name] = Observations(observed, rest[0].values, rest[1].values, times=rest[2].values)
    fit = Fit(
        model=density.settings,
        data=data,
        objective=found.objective,
        log_likelihood=-found.objective,
        estimates=estimates,
        parameter_facts=found.parameters.facts,
        statistics={
            "observations": inputs.observations,
            "parameters": int(found.parameters.free.sum()),
            "random_effects": states.size,
            "largest_gradient": found.largest_gradient,
            "evaluations": found.evaluations,
            "also_in_likelihood": "priors",
            **_final_status(optimum),
        },
        at_bound=found.at_bound,
        trajectories=_trajectories(optimum),
        observations=observations,
        terminal=_terminal(optimum, estimates),
        optimum={"theta": found.theta, "states": states, "times": inputs.grid.times},
    )
    return fit.with_failure(found.failure)


def _final_status(optimum: Optimum) -> dict[str, Any]:
    """At the last point observed."""
    last, names = optimum.density.inputs.last_observed, {"B": "biomass", "F": "f"}
    if optimum.defined_ratios():
        names |= {"BBmsy": "b_over_bmsy", "FFmsy": "f_over_fmsy"}
    logs, errors = optimum.derived(lambda own, b, f: [own.log_of(name, b, f) for name in names], last)
    final = Trajectory.lognormal(0, np.exp(logs), errors)
    statistics = {"final_time": float(optimum.grid.times[last])}
    for name, estimate, low, high in zip(names.values(), final.estimate, final.low, final.high, strict=True):
        statistics |= {f"final_{name}": estimate, f"final_{name}_low": low, f"final_{name}_high": high}
    return statistics | {"bmsy_over_k": float(np.exp(optimum.quantities.curve.log_peak))}


def whole_years(density: Density) -> tuple[int, Index]:
    """The first calendar year that the data span, and a row of grid points for it and each later one."""
    grid, per_year = density.inputs.grid, round(1 / density.inputs.grid.step)
    year = int(np.ceil(grid.start - grid.step + SAME_TIME))
    first = int(np.ceil((year - grid.start - SAME_TIME) / grid.step))
    count = (int(grid.at_or_before(density.inputs.end)) + 1 - first) // per_year
    return year, first + np.arange(count * per_year).reshape(count, per_year)


def _trajectories(optimum: Optimum) -> dict[str, Trajectory]:
    """Biomass is of 1 January. The others are a calendar year's mean or total."""
    year, points = whole_years(optimum.density)
    new_years = optimum.grid.nearest(np.arange(year, np.floor(optimum.density.inputs.end + SAME_TIME) + 1)).clip(0)
    wanted = {"biomass": ("B", [0], new_years[:, None]), "fbar": ("F", [1], points), "catch": ("", [0, 1], points)}
    if optimum.defined_ratios():
        wanted |= {"b_over_bmsy": ("BBmsy", [0], points), "f_over_fmsy": ("FFmsy", [1], points)}
    logs = {name: optimum.log_means(*how) for name, how in wanted.items()}
    return {name: Trajectory.lognormal(year, np.exp(values), errors) for name, (values, errors) in logs.items()}


def state_at(optimum: Optimum, point: int) -> tuple[float, Array, Array]:
    """The time, mean and covariance of a `ProductionState`."""
    mean, *slopes = optimum.linearised(
        lambda own, b, f: [b, f, *own.curve, *(own.theta.get(name, 0.0) for name in SEASONS)], point
    )
    return float(optimum.grid.times[point]), mean, optimum.found.covariance_of(*slopes)


def _terminal(optimum: Optimum, estimates: dict[str, Estimate]) -> ProductionState:
    inputs, settings = optimum.density.inputs, optimum.density.settings
    catch_end = float(inputs.catch.timed.end[inputs.catch.used][-1])
    state = state_at(optimum, int(optimum.grid.nearest(inputs.end)))
    names = {series.name: own_names(settings, series) for series in inputs.series}
    return replace(
        ProductionState(*state, optimum.grid.step, estimates["sdf"].estimate, settings.stochastic, catch_end),
        catchability={name: estimates[q].estimate for name, (q, _) in names.items() if q},
        observation_sd={
            s.name: estimates[names[s.name][1]].estimate * float(np.median(s.timed.sd_factor[-3:]))
            for s in inputs.series
        },
        timing={s.name: float(s.timed.time[-1] - s.timed.year[-1]) for s in inputs.indices},
    )
