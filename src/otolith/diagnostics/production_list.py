"""ICES's acceptance list for surplus production models."""

import json
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from otolith.diagnostics.finding import Finding
from otolith.diagnostics.likelihood import better_optimum_check
from otolith.diagnostics.refitting import at_an_optimum, refit, seed_for, status_of
from otolith.diagnostics.residuals import SIGNIFICANCE, residual_tests
from otolith.diagnostics.verdict import Check, Level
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
SAME_OPTIMUM = 0.01
"""Two searches whose negative log likelihoods differ by less have found the same optimum."""
_ADD_PRIORS = "Add what is known from elsewhere as a prior on r or bkfrac, or fix n at 2."
_FAULTS = {"bias": "bias", "box_pierce": "serial correlation", "normality": "departure from normality"}


def precision(fit: Fit) -> list[Check]:
    """Finite errors, a realistic curve, plausible noise, and narrow enough intervals."""
    return [_finite_errors(fit), _curve(fit), _noise(fit), _intervals(fit)]


def _finite_errors(fit: Fit) -> Check:
    assert fit.terminal is not None
    if np.isfinite(fit.terminal.covariance).all():
        return Check(True, "All standard errors are finite.", name="standard_errors")
    return Check(False, "The fit has no standard errors.", _ADD_PRIORS, name="standard_errors")


def _curve(fit: Fit) -> Check:
    peak = fit.statistics["bmsy_over_k"]
    text = f"The production curve peaks at {peak:.2f} K; 0.1 to 0.9 is realistic."
    return Check(0.1 <= peak <= 0.9, text, "Fix n at 2, or narrow its prior.", name="production_curve")


def _noise(fit: Fit) -> Check:
    """An observation's sd is judged with its usual sd factor, since the factors need not be near 1."""
    sds = {"biomass": fit.estimates["sdb"].estimate, "F": fit.estimates["sdf"].estimate}
    for name, series in fit.observations.items():
        used = np.isfinite(series.observed.values)
        if used.any():
            sds[f"the errors of {name}"] = float(np.median(np.broadcast_to(series.sd, used.shape)[used]))
    large = [f"{sd:.2f} for {name}" for name, sd in sds.items() if sd > LARGEST_SD]
    if not large:
        return Check(True, "No sd is implausibly large.", name="noise")
    text = f"An sd in logs is implausibly large: {', '.join(large)}."
    return Check(False, text, "Look for outliers or a change of units, or leave that series out.", name="noise")


def _intervals(fit: Fit) -> Check:
    """ICES counts the powers of ten that an interval crosses, and allows one."""
    if "final_b_over_bmsy" not in fit.statistics:
        return Check(False, "B/Bmsy and F/Fmsy are undefined.", UNDEFINED, name="intervals")
    parts = []
    is_narrow = True
    for name, label in RATIOS.items():
        low = fit.statistics[f"final_{name}_low"]
        high = fit.statistics[f"final_{name}_high"]
        is_narrow &= bool(np.floor(np.log10(high)) - np.floor(np.log10(low)) <= 1)
        parts.append(f"{figure(low, 2)} to {figure(high, 2)} for {label}")
    judgement = "narrow enough" if is_narrow else "too wide"
    text = f"The latest 95% intervals are {' and '.join(parts)}, which is {judgement} by ICES's test."
    return Check(is_narrow, text, _ADD_PRIORS, name="intervals")


def box_pierce(residuals: Array) -> float:
    """The p-value of the first four autocorrelations together, on three degrees of freedom."""
    if len(residuals) <= LAGS:
        return np.nan
    centred = residuals - residuals.mean()
    correlations = [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in range(1, LAGS + 1)]
    return float(chdtrc(LAGS - 1, len(residuals) * np.square(correlations).sum()))


def residuals(fit: Fit) -> Finding:
    """Each series' one-step-ahead residuals, in order of time, are put to each test at the 5% level.

    A right model with two series fails one of these six tests a quarter of the time, so a failure is a note.
    """
    tests = {}
    for name, table in fit.standardised_residuals().items():
        values = table.values[np.isfinite(table.values)]
        found = residual_tests(values[:, None], fewest=3)
        found["box_pierce"] = box_pierce(values)
        tests[name] = {key: found[key] for key in ("n", "mean", "sd", *_FAULTS)}
    if not any(np.isfinite(found["bias"]) for found in tests.values()):
        raise NotApplicableError("There are too few residuals to test.")

    faults = []
    for name, found in tests.items():
        for test, fault in _FAULTS.items():
            if found[test] <= SIGNIFICANCE:
                faults.append(f"{fault} in {name} (p = {found[test]:.2g})")
    check = Check(True, "Residuals show no bias, correlation or non-normality.", name="residuals")
    if faults:
        remedy = (
            "A slight failure may be tolerated. Otherwise look for a change in catchability, or make outliers robust."
        )
        check = Check(False, f"Residuals: {'; '.join(faults)}.", remedy, name="residuals", level=Level.NOTE)

    table = pd.DataFrame([{"fleet": name, **found} for name, found in tests.items()])
    caption = "Tests of the one-step-ahead residuals. The last three columns are p-values."
    return Finding(
        {"residual_kind": "one-step-ahead", "residual_tests": tests},
        (check,),
        {"residual_tests": Exhibit("Residual tests", table, caption=caption)},
    )


def other_starts(fit: Fit, seed: int, workers: Workers) -> Finding:
    """Search again from far away. Starts that fail, or end on a bound, are counted but say nothing against the fit."""
    count = fit.model.other_starts
    models = [fit.model.started_afar(fit, np.random.default_rng(seed_for(seed, "start", i))) for i in range(count)]
    jobs = [partial(refit, model, fit.data, Run(errors=False, tolerance=1e-5)) for model in models]
    outcomes = workers.map(jobs, f"{fit.model.name}: other starts")
    ended = at_an_optimum(outcomes)

    gaps = np.full(count, np.nan)
    for position, other in ended.items():
        has_no_new_bound = set(other.at_bound) <= set(fit.at_bound)
        if has_no_new_bound or other.objective < fit.objective:
            gaps[position] = other.objective - fit.objective
    same = int((np.abs(gaps) <= SAME_OPTIMUM).sum())
    better = int((gaps < -SAME_OPTIMUM).sum())
    worse = int((gaps > SAME_OPTIMUM).sum())
    failed = count - same - better - worse

    others = {"found a better optimum": better, "found a worse optimum": worse, "failed": failed}
    rest = "".join(f", {number} {what}" for what, number in others.items() if number)
    text = f"Other starts: {same} of {count} returned to the fit{rest}."
    if better:
        best = ended[int(np.nanargmin(gaps))]
        remedy = f"The fit is not the best optimum. Set {fit.model.name}.start={{{_start_that_reaches(best)}}}."
        check = better_optimum_check("other_starts", text, remedy, best, fit)
    elif worse:
        remedy = "The fit is the best found, but the data allow another reading. Priors may rule that out."
        check = Check(False, text, remedy, name="other_starts", level=Level.NOTE)
    else:
        check = Check(same > 0, text, "Nothing confirms the fit.", name="other_starts", level=Level.NOTE)

    table = pd.DataFrame(
        {"start": range(1, count + 1), "status": map(status_of, outcomes), "objective_above_fit": gaps}
    )
    return Finding(
        {"other_starts": {"starts": count, "same": same, "better": better, "worse": worse, "failed": failed}},
        (check,),
        {"other_starts": Exhibit("Other starts", table, "file")},
    )


def _start_that_reaches(best: Fit) -> str:
    """As TOML, its main estimates if a search from them returns to it, and otherwise the whole start that found it."""
    start = {name: float(f"{best.estimates[name].estimate:.3g}") for name in ("m", "K", "n", "sdb", "sdf", "sdc")}
    again = refit(best.model.replace(start=start), best.data, Run(errors=False))
    if not (again.at_optimum and again.objective < best.objective + SAME_OPTIMUM):
        start = best.model.start
    entries = []
    for name, value in start.items():
        key = name if name.isalpha() else json.dumps(name)
        entries.append(f"{key}={value:.12g}")
    return ", ".join(entries)
