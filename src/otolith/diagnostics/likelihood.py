"""The shape of the likelihood: other optima from jittered starts, and profiles."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from otolith.diagnostics.finding import Finding
from otolith.diagnostics.refitting import (
    light,
    refit,
    refit_check,
    seed_for,
    size_bias_if_right,
    status_of,
    succeeded,
)
from otolith.diagnostics.verdict import MATERIAL_SIZE, Check, Level, caution_if
from otolith.errors import NotApplicableError, suggest
from otolith.models.base import Run
from otolith.numerics.arrays import Z95, Array
from otolith.results import Exhibit, Fit
from otolith.workers.parallel import Workers

_PROFILE_STEPS = np.array([-4, -3, -2.2, -1.6, -0.8, 0.8, 1.6, 2.2, 3, 4])
"""In standard errors. They are closest together where a 95% interval should end."""
_HIGHER_LIKELIHOOD = -0.05
"""A profile that dips below this has found more than the search's rounding."""


def better_optimum_check(name: str, text: str, remedy: str, better: Fit, fit: Fit) -> Check:
    """The failed check for a fit that is not the best optimum. It is only a note if the stock is the same there."""
    size_bias = size_bias_if_right(better, fit)
    matters = size_bias is None or abs(size_bias) >= MATERIAL_SIZE
    return Check(False, text, remedy, name=name, level=caution_if(matters), size_bias=size_bias)


def jitter(fit: Fit, count: int, sd: float, seed: int, workers: Workers) -> Finding:
    """Refit from the estimates plus random noise, to see whether the search comes back to them."""
    seeds = np.random.default_rng(seed_for(seed, "jitter")).integers(2**31, size=count).tolist()
    jobs = [partial(refit, fit.model, fit.data, Run(light(fit), sd, own, errors=False)) for own in seeds]
    outcomes = workers.map(jobs, f"{fit.model.name}: jitter")
    ended = succeeded(outcomes)

    gaps = np.full(count, np.nan)
    for position, other in ended.items():
        gaps[position] = other.objective - fit.objective
    # A sum of squares can be tiny and a likelihood huge, so the tolerance has a part that follows the objective.
    size = abs(fit.objective)
    tolerance = min(1e-3, 1e-4 * size) + 1e-7 * size + 1e-8
    same = int((np.abs(gaps) <= tolerance).sum())
    better = int((gaps < -tolerance).sum())
    best = ended[int(np.nanargmin(gaps))]

    text = f"Jitter: {same} of {count} starts return to the fit, and {better or 'none'} find a better optimum."
    check = Check(True, text, name="jitter")
    if better:
        check = better_optimum_check("jitter", text, "The fit is not the best optimum.", best, fit)
    counts = {"starts": count, "same": same, "better": better, "failed": count - len(ended), "best": best.objective}
    table = pd.DataFrame(
        {"start": range(1, count + 1), "status": map(status_of, outcomes), "objective_above_fit": gaps}
    )
    return Finding(
        {"jitter": counts},
        (check, *refit_check("jitter", outcomes)),
        {"jitter": Exhibit("Jittered starts", table, "file")},
    )


def profile(fit: Fit, names: Sequence[str], workers: Workers) -> Finding:
    """Refit with each parameter held at a range of values. An end of the interval is unknown if it lies beyond them."""
    if not np.isfinite(fit.log_likelihood):
        raise NotApplicableError("The fit has no likelihood.")
    known = [name for name in names if name in fit.estimates]
    mistakes = [
        f"There is no parameter '{name}'. {suggest(name, fit.estimates)}" for name in names if name not in known
    ]
    if not known:
        raise NotApplicableError(" ".join(mistakes))

    checks = [Check(False, f"Profile: {mistake}", name="profile", level=Level.NOTE) for mistake in mistakes]
    intervals = {}
    frames = []
    for name in known:
        centre = fit.estimates[name].estimate
        grid = _grid(centre, fit.estimates[name].se)
        held = _refits_holding(fit, name, grid, workers)
        fits = dict(sorted({centre: fit, **held}.items()))
        values = np.array(list(fits))
        rises = np.array([2 * (fit.log_likelihood - other.log_likelihood) for other in fits.values()])

        at_centre = int(np.searchsorted(values, centre))
        low = _crossing(values[at_centre::-1], rises[at_centre::-1])
        high = _crossing(values[at_centre:], rises[at_centre:])
        intervals[name] = {"low": low, "high": high, "failed": len(grid) - len(held)}
        frames.append(pd.DataFrame({"value": values, "estimate": rises, "panel": name}))

        text = f"Profile: the 95% interval of {name} runs from {_end(low)} to {_end(high)}."
        if rises.min() <= _HIGHER_LIKELIHOOD:
            best = fits[values[np.argmin(rises)]]
            checks.append(better_optimum_check("profile", text, "The profile finds a higher likelihood.", best, fit))
        else:
            remedy = "The data do not bound it on both sides."
            checks.append(Check(np.isfinite(low + high), text, remedy, name="profile", level=Level.NOTE))

    caption = "Twice the fall in log likelihood with the parameter held. Values below 3.84 form the 95% interval."
    exhibit = Exhibit("Likelihood profiles", pd.concat(frames, ignore_index=True), "lines", caption)
    return Finding({"profile": intervals}, tuple(checks), {"profile": exhibit})


def _grid(estimate: float, se: float) -> Array:
    """Even steps of the standard error each way and, for what may have to stay positive, even steps in logs."""
    if not se > 0 and estimate == 0:
        return _PROFILE_STEPS / 10
    if not se > 0:
        return estimate * np.exp(_PROFILE_STEPS)
    values = estimate + _PROFILE_STEPS * se
    if 0 < estimate < 10 * se:
        cv = min(se / estimate, 1.0)
        values = np.append(values, estimate * np.exp(1.25 * _PROFILE_STEPS * cv))
    return np.sort(values)


def _refits_holding(fit: Fit, name: str, grid: Array, workers: Workers) -> dict[float, Fit]:
    """By the value at which the parameter is held, the refits that found an optimum."""
    models = [fit.model.replace(fixed={**fit.model.fixed, name: float(value)}) for value in grid]
    how = Run(start=light(fit), errors=False)
    outcomes = workers.map([partial(refit, model, fit.data, how) for model in models], f"{fit.model.name}: profile")
    held = {float(grid[position]): other for position, other in succeeded(outcomes).items()}
    for value, other in held.items():
        if not np.isclose(other.estimates[name].estimate, value, rtol=1e-6, atol=0):
            raise NotApplicableError(f"'{name}' follows from the other parameters, and cannot be held fixed.")
    return held


def _crossing(values: Array, rises: Array) -> float:
    """Where the rise first reaches 3.84, going away from the estimate. Its square root is nearly linear."""
    beyond = np.flatnonzero(rises >= Z95**2)
    if not beyond.size:
        return np.nan
    pair = slice(beyond[0] - 1, beyond[0] + 1)
    return float(np.interp(Z95, np.sqrt(np.maximum(rises[pair], 0)), values[pair]))


def _end(value: float) -> str:
    if np.isnan(value):
        return "beyond the range tried"
    return f"{value:.3g}"
