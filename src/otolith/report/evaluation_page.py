"""The report of a closed-loop evaluation."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from otolith.evaluation.best_rule import rule_text
from otolith.evaluation.performance import RISK_LIMIT, RuleResult
from otolith.evaluation.result import Background, Evaluation
from otolith.report.blocks import Block, Gallery, page_files, table_block
from otolith.report.canvas import name_ticks, panels
from otolith.report.labels import quantity_label
from otolith.report.plots import Plot, line_plot
from otolith.report.sections import settings_block
from otolith.results import Fit
from otolith.results.formatting import amount, figure, with_unit
from otolith.results.trajectory import QUANTITIES
from otolith.workers.parallel import Workers

MOST_LABELLED = 120
"""A map with more cells than this has colours alone."""


def _axis_names(fit: Fit) -> dict[str, str]:
    """By quantity. An evaluation's tables call any measure of stock size "ssb"."""
    names = {quantity: quantity_label(quantity, fit.units) for quantity in QUANTITIES}
    return names | {"ssb": names[fit.size_quantity or "ssb"]}


def evaluation_plots(done: Evaluation) -> dict[str, Plot]:
    background = done.background
    shown = background.ranking.shown
    unfished = background.ranking.unfished
    unit = background.fit.units["catch"]
    names = _axis_names(background.fit)
    rule = rule_text(shown)
    plots = {}
    if len(background.ranking.results) > 1:
        caption = "Rules that are not precautionary are crossed, and the best is boxed."
        shows = "Median catch and risk for each target F and Btrigger, as in the table below."
        draw = partial(rule_map, done.details[done.details.term == "long"], done.best, unit)
        plots["yield_and_risk"] = Plot("Yield and risk in the long term", caption, shows, draw)
    caption = f"The fit with its 95% intervals; then medians and 90% of the futures under {rule}."
    plots["past_and_future"] = line_plot("Past against future", caption, _fans(background, shown, unfished, names))
    plots["single_paths"] = line_plot("Single paths", f"Replicates under {rule}.", _singles(background, shown, names))
    caption = f"Blim is {amount(background.blim, unit)}."
    plots["risk_by_year"] = line_plot("Risk by year", caption, _risks(shown, unfished))
    if len(shown.settling) > 1:
        caption = f"The long term's risk 3 under {rule}. It has settled if the line is level at its end."
        plots["risk_settling"] = line_plot("Are there enough replicates?", caption, _settling(shown), "Replicates")
    return plots


def _by_rival(done: Evaluation) -> list[Block]:
    """How the rule that the report shows fares in the long term under each rival truth."""
    shown = done.background.ranking.shown
    if shown.by_rival is None:
        return []
    rows = shown.by_rival[shown.by_rival.term == "long"]
    fit = done.background.fit
    columns = {
        "Truth": rows.rival,
        "Weight (%)": _percent(rows.weight, ".0f"),
        "Replicates": rows.replicates,
        "Risk 3 (%)": _percent(rows.risk3, ".1f"),
        with_unit("Catch", fit.units["catch"]): rows.catch.map(figure),
        _axis_names(fit)["ssb"]: rows.ssb.map(figure),
        "F": rows.fbar.map(figure),
    }
    caption = f"Under {rule_text(shown)}. A truth with few replicates has a rough risk."
    numeric = [position > 0 for position in range(len(columns))]
    return [table_block("The long term, by rival", pd.DataFrame(columns), caption, numeric=numeric, verbatim=True)]


def evaluation_page(done: Evaluation, workers: Workers) -> dict[str, str | bytes]:
    gallery = Gallery()
    fit = done.background.fit
    settings = done.background.settings
    seed = done.background.seed
    plots = evaluation_plots(done)

    def table(term: str) -> Block:
        rows = done.details[done.details.term == term]
        return _table(rows, f"The {term} term", _axis_names(fit)["ssb"], fit.units["catch"])

    blocks = []
    if "yield_and_risk" in plots:
        blocks += gallery.figures("", {"yield_and_risk": plots.pop("yield_and_risk")})
    blocks += [table("long"), *_by_rival(done), *gallery.figures("", plots), table("short"), table("medium")]
    if len(done.failures):
        blocks.append(table_block("Failed assessments", done.failures, "Each was followed by the fallback TAC."))
    blocks.append(settings_block("Settings: evaluation", settings.model_dump()))
    return page_files(
        "evaluation.html",
        gallery,
        workers,
        title=f"{fit.data.name}: harvest rules in closed loop",
        subtitle=f"Simulated: {settings.replicates:,} replicates of {settings.years} years, seed {seed}",
        done=done,
        blocks=blocks,
    )


def _percent(shares: pd.Series, pattern: str = ".0f") -> list[str]:
    return [format(100 * share, pattern) if np.isfinite(share) else "–" for share in shares]


def _table(rows: pd.DataFrame, title: str, size: str, unit: str) -> Block:
    columns = {}
    if rows.f.notna().all():
        columns = {"Target F": rows.f.map(figure), with_unit("Btrigger", unit): rows.btrigger.map(figure)}
    columns[with_unit("Catch", unit)] = rows.catch.map(figure)
    columns["± error"] = [figure(error, 2) for error in rows.catch_se]
    columns |= {size: rows.ssb.map(figure), "Mean F": rows.fbar.map(figure)}
    columns |= {f"% risk {kind}": _percent(rows[f"risk{kind}"], ".1f") for kind in (1, 3)}
    columns["% catch variation"] = _percent(rows.catch_variation)
    if rows.assessment_bias.notna().any():
        columns["% assessment bias"] = _percent(np.expm1(rows.assessment_bias), "+z.0f")
    columns |= {"Failed fits": rows.failed_fits, "Precautionary": rows.precautionary}
    caption = (
        "Medians over years and replicates, the catch with its Monte Carlo error. Risk 1 is the mean and risk 3 the "
        "greatest of the yearly chances of a stock below Blim. The bias is that of the last year's stock size."
    )
    first = rows.iloc[0]
    table = pd.DataFrame({key: list(values) for key, values in columns.items()})
    fold = None if first.term != "long" or len(rows) > 40 else False
    return table_block(
        f"{title}: {first.first_year}-{first.last_year}", table, caption, fold=fold, numeric=[True] * len(columns)
    )


def _past(background: Background, names: Mapping[str, str]) -> pd.DataFrame:
    fit = background.fit
    past = fit.summary[fit.summary.quantity.isin([fit.size_quantity, "catch", "fbar", "recruitment"])]
    past = past[past.year < background.first_year].replace({"quantity": {fit.size_quantity: "ssb"}})
    return past[["year", "estimate", "low", "high"]].assign(series="Fit", panel=past.quantity.map(names))


def _fans(background: Background, shown: RuleResult, unfished: RuleResult, names: Mapping[str, str]) -> pd.DataFrame:
    frames = [_past(background, names)]
    for series, result in (("Under the rule", shown), ("No fishing", unfished)):
        rows = result.years[result.years.quantity.isin(names if result is shown else ["ssb"])]
        ahead = rows[["year", "median", "low", "high"]].rename(columns={"median": "estimate"})
        ahead = ahead if result is shown else ahead.drop(columns=["low", "high"])
        frames.append(ahead.assign(series=series, panel=rows.quantity.map(names)))
    ends = [frames[0].year.min(), frames[1].year.max()]
    frames.append(pd.DataFrame({"year": ends, "estimate": background.blim, "series": "Blim", "panel": names["ssb"]}))
    return pd.concat(frames, ignore_index=True)


def _singles(background: Background, shown: RuleResult, names: Mapping[str, str]) -> pd.DataFrame:
    paths = shown.singles
    ahead = pd.DataFrame({"year": paths.year, "estimate": paths.value, "panel": paths.quantity.map(names)})
    past = _past(background, names).drop(columns=["low", "high"])
    return pd.concat([past, ahead.assign(series="Replicate " + paths.replicate.astype(str))], ignore_index=True)


def _risks(shown: RuleResult, unfished: RuleResult) -> pd.DataFrame:
    frames = []
    for series, result in (("Under the rule", shown), ("No fishing", unfished)):
        rows = result.years[result.years.quantity == "risk"]
        frames.append(pd.DataFrame({"year": rows.year, "estimate": 100 * rows["median"], "series": series}))
    frames.append(frames[0].assign(estimate=100 * RISK_LIMIT, series="The limit"))
    return pd.concat(frames, ignore_index=True).assign(panel="Replicates below Blim (%)")


def _settling(shown: RuleResult) -> pd.DataFrame:
    risks = pd.DataFrame({"replicates": list(shown.settling), "estimate": [100 * r for r in shown.settling.values()]})
    both = [risks.assign(series="Under the rule"), risks.assign(estimate=100 * RISK_LIMIT, series="The limit")]
    return pd.concat(both, ignore_index=True).assign(panel="Risk 3 (%)")


def rule_map(long: pd.DataFrame, best: tuple[float, float] | None, unit: str) -> Figure:
    """Target F across and Btrigger up: the median catch, and risk 3."""
    rates, triggers = np.unique(long.f), np.unique(long.btrigger)
    across, up = np.searchsorted(rates, long.f), np.searchsorted(triggers, long.btrigger)
    chart, axes = panels(2, height=float(np.clip(1.2 + 0.4 * len(triggers), 2.2, 4.5)), left=0.95, bottom=0.5)
    views = (
        (with_unit("Median catch", unit), long.catch, "Blues", None, long.catch.map(figure)),
        ("Risk 3 (%)", 100 * long.risk3, "Oranges", 20.0, _percent(long.risk3, ".1f")),
    )
    for ax, (title, values, colours, top, labels) in zip(axes, views, strict=True):
        grid = np.full((len(triggers), len(rates)), np.nan)
        grid[up, across] = values
        low, high = (0.0, top) if top else (values.min(), values.max())
        ax.imshow(
            grid.clip(max=high), cmap=colours, origin="lower", aspect="auto", vmin=low, vmax=low + 1.8 * (high - low)
        )
        for x, y, label, is_safe in zip(across, up, labels, long.precautionary, strict=True):
            if len(long) <= MOST_LABELLED:
                ax.text(x, y, label, ha="center", va="center", fontsize=min(8.5, 50 / len(rates)))
            if not is_safe:
                ax.plot(x + 0.36, y + 0.3, "x", color="#a00000", markersize=4.5)
        if best is not None:
            x, y = np.searchsorted(rates, best[0]), np.searchsorted(triggers, best[1])
            ax.plot(x + np.array([-1, 1, 1, -1, -1]) / 2.05, y + np.array([-1, -1, 1, 1, -1]) / 2.1, color="#111111")
        for axis, ticks, most in ((ax.xaxis, rates, 9), (ax.yaxis, triggers, 10)):
            kept = range(0, len(ticks), -(-len(ticks) // most))
            name_ticks(axis, kept, [figure(ticks[i]) for i in kept])
        ax.set(title=title, xlabel="Target F", ylabel=with_unit("Btrigger", unit))
        ax.yaxis.set_label_coords(-0.22, 0.5)
        ax.grid(False)
    return chart
