"""The estimates, status, advice and diagnostics of several runs, in tables."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from otolith.comparison.runs import Run, sound_runs, unlike, yardsticks
from otolith.data import CATCH
from otolith.diagnostics.side_by_side import compare
from otolith.results import Fit
from otolith.results.exhibit import stacked
from otolith.results.trajectory import SIZES

COLUMNS = [
    *("run", "model", "status", "checks_failed", "first_year", "last_year", "against"),
    *("year", "size_quantity", "size", "size_change", "fbar", "fbar_change", "recruitment", "recruitment_change"),
    *("size_year", "size_over_btrigger", "size_over_blim", "f_year", "f_over_target"),
    *("advice_year", "catch", "catch_change", "provisional", "risk_below_blim"),
    *("mohn_rho_size", "mohn_rho_fbar", "mohn_rho_recruitment"),
    *("data", "observations", "parameters", "log_likelihood", "aic", "delta_aic"),
    "grade",
]


def _shared_size(fits: list[Fit]) -> str | None:
    """The best measure of stock size that they all have."""
    return next((name for name in SIZES if all(name in fit.trajectories for fit in fits)), None)


def _last_shared_year(one: Run, other: Run) -> int | None:
    """The last for which both have a catch and an estimate of stock size."""
    years = []
    for run in (one, other):
        size = run.fit.trajectories.get(run.fit.size_quantity or "")
        years.append(set() if size is None else {int(y) for y in size.frame().year if y <= run.last_catch_year})
    return max(years[0] & years[1], default=None)


def summary_table(runs: Mapping[str, Run]) -> pd.DataFrame:
    """A row per run. A failed fit has no estimates, and changes are in % of the run named under `against`."""
    against, rows = yardsticks(runs), []
    common = _shared_size([run.fit for run in sound_runs(runs).values()])
    for label, run in runs.items():
        data, failed = run.record.data, sum(not check.passed for check in run.outcome.checks)
        row = {"run": label, "model": run.model, "status": run.fit.status, "checks_failed": failed}
        row |= {"grade": str(run.outcome.grade)}
        row |= {"first_year": data.years[0], "last_year": data.years[-1], "against": against.get(label, "")}
        if label in against:
            first = runs[against[label]]
            partners = [first] if first is not run else [runs[other] for other in against if other != label]
            years = [_last_shared_year(run, partner) for partner in partners]
            year = max(filter(None, years), default=_last_shared_year(run, run))
            size = common or _shared_size([run.fit, first.fit]) or run.fit.size_quantity
            row |= _in_the_year(run.fit, first.fit, size, year) | _status(run) | _advice(run, first) | _rho(run)
        rows.append(row)
    fitted = compare({label: run.fit for label, run in runs.items()}, _catch_digest)
    fitted["aic"] = np.where(fitted.delta_aic.notna(), [run.fit.aic for run in runs.values()], np.nan)
    table = pd.DataFrame(rows).join(fitted.drop(columns=["model", "status"])).reindex(columns=COLUMNS)
    return table.assign(size_quantity=[row.get("size_quantity", "") for row in rows])


def _catch_digest(fit: Fit) -> str:
    """A model that takes the catch as known gives a likelihood for that catch alone."""
    catch = fit.data.series().get(CATCH)
    return "" if catch is None else hashlib.sha256(np.nan_to_num(catch.values, nan=-1.0).tobytes()).hexdigest()


def change(quantity: str, fit: Fit, first: Fit, years: range) -> np.ndarray:
    """By year, in % of the first fit's estimate. It is NaN where the two cannot be compared."""
    if quantity not in fit.trajectories or quantity not in first.trajectories or unlike(quantity, first, fit):
        return np.full(len(years), np.nan)
    base = first.trajectories[quantity].on(years)
    return 100 * (fit.trajectories[quantity].on(years) / np.where(base > 0, base, np.nan) - 1)


def _in_the_year(fit: Fit, first: Fit, size: str | None, year: int | None) -> dict[str, Any]:
    if year is None:
        return {}
    row: dict[str, Any] = {"year": year, "size_quantity": size or ""}
    for column, quantity in (("size", row["size_quantity"]), ("fbar", "fbar"), ("recruitment", "recruitment")):
        if quantity in fit.trajectories:
            row[column] = fit.trajectories[quantity].at(year)
            row[f"{column}_change"] = change(quantity, fit, first, range(year, year + 1))[0]
    return row


def _status(run: Run) -> dict[str, Any]:
    """The figures behind the advice's sentence on status."""
    advice = run.outcome.advice
    if advice is None or advice.status_figures is None:
        return {}
    latest = advice.status_figures
    row: dict[str, Any] = {"size_year": latest.size_year}
    for name in ("btrigger", "blim"):
        if advice.point(name):
            row[f"size_over_{name}"] = latest.size / advice.point(name)
    if advice.target:
        row |= {"f_year": latest.f_year, "f_over_target": latest.f / advice.point(advice.target)}
    return row


def _rule(run: Run) -> pd.Series | None:
    advice = run.outcome.advice
    return None if advice is None else advice.advised


def misapplied(run: Run, first: Run) -> bool:
    """Whether both use one agreed Fmsy, though their mean F is over different ages."""
    own, theirs = (each.record.settings.get("advice", {}).get("fmsy") for each in (run, first))
    return own is not None and own == theirs and bool(unlike("fbar", first.fit, run.fit))


def _advice(run: Run, first: Run) -> dict[str, Any]:
    rule, earlier = _rule(run), _rule(first)
    if rule is None or run.outcome.advice is None:
        return {}
    provisional = run.outcome.advice.is_illustration
    row = {"advice_year": rule.year, "catch": rule.catch, "provisional": provisional}
    if not provisional:
        row["risk_below_blim"] = rule.risk_below_blim
    if (
        earlier is not None
        and earlier.catch > 0
        and not unlike("catch", first.fit, run.fit)
        and not misapplied(run, first)
    ):
        row["catch_change"] = 100 * (rule.catch / earlier.catch - 1)
    return row


def _rho(run: Run) -> dict[str, float]:
    return {f"mohn_rho_{name}": rho for name, rho in run.outcome.mohn_rho.items()}


def trajectories(runs: Mapping[str, Run]) -> pd.DataFrame:
    """run, year, quantity, estimate, se, low, high, and the change in %."""
    against, frames = yardsticks(runs), []
    for label, run in sound_runs(runs).items():
        for name, series in run.fit.trajectories.items():
            changes = change(name, run.fit, runs[against[label]].fit, series.years)
            frames.append(series.frame().assign(run=label, quantity=name, change=changes[np.isfinite(series.estimate)]))
    return stacked(frames, ["run", "year", "quantity", "estimate", "se", "low", "high", "change"])


def reference_points(runs: Mapping[str, Run]) -> pd.DataFrame:
    advised = {label: run.outcome.advice for label, run in runs.items() if run.outcome.advice is not None}
    frames = [advice.reference_points.assign(run=label) for label, advice in advised.items()]
    return stacked(frames, ["run", "name", "estimate", "low", "high", "basis"])


def catch_options(runs: Mapping[str, Run]) -> pd.DataFrame:
    frames = [run.outcome.advice.options.assign(run=label) for label, run in runs.items() if run.outcome.advice]
    return stacked(frames, ["run", "scenario", "basis", "year", "catch", "fbar", "next_size"])
