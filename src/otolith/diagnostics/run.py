"""Running the diagnostics that the settings ask for."""

from collections.abc import Callable
from functools import partial

from otolith.diagnostics.acceptance import Acceptance
from otolith.diagnostics.assumptions import ASSUMPTIONS, examine_assumptions
from otolith.diagnostics.finding import Finding
from otolith.diagnostics.hindcast import hindcast
from otolith.diagnostics.leave_out import leave_out
from otolith.diagnostics.likelihood import jitter, profile
from otolith.diagnostics.resampling import bootstrap, self_test
from otolith.diagnostics.retrospective import retrospective
from otolith.diagnostics.searches import Evidence
from otolith.diagnostics.settings import DiagnosticsSettings
from otolith.diagnostics.verdict import Check, label_of
from otolith.models.own import AbsentModel
from otolith.results import Fit
from otolith.workers.parallel import Failure, Workers, attempt


def run_diagnostics(
    fit: Fit, acceptance: Acceptance, settings: DiagnosticsSettings, seed: int, workers: Workers
) -> dict[str, Finding]:
    """By name, the finding of each diagnostic that the settings switch on, but for that of the assumptions."""
    jobs: dict[str, Callable[[], Finding]] = {}
    if settings.residuals:
        jobs["residuals"] = partial(acceptance.residuals, fit)
    if settings.peels:
        test = acceptance.retrospective
        jobs["retrospective"] = partial(retrospective, fit, test, settings.peels, workers, settings.short_lived)
    if settings.leave_out:
        jobs["leave_out"] = partial(leave_out, fit, workers)
    if settings.hindcast:
        jobs["hindcast"] = partial(hindcast, fit, settings.hindcast, workers)
    if settings.jitter:
        jobs["jitter"] = partial(jitter, fit, settings.jitter, settings.jitter_sd, seed, workers)
    if settings.profile:
        jobs["profile"] = partial(profile, fit, settings.profile, workers)
    if settings.bootstrap:
        jobs["bootstrap"] = partial(bootstrap, fit, settings.bootstrap, settings.bootstrap_kind, seed, workers)
    if settings.self_test:
        jobs["self_test"] = partial(self_test, fit, settings.self_test, seed, workers)
    starts = getattr(fit.model, "other_starts", 0)
    if starts and acceptance.other_starts is not None:
        jobs["other_starts"] = partial(acceptance.other_starts, fit, seed, workers)
    return {name: _finding(fit, name, job) for name, job in jobs.items()}


def assumptions_finding(fit: Fit, evidence: Callable[[], Evidence]) -> Finding:
    """The tests of the assumptions. They stand apart because the rivals share their `evidence`."""
    return _finding(fit, ASSUMPTIONS, lambda: examine_assumptions(evidence()))


def _finding(fit: Fit, name: str, job: Callable[[], Finding]) -> Finding:
    """Only a diagnostic that cannot apply is excused. One that crashes or loses its refits is a failed check."""
    if not fit.at_optimum:
        return Finding(skipped="The fit did not converge.")
    if isinstance(fit.model, AbsentModel) and name != "residuals":  # every other diagnostic refits
        return Finding(skipped=fit.model.absence)
    outcome = attempt(job)
    if not isinstance(outcome, Failure):
        return outcome
    if outcome.inapplicable:
        return Finding(skipped=outcome.reason)
    text = f"{label_of(name).capitalize()}: {outcome.reason}"
    return Finding(checks=(Check(False, text, "This diagnostic has not tested the fit.", name=f"{name}_refits"),))
