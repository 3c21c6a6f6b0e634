"""The tables and plots of the advice."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from otolith.advice.age_dynamics import AgeDynamics
from otolith.advice.dynamics import Dynamics
from otolith.advice.forecast import Projection, random_draws
from otolith.advice.reference_points import ReferencePoints, equilibrium, point_label
from otolith.biology.recruitment import ALL_CURVES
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
    exhibits = {"forecast_fans": _fans(fit, dynamics, forecast), **_kobe(fit, dynamics, reference)}
    if isinstance(dynamics, AgeDynamics) and dynamics.curve is not None:
        exhibits |= _stock_recruit(dynamics)
    return exhibits | {"equilibrium": _equilibrium(dynamics, reference)}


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


def _stock_recruit(dynamics: AgeDynamics) -> dict[str, Exhibit]:
    assert dynamics.curve is not None
    spawners, recruits = dynamics.pairs
    grid, curves = np.linspace(1e-6, 1.1, 80) * spawners.max(), dynamics.curves.values()
    lines = [
        pd.DataFrame(
            {"ssb": grid, "estimate": np.exp(ALL_CURVES[c.name](grid, c.log_alpha[0], c.beta[0])), "series": c.name}
        )
        for c in curves
    ]
    points = pd.DataFrame({"ssb": spawners, "observed": recruits, "series": dynamics.curve.name})
    fits = pd.DataFrame(
        [(c.name, np.exp(c.log_alpha[0]), c.beta[0], c.sd, c.aic, c.doubt) for c in curves],
        columns=["curve", "alpha", "beta", "log_sd", "aic", "doubt"],
    )
    caption = f"Median recruitment against the SSB that spawned it. MSY points use the {dynamics.curve.name} curve."
    table = pd.concat([*lines, points], ignore_index=True).assign(panel="Recruitment")
    return {
        "stock_recruit": Exhibit("Stock and recruitment", table, "lines", caption),
        "stock_recruit_fits": Exhibit(
            "Stock-recruit fits", fits, caption="The estimates are fitted as if they were data."
        ),
    }


def _equilibrium(dynamics: Dynamics, reference: ReferencePoints) -> Exhibit:
    marked = {name: point.estimate for name, point in reference.points.items() if name[0] == "f" and point.estimate > 0}
    grid = np.linspace(0, min(2 * max([*marked.values(), dynamics.latest_f[0], 0.1]), 3.0), 61)
    rates = np.append(grid, [value for value in marked.values() if value <= grid[-1]])
    size = QUANTITIES[dynamics.size]
    values = [
        dynamics.per_recruit(np.array([f]))
        + (equilibrium(dynamics, dynamics.curve, np.array([f])) if dynamics.curve else ())
        for f in rates
    ]
    panels = ["Yield per recruit", f"{size} per recruit", "Equilibrium yield", f"Equilibrium {size.lower()}"]
    on_line = np.arange(len(rates)) < len(grid)
    frames = [
        pd.DataFrame(
            {
                "fbar": rates,
                "estimate": np.where(on_line, y, np.nan),
                "observed": np.where(on_line, np.nan, y),
                "panel": panel,
            }
        )
        for panel, y in zip(panels, np.array(values)[:, :, 0].T, strict=False)
    ]
    order = sorted((name for name in marked if marked[name] <= grid[-1]), key=marked.__getitem__)
    return Exhibit(
        "Per-recruit and equilibrium curves",
        pd.concat(frames, ignore_index=True),
        "lines",
        f"Points mark, from the left: {', '.join(map(point_label, order))}.",
    )
