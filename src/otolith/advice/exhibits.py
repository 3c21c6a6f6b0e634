"""The tables and plots of the advice."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from otolith.advice.dynamics import Dynamics
from otolith.advice.forecast import Projection, random_draws
from otolith.advice.points import ReferencePoints, point_label
from otolith.results import Exhibit, Fit
from otolith.results.parts import QUANTITIES


def forecast_table(projections: Mapping[str, Projection]) -> pd.DataFrame:
    """Medians and 95% intervals of the draws."""
    rows = []
    for name, projection in projections.items():
        for year, found in projection.years.items():
            draws = random_draws(np.transpose(list(found.values())))
            levels = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
            levels[1:] = levels[1:] if len(draws) > 1 else np.nan
            rows += [(name, year, quantity, *ends) for quantity, ends in zip(found, levels.T, strict=True)]
    return pd.DataFrame(rows, columns=["scenario", "year", "quantity", "estimate", "low", "high"])


def catch_options(
    dynamics: Dynamics, projections: Mapping[str, Projection], basis: Mapping[str, str], blim: float
) -> pd.DataFrame:
    """A row per scenario: medians in the advice year, and stock size in the year after. Changes and risk are in %."""
    year, size, rows = dynamics.intermediate_year + 1, dynamics.size, []
    for name, projection in projections.items():
        before, now, after = (
            {q: float(np.median(random_draws(v))) for q, v in projection.years[year + k].items()} for k in (-1, 0, 1)
        )
        following = random_draws(projection.years[year + 1][size])
        rows.append(
            {
                "scenario": name,
                "basis": basis[name],
                "year": year,
                **{key: now[key] for key in now if key.split("_")[0] in ("catch", "landings", "fbar")},
                "size": now[size],
                "next_size": after[size],
                "size_change": 100 * (after[size] / now[size] - 1),
                "catch_change": 100 * (now["catch"] / before["catch"] - 1) if before["catch"] else np.nan,
                "risk_below_blim": 100 * np.mean(following < blim) if len(following) > 1 else np.nan,
                "note": next((note for y, note in projection.shortfalls.items() if y <= year), ""),
            }
        )
    return pd.DataFrame(rows)


def advice_exhibits(
    fit: Fit, dynamics: Dynamics, reference: ReferencePoints, forecast: pd.DataFrame
) -> dict[str, Exhibit]:
    return {"forecast_fans": _fans(fit, dynamics, forecast), **_kobe(fit, dynamics, reference), **reference.exhibits}


def _fans(fit: Fit, dynamics: Dynamics, forecast: pd.DataFrame) -> Exhibit:
    frames, shown = [], [name for name in ("msy_rule", "status_quo", "zero_catch") if name in set(forecast.scenario)]
    for quantity in (dynamics.size, "catch", "fbar", "recruitment"):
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
    return Exhibit("Forecast", pd.concat(frames, ignore_index=True), "lines", caption)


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
    ).dropna()
    caption = " ".join(f"{point_label(name)} ({reference.basis[name]})." for name in (size_name, f_name))
    return (
        {"kobe": Exhibit("Stock status over time (Kobe plot)", table.reset_index(drop=True), "kobe", caption)}
        if len(table)
        else {}
    )
