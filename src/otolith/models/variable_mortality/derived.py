"""What both forms derive from their states: N, F, biomass and yearly mortality, with errors."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otolith.biology.spawning import spawning_biomass_at_age
from otolith.data import AgeTable, Stock
from otolith.numerics.arrays import Array, Value
from otolith.numerics.complex_step import value_and_jacobian
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.results import AgeState, Exhibit, Fit, Trajectory, correlation_exhibit, interval_exhibits

YEARLY = ("ssb", "fbar", "recruitment", "biomass", "abundance")


def totals(stock: Stock, years: range, numbers: Value, f: Value, m: Value) -> dict[str, Value]:
    """The yearly quantities that the stock's biology allows, from N, F and M by (batch, year, age)."""

    def total(values: Value, weight: Array) -> Value:
        return np.where(weight > 0, values, 0).sum(axis=2)

    found = {"recruitment": numbers[:, :, 0], "fbar": total(f, stock.fbar_mask) / stock.fbar_mask.sum()}
    if stock.has("stock_weight"):
        weight = stock.at("stock_weight", years)
        found["biomass"] = total(numbers * weight, weight)
    if stock.has("stock_weight", "maturity"):
        mature, f_before, m_before = stock.spawning(years)
        at_age = spawning_biomass_at_age(numbers, np.where(f_before > 0, f, 0), m, mature, f_before, m_before)
        found["ssb"] = total(at_age, mature)
    return found


class Derived:
    """Quantities that follow from the states and parameters, with errors by the delta method.

    `quantities(states, theta)` takes a leading batch axis, and gives "numbers", "f", "m" and some of `YEARLY`.
    Errors and slopes are those of the logarithm, except for "m".

    `effects` has a row for each further independent error, which the likelihood knows nothing of: how far one SD of
    it moves the states and then the parameters. `se` includes these errors, and `own_se` does not.
    """

    def __init__(
        self, found: LaplaceFit, quantities: Callable[[Value, Value], dict[str, Value]], effects: Array | None = None
    ) -> None:
        self.found, states = found, found.states.size
        self.effects = np.zeros((0, states + found.theta.size)) if effects is None else effects
        self.values = {name: part[0] for name, part in quantities(found.states[None], found.theta[None]).items()}
        self.se = {name: np.full(part.shape, np.nan) for name, part in self.values.items()}
        self.own_se = dict(self.se)
        if found.covariance is None:
            return

        def flat(batch: Value) -> Value:
            parts = quantities(batch[:, :states], batch[:, states:])
            return np.hstack([part.reshape(len(batch), -1) for part in parts.values()])

        slopes = np.nan_to_num(value_and_jacobian(flat, np.concatenate([found.states, found.theta]))[1])
        ends = np.cumsum([part.size for part in self.values.values()])[:-1]
        self.slopes = dict(zip(self.values, np.split(slopes, ends), strict=True))
        for name, part in self.values.items():
            if name != "m":
                self.slopes[name] /= np.where(part > 0, part, np.inf).reshape(-1, 1)
            self.own_se[name] = found.errors_of(*np.hsplit(self.slopes[name], [states])).reshape(part.shape)
            further = np.linalg.norm(self.slopes[name] @ self.effects.T, axis=1).reshape(part.shape)
            self.se[name] = np.hypot(self.own_se[name], further)

    @property
    def parameter_covariance(self) -> Array | None:
        """With the further errors. A parameter that is held still has no variance."""
        if self.found.covariance is None:
            return None
        moved = self.effects[:, self.found.states.size :] * self.found.parameters.free
        return self.found.covariance + moved.T @ moved

    def state(self, years: range, numbers_year: int, f_year: int) -> AgeState | None:
        """Where a forecast starts, if there are errors and every age has an estimate."""
        if self.found.covariance is None or f_year not in years:
            return None
        rows = {"numbers": years.index(numbers_year), "f": years.index(f_year)}
        numbers, f = (self.values[name][row] for name, row in rows.items())
        if not np.isfinite(f).all():
            return None
        slopes = np.vstack([self.slopes[name][row * f.size : (row + 1) * f.size] for name, row in rows.items()])
        own = self.found.covariance_of(*np.hsplit(slopes, [self.found.states.size]))
        moved = slopes @ self.effects.T
        return AgeState(numbers_year, numbers, f, own + moved @ moved.T)


def with_population(fit: Fit, stock: Stock, years: range, derived: Derived, deviating: slice) -> Fit:
    """Add N, F, the trajectories and their exhibits. `deviating` are the rows whose M the surveys tell of."""
    values, se, found = derived.values, derived.se, derived.found
    numbers, f = (AgeTable(years[0], stock.ages[0], values[name]) for name in ("numbers", "f"))
    exhibits = {}
    if (covariance := derived.parameter_covariance) is not None:
        mortality = Trajectory.normal(years[deviating][0], values["m"][deviating], se["m"][deviating]).frame()
        exhibits = {
            "yearly_mortality": Exhibit("Natural mortality by year", mortality, "lines", "M + ε, with 95% intervals."),
            "parameter_correlations": correlation_exhibit(found.parameters.names, covariance),
            **interval_exhibits(numbers, se["numbers"], f, se["f"]),
        }
    trajectories = {name: Trajectory.lognormal(years[0], values[name], se[name]) for name in YEARLY if name in values}
    if stock.has("catch_weight") and "fbar" in values:
        trajectories["catch"] = Trajectory.normal(stock.catch.first_year, stock.catch_biomass())
    return replace(
        fit,
        trajectories={name: series for name, series in trajectories.items() if np.isfinite(series.estimate).any()},
        numbers_at_age=numbers,
        f_at_age=f,
        exhibits=exhibits,
    )
