"""Running the diagnostics that the settings ask for."""

from collections.abc import Callable
from functools import partial

from otolith.diagnostics.acceptance import Acceptance
from otolith.diagnostics.finding import Check, Finding
from otolith.diagnostics.likelihood import jitter, profile
from otolith.diagnostics.resampling import bootstrap, self_test
from otolith.diagnostics.settings import DiagnosticsSettings
from otolith.diagnostics.withholding import hindcast, leave_out, retrospective
from otolith.models.own import AbsentModel
from otolith.results import Fit
from otolith.workers.parallel import Failure, Workers, attempt

_LABELS = {"leave_out": "Leave one out", "self_test": "Self-test", "other_starts": "Other starts"}


def run_diagnostics(
    fit: Fit, acceptance: Acceptance, settings: DiagnosticsSettings, seed: int, workers: Workers
) -> dict[str, Finding]:
    planned: dict[str, tuple[object, Callable[[], Finding]]] = {
        "residuals": (settings.residuals, partial(acceptance.residuals, fit)),
        "retrospective": (
            settings.peels,
            partial(retrospective, fit, acceptance.retrospective, settings.peels, workers),
        ),
        "leave_out": (settings.leave_out, partial(leave_out, fit, workers)),
        "hindcast": (settings.hindcast, partial(hindcast, fit, settings.hindcast, workers)),
        "jitter": (settings.jitter, partial(jitter, fit, settings.jitter, settings.jitter_sd, seed, workers)),
        "profile": (settings.profile, partial(profile, fit, settings.profile, workers)),
        "bootstrap": (
            settings.bootstrap,
            partial(bootstrap, fit, settings.bootstrap, settings.bootstrap_kind, seed, workers),
        ),
        "self_test": (settings.self_test, partial(self_test, fit, settings.self_test, seed, workers)),
    }
    if acceptance.other_starts is not None:
        starts = getattr(fit.model, "other_starts", 0)
        planned["other_starts"] = (starts, partial(acceptance.other_starts, fit, seed, workers))
    return {name: _finding(fit, name, job) for name, (wanted, job) in planned.items() if wanted}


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
    text = f"{diagnostic_label(name)}: {outcome.reason}"
    return Finding(checks=(Check(False, text, "This diagnostic has not tested the fit."),))


def diagnostic_label(name: str) -> str:
    return _LABELS.get(name, name.capitalize())
