"""What any fit shows of selectivity, catchability and its errors. These are worked out when wanted, and not stored."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from otolith.data import Stock
from otolith.data.survey import COMPONENT
from otolith.numerics.arrays import Array
from otolith.results.exhibit import Exhibit, by_year_and_age
from otolith.results.fit import Estimate, Fit
from otolith.results.observations import Observations
from otolith.results.trajectory import Trajectory

NO_PROCESS_ERROR = 1e-6
RECENT = 10
"""Early years are often given little weight, so an SD that varies is shown for this many of the latest."""


def pattern_exhibits(fit: Fit) -> dict[str, Exhibit]:
    """Those that apply to this fit, and that its model does not give itself."""
    makers = {
        "selectivity": _selectivity,
        "catchability": _catchability,
        "observation_sd": _observation_sd,
        "process_errors": _process_errors,
        "probability_plots": _probability_plots,
    }
    if not fit.at_optimum:
        return {}
    with np.errstate(all="ignore"):
        found = {name: make(fit) for name, make in makers.items() if name not in fit.exhibits}
    return {name: exhibit for name, exhibit in found.items() if exhibit is not None and len(exhibit.table)}


def _selectivity(fit: Fit) -> Exhibit | None:
    if fit.f_at_age is None or "fbar" not in fit.trajectories:
        return None
    mean_f = fit.trajectories["fbar"].on(fit.f_at_age.years)
    relative = fit.f_at_age.with_values(fit.f_at_age.values / np.where(mean_f > 0, mean_f, np.nan)[:, None])
    caption = "F at each age over the year's mean F."
    return Exhibit("Selectivity over time", by_year_and_age(relative), "ages", caption, estimate_label="Selectivity")


def _parameters_by_age(fit: Fit, family: str) -> dict[tuple[str, int], Estimate]:
    """By fleet and age, the estimate of the parameter of this family that applies there."""
    found: dict[tuple[str, int], Estimate] = {}
    for name, facts in fit.parameter_facts.items():
        if facts.family == family:
            for fleet, ages in facts.ages_by_fleet.items():
                found |= {(fleet, age): fit.estimates[name] for age in ages}
    return found


def _with_intervals(rows: list[tuple[str, int, float, float]], fleet_column: str) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=[fleet_column, "age", "estimate", "se"])
    estimate, se = (table[column].to_numpy(dtype=float) for column in ("estimate", "se"))
    interval = Trajectory.lognormal(0, estimate, se / estimate)
    return table[["age", fleet_column, "estimate"]].assign(low=interval.low, high=interval.high)


def spawning_components(fit: Fit) -> set[str]:
    """The series whose columns are sampling periods, and not ages."""
    return {survey.name for survey in fit.data.surveys if survey.measure == COMPONENT}


def _fitted_ages(fit: Fit) -> list[tuple[str, int]]:
    return [
        (fleet, age)
        for fleet, series in fit.observations.items()
        if series.observed.by_age and series.times is None and fleet not in spawning_components(fit)
        for age, column in zip(series.observed.ages, series.observed.values.T, strict=True)
        if np.isfinite(column).any()
    ]


def _catchability(fit: Fit) -> Exhibit:
    by_age, rows = _parameters_by_age(fit, "catchability"), []
    for fleet, age in _fitted_ages(fit):
        if (fleet, age) in by_age:
            rows.append((fleet, age, *by_age[fleet, age]))
    caption = "The index for each unit of the stock at that age, with 95% intervals."
    if fit.has_parameter("power"):
        caption += " Ages whose index follows a power of abundance are on another scale."
    return Exhibit("Catchability by age", _with_intervals(rows, "panel"), "lines", caption)


def _recent_sd(series: Observations, column: int) -> float:
    used = np.isfinite(series.observed.values[:, column])
    return float(np.median(np.broadcast_to(series.sd, series.predicted.shape)[used, column][-RECENT:]))


def _observation_sd(fit: Fit) -> Exhibit:
    """It has an interval where it is simply one of the parameters, and not weighted or tied to the prediction."""
    parameters, rows, in_logs = _parameters_by_age(fit, "observation_sd"), [], True
    for fleet, age in _fitted_ages(fit):
        series = fit.observations[fleet]
        column = age - series.observed.first_age
        used = np.isfinite(series.observed.values[:, column])
        sd = _recent_sd(series, column)
        own = parameters.get((fleet, age))
        se = own.se if own is not None and np.isclose(own.estimate, sd) else np.nan
        level = 1.0 if series.log else float(series.observed.values[used, column].mean())
        in_logs &= series.log
        if 0 < sd / level < np.inf:
            rows.append((fleet, age, sd / level, se / level))
    caption = f"The smaller, the more weight. Where it varies, this is the median of the series' last {RECENT} years."
    if yearly := _yearly_sds(fit):
        caption += f" In logs, for the series without ages: {', '.join(yearly)}."
    if getattr(fit.model, "logistic_normal", ()):
        caption += " For a series fitted as proportions, the oldest age shows the SD of its total."
    panel = "SD of the errors in logs" if in_logs else "SD of the errors over the mean observation"
    return Exhibit("Observation SD by age", _with_intervals(rows, "series").assign(panel=panel), "lines", caption)


def _yearly_sds(fit: Fit) -> list[str]:
    found = []
    for fleet, series in fit.observations.items():
        if series.log and not series.observed.by_age and np.isfinite(series.observed.values).any():
            found.append(f"{fleet} {_recent_sd(series, 0):.2g}")
    return found


def _process_errors(fit: Fit) -> Exhibit | None:
    """log N(y, a) − log[N(y − 1, a − 1) exp(−F − M)], with the survivors of the plus group added to it."""
    stock, numbers = fit.data, fit.numbers_at_age
    if numbers is None or fit.f_at_age is None or not isinstance(stock, Stock) or not _has_process_errors(fit):
        return None
    before, ages = numbers.years[:-1], numbers.ages
    m = fit.natural_mortality or stock.table("natural_mortality")
    if m is None:
        return None
    survivors = numbers.on(before) * np.exp(-fit.f_at_age.on(before, ages) - m.on(before, ages))
    expected = survivors[:, :-1].copy()
    if stock.plus_group:
        expected[:, -1] += survivors[:, -1]
    estimated = numbers.cut(numbers.years[1:], ages[1:])
    errors = estimated.with_values(np.log(estimated.values / expected))
    if not (np.abs(errors.values) > NO_PROCESS_ERROR).any():
        return None
    weights = stock.table("stock_weight")
    weight = np.nan if weights is None else weights.on(estimated.years, estimated.ages)
    caption = (
        "The numbers on 1 January against the survivors of the year before's F and M: in logs by age, and as "
        "biomass. Runs of one sign suggest migration, unreported catch or a wrong M."
    )
    table = by_year_and_age(errors, biomass=(estimated.values - expected) * weight)
    return Exhibit("Process errors", table, "deviations", caption, column_quantities={"biomass": "biomass"})


def _has_process_errors(fit: Fit) -> bool:
    return fit.has_parameter("n_step_sd", "process_sd")


def _probability_plots(fit: Fit) -> Exhibit | None:
    residuals = {fleet: table.values for fleet, table in fit.standardised_residuals().items()}
    return probability_exhibit(residuals, "One-step-ahead" if fit.one_step else "Standardised")


def probability_exhibit(residuals: dict[str, Array], kind: str) -> Exhibit | None:
    """Each series' ordered residuals against the normal quantiles, at Blom's positions."""
    panels = []
    for name, values in residuals.items():
        ordered = np.sort(values[np.isfinite(values)])
        if len(ordered) > 2:
            expected = ndtri((np.arange(len(ordered)) + 0.625) / (len(ordered) + 0.25))
            line = ordered.mean() + ordered.std(ddof=1) * expected
            panels.append(
                pd.DataFrame({"normal_quantile": expected, "estimate": line, "observed": ordered, "panel": name})
            )
    if not panels:
        return None
    caption = f"{kind} residuals in order. Normal ones lie along the line, whose slope is their SD."
    return Exhibit("Normal probability plots", pd.concat(panels, ignore_index=True), "lines", caption)
