"""The assumptions and the catch options, laid out as on an advice sheet."""

import re

import numpy as np
import pandas as pd

from otolith.advice import Advice
from otolith.advice.points import point_label
from otolith.advice.statements import risk_text
from otolith.report.blocks import Block, table_block
from otolith.results import Fit
from otolith.results.formatting import figure

ASSUMPTIONS = "forecast_assumptions"
_LABELS = {"same_f": "Same F", "same_tac": "Same TAC"}
_CHANGES = {"tac_change": "% TAC change", "advice_change": "% advice change"}


def sheet_blocks(advice: Advice, fit: Fit) -> list[Block]:
    options = _options(advice, "SSB" if "ssb" in fit.trajectories else "Biomass")
    if (assumed := advice.exhibits.get(ASSUMPTIONS)) is None:
        return [options]
    return [table_block(assumed.title, assumed.table, assumed.caption), options]


def _label(scenario: str) -> str:
    if step := re.fullmatch(r"tac_(up|down)_([\d.]+)", scenario):
        return f"TAC {'+' if step[1] == 'up' else '−'}{step[2]}%"
    if percentile := re.fullmatch(r"percentile_([\d.]+)", scenario):
        return f"MSY rule, percentile {percentile[1]}"
    return _LABELS.get(scenario) or point_label(scenario)


def _formatted(values: pd.Series, pattern: str) -> list[str]:
    return [format(value, pattern) if np.isfinite(value) else "–" for value in values]


def risk_cells(values: pd.Series, draws: int) -> list[str]:
    texts = [risk_text(risk, draws) if np.isfinite(risk) else "–" for risk in values]
    return [text.replace("under ", "<").replace("over ", ">").removesuffix("%") for text in texts]


def _options(advice: Advice, size: str) -> Block:
    options, year = advice.options, advice.options.year.iloc[0]
    same_year, provisional = "next_risk_below_blim" in options, "provisional" in options and options.provisional.any()
    columns = {
        "Option": options.scenario.map(_label),
        "Basis": options.basis + options.note.map(lambda note: f"; {note}" if note else ""),
    }
    for name in ("catch", "landings", "discards"):
        if name in options:
            columns[f"{name.capitalize()} ({year})"] = options[name].map(figure)
    fleets = [name for name in options if name.startswith("catch_") and name != "catch_change"]
    columns |= {f"Catch of fleet {name.removeprefix('catch_')}": options[name].map(figure) for name in fleets}
    for name, label in (("fbar", f"F ({year})"), ("f_landings", "F of landings"), ("f_discards", "F of discards")):
        if name in options:
            columns[label] = _formatted(options[name], ".3f")
    if same_year:
        columns[f"{size} ({year})"] = options["size"].map(figure)
    columns[f"{size} ({year + 1})"] = options.next_size.map(figure)
    changes = {name: label for name, label in _CHANGES.items() if name in options} or {"catch_change": "% catch change"}
    for name, label in {"size_change": f"% {size} change", **changes}.items():
        columns[label] = _formatted(options[name], "+z.0f")
    caption = f"{size} changes are from {year} to {year + 1}, and the others from {year - 1} to {year}. "
    if provisional:
        caption += "The reference points are provisional, so no risks are shown. "
    else:
        columns[f"% risk {size} < Blim ({year if same_year else year + 1})"] = risk_cells(
            options.risk_below_blim, advice.draws
        )
        if same_year:
            columns[f"% risk {size} < Blim ({year + 1})"] = risk_cells(options.next_risk_below_blim, advice.draws)
    return table_block(
        f"Catch options for {year}" + (", as an illustration" if provisional else ""),
        pd.DataFrame(columns),
        caption + " ".join(advice.assumptions),
        fold=False,
        numeric=[position > 1 for position in range(len(columns))],
    )
