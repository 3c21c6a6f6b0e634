"""ICES's acceptance list for surplus production models."""

import json
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from otolith.diagnostics.finding import (
    Check,
    Finding,
    refit,
    seed_for,
    status_of,
)
from otolith.diagnostics.residuals import LEVEL, residual_tests
from otolith.errors import NotApplicableError
from otolith.models.base import Run
from otolith.numerics.arrays import Array
from otolith.results import Exhibit, Fit
from otolith.results.formatting import figure
from otolith.results.msy_ratios import RATIOS, UNDEFINED
from otolith.workers.parallel import Workers

LAGS = 4
LARGEST_SD = 1.0
"""Of a year's change in log B or log F, or of an error in logs: a factor of 50 across its 95% range."""
_ADD_PRIORS = "Add what is known from elsewhere as a prior on r or bkfrac, or fix n at 2."
SAME_OPTIMUM = 0.01
_FAULTS = {"bias": "bias", "box_pierce": "serial correlation", "normality": "departure from normality"}


def precision(fit: Fit) -> list[Check]:
    """Finite errors, a realistic curve, plausible noise, and narrow enough intervals."""
    assert fit.terminal is not None
    finite = bool(np.isfinite(fit.terminal.covariance).all())
    peak = fit.statistics["bmsy_over_k"]
    return [
        Check(finite, "All standard errors are finite." if finite else "The fit has no standard errors.", _ADD_PRIORS),
        Check(
            0.1 <= peak <= 0.9,
            f"The production curve peaks at {peak:.2f} K; 0.1 to 0.9 is realistic.",
            "Fix n at 2, or narrow its prior.",
        ),
        _noise(fit),
        _intervals(fit),
    ]


def _noise(fit: Fit) -> Check:
    """An observation's sd is judged with its usual sd factor, since the factors need not be near 1."""
    sds = {"biomass": fit.estimates["sdb"].estimate, "F": fit.estimates["sdf"].estimate}
    for name, series in fit.observations.items():
        if (used := np.isfinite(series.observed.values)).any():
            sds[f"the errors of {name}"] = float(np.median(np.broadcast_to(series.sd, used.shape)[used]))
    large = [f"{sd:.2f} for {name}" for name, sd in sds.items() if sd > LARGEST_SD]
    text = f"An sd in logs is implausibly large: {', '.join(large)}." if large else "No sd is implausibly large."
    return Check(not large, text, "Look for outliers or a change of units, or leave that series out.")


def _intervals(fit: Fit) -> Check:
    if "final_b_over_bmsy" not in fit.statistics:
        return Check(False, "B/Bmsy and F/Fmsy are undefined.", UNDEFINED)
    parts, orders = [], []
    for name, label in RATIOS.items():
        low, high = (fit.statistics[f"final_{name}_{end}"] for end in ("low", "high"))
        orders.append(np.floor(np.log10(high)) - np.floor(np.log10(low)))
        parts.append(f"{label} {figure(low, 2)} to {figure(high, 2)}")
    narrow = all(count <= 1 for count in orders)
    extent = "at most one order of magnitude" if narrow else "more than one order of magnitude"
    return Check(narrow, f"The latest intervals span {extent}: {', '.join(parts)}.", _ADD_PRIORS)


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
