"""The stock's history as an advice sheet shows it: catch, recruitment, F and stock size, with reference lines."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from otolith.advice import Advice
from otolith.advice.past_catches import observed_catch
from otolith.data import AgeTable, Stock
from otolith.reference_points.points import point_label
from otolith.report.canvas import COLOURS, add_legend, panels, whole_numbers
from otolith.report.labels import quantity_label
from otolith.report.line_figures import band, start_at_zero
from otolith.results import Fit
from otolith.robustness import Robustness, WiderInterval, quantities_of

_OBSERVED = "#b9c3cc"
_STYLES: dict[str, dict[str, Any]] = {
    "target": {"color": COLOURS[1], "linestyle": "-"},
    "precautionary": {"color": "#333333", "linestyle": ":"},
    "limit": {"color": "#b3261e", "linestyle": "--"},
}
_WIDER: dict[str, Any] = {"color": COLOURS[6], "marker": "_", "markeredgewidth": 1.5}
_FAR_ABOVE = 2.0
"""A line that the rule does not use is left out if it is this many times the highest estimate."""


class Level(NamedTuple):
    label: str
    value: float
    kind: str


class Panel(NamedTuple):
    """`series` has time, estimate, low and high."""

    title: str
    series: pd.DataFrame
    levels: tuple[Level, ...] = ()
    observed: AgeTable | None = None
    wider: WiderInterval | None = None


def history_panels(fit: Fit, advice: Advice | None, robustness: Robustness | None = None) -> list[Panel]:
    found = {}
    for name in ("catch", "recruitment", "fbar", fit.size_quantity):
        if name is not None and name in fit.trajectories:
            series = fit.trajectories[name].frame().rename(columns={"year": "time"})
            found[name] = Panel(quantity_label(name, fit.units), series)
    if (caught := observed_catch(fit.data)) is not None:
        unfitted = Panel(quantity_label("catch", fit.units), pd.DataFrame(columns=["time", "estimate", "low", "high"]))
        found = {"catch": unfitted} | found
        found["catch"] = found["catch"]._replace(observed=caught)
    if "fbar" in found and isinstance(fit.data, Stock) and fit.data.fbar_ages:
        found["fbar"] = found["fbar"]._replace(title="Mean F, ages {}-{}".format(*fit.data.fbar_ages))
    if advice is not None and fit.size_quantity is not None:
        rates = {"target": advice.target, "precautionary": "fpa", "limit": "flim"}
        sizes = {"target": "btrigger", "precautionary": "bpa", "limit": "blim"}
        for name, points in (("fbar", rates), (fit.size_quantity, sizes)):
            found[name] = found[name]._replace(levels=_levels(advice, points, found[name].series.estimate.max()))
    if robustness is not None:
        for key, quantity in quantities_of(fit).items():
            if quantity in found:
                found[quantity] = found[quantity]._replace(wider=robustness.intervals[key])
    if "b_over_bmsy" in fit.trajectories and "status" in fit.exhibits:
        return _relative(fit, found, advice)
    return list(found.values())


def _levels(advice: Advice, points: dict[str, str], highest: float) -> tuple[Level, ...]:
    """Points that coincide share a line."""
    same: dict[float, dict[str, str]] = {}
    for kind, name in points.items():
        value, is_of_the_rule = advice.point(name), kind == "target" or name == "blim"
        if value > 0 and (is_of_the_rule or value < _FAR_ABOVE * highest):
            same.setdefault(value, {})[kind] = _level_label(advice, name)
    return tuple(
        Level(" = ".join(dict.fromkeys(labels.values())), value, "limit" if "limit" in labels else next(iter(labels)))
        for value, labels in same.items()
    )


def _level_label(advice: Advice, name: str) -> str:
    """A star marks a provisional point."""
    label = point_label("fmsy" if name == "fmsy_simulated" else name)
    return f"{label}*" if name in advice.provisional else label


def _relative(fit: Fit, found: dict[str, Panel], advice: Advice | None) -> list[Panel]:
    """A production model knows its ratios far better than its scale, and its advice rests on them."""
    status, shown = fit.exhibits["status"].table, [found["catch"], found["biomass"]._replace(levels=())]
    for title, quantity, point in (("F/Fmsy", "fbar", "fmsy"), ("B/Bmsy", "biomass", "bmsy")):
        scale = np.nan if advice is None else advice.estimated_point(point)
        levels = [level._replace(value=level.value / scale) for level in found[quantity].levels]
        if point == "bmsy" or not levels:
            levels.insert(0, Level(point.capitalize(), 1.0, "precautionary"))
        shown.append(Panel(title, status[status.panel == title], tuple(levels)))
    return shown


def history(shown: list[Panel]) -> Figure:
    figure, axes = panels(len(shown), columns=min(len(shown), 2), height=1.85, bottom=0.3, legend=["one row"])
    keys: dict[str, Any] = {"Estimate, 95% interval": Line2D([], [], color=COLOURS[0])}
    for ax, panel in zip(axes, shown, strict=True):
        time, estimate, low, high = (panel.series[c].to_numpy(dtype=float) for c in ("time", "estimate", "low", "high"))
        values = [estimate, [level.value for level in panel.levels]]
        if panel.observed is not None:
            caught, years = panel.observed.values[:, 0], np.array(panel.observed.years)
            steps = np.column_stack([years - 0.4, years + 0.4, years + 0.5]).ravel()
            ax.fill_between(steps, np.outer(caught, [1, 1, np.nan]).ravel(), color=_OBSERVED, linewidth=0)
            keys["Observed catch"] = Patch(color=_OBSERVED)
            values.append(caught)
        if np.isfinite(low).any():
            band(ax, time, low, high, COLOURS[0])
        ax.plot(time, estimate, color=COLOURS[0], marker="." if len(time) == 1 else "", zorder=4)
        if panel.wider is not None and np.isfinite(panel.wider.high):
            ends = [panel.wider.low, panel.wider.high]
            ax.plot([panel.wider.year] * 2, ends, zorder=5, **_WIDER)
            keys["Over all rivals"] = Line2D([], [], **_WIDER)
            values.append([min(panel.wider.high, _FAR_ABOVE * np.nanmax(estimate))])
        _reference_lines(ax, panel.levels)
        start_at_zero(ax, np.concatenate(values))
        ax.set_title(panel.title)
        whole_numbers(ax)
    if any("*" in level.label for panel in shown for level in panel.levels):
        keys["* provisional"] = Line2D([], [], linestyle="")
    add_legend(figure, keys)
    return figure


def _reference_lines(ax: Axes, levels: tuple[Level, ...]) -> None:
    """Their key stands above the panel, where it hides nothing."""
    for level in levels:
        ax.axhline(level.value, linewidth=1.1, label=level.label, zorder=3, **_STYLES[level.kind])
    if levels:
        spacing: dict[str, Any] = {"borderaxespad": 0, "columnspacing": 0.8, "handlelength": 1.5, "handletextpad": 0.4}
        ax.legend(loc="lower right", bbox_to_anchor=(1.04, 1), ncols=len(levels), fontsize=7, **spacing)
