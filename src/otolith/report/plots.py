"""Every figure of the data and of a fit, by name, ready to be drawn for the report or for `Fit.plot`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from otolith.advice import Advice
from otolith.data import Dataset
from otolith.data.consistency import cohort_pairs
from otolith.errors import first_few
from otolith.report import age_figures, data_figures
from otolith.report.exhibit_figures import DRAWINGS
from otolith.report.history import history, history_panels
from otolith.report.labels import Units, axis_label, unit_of, with_units
from otolith.report.line_figures import lines
from otolith.results import Exhibit, Fit, Observations
from otolith.results.exhibit import by_year_and_age
from otolith.results.formatting import figure, with_unit
from otolith.results.patterns import spawning_components
from otolith.robustness import Robustness

MOST_FLEETS = 12
"""Figures with a panel per fleet show no more than this many."""
_KINDS = {
    "bars": "A bar for each",
    "matrix": "A coloured matrix of the correlations between",
    "pairs": "Scatter plots of each pair of",
    "kobe": "The path over the years of",
}


@dataclass(frozen=True)
class Plot:
    """`shows` says what is in it, for those who cannot see it."""

    title: str
    caption: str
    shows: str
    draw: Callable[[], Figure]


def line_plot(title: str, caption: str, table: pd.DataFrame, x_label: str = "", logged: tuple[str, ...] = ()) -> Plot:
    def named(column: str) -> list[str]:
        return [str(name) for name in table[column].unique() if name] if column in table else []

    x = table.iloc[:, 0]
    span = f"{x.min():.0f} to {x.max():.0f}" if not x_label else f"{x_label} {figure(x.min())} to {figure(x.max())}"
    shows = f"A line chart over {span}."
    if panels := named("panel"):
        shows += f" Panels: {first_few(panels, 8, '; ')}."
    if series := named("series"):
        shows += f" Lines: {first_few(series, 8, '; ')}."
    return Plot(title, caption, shows, partial(lines, table, x_label, logged))


def _by_age(table: pd.DataFrame) -> str:
    return f"at ages {table.age.min()} to {table.age.max()}, from {table.year.min()} to {table.year.max()}"


def exhibit_plot(exhibit: Exhibit, units: Units) -> Plot:
    title, caption, table = exhibit.title, exhibit.caption, with_units(exhibit, units)
    if exhibit.show == "lines":
        return line_plot(title, caption, table, axis_label(exhibit, units))
    if exhibit.show == "ages":
        label = exhibit.estimate_label or title
        return Plot(title, caption, f"Lines {_by_age(table)}.", partial(age_figures.rates, table, label))
    if exhibit.show == "deviations":
        label = with_unit("Biomass gained or lost", unit_of(exhibit.column_quantities.get("biomass"), units))
        return Plot(title, caption, f"Bubbles {_by_age(table)}.", partial(age_figures.deviations, table, label))
    if exhibit.show == "bars":
        items = [f"{label}, {figure(value, 2)}" for label, value in table.iloc[:, :2].itertuples(index=False)]
    else:
        items = [str(column) for column in table.columns[1 : 3 if exhibit.show == "kobe" else None]]
    shows = f"{_KINDS[exhibit.show]}: {first_few(items, 8, '; ')}."
    return Plot(title, caption, shows, partial(DRAWINGS[exhibit.show], table))


def is_drawn(exhibit: Exhibit) -> bool:
    return exhibit.show not in ("table", "file") and len(exhibit.table) > 0


def exhibit_plots(exhibits: Mapping[str, Exhibit], units: Units) -> dict[str, Plot]:
    return {name: exhibit_plot(exhibit, units) for name, exhibit in exhibits.items() if is_drawn(exhibit)}


def data_plots(data: Dataset) -> dict[str, Plot]:
    plots = {}
    cohorts = dict([(name, table) for name, table in data.series().items() if cohort_pairs(table)][:MOST_FLEETS])
    if cohorts:
        shows = f"Panels: {first_few(list(cohorts), 8, '; ')}."
        steep = "Each line follows one year-class. The steeper it falls, the higher the total mortality."
        tight = (
            "Standardised logs. A series that tracks year-classes well has high correlations from one age to the next."
        )
        plots["data_catch_curves"] = Plot("Catch curves", steep, shows, partial(data_figures.catch_curves, cohorts))
        consistency = partial(data_figures.cohort_consistency, cohorts)
        plots["data_cohort_consistency"] = Plot("Cohort consistency", tight, shows, consistency)
    yearly = [
        pd.DataFrame({"year": table.years, "estimate": table.values[:, 0], "panel": _series_label(data, name)})
        for name, table in data.series().items()
        if not table.by_age
    ]
    if yearly:
        table = pd.concat(yearly)
        plots["data_series"] = line_plot("Yearly series", "", table.assign(observed=table.estimate))
    return plots


def _series_label(data: Dataset, name: str) -> str:
    """The catch has the stock's units, and each index its own."""
    if name == "effort" or any(survey.name == name for survey in data.surveys):
        return name
    table = data.series().get(name)
    return with_unit(name, data.units.numbers if table is None or table.by_age else data.units.biomass)


def history_plots(fit: Fit, advice: Advice | None, robustness: Robustness | None = None) -> dict[str, Plot]:
    if not len(fit.summary):
        return {}
    shown = history_panels(fit, advice, robustness)
    caption = "" if fit.converged else "The fit failed, so do not use these."
    if not fit.units[fit.size_quantity or "catch"]:
        caption = f"{caption} In the units of the data, which data.units can name.".strip()
    ends = [
        f"{panel.title} ends at {figure(last.estimate)} in {int(last.time)}."
        for panel in shown
        for last in panel.series.tail(1).itertuples()
    ]
    return {"summary": Plot("Stock history", caption, " ".join(ends), partial(history, shown))}


def f_plots(fit: Fit) -> dict[str, Plot]:
    if fit.f_at_age is None or not fit.at_optimum:
        return {}
    return exhibit_plots({"f_at_age": Exhibit("F at age", by_year_and_age(fit.f_at_age), "ages")}, {})


def _fit_table(label: str, series: Observations, column: str) -> pd.DataFrame:
    table = series.observed
    if series.times is not None:
        columns = {"time": series.times, "estimate": series.predicted, "observed": table.values}
        known = np.isfinite(series.times)
        return pd.DataFrame({key: values[known] for key, values in columns.items()} | {"panel": label})
    used = np.isfinite(table.values).any(axis=0)
    names = [f"{column} {age}" if table.by_age else label for age in np.array(table.ages)[used]]
    return pd.DataFrame(
        {
            "year": np.tile(table.years, used.sum()),
            "estimate": series.predicted[:, used].T.ravel(),
            "observed": table.values[:, used].T.ravel(),
            "panel": np.repeat(names, len(table.years)),
        }
    )


def _fitted(fit: Fit) -> dict[str, Observations]:
    return {fleet: series for fleet, series in fit.observations.items() if np.isfinite(series.observed.values).any()}


def _is_timed(fit: Fit) -> bool:
    return any(series.times is not None for series in _fitted(fit).values())


def fit_plots(fit: Fit) -> dict[str, Plot]:
    """A figure for each series by age, and one for all the others, each on the scale on which it was fitted."""
    fitted, timed = _fitted(fit), _is_timed(fit)
    by_age = [fleet for fleet, series in fitted.items() if series.observed.by_age and not timed]
    groups = {f"Fit to {_series_label(fit.data, fleet)}": [fleet] for fleet in by_age}
    if others := [fleet for fleet in fitted if fleet not in by_age]:
        groups["Fit to each series" if timed else "Fit to the series with one value a year"] = others
    plots = {}
    for number, (title, fleets) in enumerate(groups.items(), 1):
        column = "Period" if fleets[0] in spawning_components(fit) else "Age"
        tables = {fleet: _fit_table(_series_label(fit.data, fleet), fitted[fleet], column) for fleet in fleets}
        logged = tuple(panel for fleet in fleets if fitted[fleet].log for panel in tables[fleet].panel.unique())
        caption = "Points are observed and lines predicted" + (", on the log scale of the fit." if logged else ".")
        plots[f"fit_{number}"] = line_plot(title, caption, pd.concat(tables.values()), logged=logged)
    return plots


def residual_plots(fit: Fit) -> dict[str, Plot]:
    fleets, standardised = list(_fitted(fit))[:MOST_FLEETS], fit.standardised_residuals()
    if not fleets:
        return {}
    title = "One-step-ahead residuals" if fit.one_step else "Standardised residuals"
    caption = "They should look like independent draws from a standard normal distribution."
    if _is_timed(fit):
        found = fit.residuals
        table = pd.DataFrame({"time": found.time, "estimate": 0.0, "observed": found.residual, "panel": found.fleet})
        return {"residuals": line_plot(title, caption, table)}
    draw = partial(age_figures.residual_bubbles, {fleet: standardised[fleet] for fleet in fleets})
    return {"residuals": Plot(title, caption, f"Bubbles by year and age for {first_few(fleets, 8, '; ')}.", draw)}
