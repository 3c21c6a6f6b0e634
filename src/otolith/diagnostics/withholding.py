"""Refits to less of the data: retrospective peels, surveys left out, and hindcasts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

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
from otolith.results.msy_ratios import RATIOS
from otolith.results.trajectory import QUANTITIES
from otolith.workers.parallel import Failure, Workers


@dataclass(frozen=True)
class RetrospectiveTest:
    """How a retrospective is judged. The default is the rule of thumb for a long-lived stock.

    Attributes:
        ratios: the quantities to judge, in place of stock size and F. Each peel must then end inside the full fit's
            interval of them too.
        accepted: the range of Mohn's rho that passes.
        fewest_years: that must be left in the shortest peel.
    """

    ratios: tuple[str, ...] = ()
    accepted: tuple[float, float] = (-0.15, 0.20)
    fewest_years: int = 3
    remedy: str = (
        "Estimates shift one way as years are added. Look for a change in catchability, M or unreported catch."
    )


@runtime_checkable
class PeelsItsOwnData(Protocol):
    def peeled(self, fit: Fit, years: int) -> Dataset:
        """The data as they stood this many years earlier, for a model whose data do not go by whole years."""


def peeled(fit: Fit, years: int) -> Dataset:
    if isinstance(fit.model, PeelsItsOwnData):
        return fit.model.peeled(fit, years)
    return fit.data.peel(years)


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


def retrospective(fit: Fit, test: RetrospectiveTest, peels: int, workers: Workers) -> Finding:
    """Mohn's rho is the mean over peels of (peel − full) / full in the peel's last year."""
    if not set(test.ratios) <= set(fit.trajectories):
        raise NotApplicableError("B/Bmsy and F/Fmsy are undefined.")
    years = len(fit.data.series().get(CATCH, fit.data).years)
    most_peels = years - test.fewest_years
    if peels > most_peels:
        fewer = f" Set diagnostics.peels={most_peels} or less." if most_peels > 0 else ""
        raise NotApplicableError(f"{years} years are too few for {peels} peels.{fewer}")
    outcomes = refits(fit, [peeled(fit, count) for count in range(1, peels + 1)], workers, "retrospective")
    good = {position + 1: peel for position, peel in succeeded(outcomes).items()}

    drawn = list(dict.fromkeys([*test.ratios, *headline_quantities(fit)]))
    always_given = [] if test.ratios else ["ssb", "fbar", "recruitment"]
    rho = {name: _mohn_rho(fit, good.values(), name) for name in dict.fromkeys([*always_given, *drawn])}
    quoted = [name for name in test.ratios or rho if np.isfinite(rho[name])]
    listed = ", ".join(f"{rho[name]:+z.2f} for {RATIOS.get(name) or _in_a_sentence(name)}" for name in quoted)
    lowest, highest = test.accepted
    caption = f"Mohn's rho: {listed}. From {lowest:+.2f} to {highest:+.2f} is usually accepted."
    fits = {"All data": fit} | {f"Peel {count}": peel for count, peel in good.items()}
    summaries = [{"peel": count, **refit_summary(outcome)} for count, outcome in enumerate(outcomes, 1)]
    return Finding(
        {"mohn_rho": rho, "peels": summaries},
        (_retrospective_check(fit, test, good, rho, listed), *refit_check("Retrospective", outcomes)),
        {"retrospective": overlay(fits, drawn, "Retrospective analysis", caption)},
    )


def _mohn_rho(full: Fit, peels: Iterable[Fit], name: str) -> float:
    changes = np.array([relative_change(peel, full, name) for peel in peels])
    known = changes[np.isfinite(changes)]
    return float(known.mean()) if known.size else np.nan


def _in_a_sentence(quantity: str) -> str:
    label = QUANTITIES[quantity]
    return label[0].lower() + label[1:]


def _retrospective_check(
    fit: Fit, test: RetrospectiveTest, peels: Mapping[int, Fit], rho: Mapping[str, float], listed: str
) -> Check:
    size, f = test.ratios or (fit.size_quantity or "", "fbar")
    if not np.isfinite(rho.get(size, np.nan)):
        return Check(False, "Retrospective: no peel has an estimate of stock size to compare.")
    lowest, highest = test.accepted
    is_steady = not any(rho[name] < lowest or rho[name] > highest for name in (size, f))
    text = f"Retrospective: Mohn's rho is {listed}."
    astray = [count for count, peel in peels.items() if not all(_ends_within(peel, fit, r) for r in test.ratios)]
    if astray:
        text += f" Peel {', '.join(map(str, astray))} ends outside the full fit's intervals, or is undefined."
    return Check(is_steady and not astray, text, test.remedy)


def _ends_within(peel: Fit, full: Fit, name: str) -> bool:
    """Whether the peel's last estimate lies in the full fit's 95% interval for that year."""
    if name not in peel.trajectories or (year := peel.trajectories[name].last_year) is None:
        return False
    low, high = (full.trajectories[name].on(range(year, year + 1), end)[0] for end in ("low", "high"))
    return not (peel.trajectories[name].at(year) < low or peel.trajectories[name].at(year) > high)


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
