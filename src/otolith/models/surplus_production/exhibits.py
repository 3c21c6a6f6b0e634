"""The model's own tables and figures."""

import numpy as np
import pandas as pd

from otolith.models.surplus_production.outputs import Optimum
from otolith.models.surplus_production.parameters import idle_names
from otolith.models.surplus_production.priors import Belief
from otolith.numerics.arrays import Array
from otolith.results import Exhibit, Fit, Trajectory, correlation_exhibit
from otolith.results.priors import prior_exhibits

_LABELS = {"B": "B", "F": "F", "BBmsy": "B/Bmsy", "FFmsy": "F/Fmsy"}
_POINTS = {"Bmsy": "biomass", "Fmsy": "fbar", "MSY": "catch"}
"""The MSY points in the order that a curve gives them, each with its quantity."""


def exhibits_of(fit: Fit, optimum: Optimum) -> dict[str, Exhibit]:
    found, ratios = optimum.found, optimum.defined_ratios()
    states = {name: optimum.along_the_grid(name, state) for name, state in ({"B": 0, "F": 1} | ratios).items()}
    exhibits = {"status": _status(optimum, states), "kobe": _kobe(optimum, states)} if ratios else {}
    exhibits |= {"production_curve": _curve(fit, optimum), "msy_points": _points(optimum), **_priors(optimum)}
    if optimum.density.inputs.seasonal:
        exhibits["season"] = _season(optimum)
    columns = {"time": optimum.grid.times}
    for name, (logs, errors) in states.items():
        label = "log_" + _LABELS[name].replace("/", "_over_")
        columns |= {label: logs, f"{label}_se": errors}
    return exhibits | {
        "states": Exhibit("Biomass and F at every time step, in logs", pd.DataFrame(columns), "file"),
        "parameter_correlations": correlation_exhibit(found.parameters.names, found.parameter_covariance),
    }


def _intervals(logs: Array, errors: Array) -> dict[str, Array]:
    columns = Trajectory.lognormal(0, np.exp(logs), errors).columns()
    return {name: columns[name] for name in ("estimate", "low", "high")}


def _status(optimum: Optimum, states: dict[str, tuple[Array, Array]]) -> Exhibit:
    frames = [
        pd.DataFrame({"time": optimum.grid.times, **_intervals(*states[name]), "panel": _LABELS[name], "level": 1.0})
        for name in ("BBmsy", "FFmsy")
    ]
    table = pd.concat([frame[: optimum.density.inputs.last_observed + 1] for frame in frames], ignore_index=True)
    kind = "stochastic" if optimum.quantities.stochastic else "deterministic"
    caption = f"With 95% intervals, which include the uncertainty of the {kind} reference points."
    return Exhibit("Biomass and F against their MSY levels", table, "lines", caption)


def _kobe(optimum: Optimum, states: dict[str, tuple[Array, Array]]) -> Exhibit:
    last = optimum.density.inputs.last_observed
    points = np.arange(last, -1, -round(1 / optimum.grid.step))[::-1]
    table = pd.DataFrame({"year": np.floor(optimum.grid.times[points] + 1e-6)})
    for name in ("BBmsy", "FFmsy"):
        table[_LABELS[name]] = np.exp(states[name][0][points])
    _, *slopes = optimum.linearised(lambda own, b, f: [own.log_of("BBmsy", b, f), own.log_of("FFmsy", b, f)], last)
    covariance = optimum.found.covariance_of(*slopes)
    errors = np.sqrt(np.diag(covariance))
    spread = {"size_log_se": errors[0], "f_log_se": errors[1], "correlation": covariance[0, 1] / errors.prod()}
    table = table.assign(**{name: np.where(points == last, value, np.nan) for name, value in spread.items()})
    caption = (
        f"A point for each year, up to {optimum.grid.times[last]:.2f}. The shaded regions hold the last one with 50%, "
        "80% and 95% probability."
    )
    return Exhibit("Stock status over time (Kobe plot)", table, "kobe", caption)


def _curve(fit: Fit, optimum: Optimum) -> Exhibit:
    curve, biomass, catch = optimum.quantities.curve, fit.trajectories["biomass"], fit.trajectories["catch"]
    k = np.exp(curve.log_k)
    shares = np.linspace(1e-4, 1, 101)
    line = pd.DataFrame({"biomass_over_K": shares, "estimate": shares * k * curve.growth(np.log(shares * k))})
    start, end = biomass.on(catch.years), biomass.on(range(catch.years.start + 1, catch.years.stop + 1))
    years = pd.DataFrame({"biomass_over_K": (start + end) / (2 * k), "observed": end - start + catch.estimate})
    years["year"] = catch.years
    caption = (
        f"The curve peaks at {np.exp(curve.log_peak):.2f} K. Each point is a year's estimated catch plus the change in "
        "biomass. Where there are no points, the curve is extrapolated."
    )
    bmsy = curve.points(optimum.quantities.stochastic).bmsy
    marks = pd.DataFrame({"biomass_over_K": [float(bmsy / k)], "mark": "Bmsy"})
    table = pd.concat([line, years.dropna(), marks[marks.biomass_over_K > 0]], ignore_index=True)
    panel = "Surplus production in a year"
    table = table.fillna({"mark": ""}).assign(panel=panel)
    table = table[["biomass_over_K", "estimate", "observed", "panel", "year", "mark"]]
    return Exhibit("Production curve", table, "lines", caption, panel_quantities={panel: "catch"})


def _points(optimum: Optimum) -> Exhibit:
    frames, curve, caption = [], optimum.quantities.curve, "With 95% intervals."
    for kind, stochastic in (("stochastic", True), ("deterministic", False)):
        if min(curve.points(stochastic)) <= 0:
            caption += " The stochastic points are undefined: the noise in biomass is too large for their formulas."
            continue
        logs, errors = optimum.derived(lambda own, *_, s=stochastic: list(np.log(own.curve.points(s))))
        frames.append(pd.DataFrame({"point": list(_POINTS), "kind": kind, **_intervals(logs, errors)}))
    table = pd.concat(frames, ignore_index=True)
    return Exhibit("MSY reference points", table, "table", caption, row_quantities=_POINTS)


def _season(optimum: Optimum) -> Exhibit:
    count = round(1 / optimum.grid.step)
    factors = np.exp(optimum.season[:count] - optimum.quantities.log_mean_season)
    table = pd.DataFrame({"share_of_the_year": optimum.grid.times[:count] % 1, "estimate": factors})
    table = table.sort_values("share_of_the_year", ignore_index=True).assign(panel="F over its yearly mean")
    return Exhibit("Seasonal pattern of F", table, "lines")


def _priors(optimum: Optimum) -> dict[str, Exhibit]:
    """Each prior that the user or a default states, against the estimate. A fixed parameter has none to show."""
    density, rows = optimum.density, []
    hidden = {*density.settings.fixed, *idle_names(density.inputs)} | (
        {"alpha"} if not density.inputs.indices else set()
    )
    for belief in density.beliefs:
        if not belief.is_wide and belief.name not in hidden:
            label = belief.name if belief.prior.time is None else f"{belief.name} in {belief.prior.time:g}"
            rows.append((label, belief.prior, *_estimate(optimum, belief)))
    return prior_exhibits(rows)


def _estimate(optimum: Optimum, belief: Belief) -> tuple[float, float]:
    """With its standard error, on the scale of its prior."""
    quantity = (belief.name, belief.index_sd, belief.prior.in_logs)
    (value,), (error,) = optimum.derived(lambda own, b, f: [own.on_scale(*quantity, b, f)], belief.point)
    return value, error
