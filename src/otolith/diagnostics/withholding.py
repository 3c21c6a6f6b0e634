"""Refits to less of the data: retrospective peels, surveys left out, and hindcasts."""

import numpy as np
import pandas as pd

from otolith.data import CATCH, Dataset
from otolith.diagnostics.finding import (
    Check,
    Finding,
    headline_quantities,
    overlay,
    refit_check,
    refits,
    status_of,
    succeeded,
)
from otolith.errors import InputError, NotApplicableError
from otolith.results import Exhibit, Fit
from otolith.results.trajectory import QUANTITIES
from otolith.workers.parallel import Failure, Workers

RHO_RANGE = (-0.15, 0.20)
"""The usual rule of thumb for Mohn's rho of spawning biomass in a long-lived stock."""


def refit_summary(outcome: Fit | Failure) -> dict[str, object]:
    return {"status": status_of(outcome), "objective": outcome.objective if isinstance(outcome, Fit) else None}


def relative_change(refit: Fit, full: Fit, name: str) -> float:
    """The relative difference from the full fit, in the refit's last year."""
    if (
        name not in refit.trajectories
        or name not in full.trajectories
        or (year := refit.trajectories[name].last_year) is None
    ):
        return np.nan
    base = full.trajectories[name].at(year)
    return (refit.trajectories[name].at(year) - base) / abs(base) if base else np.nan


def retrospective(fit: Fit, peels: int, workers: Workers) -> Finding:
    """Mohn's rho is the mean over peels of (peel − full) / full in the peel's last year."""
    shortest = len(fit.data.series().get(CATCH, fit.data).years)
    if peels > shortest - 3:
        fewer = f" Set diagnostics.peels={shortest - 3} or less." if shortest > 3 else ""
        raise NotApplicableError(f"{shortest} years are too few for {peels} peels.{fewer}")
    outcomes = refits(fit, map(fit.data.peel, range(1, peels + 1)), workers, "retrospective")
    good = succeeded(outcomes)
    rho = {}
    for name in dict.fromkeys(["ssb", "fbar", "recruitment", *headline_quantities(fit)]):
        changes = [change for peel in good.values() if np.isfinite(change := relative_change(peel, fit, name))]
        rho[name] = float(np.mean(changes)) if changes else np.nan
    listed = ", ".join(
        f"{value:+z.2f} for {QUANTITIES[name][0].lower()}{QUANTITIES[name][1:]}"
        for name, value in rho.items()
        if np.isfinite(value)
    )
    size = rho.get(fit.size_quantity or "", np.nan)
    remedy = "Estimates shift one way as years are added. Look for a change in catchability, M or unreported catch."
    within = not any(value < RHO_RANGE[0] or value > RHO_RANGE[1] for value in (size, rho["fbar"]))
    if np.isfinite(size):
        check = Check(within, f"Retrospective: Mohn's rho is {listed}.", remedy)
    else:
        check = Check(False, "Retrospective: no peel has an estimate of stock size to compare.")
    fits = {"All data": fit} | {f"Peel {i + 1}": peel for i, peel in good.items()}
    caption = (
        f"Mohn's rho: {listed}. For stock size and F, {RHO_RANGE[0]:+.2f} to {RHO_RANGE[1]:+.2f} is usually accepted."
    )
    return Finding(
        {"mohn_rho": rho, "peels": [{"peel": i, **refit_summary(outcome)} for i, outcome in enumerate(outcomes, 1)]},
        (check, *refit_check("Retrospective", outcomes)),
        {"retrospective": overlay(fits, headline_quantities(fit), "Retrospective analysis", caption)},
    )


def _can_do_without(fit: Fit, name: str) -> bool:
    """A model may refuse the rest of the data, or make the series again from them."""
    try:
        return name not in fit.model.prepared(fit.data.without(name)).series()
    except InputError:
        return False


def leave_out(fit: Fit, workers: Workers) -> Finding:
    """A survey matters too much if, without it, the last stock size leaves the full fit's interval."""
    names = [survey.name for survey in fit.data.surveys if survey.name in fit.observations]
    if len(names) < 2:
        raise NotApplicableError("The fit uses only one survey, so none can be left out.")
    names = [name for name in names if _can_do_without(fit, name)]
    if not names:
        raise NotApplicableError("The model needs each of its surveys, so none can be left out.")
    outcomes = refits(fit, map(fit.data.without, names), workers, "leave one out")
    good = {names[i]: refit for i, refit in succeeded(outcomes).items()}
    checks = refit_check("Leave one out", outcomes)
    if (size := fit.size_quantity) is not None:
        full, moved = fit.trajectories[size], []
        for name, refit in good.items():
            if size in refit.trajectories and (year := refit.trajectories[size].last_year or -1) in full.years:
                at, value = year - full.first_year, refit.trajectories[size].at(year)
                if not full.low[at] <= value <= full.high[at]:
                    moved.append(f"{name} ({relative_change(refit, fit, size):+.0%})")
        text = f"leaves its interval without {', '.join(moved)}" if moved else "stays within its interval"
        remedy = "The surveys disagree. Check which is the more reliable, and how they are weighted."
        checks = (Check(not moved, f"Leave one out: the latest {QUANTITIES[size].lower()} {text}.", remedy), *checks)
    fits = {"All data": fit} | {f"Without {name}": refit for name, refit in good.items()}
    return Finding(
        {
            "leave_out": [
                {"without": name, **refit_summary(outcome)} for name, outcome in zip(names, outcomes, strict=True)
            ]
        },
        checks,
        {"leave_out": overlay(fits, headline_quantities(fit), "Leaving out one survey at a time")},
    )


def _hidden_from(data: Dataset, year: int) -> Dataset:
    masked = {s.name: np.where(np.less(s.years, year)[:, None], s.index.values, np.nan) for s in data.surveys}
    return data.with_series({name: data.survey(name).index.with_values(values) for name, values in masked.items()})


def hindcast(fit: Fit, count: int, workers: Workers) -> Finding:
    """Predict each year's surveys from the earlier surveys and all the catch.

    MASE is the mean absolute error over that of repeating the survey's last value, in logs if the model fits logs.
    """
    surveys = {s.name: fit.observations[s.name] for s in fit.data.surveys if s.name in fit.observations}
    surveyed = {
        s.observed.years[row] for s in surveys.values() for row in np.nonzero(np.isfinite(s.observed.values))[0]
    }
    if len(surveyed) < count + 3:
        raise NotApplicableError(f"{len(surveyed)} survey years are too few for a hindcast of {count}.")
    years = sorted(surveyed)[-count:]
    outcomes = refits(fit, (_hidden_from(fit.data, year) for year in years), workers, "hindcast")
    rows = []
    for i, refit in succeeded(outcomes).items():
        for name, series in surveys.items():
            if (masked := refit.observations.get(name)) is None:
                continue
            table, scale = series.observed, np.log if series.log else np.asarray
            predicted = masked.observed.with_values(masked.predicted).on([years[i]], table.ages)[0]
            history = table.cut(range(years[i])).values
            for column, (age, seen) in enumerate(zip(table.ages, table.on([years[i]])[0], strict=True)):
                earlier = history[np.isfinite(history[:, column]), column]
                if earlier.size and np.isfinite(seen + predicted[column]) and (predicted[column] > 0 or not series.log):
                    errors = np.abs(scale([predicted[column], earlier[-1]]) - scale(seen))
                    rows.append([name, years[i], age if table.by_age else np.nan, seen, predicted[column], *errors])
    if not rows:
        raise NotApplicableError("The model gives no prediction of a survey that it has not seen.")
    table = pd.DataFrame(rows, columns=["fleet", "year", "age", "observed", "predicted", "error", "naive_error"])
    sums = table.groupby("fleet", sort=False)[["error", "naive_error"]].sum()
    mase = (sums.error / sums.naive_error).to_dict()
    text = "Hindcast: MASE is " + ", ".join(f"{value:.2f} for {name}" for name, value in mase.items()) + "."
    remedy = "Above 1, the model predicts that survey worse than its own last value does."
    scores = pd.DataFrame({"survey": list(mase), "MASE": list(mase.values())})
    return Finding(
        {"mase": mase},
        (Check(all(value < 1 for value in mase.values()), text, remedy), *refit_check("Hindcast", outcomes)),
        {
            "hindcast_skill": Exhibit("Hindcast skill", scores, "bars", remedy),
            "hindcast": Exhibit("Hindcasts", table, "file"),
        },
    )
