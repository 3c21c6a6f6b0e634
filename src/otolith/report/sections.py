"""What the report says about the data and about one model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from otolith.config.template import toml_value
from otolith.data import Dataset
from otolith.errors import spans
from otolith.models.own import settings_of
from otolith.outcomes import Outcome
from otolith.report import plots
from otolith.report.advice_sheet import ASSUMPTIONS, options_block, points_block
from otolith.report.blocks import Block, Gallery, cell_text, table_block
from otolith.report.labels import quantity_label
from otolith.report.rivals import first_page_blocks, rivals_blocks
from otolith.results import Exhibit, Fit
from otolith.results.patterns import pattern_exhibits

_STATUS = ("status", "kobe")
"""A fit's own exhibits that belong with its latest estimates."""


def series_block(data: Dataset) -> Block:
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
    return table_block("Series", pd.DataFrame(rows))


def data_blocks(data: Dataset, gallery: Gallery) -> list[Block]:
    return [series_block(data), *gallery.figures("", plots.data_plots(data))]


def settings_block(title: str, settings: Mapping[str, Any]) -> Block:
    rows = [[key, "default" if value is None else toml_value(value)] for key, value in settings.items()]
    return Block(title, rows=rows, folded=True)


def _latest(fit: Fit) -> list[Block]:
    if not len(fit.summary):
        return []
    latest = fit.latest().reset_index().drop(columns="se")
    latest["quantity"] = [quantity_label(quantity, fit.units) for quantity in latest.quantity]
    caption = "With 95% intervals." if fit.converged else "The fit failed, so do not use these."
    return [table_block("Latest estimates", latest, caption)]


def sheet_blocks(name: str, outcome: Outcome, gallery: Gallery) -> list[Block]:
    """The stock's history, what the rivals make of it, and the catch options: what a reader looks for first."""
    blocks = gallery.figures(f"{name}_", plots.history_plots(outcome.fit, outcome.advice, outcome.robustness))
    blocks += first_page_blocks(name, outcome, gallery)
    if outcome.advice is not None:
        blocks.append(options_block(outcome.advice))
    return blocks


def model_groups(name: str, outcome: Outcome, gallery: Gallery, *, is_lead: bool) -> dict[str, list[Block]]:
    """The rest of a model's results, under headings. Only the lead has the figures of its patterns by age."""
    fit, advice, prefix = outcome.fit, outcome.advice, f"{name}_"
    left: dict[str, Exhibit] = {**(pattern_exhibits(fit) if is_lead else {}), **fit.exhibits}

    def shown(exhibits: Mapping[str, Exhibit]) -> list[Block]:
        return gallery.exhibits(prefix, exhibits, fit.units)

    def taken(*names: str) -> list[Block]:
        return shown({key: left.pop(key) for key in names if key in left})

    of_advice = dict(advice.exhibits if advice else {})
    kobe = shown({"kobe": of_advice.pop("kobe")} if "kobe" in of_advice else {})
    forecast = shown({key: of_advice.pop(key) for key in (ASSUMPTIONS, "forecast_fans") if key in of_advice})
    groups = {
        "Stock and fishery": [
            *_latest(fit),
            *taken(*_STATUS),
            *kobe,
            *gallery.figures(prefix, plots.f_plots(fit) if is_lead else {}),
            *taken("selectivity", "fleets"),
        ],
        "Forecast and reference points": [*forecast, points_block(advice), *shown(of_advice)] if advice else [],
        "Rivals to the assumptions": rivals_blocks(outcome),
        "Fit to the data": [
            *gallery.figures(prefix, plots.fit_plots(fit)),
            *taken("catchability", "observation_sd"),
            *gallery.figures(prefix, plots.residual_plots(fit)),
            *taken("probability_plots", "process_errors"),
        ],
        "Diagnostics": [
            *(block for finding in (outcome.diagnostics or {}).values() for block in shown(finding.exhibits)),
            *_not_applicable(outcome),
        ],
        "More from this model": shown(left),
        "Parameters and settings": _parameters(fit),
    }
    return {heading: blocks for heading, blocks in groups.items() if blocks}


def _not_applicable(outcome: Outcome) -> list[Block]:
    findings = (outcome.diagnostics or {}).items()
    skipped = [(key.replace("_", " "), finding.skipped) for key, finding in findings if finding.skipped]
    table = pd.DataFrame(skipped, columns=["diagnostic", "why"])
    return [table_block("Diagnostics that do not apply", table)] if skipped else []


def _parameters(fit: Fit) -> list[Block]:
    statistics = {"objective": fit.objective, "log_likelihood": fit.log_likelihood, **fit.statistics}
    rows = [(key.replace("_", " "), cell_text(value, key)) for key, value in statistics.items()]
    blocks = [
        table_block("Statistics", pd.DataFrame(rows, columns=["statistic", "value"]), numeric=[False, True]),
        settings_block("Settings", settings_of(fit.model)),
    ]
    if fit.estimates:
        blocks.insert(0, table_block("Parameters", fit.parameters.reset_index(), fold=len(fit.estimates) > 40))
    return blocks
