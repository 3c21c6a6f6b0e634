"""The tables and plots behind the reference points."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from otolith.advice.equilibrium import AgeEquilibrium, Equilibrium, equilibrium
from otolith.advice.points import Point, point_label
from otolith.biology.recruitment import ALL_CURVES
from otolith.results import Exhibit
from otolith.results.parts import QUANTITIES


def point_exhibits(steady: Equilibrium, points: Mapping[str, Point]) -> dict[str, Exhibit]:
    exhibits = _stock_recruit(steady) if isinstance(steady, AgeEquilibrium) and steady.curve is not None else {}
    return exhibits | {"equilibrium": _equilibrium(steady, points)}


def _stock_recruit(steady: AgeEquilibrium) -> dict[str, Exhibit]:
    assert steady.curve is not None
    spawners, recruits = steady.pairs
    grid, curves = np.linspace(1e-6, 1.1, 80) * spawners.max(), steady.curves.values()
    lines = [
        pd.DataFrame(
            {"ssb": grid, "estimate": np.exp(ALL_CURVES[c.name](grid, c.log_alpha[0], c.beta[0])), "series": c.name}
        )
        for c in curves
    ]
    points = pd.DataFrame({"ssb": spawners, "observed": recruits, "series": steady.curve.name})
    fits = pd.DataFrame(
        [(c.name, np.exp(c.log_alpha[0]), c.beta[0], c.sd, c.aic, c.doubt) for c in curves],
        columns=["curve", "alpha", "beta", "log_sd", "aic", "doubt"],
    )
    caption = f"Median recruitment against the SSB that spawned it. MSY points use the {steady.curve.name} curve."
    table = pd.concat([*lines, points], ignore_index=True).assign(panel="Recruitment")
    return {
        "stock_recruit": Exhibit("Stock and recruitment", table, "lines", caption),
        "stock_recruit_fits": Exhibit(
            "Stock-recruit fits", fits, caption="The estimates are fitted as if they were data."
        ),
    }


def _equilibrium(steady: Equilibrium, points: Mapping[str, Point]) -> Exhibit:
    marked = {name: point.estimate for name, point in points.items() if name[0] == "f" and point.estimate > 0}
    grid = np.linspace(0, min(2 * max([*marked.values(), steady.latest_f[0], 0.1]), 3.0), 61)
    rates = np.append(grid, [value for value in marked.values() if value <= grid[-1]])
    size = QUANTITIES[steady.size]
    values = [
        steady.per_recruit(np.array([f])) + (equilibrium(steady, steady.curve, np.array([f])) if steady.curve else ())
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
