"""From a fit and the settings to an operating model, a procedure and a grid of rules."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from otolith.advice import AdviceSettings
from otolith.advice.advice import checked_points, dynamics_of
from otolith.advice.dynamics import median
from otolith.advice.forecast import Forecast
from otolith.advice.settings import Target
from otolith.data import Dataset
from otolith.errors import InputError
from otolith.evaluation import production_rule, statements
from otolith.evaluation.conditioning import operating_model, ratio
from otolith.evaluation.hypotheses import with_true_m
from otolith.evaluation.loop import Loop
from otolith.evaluation.management import chosen_procedure
from otolith.evaluation.procedures import Rule
from otolith.evaluation.settings import EvaluationSettings
from otolith.evaluation.world import World
from otolith.results import Fit, ProductionState
from otolith.results.formatting import figure

F_MULTIPLES = (0.6, 0.8, 1.0, 1.2, 1.4)
TRIGGER_MULTIPLES = (1.0, 1.25, 1.5, 2.0)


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
    world, replicates = operating_model(truth, fit, reference, true_blim, advice, settings)
    procedure, how = chosen_procedure(fit, inner, world, advice, settings)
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
        [*world.description, *statements.hypotheses(settings, blim, true_blim), first, how],
        statements.warnings(fit, settings, provisional, blim, callable(inner)),
    )
