"""Refits to data made from the fit: the bootstrap and the self-test."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from otolith.diagnostics.finding import Finding
from otolith.diagnostics.recovery import Record, pooled_name, record, summarise
from otolith.diagnostics.refitting import failure_check, headline_quantities, light, seed_for
from otolith.diagnostics.verdict import MATERIAL_SIZE, Check
from otolith.errors import NotApplicableError
from otolith.models.base import Run, Simulates, with_new_errors
from otolith.numerics.arrays import Array
from otolith.results import Exhibit, Fit, Observations, Simulation
from otolith.results.exhibit import by_title
from otolith.results.trajectory import QUANTITIES
from otolith.workers.parallel import Failure, Workers

Pairs = dict[str, Array]
"""One replicate's estimates above their true values, by a parameter's name or a trajectory's title."""

_LEAST_COVERAGE = 0.9
_COVERAGE_SD = np.sqrt(0.95 * 0.05)
"""Of whether one 95% interval covers the truth."""


@runtime_checkable
class _AdvisesOnSimulation(Protocol):
    def simulation_remedy(self) -> str:
        """What to change if the model cannot be refitted to its own simulations. Empty if it knows of nothing."""


def bootstrap(fit: Fit, count: int, kind: str, seed: int, workers: Workers) -> Finding:
    """The bias and intervals of the estimates, from refits to simulated or resampled data."""
    _require(fit, kind)
    jobs = [partial(_bootstrap_pairs, light(fit), kind, seed_for(seed, "bootstrap", i)) for i in range(count)]
    outcomes = workers.map(jobs, f"{fit.model.name}: bootstrap")
    reasons = [outcome.reason for outcome in outcomes if isinstance(outcome, Failure)]
    good = [outcome for outcome in outcomes if not isinstance(outcome, Failure)]
    checks = _lost_refits(fit, kind, "bootstrap", reasons, count)
    if len(good) < 2 and reasons:
        return Finding(checks=checks)
    if len(good) < 2:
        raise NotApplicableError("A bootstrap needs at least two replicates.")

    rows = [_corrected(np.array([pair.estimate]), name, good) for name, pair in fit.estimates.items()]
    parameters = pd.concat(rows, ignore_index=True)
    parameters.insert(0, "parameter", list(fit.estimates))

    frames = {}
    latest = {}
    for name in headline_quantities(fit):
        frames[name] = _corrected(fit.trajectories[name].estimate, QUANTITIES[name], good)
        frames[name].insert(0, "year", fit.trajectories[name].years)
        complete = frames[name].dropna()
        if len(complete):
            latest[name] = complete.iloc[-1].to_dict()
    if fit.size_quantity in latest:
        checks = (_bias_check(latest[fit.size_quantity], len(good)), *checks)

    caption = f"Estimates corrected for bias, with basic 95% intervals, from {len(good)} {kind} replicates."
    series = pd.concat([frame.assign(panel=QUANTITIES[name]) for name, frame in frames.items()], ignore_index=True)
    exhibits = {
        "bootstrap": Exhibit("Bootstrap", series, "lines", caption, panel_quantities=by_title(frames)),
        "bootstrap_parameters": Exhibit("Bootstrap of the parameters", parameters, "table", caption),
    }
    values = {"kind": kind, "replicates": count, "failed": len(reasons), "latest": latest}
    return Finding({"bootstrap": values}, checks, exhibits)


def _bias_check(last: dict[str, float], replicates: int) -> Check:
    """The check on the last stock size, from its row of the bootstrap's table."""
    text = f"Bootstrap: the bias in the latest stock size is {last['bias'] / last['fitted']:+.1%}."
    monte_carlo_error = 2 * last["se"] / np.sqrt(replicates)
    if abs(last["bias"]) < max(MATERIAL_SIZE * abs(last["fitted"]), monte_carlo_error):
        return Check(True, text, name="bootstrap")
    size_bias = last["bias"] / last["estimate"]
    return Check(False, text, "Consider the bias-corrected estimates.", name="bootstrap", size_bias=size_bias)


def self_test(fit: Fit, count: int, seed: int, workers: Workers) -> Finding:
    """Can the model recover what it simulated, and do its intervals cover it?"""
    _require(fit, "parametric")
    jobs = [partial(_self_test_record, light(fit), seed_for(seed, "self-test", i)) for i in range(count)]
    records = []
    for outcome in workers.map(jobs, f"{fit.model.name}: self-test"):
        records.append({"status": outcome.reason} if isinstance(outcome, Failure) else outcome)
    reasons = [entry["status"] for entry in records if "targets" not in entry]
    checks = _lost_refits(fit, "parametric", "self_test", reasons, count)
    if len(reasons) == count:
        return Finding(checks=checks)

    table = summarise(records)
    targets = table.set_index("target").to_dict("index")
    size = pooled_name(fit.size_quantity or "")
    if size in targets:
        checks = (_recovery_check(targets[size]), *checks)
    caption = f"{count} data sets simulated from the fit. Trajectories are ratios to the truth."
    values = {"replicates": count, "failed": len(reasons), "targets": targets}
    return Finding({"self_test": values}, checks, {"self_test": Exhibit("Self-test", table, "table", caption)})


def _recovery_check(size: dict[str, float]) -> Check:
    """The check on stock size over all years, from its row of the self-test's table."""
    # Both limits give way by two standard errors, so that a few replicates cannot fail a good model.
    leeway = 2 / np.sqrt(size["fits"])
    is_unbiased = abs(size["bias"]) <= np.fmax(MATERIAL_SIZE, leeway * size["sd"])
    is_covered = size["coverage"] >= _LEAST_COVERAGE - leeway * _COVERAGE_SD
    coverage = "there are no intervals"
    if np.isfinite(size["coverage"]):
        coverage = f"95% intervals cover {size['coverage']:.0%}"
    return Check(
        is_unbiased and is_covered,
        f"Self-test: stock size is recovered with bias {size['bias']:+.1%}, and {coverage}.",
        "Treat the model's intervals as too narrow.",
        name="self_test",
        size_bias=None if is_unbiased else size["bias"],
    )


def _require(fit: Fit, kind: str) -> None:
    if kind == "residual" and fit.model.has_latent_states():
        raise NotApplicableError(
            "This model's states absorb part of each error, so resampled residuals would understate the uncertainty. "
            "Use diagnostics.bootstrap_kind=parametric."
        )
    if kind == "parametric" and not isinstance(fit.model, Simulates):
        raise NotApplicableError("This model cannot simulate data.")
    if not fit.observations:
        raise NotApplicableError("The fit has no observations to draw again.")


def _lost_refits(fit: Fit, kind: str, diagnostic: str, reasons: Sequence[str], count: int) -> tuple[Check, ...]:
    """The check on lost refits, with any remedy of the model's own."""
    checks = failure_check(diagnostic, reasons, count)
    if kind != "parametric" or not isinstance(fit.model, _AdvisesOnSimulation):
        return checks
    remedy = fit.model.simulation_remedy()
    return tuple(replace(check, remedy=f"{check.remedy} {remedy}".strip()) for check in checks)


def _resampled(fit: Fit, rng: np.random.Generator) -> Simulation:
    """New data whose errors are drawn from each series' own residuals."""
    # Residuals are smaller than the errors, by the degrees of freedom that the parameters took up.
    count = fit.statistics["observations"]
    widening = np.sqrt(count / max(count - fit.statistics["parameters"], 1))
    # They are made no wider than the SD that the model itself estimates.
    pooled = np.concatenate([series.standardised.ravel() for series in fit.observations.values()])
    widening = max(min(widening, 1 / np.sqrt(np.nanmean(pooled**2))), 1.0)

    def draw(series: Observations, shape: tuple[int, ...]) -> Array:
        errors = np.zeros(shape)
        for column, residuals in enumerate(series.standardised.T):
            known = residuals[np.isfinite(residuals)]
            if known.size:
                errors[:, column] = rng.choice(known - known.mean(), shape[0]) * widening
        return errors

    parameters = {name: pair.estimate for name, pair in fit.estimates.items()}
    return Simulation(with_new_errors(fit, draw), parameters, fit.trajectories)


def _replicate(fit: Fit, kind: str, seed: list[int], errors: bool) -> tuple[Fit, Simulation]:
    """A refit to one set of new data, and the truth behind them."""
    rng = np.random.default_rng(seed)
    truth = _resampled(fit, rng) if kind == "residual" else fit.model.simulate(fit, rng)
    return fit.model.run(truth.data, Run(start=fit, errors=errors)), truth


def _self_test_record(fit: Fit, seed: list[int]) -> Record:
    refit, truth = _replicate(fit, "parametric", seed, errors=True)
    return record(refit, truth)


def _bootstrap_pairs(fit: Fit, kind: str, seed: list[int]) -> Pairs | Failure:
    refit, truth = _replicate(fit, kind, seed, errors=False)
    if not refit.at_optimum:
        return Failure(refit.status)
    pairs = {}
    for name, true_value in truth.parameters.items():
        if name in refit.estimates:
            pairs[name] = np.array([[refit.estimates[name].estimate], [true_value]])
    for name in headline_quantities(fit):
        if name in refit.trajectories and name in truth.trajectories:
            years = fit.trajectories[name].years
            pairs[QUANTITIES[name]] = np.array([refit.trajectories[name].on(years), truth.trajectories[name].on(years)])
    return pairs


def _corrected(fitted: Array, key: str, replicates: Sequence[Pairs]) -> pd.DataFrame:
    """The bias, corrected estimate and basic interval of one quantity, taken in logs if all its values are positive."""
    found = [pairs[key] for pairs in replicates if key in pairs]
    pairs = np.array(found or [np.full((2, len(fitted)), np.nan)])
    in_logs = not ((pairs <= 0).any() or (fitted <= 0).any())
    if in_logs:
        errors = pd.DataFrame(np.log(pairs[:, 0] / pairs[:, 1]))
    else:
        errors = pd.DataFrame(pairs[:, 0] - pairs[:, 1])

    def less(error: pd.Series) -> Array:
        if in_logs:
            return fitted / np.exp(error.to_numpy())
        return fitted - error.to_numpy()

    corrected = less(errors.mean())
    se = errors.std().to_numpy()
    if in_logs:
        se = se * fitted
    table = {"fitted": fitted, "bias": fitted - corrected, "estimate": corrected, "se": se}
    return pd.DataFrame(table | {"low": less(errors.quantile(0.975)), "high": less(errors.quantile(0.025))})
