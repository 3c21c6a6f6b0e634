"""Numbers, F, biomass and yearly mortality from the fitted cohorts, with errors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from otolith.biology.spawning import spawning_biomass_at_age
from otolith.data import CATCH, AgeTable, Stock
from otolith.errors import spans
from otolith.models.variable_mortality.equations import SIGMA, M, evaluate
from otolith.models.variable_mortality.estimation import profile_tau, tau_zero_p_value
from otolith.models.variable_mortality.inputs import Cohorts
from otolith.numerics.arrays import Array, Value
from otolith.numerics.complex_step import value_and_jacobian
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.results import AgeState, Exhibit, Fit, Observations, Trajectory, correlation_exhibit, interval_exhibits

YEARLY = ("ssb", "fbar", "recruitment", "biomass", "abundance")
REMEDY = (
    "Mortality, catchability and abundance trade off when catches are small. Hold M with "
    "variable-mortality.fixed.natural_mortality, or set variable-mortality.catchability_plateau."
)


def quantities(stock: Stock, cohorts: Cohorts, deviations: Value, theta: Value) -> dict[str, Value]:
    """Each has a leading batch axis. A cohort that no survey saw is NaN, and so is any sum that needs it."""
    years, catch = cohorts.years, stock.at(CATCH, cohorts.years, gaps=True)
    log_n = evaluate(cohorts, deviations, theta)[0]
    numbers = np.full((len(theta), *catch.shape), np.nan, dtype=log_n.dtype)
    numbers[:, cohorts.year[cohorts.active], cohorts.age[cohorts.active]] = np.exp(log_n[:, cohorts.active])
    if stock.plus_group and not cohorts.shape.forward:  # taken to be fished as hard as the next younger age
        numbers[:, :, -1] = numbers[:, :, -2] * np.where(
            (catch[:, -2:] > 0).all(axis=1), catch[:, -1] / catch[:, -2], np.nan
        )
    m = theta[:, M, None] + np.pad(deviations, ((0, 0), (0, len(years) - cohorts.effects)))
    found = {"numbers": numbers, "f": -np.log(1 - catch / numbers), "m": m}
    if cohorts.shape.forward:
        return found | {"abundance": numbers.sum(axis=2)}

    def total(values: Value, weight: Array) -> Value:
        return np.where(weight > 0, values, 0).sum(axis=2)

    found |= {"recruitment": numbers[:, :, 0], "fbar": total(found["f"], stock.fbar_mask) / stock.fbar_mask.sum()}
    if stock.has("stock_weight"):
        weight = stock.at("stock_weight", years)
        found["biomass"] = total(numbers * weight, weight)
    if stock.has("stock_weight", "maturity"):
        mature, f_before, m_before = stock.spawning(years)
        f = np.where(f_before > 0, found["f"], 0)
        found["ssb"] = total(spawning_biomass_at_age(numbers, f, m[:, :, None], mature, f_before, m_before), mature)
    return found


def by_survey(stock: Stock, cohorts: Cohorts, values: Array) -> dict[str, AgeTable]:
    """Values by (cohort, sighting), laid out like the surveys."""
    tables = {}
    for name, (columns, cells) in cohorts.sources.items():
        grid, there = np.full((len(cohorts.years), len(stock.ages)), np.nan), cohorts.active[:, cells]
        grid[cohorts.year[:, cells][there], cohorts.age[:, cells][there]] = values[:, columns][there]
        index = stock.survey(name).index
        tables[name] = index.with_values(AgeTable(cohorts.years[0], stock.ages[0], grid).on(index.years, index.ages))
    return tables


def with_results(fit: Fit, stock: Stock, cohorts: Cohorts, found: LaplaceFit) -> Fit:
    first, effects = cohorts.years[0], cohorts.effects
    values = {name: part[0] for name, part in quantities(stock, cohorts, found.states[None], found.theta[None]).items()}
    se = {name: np.full(part.shape, np.nan) for name, part in values.items()}
    numbers, f = (AgeTable(first, stock.ages[0], values[name]) for name in ("numbers", "f"))
    if found.covariance is not None:

        def flat(batch: Value) -> Value:
            parts = quantities(stock, cohorts, batch[:, :effects], batch[:, effects:])
            return np.hstack([part.reshape(len(batch), -1) for part in parts.values()])

        slopes = np.nan_to_num(value_and_jacobian(flat, np.concatenate([found.states, found.theta]))[1])
        ends = np.cumsum([part.size for part in values.values()])[:-1]
        slope = dict(zip(values, np.split(slopes, ends), strict=True))
        for name in values.keys() - {"m"}:
            slope[name] /= np.where(values[name] > 0, values[name], np.inf).reshape(-1, 1)
        se = {name: found.errors_of(*np.hsplit(slope[name], [effects])).reshape(values[name].shape) for name in values}
        mortality = Trajectory.normal(first, values["m"][:effects], se["m"][:effects]).frame()
        exhibits = {
            "yearly_mortality": Exhibit("Natural mortality by year", mortality, "lines", "M + ε, with 95% intervals."),
            "parameter_correlations": correlation_exhibit(found.parameters.names, found.covariance),
            **interval_exhibits(numbers, se["numbers"], f, se["f"]),
        }
        fit = replace(fit, exhibits=exhibits, terminal=_terminal(stock, cohorts, found, values, slope))
    used = by_survey(stock, cohorts, cohorts.log_index)
    predicted = by_survey(stock, cohorts, np.exp(evaluate(cohorts, found.states, found.theta)[1]))
    trajectories = {name: Trajectory.lognormal(first, values[name], se[name]) for name in YEARLY if name in values}
    if stock.has("catch_weight") and not cohorts.shape.forward:
        trajectories["catch"] = Trajectory.normal(stock.catch.first_year, stock.catch_biomass())
    unknown = np.array(cohorts.years)[np.isnan(numbers.values).any(axis=1)]
    return replace(
        fit,
        trajectories={name: series for name, series in trajectories.items() if np.isfinite(series.estimate).any()},
        numbers_at_age=numbers,
        f_at_age=f,
        natural_mortality=AgeTable.yearly(first, values["m"]),
        observations={
            name: Observations(
                table.with_values(np.where(np.isnan(table.values), np.nan, stock.survey(name).index.values)),
                predicted[name].values,
                float(np.exp(found.theta[SIGMA])),
            )
            for name, table in used.items()
        },
        optimum={"theta": found.theta},
        warnings=(
            *fit.warnings,
            *[f"Some ages have no estimate in {spans(unknown)}, for want of data."] * bool(unknown.size),
        ),
    )


def _terminal(
    stock: Stock, cohorts: Cohorts, found: LaplaceFit, values: dict[str, Array], slope: dict[str, Array]
) -> AgeState | None:
    """The last catch year, if every age has an estimate then."""
    year = stock.catch.years[-1]
    row, count = year - cohorts.years[0], len(stock.ages)
    if cohorts.shape.forward or row < 0 or not np.isfinite(values["f"][row]).all():
        return None
    state = np.vstack([slope[name][row * count : (row + 1) * count] for name in ("numbers", "f")])
    return AgeState(
        year, values["numbers"][row], values["f"][row], found.covariance_of(*np.hsplit(state, [cohorts.effects]))
    )


def cautions(found: LaplaceFit, cohorts: Cohorts) -> list[str]:
    notes = []
    if "tau" in found.at_bound:
        notes.append(
            "tau is at its lower bound: no variation in mortality is detected, which does not show there is none."
        )
    if "natural_mortality" in found.at_bound:
        notes.append(f"natural_mortality is on a bound, so these data do not determine it, nor abundance. {REMEDY}")
    elif found.estimates["natural_mortality"][1] > 0.5 * found.estimates["natural_mortality"][0]:
        notes.append(f"natural_mortality has a CV above 50%, and abundance depends on it. {REMEDY}")
    if emptied := [name for name in found.at_bound if name in cohorts.labels]:
        notes.append(
            f"The catch takes all of some cohorts, so F at their last age is far too high: {'; '.join(emptied)}."
        )
    return notes


def with_profile(fit: Fit, found: LaplaceFit) -> Fit:
    taus, rises, (low, high) = profile_tau(found)
    p_value = tau_zero_p_value(fit.statistics["boundary_objective"], fit.statistics["interior_objective"])
    statistics = {"tau_low": low, "tau_high": high, "tau_zero_p_value": p_value}
    caption = f"Twice the rise in the objective. Values below 3.84 form the 95% interval, {low:.3g} to {high:.3g}."
    profile = Exhibit("Profile likelihood of tau", pd.DataFrame({"tau": taus, "estimate": rises}), "lines", caption)
    return replace(fit, statistics={**fit.statistics, **statistics}, exhibits={"tau_profile": profile, **fit.exhibits})
