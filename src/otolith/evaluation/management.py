"""From the settings to the procedure that sets each TAC."""

from collections.abc import Callable

import numpy as np

from otolith.advice import AdviceSettings
from otolith.advice.advice import refusal
from otolith.data import CATCH, Dataset, Stock
from otolith.diagnostics.finding import refits, succeeded
from otolith.errors import InputError, NotApplicableError
from otolith.evaluation import production_rule
from otolith.evaluation.conditioning import ratio, size_of
from otolith.evaluation.operating_model import World
from otolith.evaluation.procedures import ErrorInF, FromData, Procedure, Shortcut, UsersFunction
from otolith.evaluation.refits import AfterRefit, Refits
from otolith.evaluation.settings import EvaluationSettings
from otolith.models.base import Run
from otolith.reference_points.inputs import advice_error
from otolith.reference_points.long_term.noise import NO_ERROR
from otolith.reference_points.procedure import reference_points
from otolith.results import Fit, ProductionState
from otolith.workers.parallel import Workers

PEELS = 5


def chosen_procedure(
    fit: Fit,
    inner: Fit | Callable[[Dataset], float] | None,
    world: World,
    advice: AdviceSettings,
    settings: EvaluationSettings,
) -> tuple[Procedure, str]:
    """And a sentence on it."""
    assumed = "the TAC is taken" if settings.intermediate == "tac" else "F stays as it was"
    fallback = "kept" if settings.fallback == 1 else f"multiplied by {settings.fallback:g}"
    failure = f"After a failure the TAC is {fallback}."
    if isinstance(inner, Fit):
        adviser = _refits(inner, fit, world.first_year, advice, settings)
        how = f"Every year {inner.model.name} is refitted to simulated data, and its forecast assumes that {assumed}."
        return FromData(settings, world.first_year, adviser), f"{how} {failure}"
    if inner is not None:
        how = "Every year your function sets the TAC from simulated data."
        return FromData(settings, world.first_year, UsersFunction(inner)), f"{how} {failure}"
    exact = "observation" in settings.without
    if settings.shortcut == "f-error":
        error = NO_ERROR if exact else advice_error(advice)
        how = f"The shortcut puts an error on F: innovations of sd {error.f_cv:g}, autocorrelation {error.f_phi:g}."
        if isinstance(fit.terminal, ProductionState):
            how += " It follows the rule for stocks with ages, with no percentile of the catch."
        return ErrorInF(settings, error), how
    sd = 0.0 if exact else settings.error_sd
    if sd is None:
        sd = assessment_error(fit)
    how = (
        f"The shortcut sees the stock with an error of sd {sd:.2f} in logs and autocorrelation {settings.error_phi:g}, "
        f"and its forecast assumes that {assumed}."
    )
    if isinstance(fit.terminal, ProductionState):
        return Shortcut(settings, sd, production_rule.InShortcut.of(fit.terminal, advice)), how
    return Shortcut(settings, sd), how


def assessment_error(fit: Fit) -> float:
    """The larger of the last stock size's standard error and its typical revision in retrospect, in logs."""
    if isinstance(fit.terminal, ProductionState):  # its errors of scale last, and are in the replicates already
        return round(min(sd for name, sd in fit.terminal.observation_sd.items() if name != CATCH), 3)
    full = fit.trajectories[size_of(fit)]
    last = (full.last_year or 0) - full.first_year
    peeled = map(fit.data.peel, range(1, min(PEELS, len(full.years) // 3) + 1))
    peels = [peel.trajectories[size_of(fit)] for peel in succeeded(refits(fit, peeled, Workers(1), "peels")).values()]
    revisions = [np.log(peel.at(peel.last_year or 0) / full.at(peel.last_year or 0)) for peel in peels]
    typical = np.sqrt(np.nanmean(np.square(revisions))) if revisions else np.nan
    if np.isnan(sd := np.fmax(full.se[last] / full.estimate[last], typical)):
        raise InputError("Neither the fit nor its peels give the size of its error. Set evaluation.error_sd.")
    return round(float(sd), 3)


def _refits(inner: Fit, fit: Fit, first_year: int, advice: AdviceSettings, settings: EvaluationSettings) -> Refits:
    """A model that measures another kind of stock size has the rule put into its own terms."""
    if reason := refusal(inner):
        raise NotApplicableError(f"{inner.model.name} cannot be the assessment in the loop. {reason}")
    if inner.terminal is None:
        raise NotApplicableError(
            f"{inner.model.name} gives no catch advice, so it cannot be the assessment in the loop."
        )
    if isinstance(inner.data, Stock) and not isinstance(fit.data, Stock):
        raise NotApplicableError(
            f"{inner.model.name} needs data by age, which a {fit.model.name} operating model cannot give."
        )
    is_alike = type(inner.terminal) is type(fit.terminal)
    scale = (1.0, 1.0) if is_alike else (ratio(inner, fit, lambda _: "fbar"), ratio(inner, fit))
    tac_is_taken = settings.intermediate == "tac"
    if isinstance(inner.terminal, ProductionState):
        harvest = production_rule.AfterRefit(inner.terminal, advice, first_year, tac_is_taken, scale)
        return Refits(inner, harvest, scale[1], errors=True)
    curve, lag = None, 0
    if advice.recruitment == "model":
        own = reference_points(inner, advice)
        curve, lag = own.curve, own.lag
    quick = advice.replace(draws=settings.draws, years=2, f_noise=advice.f_noise and settings.draws > 0, scenarios={})
    has_state = inner.model.run(inner.data, Run(start=inner, errors=False)).terminal is not None
    errors = advice.base_year is not None or settings.draws > 0 or not has_state
    return Refits(inner, AfterRefit(quick, curve, lag, tac_is_taken, scale), scale[1], errors)
