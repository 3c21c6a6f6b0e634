"""The items of ICES's acceptance list for surplus production models that take residuals or refits."""

import json
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from otolith.data import Dataset
from otolith.diagnostics.finding import (
    Check,
    Finding,
    overlay,
    refit,
    refit_check,
    refits,
    seed_for,
    status_of,
    succeeded,
)
from otolith.diagnostics.residuals import LEVEL, residual_tests
from otolith.diagnostics.withholding import refit_summary, relative_change
from otolith.errors import NotApplicableError
from otolith.models.base import Model, Run
from otolith.numerics.arrays import Array
from otolith.results import Exhibit, Fit
from otolith.results.acceptance import RATIOS
from otolith.workers.parallel import Workers

LAGS = 4
LARGEST_RHO = 0.2
SAME_OPTIMUM = 0.01
_FAULTS = {"bias": "bias", "box_pierce": "serial correlation", "normality": "departure from normality"}


@runtime_checkable
class FollowsTheList(Protocol):
    other_starts: int

    def peeled(self, fit: Fit, years: int) -> Dataset:
        """The data as they stood this many years earlier."""

    def started_afar(self, fit: Fit, rng: np.random.Generator) -> Model:
        """The same model, with each starting value moved by up to a factor of ten."""


def box_pierce(residuals: Array) -> float:
    """The p-value of the first four autocorrelations together, on three degrees of freedom."""
    centred = residuals - residuals.mean()
    correlations = [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in range(1, LAGS + 1)]
    return float(chdtrc(LAGS - 1, len(residuals) * np.square(correlations).sum()))


def residuals(fit: Fit) -> Finding:
    """Each series' one-step-ahead residuals, in order of time, must pass each test at the 5% level."""
    tests = {}
    for name, table in fit.standardised_residuals().items():
        values = table.values[np.isfinite(table.values)]
        found = residual_tests(values[:, None], fewest=3)
        tests[name] = {key: found[key] for key in ("n", "mean", "sd", "bias")}
        tests[name] |= {"box_pierce": box_pierce(values) if len(values) > LAGS else np.nan}
        tests[name] |= {"normality": found["normality"]}
    if not any(np.isfinite(found["bias"]) for found in tests.values()):
        raise NotApplicableError("There are too few residuals to test.")
    faults = [
        f"{fault} in {name} (p = {found[key]:.2g})"
        for name, found in tests.items()
        for key, fault in _FAULTS.items()
        if found[key] <= LEVEL
    ]
    text = f"Residuals: {'; '.join(faults)}." if faults else "Residuals show no bias, correlation or non-normality."
    remedy = "A slight failure may be tolerated. Otherwise look for a change in catchability, or make outliers robust."
    table = pd.DataFrame([{"fleet": name, **found} for name, found in tests.items()])
    caption = "Of the one-step-ahead residuals. The last three columns are p-values."
    return Finding(
        {"residual_kind": "one-step-ahead", "residual_tests": tests},
        (Check(not faults, text, remedy),),
        {"residual_tests": Exhibit("Residual tests", table, caption=caption)},
    )


def retrospective(fit: Fit, peels: int, workers: Workers) -> Finding:
    """Each peel has its own reference points. Its last year's mean is set against the full fit's."""
    if not set(RATIOS) <= set(fit.trajectories):
        raise NotApplicableError("B/Bmsy and F/Fmsy are undefined.")
    if peels > (most := len(fit.trajectories["fbar"].years) - 5):
        fewer = f" Set diagnostics.peels={most} or less." if most > 0 else ""
        raise NotApplicableError(f"{most + 5} years are too few for {peels} peels.{fewer}")
    outcomes = refits(fit, (fit.model.peeled(fit, years) for years in range(1, peels + 1)), workers, "retrospective")
    good = succeeded(outcomes)
    rho = {}
    for name in (*RATIOS, "biomass", "fbar"):
        changes = [change for peel in good.values() if np.isfinite(change := relative_change(peel, fit, name))]
        rho[name] = float(np.mean(changes)) if changes else np.nan
    listed = " and ".join(f"{rho[name]:+z.2f} for {label}" for name, label in RATIOS.items())
    astray = [str(i + 1) for i, peel in good.items() if not all(_within(peel, fit, name) for name in RATIOS)]
    steady = all(abs(rho[name]) < LARGEST_RHO for name in RATIOS)
    text = f"Retrospective: Mohn's rho is {listed}."
    text += f" Peel {', '.join(astray)} ends outside the full fit's intervals, or is undefined." if astray else ""
    remedy = "The status shifts as years are added. Narrower priors, or a fixed n, may steady it."
    fits = {"All data": fit} | {f"Peel {i + 1}": peel for i, peel in good.items()}
    caption = f"Mohn's rho: {listed}. Within ±{LARGEST_RHO:g} is usually accepted."
    return Finding(
        {"mohn_rho": rho, "peels": [{"peel": i, **refit_summary(outcome)} for i, outcome in enumerate(outcomes, 1)]},
        (Check(steady and not astray, text, remedy), *refit_check("Retrospective", outcomes)),
        {"retrospective": overlay(fits, [*RATIOS, "biomass", "fbar"], "Retrospective analysis", caption)},
    )


def _within(peel: Fit, full: Fit, name: str) -> bool:
    if name not in peel.trajectories or (year := peel.trajectories[name].last_year) is None:
        return False
    low, high = (full.trajectories[name].on(range(year, year + 1), end)[0] for end in ("low", "high"))
    return not (peel.trajectories[name].at(year) < low or peel.trajectories[name].at(year) > high)


def other_starts(fit: Fit, seed: int, workers: Workers) -> Finding:
    """Starts that fail, or end on a bound, are counted but say nothing against the fit."""
    count = fit.model.other_starts
    models = [fit.model.started_afar(fit, np.random.default_rng(seed_for(seed, "start", i))) for i in range(count)]
    jobs = [partial(refit, model, fit.data, Run(errors=False, tolerance=1e-5)) for model in models]
    outcomes = workers.map(jobs, f"{fit.model.name}: other starts")
    ended = {i: o for i, o in enumerate(outcomes) if isinstance(o, Fit) and o.at_optimum}
    gaps = np.full(count, np.nan)
    for i, other in ended.items():
        if other.objective < fit.objective or set(other.at_bound) <= set(fit.at_bound):
            gaps[i] = other.objective - fit.objective
    same, better, worse = (int(n.sum()) for n in (abs(gaps) <= SAME_OPTIMUM, gaps < -SAME_OPTIMUM, gaps > SAME_OPTIMUM))
    failed = count - same - better - worse
    text = f"Other starts: {same} of {count} returned to the fit"
    others = {"found a better optimum": better, "found a worse optimum": worse, "failed": failed}
    text += "".join(f", {number} {what}" for what, number in others.items() if number) + "."
    remedy = "The fit is the best found, but the data allow another reading. Priors may rule that out."
    if better:
        start = _start_that_reaches(ended[int(np.nanargmin(gaps))])
        remedy = f"The fit is not the best optimum, so do not rely on it. Set {fit.model.name}.start={{{start}}}."
    table = pd.DataFrame(
        {"start": range(1, count + 1), "status": map(status_of, outcomes), "objective_above_fit": gaps}
    )
    return Finding(
        {"other_starts": {"starts": count, "same": same, "better": better, "worse": worse, "failed": failed}},
        (
            Check(
                bool(same) and not (better or worse), text, remedy if better or worse else "Nothing confirms the fit."
            ),
        ),
        {"other_starts": Exhibit("Other starts", table, "file")},
    )


def _start_that_reaches(best: Fit) -> str:
    """Its main estimates, if a search from them returns to it; otherwise the whole start that found it."""
    start = {name: float(f"{best.estimates[name].estimate:.3g}") for name in ("m", "K", "n", "sdb", "sdf", "sdc")}
    again = refit(best.model.replace(start=start), best.data, Run(errors=False))
    if not (again.at_optimum and again.objective < best.objective + SAME_OPTIMUM):
        start = best.model.start
    return ", ".join(f"{name if name.isalpha() else json.dumps(name)}={value:.12g}" for name, value in start.items())
