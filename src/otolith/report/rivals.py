"""What the report shows of the rivals: the wider intervals beside the model's own, and a row for each rival."""

import pandas as pd

from otolith.outcomes import Outcome
from otolith.report.advice_sheet import formatted, risk_cells
from otolith.report.blocks import Block, Gallery, table_block
from otolith.report.labels import quantity_label
from otolith.results.formatting import figure, with_unit
from otolith.robustness import in_the_year, quantities_of


def _span(low: float, high: float) -> str:
    return f"{figure(low)} to {figure(high)}"


def first_page_blocks(name: str, outcome: Outcome, gallery: Gallery) -> list[Block]:
    """The two intervals, and the figure of what moves the advice most."""
    fit = outcome.fit
    robustness = outcome.robustness
    if robustness is None:
        return []
    rows = []
    for key, quantity in quantities_of(fit).items():
        wider = robustness.intervals[key]
        _, own_low, own_high = in_the_year(fit, quantity, wider.year)
        row = {
            f"In {wider.year}": quantity_label(quantity, fit.units),
            "Estimate": figure(wider.estimate),
            "95% interval, if the assumptions are right": _span(own_low, own_high),
            "Wider 95% interval, over all rivals": _span(wider.low, wider.high),
        }
        rows.append(row)
    title = "What if the assumptions are wrong?"
    intervals = table_block(title, pd.DataFrame(rows), numeric=[False, True, True, True], verbatim=True)
    return [intervals, *gallery.exhibits(f"{name}_", robustness.exhibits, fit.units)]


def rivals_blocks(outcome: Outcome) -> list[Block]:
    if outcome.robustness is None:
        return []
    table = outcome.robustness.table
    fit = outcome.fit
    advice = outcome.advice
    year = table.year.iloc[0]
    notes = table.note.fillna("")
    columns = {
        "Rival": table.rival,
        "Supposes that": [". ".join(filter(None, parts)) for parts in zip(table.description, notes, strict=True)],
        "Weight": formatted(table.weight, ".0%"),
        "Support": formatted(table.support, "+z.1f"),
        f"{quantity_label(fit.size_quantity or '', fit.units)}, {year}": table["size"].map(figure),
        f"F, {year}": formatted(table.fbar, ".3f"),
    }
    caption = "Support is the gain in log likelihood over the base case. Each rival has a least weight, whatever that."
    if advice is not None and table.blim.notna().any():
        columns[with_unit(f"Its catch for {table.advice_year.iloc[0]:.0f}", advice.unit)] = table.catch.map(figure)
        columns["Its Blim"] = table.blim.map(figure)
        caption += " A catch leaves out any part that goes unreported."
        if not advice.is_illustration:
            columns["% risk"] = risk_cells(table.risk_below_blim, advice.draws)
            caption += (
                " The risk is of a stock below that Blim, if the rival is true and the base case's catch is taken."
            )
    numeric = [position > 1 for position in range(len(columns))]
    block = table_block("The rivals", pd.DataFrame(columns), caption, fold=False, numeric=numeric, verbatim=True)
    block.stressed = 0
    return [block]
