"""The figures of the advice."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from otolith.advice.advice import RULE
from otolith.reference_points.points import ReferencePoints, point_label
from otolith.results import Exhibit, Fit
from otolith.results.exhibit import by_title
from otolith.results.trajectory import QUANTITIES

YEARS_OF_HISTORY = 15
_DRAWN_OPTIONS = (RULE, "status_quo", "zero_catch")


def forecast_fans(fit: Fit, forecast: pd.DataFrame, quantities: Sequence[str], until: int, caption: str) -> Exhibit:
    """A panel for each quantity: its recent history up to the year `until`, and its forecast under three options."""
    columns = ["year", "estimate", "low", "high"]
    drawn = forecast[forecast.scenario.isin(_DRAWN_OPTIONS)]
    frames = []
    for quantity in quantities:
        panel = QUANTITIES[quantity]
        if quantity in fit.trajectories:
            past = fit.trajectories[quantity].frame()
            recent = past[past.year <= until].tail(YEARS_OF_HISTORY)
            frames.append(recent[columns].assign(series="Assessment", panel=panel))
        ahead = drawn[drawn.quantity == quantity]
        frames.append(ahead[columns].assign(series=ahead.scenario.map(point_label), panel=panel))
    table = pd.concat(frames, ignore_index=True)
    caption = f"Medians and 95% intervals. {caption}"
    return Exhibit("Forecast", table, "lines", caption, panel_quantities=by_title(quantities))


def kobe(fit: Fit, size_quantity: str, reference: ReferencePoints, intermediate_year: int) -> dict[str, Exhibit]:
    """Stock size and F over their reference points, before the intermediate year. It needs a target F."""
    size = fit.trajectories[size_quantity]
    years = range(size.first_year, intermediate_year)
    size_point = reference.size_target
    size_heading = f"{QUANTITIES[size_quantity]} / {point_label(size_point)}"
    f_heading = f"Mean F / {point_label(reference.target)}"
    table = pd.DataFrame({"year": years})
    table[size_heading] = size.on(years) / reference.points[size_point].estimate
    table[f_heading] = fit.trajectories["fbar"].on(years) / reference.points[reference.target].estimate
    table = table[np.isfinite(table).all(axis=1)].reset_index(drop=True)
    if table.empty:
        return {}
    caption = " ".join(f"{point_label(name)} ({reference.basis[name]})." for name in (size_point, reference.target))
    return {"kobe": Exhibit("Stock status over time (Kobe plot)", table, "kobe", caption)}
