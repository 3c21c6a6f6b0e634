"""The shape of the likelihood: other optima from jittered starts, and profiles."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from otolith.diagnostics.finding import Check, Finding, light, refit, refit_check, seed_for, status_of, succeeded
from otolith.errors import NotApplicableError, suggest
from otolith.models.base import Run
from otolith.numerics.arrays import Z95, Array
from otolith.results import Exhibit, Fit
from otolith.workers.parallel import Workers


def jitter(fit: Fit, count: int, sd: float, seed: int, workers: Workers) -> Finding:
    seeds = np.random.default_rng(seed_for(seed, "jitter")).integers(2**31, size=count).tolist()
    jobs = [partial(refit, fit.model, fit.data, Run(light(fit), sd, own, errors=False)) for own in seeds]
    outcomes = workers.map(jobs, f"{fit.model.name}: jitter")
    succeeded(outcomes)
    gaps = np.array([o.objective - fit.objective if isinstance(o, Fit) and o.at_optimum else np.nan for o in outcomes])
    tolerance = min(1e-3, 1e-4 * abs(fit.objective)) + 1e-7 * abs(fit.objective) + 1e-8
    same, better = int((np.abs(gaps) <= tolerance).sum()), int((gaps < -tolerance).sum())
    text = f"Jitter: {same} of {count} starts return to the fit, and {better or 'none'} find a better optimum."
    remedy = "The fit is not the best optimum, so do not rely on it."
    table = pd.DataFrame(
        {"start": range(1, count + 1), "status": map(status_of, outcomes), "objective_above_fit": gaps}
    )
    return Finding(
        {
            "jitter": {
                "starts": count,
                "same": same,
                "better": better,
                "failed": int(np.isnan(gaps).sum()),
                "best": np.nanmin(gaps) + fit.objective,
            }
        },
        (Check(not better, text, remedy), *refit_check("Jitter", outcomes)),
        {"jitter": Exhibit("Jittered starts", table, "file")},
    )


def _grid(estimate: float, se: float) -> Array:
    """Even steps of the standard error each way and, for what may have to stay positive, even steps in logs."""
    steps = np.array([-4, -3, -2.2, -1.6, -0.8, 0.8, 1.6, 2.2, 3, 4])
    if not se > 0:
        return estimate * np.exp(steps) if estimate else steps / 10
    in_logs = estimate * np.exp(1.25 * steps * min(se / estimate, 1.0)) if 0 < estimate < 10 * se else []
    return np.sort(np.append(estimate + steps * se, in_logs))


def _crossing(values: Array, rises: Array) -> float:
    """Where the rise first reaches 3.84, going away from the estimate. Its square root is nearly linear."""
    beyond = np.flatnonzero(rises >= Z95**2)
    if not beyond.size:
        return np.nan
    pair = slice(beyond[0] - 1, beyond[0] + 1)
    return float(np.interp(Z95, np.sqrt(np.maximum(rises[pair], 0)), values[pair]))


def profile(fit: Fit, names: Sequence[str], workers: Workers) -> Finding:
    """Refit with each parameter held at a range of values. An end of the interval is unknown if it lies beyond them."""
    if not np.isfinite(fit.log_likelihood):
        raise NotApplicableError("The fit has no likelihood.")
    known = [name for name in names if name in fit.estimates]
    unknown = {
        name: f"There is no parameter '{name}'. {suggest(name, fit.estimates)}" for name in names if name not in known
    }
    if not known:
        raise NotApplicableError(" ".join(unknown.values()))
    intervals, frames, checks = {}, [], [Check(False, f"Profile: {reason}") for reason in unknown.values()]
    for name in known:
        centre, grid = fit.estimates[name].estimate, _grid(*fit.estimates[name])
        held = [fit.model.replace(fixed={**fit.model.fixed, name: float(value)}) for value in grid]
        how = Run(start=light(fit), errors=False)
        outcomes = workers.map([partial(refit, model, fit.data, how) for model in held], f"{fit.model.name}: profile")
        good = succeeded(outcomes)
        if any(not np.isclose(other.estimates[name].estimate, grid[i], rtol=1e-6, atol=0) for i, other in good.items()):
            raise NotApplicableError(f"'{name}' follows from the other parameters, and cannot be held fixed.")
        points = sorted(
            [(centre, 0.0), *((grid[i], 2 * (fit.log_likelihood - f.log_likelihood)) for i, f in good.items())]
        )
        values, rises = np.transpose(points)
        at = int(np.searchsorted(values, centre))
        low, high = _crossing(values[at::-1], rises[at::-1]), _crossing(values[at:], rises[at:])
        intervals[name] = {"low": low, "high": high, "failed": len(grid) - len(good)}
        frames.append(pd.DataFrame({"value": values, "estimate": rises, "panel": name}))
        ends = " to ".join("beyond the range tried" if np.isnan(end) else f"{end:.3g}" for end in (low, high))
        sound = bool(np.isfinite(low + high) and rises.min() > -0.05)
        remedy = (
            "The profile finds a higher likelihood."
            if rises.min() <= -0.05
            else "The data do not bound it on both sides."
        )
        checks.append(Check(sound, f"Profile: the 95% interval of {name} runs from {ends}.", remedy))
    caption = "Twice the fall in log likelihood with the parameter held. Values below 3.84 form the 95% interval."
    exhibit = Exhibit("Likelihood profiles", pd.concat(frames, ignore_index=True), "lines", caption)
    return Finding({"profile": intervals}, tuple(checks), {"profile": exhibit})
