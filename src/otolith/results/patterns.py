"""What any fit shows of selectivity, catchability and its errors. These are worked out when wanted, and not stored."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from otolith.data import Stock
from otolith.data.survey import COMPONENT
from otolith.numerics.arrays import Array
from otolith.numerics.parameters import Estimate
from otolith.results.exhibit import Exhibit, by_year_and_age
from otolith.results.fit import Fit
from otolith.results.observations import Observations
from otolith.results.trajectory import Trajectory

NO_PROCESS_ERROR = 1e-6
"""A process error in logs that is smaller than this is only rounding."""
RECENT_YEARS = 10
"""Early years are often given little weight, so an SD that varies is shown for this many of the latest."""

FleetAndAge = tuple[str, int]


def pattern_exhibits(fit: Fit) -> dict[str, Exhibit]:
    """By name, the exhibits of this module that apply to the fit, and that its model does not give itself."""
    if not fit.at_optimum:
        return {}
    makers = {
        "selectivity": _selectivity,
        "catchability": _catchability,
        "observation_sd": _observation_sd,
        "process_errors": _process_errors,
        "probability_plots": _probability_plots,
    }
    exhibits = {}
    for name, make in makers.items():
        if name in fit.exhibits:
            continue
        with np.errstate(all="ignore"):
            exhibit = make(fit)
        if exhibit is not None and len(exhibit.table) > 0:
            exhibits[name] = exhibit
    return exhibits


def _selectivity(fit: Fit) -> Exhibit | None:
    """F at age over mean F, by year."""
    f = fit.f_at_age
    if f is None or "fbar" not in fit.trajectories:
        return None
    mean_f = fit.trajectories["fbar"].on(f.years)
    mean_f = np.where(mean_f > 0, mean_f, np.nan)  # a closed year has no selectivity
    table = by_year_and_age(f.with_values(f.values / mean_f[:, None]))
    caption = "F at each age over the year's mean F."
    return Exhibit("Selectivity over time", table, "ages", caption, estimate_label="Selectivity")


def _catchability(fit: Fit) -> Exhibit:
    """Catchability by age, with a panel for each survey."""
    catchabilities = _parameters_by_age(fit, "catchability")
    rows = []
    for fleet, age in _fitted_ages(fit):
        if (fleet, age) in catchabilities:
            estimate, se = catchabilities[fleet, age]
            rows.append((fleet, age, estimate, se))
    caption = "The index for each unit of the stock at that age, with 95% intervals."
    if fit.has_parameter("power"):
        caption += " Ages whose index follows a power of abundance are on another scale."
    return Exhibit("Catchability by age", _with_intervals(rows, fleet_column="panel"), "lines", caption)


def _observation_sd(fit: Fit) -> Exhibit:
    """The SD of the errors by age, with a line for each series."""
    parameters = _parameters_by_age(fit, "observation_sd")
    fitted_ages = _fitted_ages(fit)
    rows = []
    for fleet, age in fitted_ages:
        series = fit.observations[fleet]
        column = age - series.observed.first_age
        sd = _recent_sd(series, column)

        # The SD has a standard error only where it is simply a parameter, and not weighted or tied to the prediction.
        se = np.nan
        parameter = parameters.get((fleet, age))
        if parameter is not None and np.isclose(parameter.estimate, sd):
            se = parameter.se

        # Errors on the natural scale become CVs, so that ages and series can be compared.
        level = 1.0
        if not series.log:
            observed = series.observed.values[:, column]
            level = float(observed[np.isfinite(observed)].mean())
        if 0 < sd / level < np.inf:
            rows.append((fleet, age, sd / level, se / level))

    if all(fit.observations[fleet].log for fleet, _ in fitted_ages):
        panel = "SD of the errors in logs"
    else:
        panel = "SD of the errors over the mean observation"
    table = _with_intervals(rows, fleet_column="series").assign(panel=panel)
    return Exhibit("Observation SD by age", table, "lines", _observation_sd_caption(fit))


def _observation_sd_caption(fit: Fit) -> str:
    """The series without ages have no place in the figure, so the caption gives their SDs."""
    caption = (
        f"The smaller, the more weight. Where it varies, this is the median of the series' last {RECENT_YEARS} years."
    )
    without_ages = []
    for fleet, series in fit.observations.items():
        is_fitted = np.isfinite(series.observed.values).any()
        if series.log and is_fitted and not series.observed.by_age:
            without_ages.append(f"{fleet} {_recent_sd(series, 0):.2g}")
    if without_ages:
        caption += f" In logs, for the series without ages: {', '.join(without_ages)}."
    if getattr(fit.model, "logistic_normal", ()):
        caption += " For a series fitted as proportions, the oldest age shows the SD of its total."
    return caption


def _recent_sd(series: Observations, column: int) -> float:
    """The median SD of the latest values fitted in one column of a series."""
    sds = np.broadcast_to(series.sd, series.predicted.shape)[:, column]
    fitted = np.isfinite(series.observed.values[:, column])
    return float(np.median(sds[fitted][-RECENT_YEARS:]))


def spawning_components(fit: Fit) -> set[str]:
    """The names of the series whose columns are sampling periods, and not ages."""
    return {survey.name for survey in fit.data.surveys if survey.measure == COMPONENT}


def _fitted_ages(fit: Fit) -> list[FleetAndAge]:
    """Each fleet and age that has a value in the fit."""
    components = spawning_components(fit)
    found = []
    for fleet, series in fit.observations.items():
        columns_are_ages = series.observed.by_age and series.times is None and fleet not in components
        if not columns_are_ages:
            continue
        for age, values in zip(series.observed.ages, series.observed.values.T, strict=True):
            if np.isfinite(values).any():
                found.append((fleet, age))
    return found


def _parameters_by_age(fit: Fit, family: str) -> dict[FleetAndAge, Estimate]:
    """By fleet and age, the estimate of the parameter of this family that applies there."""
    found = {}
    for name, facts in fit.parameter_facts.items():
        if facts.family != family:
            continue
        for fleet, ages in facts.ages_by_fleet.items():
            for age in ages:
                found[fleet, age] = fit.estimates[name]
    return found


def _with_intervals(rows: list[tuple[str, int, float, float]], fleet_column: str) -> pd.DataFrame:
    """From rows of (fleet, age, estimate, se), a table for a line chart by age with lognormal 95% intervals."""
    table = pd.DataFrame(rows, columns=[fleet_column, "age", "estimate", "se"])
    estimate = table["estimate"].to_numpy(dtype=float)
    cv = table["se"].to_numpy(dtype=float) / estimate
    interval = Trajectory.lognormal(0, estimate, cv)
    return table[["age", fleet_column, "estimate"]].assign(low=interval.low, high=interval.high)


def _process_errors(fit: Fit) -> Exhibit | None:
    """What survival leaves unexplained: log N(y, a) − log[N(y − 1, a − 1) exp(−F − M)]."""
    stock = fit.data
    numbers = fit.numbers_at_age
    if numbers is None or fit.f_at_age is None or not isinstance(stock, Stock):
        return None
    if not fit.has_parameter("n_step_sd", "process_sd"):
        return None
    m = fit.natural_mortality or stock.table("natural_mortality")
    if m is None:
        return None

    years_before = numbers.years[:-1]
    z = fit.f_at_age.on(years_before, numbers.ages) + m.on(years_before, numbers.ages)
    survivors = numbers.on(years_before) * np.exp(-z)
    expected = survivors[:, :-1].copy()
    if stock.plus_group:  # its own survivors stay in it
        expected[:, -1] += survivors[:, -1]

    # The first year and the recruits have no survivors to be compared with.
    estimated = numbers.cut(numbers.years[1:], numbers.ages[1:])
    errors = estimated.with_values(np.log(estimated.values / expected))
    if not (np.abs(errors.values) > NO_PROCESS_ERROR).any():
        return None

    biomass = np.full(expected.shape, np.nan)
    weights = stock.table("stock_weight")
    if weights is not None:
        biomass = (estimated.values - expected) * weights.on(estimated.years, estimated.ages)
    caption = (
        "The numbers on 1 January against the survivors of the year before's F and M: in logs by age, and as "
        "biomass. Runs of one sign suggest migration, unreported catch or a wrong M."
    )
    table = by_year_and_age(errors, biomass=biomass)
    return Exhibit("Process errors", table, "deviations", caption, column_quantities={"biomass": "biomass"})


def _probability_plots(fit: Fit) -> Exhibit | None:
    """Normal probability plots of the residuals that the fit is tested by."""
    residuals = {fleet: table.values for fleet, table in fit.standardised_residuals().items()}
    kind = "One-step-ahead" if fit.one_step else "Standardised"
    return probability_exhibit(residuals, kind)


def probability_exhibit(residuals: dict[str, Array], kind: str) -> Exhibit | None:
    """Each series' ordered residuals against the normal quantiles, or None if no series has three.

    Args:
        residuals: by series, in any shape, with NaN where there is none.
        kind: the caption's first word, such as "Standardised".
    """
    panels = []
    for name, values in residuals.items():
        ordered = np.sort(values[np.isfinite(values)])
        count = len(ordered)
        if count < 3:
            continue
        # Blom's positions, (rank − 3/8) / (count + 1/4), are close to the means of ordered normal values.
        positions = (np.arange(count) + 0.625) / (count + 0.25)
        quantiles = ndtri(positions)
        line = ordered.mean() + ordered.std(ddof=1) * quantiles
        panel = {"normal_quantile": quantiles, "estimate": line, "observed": ordered, "panel": name}
        panels.append(pd.DataFrame(panel))
    if not panels:
        return None
    caption = f"{kind} residuals in order. Normal ones lie along the line, whose slope is their SD."
    return Exhibit("Normal probability plots", pd.concat(panels, ignore_index=True), "lines", caption)
