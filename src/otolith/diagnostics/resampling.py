"""Refits to data made from the fit: the bootstrap and the self-test."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from otolith.diagnostics.finding import Check, Finding, failure_check, headline_quantities, light, seed_for
from otolith.diagnostics.recovery import Record, record, summarise
from otolith.errors import NotApplicableError
from otolith.models.base import Run, Simulates, with_new_errors
from otolith.numerics.arrays import Array
from otolith.results import Exhibit, Fit, Observations, Simulation
from otolith.results.exhibit import by_title
from otolith.results.trajectory import QUANTITIES
from otolith.workers.parallel import Failure, Workers


@runtime_checkable
class _AdvisesOnSimulation(Protocol):
    def simulation_remedy(self) -> str:
        """What to change if the model cannot be refitted to its own simulations. Empty if it knows of nothing."""


def _lost_refits(fit: Fit, kind: str, label: str, reasons: Sequence[str], count: int) -> tuple[Check, ...]:
    """The check on lost refits, with any remedy of the model's own."""
    checks = failure_check(label, reasons, count)
    if kind != "parametric" or not isinstance(fit.model, _AdvisesOnSimulation):
        return checks
    remedy = fit.model.simulation_remedy()
    return tuple(replace(check, remedy=f"{check.remedy} {remedy}".strip()) for check in checks)


def _resampled(fit: Fit, rng: np.random.Generator) -> Simulation:
    """Draw each series' errors from its own residuals, centred, and widened for the parameters fitted."""
    count = fit.statistics["observations"]
    widen = np.sqrt(count / max(count - fit.statistics["parameters"], 1))
    pooled = np.concatenate([series.standardised.ravel() for series in fit.observations.values()])
    widen = min(widen, 1 / np.sqrt(np.nanmean(pooled**2)))  # no wider than the SD the model itself estimates

    def draw(series: Observations, shape: tuple[int, ...]) -> Array:
        errors = np.zeros(shape)
        for column, residuals in enumerate(series.standardised.T):
            if (own := residuals[np.isfinite(residuals)]).size:
                errors[:, column] = rng.choice(own - own.mean(), shape[0]) * max(widen, 1.0)
        return errors

    return Simulation(with_new_errors(fit, draw), {n: e.estimate for n, e in fit.estimates.items()}, fit.trajectories)


def _replicate(fit: Fit, kind: str, seed: list[int], errors: bool) -> tuple[Fit, Simulation]:
    rng = np.random.default_rng(seed)
    truth = _resampled(fit, rng) if kind == "residual" else fit.model.simulate(fit, rng)
    return fit.model.run(truth.data, Run(start=fit, errors=errors)), truth


def _bootstrap_pairs(fit: Fit, kind: str, seed: list[int]) -> dict[str, Array] | Failure:
    """(estimate, truth) of each parameter, and of each trajectory over the fit's years."""
    refit, truth = _replicate(fit, kind, seed, errors=False)
    if not refit.at_optimum:
        return Failure(refit.status)
    pairs = {
        n: np.array([[refit.estimates[n].estimate], [v]]) for n, v in truth.parameters.items() if n in refit.estimates
    }
    for name in headline_quantities(fit):
        if name in refit.trajectories and name in truth.trajectories:
            years = fit.trajectories[name].years
            pairs[QUANTITIES[name]] = np.array([source.trajectories[name].on(years) for source in (refit, truth)])
    return pairs


def _corrected(estimate: Array, pairs: Array) -> dict[str, Array]:
    """Bias, the corrected estimate and the basic interval, from each replicate's error; in logs if all are positive."""
    in_logs = not ((pairs <= 0).any() or (estimate <= 0).any())
    forth, back = (np.log, np.exp) if in_logs else (np.asarray, np.asarray)
    errors = pd.DataFrame(forth(pairs[:, 0]) - forth(pairs[:, 1]))
    corrected, low, high = (
        back(forth(estimate) - e.to_numpy()) for e in (errors.mean(), *map(errors.quantile, (0.975, 0.025)))
    )
    se = errors.std().to_numpy() * (estimate if in_logs else 1.0)
    return {"fitted": estimate, "bias": estimate - corrected, "estimate": corrected, "se": se, "low": low, "high": high}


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


def bootstrap(fit: Fit, count: int, kind: str, seed: int, workers: Workers) -> Finding:
    _require(fit, kind)
    jobs = [partial(_bootstrap_pairs, light(fit), kind, seed_for(seed, "bootstrap", i)) for i in range(count)]
    outcomes = workers.map(jobs, f"{fit.model.name}: bootstrap")
    reasons = [outcome.reason for outcome in outcomes if isinstance(outcome, Failure)]
    good = [outcome for outcome in outcomes if not isinstance(outcome, Failure)]
    if len(good) < 2 and reasons:
        return Finding(checks=_lost_refits(fit, kind, "Bootstrap", reasons, count))
    if len(good) < 2:
        raise NotApplicableError("A bootstrap needs at least two replicates.")

    def table(key: str, estimate: Array) -> pd.DataFrame:
        pairs = [entry[key] for entry in good if key in entry] or [np.full((2, len(estimate)), np.nan)]
        return pd.DataFrame(_corrected(estimate, np.array(pairs)))

    parameters = pd.concat(
        [table(name, np.array([e.estimate])) for name, e in fit.estimates.items()], ignore_index=True
    )
    parameters.insert(0, "parameter", list(fit.estimates))
    frames = {name: table(QUANTITIES[name], fit.trajectories[name].estimate) for name in headline_quantities(fit)}
    for name, frame in frames.items():
        frame.insert(0, "year", fit.trajectories[name].years)
    latest = {name: frame.dropna().iloc[-1].to_dict() for name, frame in frames.items() if len(frame.dropna())}
    checks = _lost_refits(fit, kind, "Bootstrap", reasons, count)
    if (last := latest.get(fit.size_quantity or "")) is not None:
        text = f"Bootstrap: the bias in the latest stock size is {last['bias'] / last['fitted']:+.1%}."
        slight = abs(last["bias"]) < max(0.1 * abs(last["fitted"]), 2 * last["se"] / np.sqrt(len(good)))
        checks = (Check(bool(slight), text, "Consider the bias-corrected estimates."), *checks)
    caption = f"Estimates corrected for bias, with basic 95% intervals, from {len(good)} {kind} replicates."
    series = pd.concat([frame.assign(panel=QUANTITIES[name]) for name, frame in frames.items()], ignore_index=True)
    return Finding(
        {"bootstrap": {"kind": kind, "replicates": count, "failed": len(reasons), "latest": latest}},
        checks,
        {
            "bootstrap": Exhibit("Bootstrap", series, "lines", caption, panel_quantities=by_title(frames)),
            "bootstrap_parameters": Exhibit("Bootstrap of the parameters", parameters, "table", caption),
        },
    )


def _self_test_record(fit: Fit, seed: list[int]) -> Record:
    return record(*_replicate(fit, "parametric", seed, errors=True))


def self_test(fit: Fit, count: int, seed: int, workers: Workers) -> Finding:
    """Can the model recover what it simulated, and do its intervals cover it?"""
    _require(fit, "parametric")
    jobs = [partial(_self_test_record, light(fit), seed_for(seed, "self-test", i)) for i in range(count)]
    records = [
        {"status": r.reason} if isinstance(r, Failure) else r for r in workers.map(jobs, f"{fit.model.name}: self-test")
    ]
    reasons = [entry["status"] for entry in records if "targets" not in entry]
    if len(reasons) == count:
        return Finding(checks=_lost_refits(fit, "parametric", "Self-test", reasons, count))
    table = summarise(records)
    checks = _lost_refits(fit, "parametric", "Self-test", reasons, count)
    for row in table[table.target == f"{fit.size_quantity}, all years"].itertuples():
        noise = 2 / np.sqrt(row.fits)
        sound = bool(abs(row.bias) <= np.fmax(0.1, noise * row.sd) and row.coverage >= 0.9 - noise * 0.22)
        covered = f"95% intervals cover {row.coverage:.0%}" if np.isfinite(row.coverage) else "there are no intervals"
        text = f"Self-test: stock size is recovered with bias {row.bias:+.1%}, and {covered}."
        checks = (Check(sound, text, "Treat the model's intervals as too narrow."), *checks)
    caption = f"{count} data sets simulated from the fit. Trajectories are ratios to the truth."
    return Finding(
        {
            "self_test": {
                "replicates": count,
                "failed": len(reasons),
                "targets": table.set_index("target").to_dict("index"),
            }
        },
        checks,
        {"self_test": Exhibit("Self-test", table, "table", caption)},
    )
