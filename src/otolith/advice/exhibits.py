"""The plots of the advice."""

import numpy as np
import pandas as pd

from otolith.projection.population import Dynamics
from otolith.reference_points.points import ReferencePoints, point_label
from otolith.results import Exhibit, Fit
from otolith.results.exhibit import by_title
from otolith.results.trajectory import QUANTITIES


def advice_exhibits(
    fit: Fit, dynamics: Dynamics, reference: ReferencePoints, forecast: pd.DataFrame
) -> dict[str, Exhibit]:
    return {"forecast_fans": _fans(fit, dynamics, forecast), **_kobe(fit, dynamics, reference), **reference.exhibits}


def _fans(fit: Fit, dynamics: Dynamics, forecast: pd.DataFrame) -> Exhibit:
    frames, shown = [], [name for name in ("msy_rule", "status_quo", "zero_catch") if name in set(forecast.scenario)]
    panels = by_title([dynamics.size, "catch", "fbar", "recruitment"])
    for quantity in panels.values():
        if quantity in fit.trajectories:
            past = fit.trajectories[quantity].frame().query(f"year <= {dynamics.intermediate_year}").tail(15)
            frames.append(past.drop(columns="se").assign(series="Assessment", panel=QUANTITIES[quantity]))
        ahead = forecast[(forecast.quantity == quantity) & forecast.scenario.isin(shown)]
        frames.append(
            ahead[["year", "estimate", "low", "high"]].assign(
                series=ahead.scenario.map(point_label), panel=QUANTITIES[quantity]
            )
        )
    caption = (
        f"Medians and 95% intervals. {dynamics.intermediate_year} is the intermediate year, the same in every scenario."
    )
    return Exhibit("Forecast", pd.concat(frames, ignore_index=True), "lines", caption, panel_quantities=panels)


def _kobe(fit: Fit, dynamics: Dynamics, reference: ReferencePoints) -> dict[str, Exhibit]:
    size, f_name, size_name = fit.trajectories[dynamics.size], reference.target, reference.size_target
    years = range(size.first_year, dynamics.intermediate_year)
    table = pd.DataFrame(
        {
            "year": years,
            f"{QUANTITIES[dynamics.size]} / {point_label(size_name)}": size.on(years)
            / reference.points[size_name].estimate,
            f"Mean F / {point_label(f_name)}": fit.trajectories["fbar"].on(years) / reference.points[f_name].estimate,
        }
    )
    table = table[np.isfinite(table).all(axis=1)]
    caption = " ".join(f"{point_label(name)} ({reference.basis[name]})." for name in (size_name, f_name))
    return (
        {"kobe": Exhibit("Stock status over time (Kobe plot)", table.reset_index(drop=True), "kobe", caption)}
        if len(table)
        else {}
    )
