"""The catch options and the reference points, laid out as on an advice sheet."""

import re

import numpy as np
import pandas as pd

from otolith.advice import Advice
from otolith.advice.advice import RULE
from otolith.advice.headline import risk_text
from otolith.reference_points.points import point_label
from otolith.report.blocks import Block, table_block
from otolith.report.labels import point_heading
from otolith.results.formatting import figure, with_unit

ASSUMPTIONS = "forecast_assumptions"
_LABELS = {"same_f": "Same F", "same_tac": "Same TAC"}
_CHANGES = {"tac_change": "% TAC change", "advice_change": "% advice change"}


def points_block(advice: Advice, *, fold: bool = False) -> Block:
    points = advice.reference_points
    caption = "With 95% intervals, from the uncertainty of the parameters."
    if "equilibrium" in advice.exhibits:
        caption = (
            "Intervals are 95%, from the uncertainty of the last year's state and of the stock-recruit curve. "
            "Simulated points already allow for uncertainty. A point that is not determined is never used."
        )
    table = points.assign(name=[point_heading(name, advice.unit) for name in points.name])
    return table_block("Reference points", table, caption, fold=fold)


def option_label(scenario: str) -> str:
    if step := re.fullmatch(r"tac_(up|down)_([\d.]+)", scenario):
        return f"TAC {'+' if step[1] == 'up' else '−'}{step[2]}%"
    if percentile := re.fullmatch(r"percentile_([\d.]+)", scenario):
        return f"MSY rule, percentile {percentile[1]}"
    return _LABELS.get(scenario) or point_label(scenario)


def formatted(values: pd.Series, pattern: str) -> list[str]:
    return [format(value, pattern) if np.isfinite(value) else "–" for value in values]


def risk_cells(values: pd.Series, draws: int) -> list[str]:
    texts = [risk_text(risk, draws) if np.isfinite(risk) else "–" for risk in values]
    return [text.replace("under ", "<").replace("over ", ">").removesuffix("%") for text in texts]


def options_block(advice: Advice) -> Block:
    size = "SSB" if (advice.forecast.quantity == "ssb").any() else "Biomass"
    unit = f",\N{NO-BREAK SPACE}{advice.unit}" if advice.unit else ""
    options, year = advice.options, advice.options.year.iloc[0]
    same_year = advice.judged_in_same_year
    provisional = advice.is_illustration
    columns = {
        "Option": options.scenario.map(option_label),
        "Basis": options.basis + options.note.map(lambda note: f"; {note}" if note else ""),
    }
    for name in ("catch", "landings", "discards"):
        if name in options:
            columns[f"{name.capitalize()} ({year}{unit})"] = options[name].map(figure)
    fleets = [name for name in options if name.startswith("catch_") and name != "catch_change"]
    for name in fleets:
        columns[with_unit(f"Catch of fleet {name.removeprefix('catch_')}", advice.unit)] = options[name].map(figure)
    for name, label in (("fbar", f"F ({year})"), ("f_landings", "F of landings"), ("f_discards", "F of discards")):
        if name in options:
            columns[label] = formatted(options[name], ".3f")
    if same_year:
        columns[f"{size} ({year}{unit})"] = options["size"].map(figure)
    columns[f"{size} ({year + 1}{unit})"] = options.next_size.map(figure)
    changes = {name: label for name, label in _CHANGES.items() if name in options} or {"catch_change": "% catch change"}
    for name, label in {"size_change": f"% {size} change", **changes}.items():
        columns[label] = formatted(options[name], "+z.0f")
    caption = f"{size} changes are from {year} to {year + 1}, and the others from {year - 1} to {year}. "
    if provisional:
        caption += "The reference points are provisional, so no risks are shown. "
    else:
        columns[f"% risk {size} < Blim ({year if same_year else year + 1})"] = risk_cells(
            options.risk_below_blim, advice.draws
        )
        if same_year:
            columns[f"% risk {size} < Blim ({year + 1})"] = risk_cells(options.next_risk_below_blim, advice.draws)
    block = table_block(
        f"Catch options for {year}" + (", as an illustration" if provisional else ""),
        pd.DataFrame(columns),
        caption + " ".join(advice.assumptions),
        fold=False,
        numeric=[position > 1 for position in range(len(columns))],
        verbatim=True,
    )
    block.stressed = 0 if options.scenario.iloc[0] == RULE else None
    return block
