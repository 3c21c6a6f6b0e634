"""What a report shows of a comparison of runs, on a page of its own or as an assessment's sensitivity analysis."""

from collections.abc import Iterable, Mapping

import pandas as pd

from otolith.comparison import Comparison
from otolith.comparison.runs import sound_runs, unlike
from otolith.report.advice_sheet import formatted, option_label, risk_cells
from otolith.report.blocks import Block, Gallery, page_files, table_block
from otolith.report.labels import point_heading
from otolith.report.plots import Plot, line_plot
from otolith.results import Fit
from otolith.results.formatting import amount, figure, with_unit
from otolith.results.trajectory import QUANTITIES
from otolith.workers.parallel import Workers


def comparison_page(done: Comparison, workers: Workers) -> dict[str, str | bytes]:
    gallery, first = Gallery(), next(iter(done.runs.values()))
    groups = comparison_groups(done, gallery, "")
    title, subtitle = f"{first.record.data.name}: runs compared", f"{len(done.runs)} runs, set against the first"
    return page_files("comparison.html", gallery, workers, title=title, subtitle=subtitle, done=done, groups=groups)


def comparison_groups(done: Comparison, gallery: Gallery, prefix: str) -> dict[str, list[Block]]:
    groups = {
        "Estimates": [*gallery.figures(prefix, comparison_plots(done)), *estimate_blocks(done)],
        "What differs": differences(done),
        "Status and advice": advice_blocks(done),
        "Diagnostics": [_diagnostics(done)],
    }
    return {heading: blocks for heading, blocks in groups.items() if blocks}


def _unit(fits: Iterable[Fit], quantity: str) -> str:
    """The one that all the fits with that quantity state alike."""
    units = {fit.units[quantity] for fit in fits if quantity in fit.trajectories}
    return units.pop() if len(units) == 1 else ""


def comparison_plots(done: Comparison) -> dict[str, Plot]:
    sound, table = sound_runs(done.runs), done.trajectories
    if not len(table):
        return {}
    name = next(iter(sound))
    sizes = [quantity for quantity in done.table.size_quantity.unique() if quantity]
    shown = [*sizes, "fbar", "recruitment", "catch"]
    if all("b_over_bmsy" in run.fit.trajectories for run in sound.values()):
        shown = ["b_over_bmsy", "f_over_fmsy", "biomass", "catch"]
    frames = []
    for quantity in shown:
        have = {label: run.fit for label, run in sound.items() if quantity in run.fit.trajectories}
        alike = {label: fit for label, fit in have.items() if not unlike(quantity, next(iter(have.values())), fit)}
        panel = with_unit(QUANTITIES[quantity], _unit(alike.values(), quantity))
        frames.append(table[(table.quantity == quantity) & table.run.isin(alike)].assign(panel=panel))
    rows = pd.concat(frames, ignore_index=True).rename(columns={"run": "series"})
    levels = rows[["year", "estimate", "low", "high", "series", "panel"]].copy()
    levels.loc[levels.series != name, ["low", "high"]] = float("nan")
    plots = {"trajectories": line_plot("The runs' estimates", f"The band is the 95% interval of {name}.", levels)}
    rows = rows[rows.change.notna() & (rows.quantity != "catch")]
    if rows.series.nunique() > 1:
        changes = rows[["year", "series"]].assign(estimate=rows.change, panel=rows.quantity.map(QUANTITIES) + " (%)")
        plots["changes"] = line_plot(f"Change from {name}", _exceptions(done), changes)
    return plots


def _exceptions(done: Comparison) -> str:
    return " ".join(f"{label} is set against {run.against}." for label, run in done.runs.items() if run.against)


def differences(done: Comparison) -> list[Block]:
    first = next(iter(done.runs))
    data = done.data_differences.rename(columns=str.capitalize)
    settings = done.setting_differences.rename(columns=str.capitalize).rename(columns={"First": "Instead of"})
    blocks = []
    for title, table, same in (("Data", data, "data"), ("Settings", settings, "settings")):
        caption = f"Against {first}. {_exceptions(done)}".strip() if len(table) else f"Every run has the same {same}."
        blocks.append(table_block(title, table, caption, fold=len(table) > 40, verbatim=True))
    return blocks


def _table(title: str, columns: Mapping[str, object], caption: str = "", words: int = 1) -> Block:
    """The first `words` columns are text. A column with nothing in it is left out."""
    table = pd.DataFrame({heading: list(cells) for heading, cells in columns.items()})  # type: ignore[call-overload]
    table = table.loc[:, (table != "–").any()]
    numeric = [position >= words for position in range(table.shape[1])]
    return table_block(title, table, caption, fold=False, numeric=numeric, verbatim=True)


def estimate_blocks(done: Comparison) -> list[Block]:
    """Each figure has its own unit, since the runs' may differ."""
    table = done.table
    if table.year.isna().all():
        return []
    sizes = [QUANTITIES.get(quantity, "–") for quantity in table.size_quantity]
    columns: dict[str, object] = {"Run": table.run, "Model": table.model, "Size is": sizes}
    columns["Year"] = formatted(table.year, ".0f")
    for column, heading in (("size", "Size"), ("fbar", "Mean F"), ("recruitment", "Recruitment")):
        quantities = table.size_quantity if column == "size" else [column] * len(table)
        units = [run.fit.units.get(quantity, "") for run, quantity in zip(done.runs.values(), quantities, strict=True)]
        columns[heading] = [amount(value, unit) for value, unit in zip(table[column], units, strict=True)]
        columns[f"% change in {_SHORT[column]}"] = formatted(table[f"{column}_change"], "+z.1f")
    caption = f"In the last year that each run shares with the one that it is set against. {_exceptions(done)}"
    return [_table("Latest shared estimates", columns, caption.strip(), 3)]


_SHORT = {"size": "size", "fbar": "F", "recruitment": "recruits"}


def advice_blocks(done: Comparison) -> list[Block]:
    table, unit = done.table, _unit((run.fit for run in sound_runs(done.runs).values()), "catch")
    if not len(done.catch_options):
        return []
    draws = min(run.outcome.advice.draws for run in done.runs.values() if run.outcome.advice)
    columns = {
        "Run": table.run,
        "Size in": formatted(table.size_year, ".0f"),
        "Size / Btrigger": formatted(table.size_over_btrigger, ".2f"),
        "Size / Blim": formatted(table.size_over_blim, ".2f"),
        "F in": formatted(table.f_year, ".0f"),
        "F / target": formatted(table.f_over_target, ".2f"),
        "Catch for": formatted(table.advice_year, ".0f"),
        with_unit("Catch", unit): table.catch.map(figure),
        "% change": formatted(table.catch_change, "+z.1f"),
        "% risk": risk_cells(table.risk_below_blim, draws),
        "Standing": table.provisional.map({True: "illustration", False: "advice"}).fillna("–"),
    }
    caption = "Each run against its own points. The catch is the harvest rule's, and the risk of a stock below Blim."
    options = done.catch_options.assign(name=done.catch_options.scenario.map(option_label))
    points = _determined_points(done)
    points = points.assign(name=[point_heading(name, unit) for name in points.name])
    words = pd.DataFrame([(label, _in_words(done, label)) for label in done.runs], columns=["Run", "Finding"])
    return [
        _table("In figures", columns, caption),
        table_block("In words", words, fold=False, verbatim=True),
        _by_run(
            with_unit("Catch under each option", unit), "Option", options, "catch", "Each in its run's advice year."
        ),
        _by_run("Reference points", "Point", points, "estimate", "Those that are not determined are left out."),
    ]


def _determined_points(done: Comparison) -> pd.DataFrame:
    points = done.reference_points
    undetermined = {label: run.outcome.advice.undetermined for label, run in done.runs.items() if run.outcome.advice}
    return points.loc[[row.name not in undetermined[row.run] for row in points.itertuples()]]


def _in_words(done: Comparison, label: str) -> str:
    outcome = done.runs[label].outcome
    if outcome.advice is None:
        return f"No catch advice. {outcome.no_advice}"
    return f"{outcome.advice.status} {outcome.advice.headline}"


def _by_run(title: str, heading: str, table: pd.DataFrame, column: str, caption: str) -> Block:
    names, runs = list(table.name.unique()), list(table.run.unique())
    values = dict(zip(zip(table.name, table.run, strict=True), table[column], strict=True))
    rows = [[name, *(figure(values.get((name, run))) for run in runs)] for name in names]
    return Block(title, caption, header=[heading, *runs], rows=rows, numeric=[False] + [True] * len(runs), folded=True)


def _diagnostics(done: Comparison) -> Block:
    table = done.table
    cautions = [" ".join(c.text for c in run.outcome.checks if c.counts) or "None" for run in done.runs.values()]
    columns: dict[str, object] = {"Run": table.run, "Grade": table.grade, "Cautions and stops": cautions}
    columns |= {f"Mohn's rho, {word}": formatted(table[f"mohn_rho_{key}"], "+z.2f") for key, word in _SHORT.items()}
    columns |= {"Data": table.data.replace("", "–"), "Parameters": formatted(table.parameters, ".0f")}
    columns["AIC above the least of its letter"] = formatted(table.delta_aic, ".1f")
    caption = "AIC is valid only between unpenalised fits to the same observations and catch, which share a letter."
    if table.aic.isna().all():
        caption += " No two of these can be compared in that way."
    return _table("Checks, Mohn's rho and AIC", columns, caption, 2)
