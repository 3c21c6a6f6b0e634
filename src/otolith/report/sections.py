"""What the report says about the data and about one model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from otolith.advice.points import point_label
from otolith.config.template import toml_value
from otolith.data import Dataset
from otolith.data.consistency import cohort_pairs
from otolith.errors import spans
from otolith.outcomes import Outcome
from otolith.report import figures
from otolith.report.advice_sheet import ASSUMPTIONS, sheet_blocks
from otolith.report.blocks import Block, Gallery, cell_text, table_block
from otolith.report.exhibit_figures import lines
from otolith.results import Fit, Observations
from otolith.results.acceptance import follows_the_list
from otolith.results.parts import QUANTITIES

STATUS_EXHIBITS = ("status", "kobe")
"""A fit's own exhibits that belong with its latest estimates."""
MOST_FLEETS = 12
"""Figures with a panel per fleet show no more than this many."""


def data_blocks(data: Dataset, gallery: Gallery) -> list[Block]:
    rows = [
        {
            "series": name,
            "years": spans(table.years),
            "ages": spans(table.ages) if table.by_age else "–",
            "values": int(np.isfinite(table.values).sum()),
            "missing": int(np.isnan(table.values).sum()),
            "zero": int((table.values == 0).sum()),
            "file": table.source,
        }
        for name, table in data.series().items()
    ]
    blocks = [table_block("Series", pd.DataFrame(rows))]
    cohorts = dict([(name, table) for name, table in data.series().items() if cohort_pairs(table)][:MOST_FLEETS])
    if cohorts:
        steep = "Each line follows one year-class. The steeper it falls, the higher the total mortality."
        tight = (
            "Standardised logs. A series that tracks year-classes well has high correlations from one age to the next."
        )
        blocks.append(gallery.figure("data_catch_curves", "Catch curves", steep, figures.catch_curves, cohorts))
        blocks.append(
            gallery.figure("data_cohort_consistency", "Cohort consistency", tight, figures.cohort_consistency, cohorts)
        )
    yearly = [
        pd.DataFrame(
            {"year": table.years, "estimate": table.values[:, 0], "observed": table.values[:, 0], "panel": name}
        )
        for name, table in data.series().items()
        if not table.by_age
    ]
    if yearly:
        blocks.append(gallery.figure("data_series", "Yearly series", "", lines, pd.concat(yearly)))
    return blocks


def status_blocks(name: str, outcome: Outcome, gallery: Gallery) -> list[Block]:
    """The estimates and the catch options: what a reader looks for first."""
    fit = outcome.fit
    if not len(summary := fit.summary):
        return []
    latest = fit.latest().reset_index().drop(columns="se").replace({"quantity": QUANTITIES})
    shown = summary[summary.quantity.isin([fit.size_quantity, "fbar", "recruitment", "catch"])]
    table = shown.assign(panel=shown.quantity.map(QUANTITIES))
    doubt = "" if fit.converged else "The fit failed, so do not use these."
    caption = f"With 95% intervals, in the units of the data. {doubt}".rstrip()
    blocks = [
        table_block("Latest estimates", latest, doubt),
        *gallery.exhibits(f"{name}_", {key: fit.exhibits[key] for key in STATUS_EXHIBITS if key in fit.exhibits}),
        gallery.figure(f"{name}_summary", "Stock history", caption, lines, table),
    ]
    return blocks if outcome.advice is None else [*blocks, *sheet_blocks(outcome.advice, fit)]


def _fit_table(fleet: str, series: Observations) -> pd.DataFrame:
    table = series.observed
    if series.times is not None:
        columns = {"time": series.times, "estimate": series.predicted, "observed": table.values}
        return pd.DataFrame(
            {key: values[np.isfinite(series.times)] for key, values in columns.items()} | {"panel": fleet}
        )
    used = np.isfinite(table.values).any(axis=0)
    return pd.DataFrame(
        {
            "year": np.tile(table.years, used.sum()),
            "estimate": series.predicted[:, used].T.ravel(),
            "observed": table.values[:, used].T.ravel(),
            "panel": np.repeat(
                [f"Age {age}" if table.by_age else fleet for age in np.array(table.ages)[used]], len(table.years)
            ),
        }
    )


def _residuals_in_time(fit: Fit) -> pd.DataFrame:
    found = fit.residuals
    return pd.DataFrame({"time": found.time, "estimate": 0.0, "observed": found.residual, "panel": found.fleet})


def settings_block(title: str, settings: Mapping[str, Any]) -> Block:
    rows = [(key, "default" if value is None else toml_value(value)) for key, value in settings.items()]
    return table_block(title, pd.DataFrame(rows, columns=["setting", "value"]), fold=True)


def model_groups(name: str, outcome: Outcome, gallery: Gallery) -> dict[str, list[Block]]:
    """The rest of a model's results, under headings."""
    fit, prefix, groups = outcome.fit, f"{name}_", {}
    if (advice := outcome.advice) is not None:
        caption = (
            "Intervals are 95%, from the uncertainty of the last year's state and of the stock-recruit curve. "
            "Simulated points already allow for uncertainty. A point that is not determined is never used."
        )
        caption = "With 95% intervals, from the uncertainty of the parameters." if follows_the_list(fit) else caption
        points = advice.reference_points.assign(name=advice.reference_points.name.map(point_label))
        groups["Advice"] = [
            table_block("Reference points", points, caption),
            *gallery.exhibits(prefix, {key: shown for key, shown in advice.exhibits.items() if key != ASSUMPTIONS}),
        ]
    observed = {
        fleet: series for fleet, series in fit.observations.items() if np.isfinite(series.observed.values).any()
    }
    tables = {fleet: _fit_table(fleet, series) for fleet, series in observed.items()}
    timed = any(series.times is not None for series in observed.values())
    by_age = [fleet for fleet, series in observed.items() if series.observed.by_age and not timed]
    plotted = {f"Fit to {fleet}": tables[fleet] for fleet in by_age}
    if yearly := [table for fleet, table in tables.items() if fleet not in by_age]:
        plotted["Fit to each series" if timed else "Fit to the series with one value a year"] = pd.concat(yearly)
    groups["Fit to the data"] = [
        gallery.figure(f"{prefix}fit_{number}", title, "Points are observed and lines predicted.", lines, table)
        for number, (title, table) in enumerate(plotted.items(), 1)
    ]
    if residuals := {fleet: fit.standardised_residuals()[fleet] for fleet in list(observed)[:MOST_FLEETS]}:
        kind = "One-step-ahead residuals" if fit.one_step else "Standardised residuals"
        caption = "They should look like independent draws from a standard normal distribution."
        drawing = (lines, _residuals_in_time(fit)) if timed else (figures.residual_bubbles, residuals)
        groups["Fit to the data"].append(gallery.figure(f"{prefix}residuals", kind, caption, *drawing))
    findings = outcome.diagnostics or {}
    groups["Diagnostics"] = [
        block for finding in findings.values() for block in gallery.exhibits(prefix, finding.exhibits)
    ]
    if skipped := [(key.replace("_", " "), finding.skipped) for key, finding in findings.items() if finding.skipped]:
        groups["Diagnostics"].append(
            table_block("Diagnostics that do not apply", pd.DataFrame(skipped, columns=["diagnostic", "why"]))
        )
    statistics = {"objective": fit.objective, "log_likelihood": fit.log_likelihood, **fit.statistics}
    numbers = pd.DataFrame(
        [(key.replace("_", " "), cell_text(value, key)) for key, value in statistics.items()],
        columns=["statistic", "value"],
    )
    groups["More from this model"] = gallery.exhibits(
        prefix, {key: shown for key, shown in fit.exhibits.items() if key not in STATUS_EXHIBITS}
    )
    groups["Parameters and settings"] = [
        *[table_block("Parameters", fit.parameters.reset_index(), fold=len(fit.estimates) > 40)] * bool(fit.estimates),
        table_block("Statistics", numbers, numeric=[False, True]),
        settings_block("Settings", fit.model.model_dump()),
    ]
    return {heading: blocks for heading, blocks in groups.items() if blocks}
