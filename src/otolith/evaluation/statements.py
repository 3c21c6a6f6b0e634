"""What an evaluation assumed, and what the user should know before it runs."""

from otolith.data import Stock
from otolith.evaluation.settings import EvaluationSettings
from otolith.results import Fit
from otolith.results.formatting import figure


def hypotheses(settings: EvaluationSettings, blim: float, true_blim: float) -> list[str]:
    notes = []
    if settings.true_m != 1:
        notes.append(
            f"The truth is refitted with {settings.true_m:g} times the assessment's M. "
            f"On its scale, the Blim of {figure(blim)} is {figure(true_blim)}."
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


def warnings(fit: Fit, settings: EvaluationSettings, provisional: bool, blim: float, is_users: bool) -> list[str]:
    warnings = []
    if provisional:
        warnings.append(
            f"Blim ({figure(blim)}) is provisional, and so is every risk. Set advice.blim to an agreed value."
        )
    data = fit.data
    if settings.f and isinstance(data, Stock) and data.fbar_ages and not data.stated_fbar_ages:
        warnings.append(
            "F is the mean over ages {}-{}, which were guessed. Set data.fbar_ages.".format(*data.fbar_ages)
        )
    if is_users and (settings.f or settings.btrigger):
        warnings.append("Your function sets the catch, so evaluation.f and evaluation.btrigger are not used.")
    if settings.without:
        warnings.append("Some sources of chance are off, so the risks are too low.")
    return warnings
