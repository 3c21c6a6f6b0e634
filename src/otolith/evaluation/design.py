"""From a fit and the settings to an operating model, a procedure and a grid of rules."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from otolith.advice import AdviceSettings
from otolith.advice.advice import checked_points, dynamics_of, refusal
from otolith.advice.dynamics import median
from otolith.advice.forecast import Forecast
from otolith.advice.long_term.noise import NO_ERROR
from otolith.advice.points import ReferencePoints
from otolith.advice.reference.inputs import advice_error
from otolith.advice.reference_points import reference_points
from otolith.advice.settings import Target
from otolith.data import CATCH, Dataset, Stock
from otolith.diagnostics.finding import refits, succeeded
from otolith.errors import InputError, NotApplicableError
from otolith.evaluation import production_rule
from otolith.evaluation.age_truth import AgeTruth
from otolith.evaluation.age_world import AgeWorld
from otolith.evaluation.biomass_world import BiomassTruth, BiomassWorld
from otolith.evaluation.hypotheses import with_true_m
from otolith.evaluation.loop import Loop
from otolith.evaluation.procedures import ErrorInF, FromData, Procedure, Rule, Shortcut, UsersFunction
from otolith.evaluation.production_world import ProductionTruth, ProductionWorld
from otolith.evaluation.refits import AfterRefit, Refits
from otolith.evaluation.settings import EvaluationSettings
from otolith.evaluation.world import Chance, Truth, World
from otolith.models.base import Run
from otolith.numerics.parallel import Workers
from otolith.results import AgeState, BiomassState, Fit, ProductionState
from otolith.results.formatting import figure

F_MULTIPLES = (0.6, 0.8, 1.0, 1.2, 1.4)
TRIGGER_MULTIPLES = (1.0, 1.25, 1.5, 2.0)
PEELS = 5


@dataclass(frozen=True)
class Design:
    """`blim` is on the truth's scale. The rules' own Blim is on the assessment's."""

    world: World
    loop: Loop
    rules: list[Rule]
    blim: float
    provisional: bool
    description: list[str]
    warnings: list[str]


def size_of(fit: Fit) -> str:
    return fit.size_quantity or ""


def ratio(one: Fit, other: Fit, of: Callable[[Fit], str] = size_of) -> float:
    """The geometric mean of one fit's stock size, or other quantity, over the other's."""
    path = one.trajectories[of(one)]
    ratios = path.estimate / other.trajectories[of(other)].on(path.years)
    return float(np.exp(np.log(ratios[(ratios > 0) & np.isfinite(ratios)]).mean()))


def design(
    fit: Fit,
    inner: Fit | Callable[[Dataset], float] | None,
    advice: AdviceSettings,
    settings: EvaluationSettings,
    seed: int,
) -> Design:
    """`inner` is the procedure's model as fitted to the real data, or a user's function; None is the shortcut."""
    if isinstance(fit.terminal, ProductionState):
        reference, (target, btrigger, blim, first_catch) = None, production_rule.starting_values(fit.terminal, advice)
    else:
        reference = checked_points(fit, advice)
        target, btrigger, blim = (reference.points[name].estimate for name in (reference.target, "btrigger", "blim"))
        dynamics = dynamics_of(fit, advice, np.random.default_rng(0), reference.curve, reference.lag)
        forecast = Forecast(dynamics, advice.intermediate or Target(f_multiplier=1.0))
        first_catch = median(forecast.intermediate.years[forecast.year - 1]["catch"])
    truth = with_true_m(fit, settings)
    true_blim = blim * ratio(truth, fit)
    world, replicates = _world(truth, fit, reference, true_blim, advice, settings)
    procedure, how = _procedure(fit, inner, world, advice, settings)
    loop = Loop(replicates, procedure, settings, first_catch, advice.previous_tac or first_catch, seed)

    is_quick = inner is None
    if not (settings.f or target > 0 or callable(inner)):
        raise InputError("No target F could be found. Give evaluation.f or advice.fmsy.")
    rates = settings.f or [float(f"{target * k:.3g}") for k in (F_MULTIPLES if is_quick else (1.0,))]
    triggers = settings.btrigger or [float(f"{btrigger * k:.4g}") for k in (TRIGGER_MULTIPLES if is_quick else (1.0,))]
    cut = blim if settings.blim_cut else 0.0
    rules = [
        Rule(f, trigger, cut if trigger else 0.0) for f, trigger in product(sorted(set(rates)), sorted(set(triggers)))
    ]
    provisional = reference is not None and "blim" not in reference.agreed
    first = f"{world.first_year} is the intermediate year, with a catch of {figure(first_catch)} in every replicate."
    return Design(
        world,
        loop,
        [Rule(np.nan, np.nan, blim)] if callable(inner) else rules,
        true_blim,
        provisional,
        [*world.description, *_hypotheses(settings, blim, true_blim), first, how],
        _warnings(fit, settings, provisional, blim, callable(inner)),
    )


def _world(
    truth: Fit,
    fit: Fit,
    reference: ReferencePoints | None,
    blim: float,
    advice: AdviceSettings,
    settings: EvaluationSettings,
) -> tuple[World, Callable[[Chance], Truth]]:
    if isinstance(truth.terminal, AgeState) and reference is not None:
        if truth is not fit or settings.recruitment_years:
            changes: dict[str, object] = dict.fromkeys(advice.agreed) | {"blim": blim}
            changes["stock_recruit_years"] = settings.recruitment_years or advice.stock_recruit_years
            reference = reference_points(truth, advice.replace(**changes))
        aged = AgeWorld(truth, fit, reference, advice, settings)
        return aged, partial(AgeTruth, aged)
    if settings.recruitment_years:
        raise InputError("evaluation.recruitment_years needs a model with ages. Use recruitment_multiplier.")
    if isinstance(truth.terminal, BiomassState):
        delayed = BiomassWorld(truth, fit, settings)
        return delayed, partial(BiomassTruth, delayed)
    produced = ProductionWorld(truth, settings)
    return produced, partial(ProductionTruth, produced)


def _procedure(
    fit: Fit,
    inner: Fit | Callable[[Dataset], float] | None,
    world: World,
    advice: AdviceSettings,
    settings: EvaluationSettings,
) -> tuple[Procedure, str]:
    """And a sentence on it."""
    assumed = "the TAC is taken" if settings.intermediate == "tac" else "F stays as it was"
    failure = (
        f"After a failure the TAC is {'kept' if settings.fallback == 1 else f'multiplied by {settings.fallback:g}'}."
    )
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
        return ErrorInF(settings, error), how
    sd = 0.0 if exact else assessment_error(fit) if settings.error_sd is None else settings.error_sd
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
    quick = advice.replace(draws=0, years=2, f_noise=False, scenarios={})
    has_state = inner.model.run(inner.data, Run(start=inner, errors=False)).terminal is not None
    errors = advice.base_year is not None or not has_state
    return Refits(inner, AfterRefit(quick, curve, lag, tac_is_taken, scale), scale[1], errors)


def _hypotheses(settings: EvaluationSettings, blim: float, true_blim: float) -> list[str]:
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


def _warnings(fit: Fit, settings: EvaluationSettings, provisional: bool, blim: float, is_users: bool) -> list[str]:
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
