"""What an evaluation assumed, and what the user should know before it runs."""

from otolith.data import Stock
from otolith.evaluation.operating_model import World
from otolith.evaluation.settings import EvaluationSettings
from otolith.results import Fit
from otolith.results.formatting import amount


def hypotheses(settings: EvaluationSettings, blim: float, true_blim: float, unit: str) -> list[str]:
    notes = []
    if settings.true_m != 1:
        notes.append(
            f"The truth is refitted with {settings.true_m:g} times the assessment's M. "
            f"On its scale, the Blim of {amount(blim, unit)} is {amount(true_blim, unit)}."
        )
    if settings.future_m != 1:
        notes.append(f"M changes by a factor of {settings.future_m:g}, unknown to the assessment.")
    if settings.recruitment_multiplier != 1:
        notes.append(f"Future recruitment, or production, is multiplied by {settings.recruitment_multiplier:g}.")
    if settings.recruitment_years:
        notes.append("Recruitment is as from the spawning of {}-{}.".format(*settings.recruitment_years))
    if settings.unreported:
        notes.append(f"A further {settings.unreported:g}% of the catch is removed and not reported.")
    if settings.without:
        notes.append(f"These sources of chance are off: {', '.join(settings.without)}.")
    return notes


def intermediate_year(world: World, catch: float) -> str:
    tac = amount(catch, world.fit.units["catch"])
    return f"{world.first_year} is the intermediate year. Every replicate has a TAC of {tac} in it."


def series(world: World) -> list[str]:
    """Which data go on. The catch of a model that does not fit it has no error."""
    surveys = [survey.name for survey in world.fit.data.surveys]
    continued = [name for name in surveys if name in world.samplers]
    stopped = [name for name in surveys if name not in world.samplers]
    catches = [sampler for name, sampler in world.samplers.items() if name not in surveys]
    error = "with" if any(sampler.sd.any() for sampler in catches) else "without"
    notes = [f"The catch is recorded {error} error. Indices that go on: {', '.join(continued) or 'none'}."]
    if stopped:
        notes.append(f"Indices that have ended, or that the operating model has not fitted: {', '.join(stopped)}.")
    return notes


def unused(settings: EvaluationSettings, *, is_shortcut: bool, is_users: bool) -> list[str]:
    """A warning for each reason that settings which were changed have no effect."""
    idle = {}
    if is_users:
        idle["your function sets the catch"] = ["f", "btrigger", "blim_cut", "intermediate", "lift_limits"]
    if not is_shortcut:
        idle["there is no shortcut"] = ["shortcut", "error_sd", "error_phi"]
    elif settings.shortcut == "f-error":
        idle["the f-error shortcut takes its errors from the advice"] = ["error_sd", "error_phi", "intermediate"]
    elif "observation" in settings.without:
        idle["observation error is off"] = ["error_sd", "error_phi"]
    if is_shortcut:
        idle["a shortcut never fails"] = ["fallback"]
    if is_shortcut or is_users:
        idle["no model is refitted"] = ["draws"]
    if settings.tac_limits is None:
        idle["there are no tac_limits"] = ["lift_limits"]
    changed, notes = settings.model_dump(exclude_defaults=True), []
    for reason, names in idle.items():
        if listed := ", ".join(f"evaluation.{name}" for name in names if name in changed):
            notes.append(f"Not used, since {reason}: {listed}.")
    return notes


def warnings(fit: Fit, settings: EvaluationSettings, provisional: bool, blim: float) -> list[str]:
    warnings = []
    if provisional:
        level = amount(blim, fit.units["catch"])
        warnings.append(f"Blim ({level}) is provisional, and so is every risk. Set advice.blim to an agreed value.")
    data = fit.data
    if settings.f and isinstance(data, Stock) and data.fbar_ages and not data.stated_fbar_ages:
        warnings.append(
            "F is the mean over ages {}-{}, which were guessed. Set data.fbar_ages.".format(*data.fbar_ages)
        )
    if settings.without:
        warnings.append("Some sources of chance are off, so the risks are too low.")
    return warnings
