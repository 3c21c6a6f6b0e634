"""What an evaluation assumed, and what its user should know before it runs."""

from otolith.advice.advice import RULE
from otolith.data import Stock
from otolith.evaluation.operating_models.base import OperatingModel
from otolith.evaluation.settings import EvaluationSettings
from otolith.results.formatting import amount


def hypotheses(model: OperatingModel) -> list[str]:
    """A sentence on each way in which the truth is not what the assessment takes it to be."""
    settings = model.settings
    unit = model.fit.units["catch"]
    notes = []
    if settings.true_m != 1:
        notes.append(
            f"The truth is refitted with {settings.true_m:g} times the assessment's M. "
            f"On its scale, the Blim of {amount(model.advice.point('blim'), unit)} is {amount(model.blim, unit)}."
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


def intermediate_year(model: OperatingModel) -> str:
    tac = amount(model.first_catch, model.fit.units["catch"])
    sentence = f"{model.first_year} is the intermediate year. Every replicate has a TAC of {tac} in it."
    advised = model.advice.advised
    if advised is not None and advised.year == model.first_year:
        sentence += " The advice is for that year itself, but the loop allows a year between the data and each TAC."
    return sentence


def series(model: OperatingModel) -> list[str]:
    """Which data go on. The catch of a model that does not fit it has no error."""
    surveys = [survey.name for survey in model.fit.data.surveys]
    continued = [name for name in surveys if name in model.samplers]
    stopped = [name for name in surveys if name not in model.samplers]
    catches = [sampler for name, sampler in model.samplers.items() if name not in surveys]
    with_or_without = "with" if any(sampler.sd.any() for sampler in catches) else "without"
    notes = [f"The catch is recorded {with_or_without} error. Indices that go on: {', '.join(continued) or 'none'}."]
    if stopped:
        notes.append(f"Indices that have ended, or that the operating model has not fitted: {', '.join(stopped)}.")
    return notes


def unused(settings: EvaluationSettings, *, is_shortcut: bool, is_users: bool) -> list[str]:
    """A warning for each reason that settings which were changed have no effect."""
    idle_because = {}
    if is_users:
        idle_because["your function sets the catch"] = ["f", "btrigger", "blim_cut", "intermediate", "lift_limits"]
    if not is_shortcut:
        idle_because["there is no shortcut"] = ["shortcut", "error_sd", "error_phi"]
    elif settings.shortcut == "f-error":
        idle_because["the f-error shortcut takes its errors from the advice"] = [
            "error_sd",
            "error_phi",
            "intermediate",
        ]
    elif "observation" in settings.without:
        idle_because["observation error is off"] = ["error_sd", "error_phi"]
    if is_shortcut:
        idle_because["a shortcut never fails"] = ["fallback"]
    if is_shortcut or is_users:
        idle_because["no model is refitted"] = ["draws"]
    if settings.tac_limits is None:
        idle_because["there are no tac_limits"] = ["lift_limits"]
    changed = settings.model_dump(exclude_defaults=True)
    notes = []
    for reason, names in idle_because.items():
        idle = [f"evaluation.{name}" for name in names if name in changed]
        if idle:
            notes.append(f"Not used, since {reason}: {', '.join(idle)}.")
    return notes


def warnings(model: OperatingModel) -> list[str]:
    notes = []
    if model.has_provisional_blim:
        notes.append("Every risk is provisional, as Blim is.")
    advice_settings = model.advice_settings
    if RULE in advice_settings.scenarios and advice_settings.own_rule is None:
        notes.append(
            f"The advice follows your scenario {RULE}, which is not one F with a trigger, so the loop cannot repeat "
            "it. What is tested is the usual harvest rule."
        )
    if advice_settings.production.year not in (None, model.first_year + 1):
        notes.append(f"advice.production.year is not used: the loop's first TAC is for {model.first_year + 1}.")
    data = model.assessed.data
    if model.settings.f and isinstance(data, Stock) and data.fbar_ages and not data.stated_fbar_ages:
        first_age, last_age = data.fbar_ages
        notes.append(f"F is the mean over ages {first_age}-{last_age}, which were guessed. Set data.fbar_ages.")
    if model.settings.without:
        notes.append("Some sources of chance are off, so the risks are too low.")
    return notes
