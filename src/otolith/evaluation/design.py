"""From a fit and the settings to an operating model, a procedure and a grid of rules."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from otolith.advice import AdviceSettings
from otolith.advice.advice import ANOTHER_SCALE, checked_points, dynamics_of, on_another_scale
from otolith.advice.forecast import Forecast
from otolith.advice.settings import Target
from otolith.data import Dataset
from otolith.errors import InputError
from otolith.evaluation import production_rule, statements
from otolith.evaluation.conditioning import operating_model, ratio
from otolith.evaluation.hypotheses import with_true_m
from otolith.evaluation.loop import Loop
from otolith.evaluation.management import chosen_procedure
from otolith.evaluation.operating_model import World
from otolith.evaluation.procedures import Rule
from otolith.evaluation.settings import EvaluationSettings
from otolith.projection.population import median
from otolith.reference_points.points import ReferencePoints
from otolith.results import Fit, ProductionState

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


class _Start(NamedTuple):
    """The real advice's rule, and its catch in the intermediate year."""

    f: float
    btrigger: float
    blim: float
    catch: float
    reference: ReferencePoints | None


def design(
    fit: Fit,
    inner: Fit | Callable[[Dataset], float] | None,
    advice: AdviceSettings,
    settings: EvaluationSettings,
    seed: int,
) -> Design:
    """`inner` is the procedure's model as fitted to the real data, or a user's function; None is the shortcut."""
    asked_year, advice = advice.intermediate_year, advice.replace(intermediate_year=None)
    start = _starting_point(fit, advice)
    truth = with_true_m(fit, settings)
    true_blim = start.blim * ratio(truth, fit)
    world, replicates = operating_model(truth, fit, start.reference, true_blim, advice, settings)
    procedure, how = chosen_procedure(fit, inner, world, advice, settings)
    loop = Loop(replicates, procedure, settings, start.catch, advice.previous_tac or start.catch, seed)
    rules = [Rule(np.nan, np.nan, start.blim)] if callable(inner) else _grid(start, settings, is_quick=inner is None)
    provisional = start.reference is not None and "blim" not in start.reference.agreed

    description = [*world.description, *statements.hypotheses(settings, start.blim, true_blim, fit.units["catch"])]
    description += [statements.intermediate_year(world, start.catch), how]
    if inner is not None:
        description += statements.series(world)
    warnings = statements.warnings(fit, settings, provisional, start.blim)
    warnings += statements.unused(settings, is_shortcut=inner is None, is_users=callable(inner))
    if asked_year not in (None, world.first_year):
        warnings.append(f"advice.intermediate_year is not used: the loop starts in {world.first_year}.")
    if start.reference is not None and on_another_scale(fit, start.reference):
        provisional, warnings = True, [*warnings, ANOTHER_SCALE]
    return Design(world, loop, rules, true_blim, provisional, description, [*warnings, *world.warnings])


def _starting_point(fit: Fit, advice: AdviceSettings) -> _Start:
    if isinstance(fit.terminal, ProductionState):
        return _Start(*production_rule.starting_values(fit.terminal, advice), reference=None)
    reference = checked_points(fit, advice)
    f, btrigger, blim = (reference.points[name].estimate for name in (reference.target, "btrigger", "blim"))
    dynamics = dynamics_of(fit, advice, np.random.default_rng(0), reference.curve, reference.lag)
    forecast = Forecast(dynamics, advice.intermediate or Target(f_multiplier=1.0))
    return _Start(f, btrigger, blim, median(forecast.intermediate.years[forecast.year - 1]["catch"]), reference)


def _grid(start: _Start, settings: EvaluationSettings, *, is_quick: bool) -> list[Rule]:
    """Unless the settings give others: the advice's own rule, and if the procedure is quick its neighbours."""
    if not (settings.f or start.f > 0):
        raise InputError("No target F could be found. Give evaluation.f or advice.fmsy.")
    f_multiples, trigger_multiples = (F_MULTIPLES, TRIGGER_MULTIPLES) if is_quick else ((1.0,), (1.0,))
    rates = settings.f or [float(f"{start.f * multiple:.3g}") for multiple in f_multiples]
    triggers = settings.btrigger or [float(f"{start.btrigger * multiple:.4g}") for multiple in trigger_multiples]
    rules = []
    for f, trigger in product(sorted(set(rates)), sorted(set(triggers))):
        is_cut = settings.blim_cut and trigger > 0
        rules.append(Rule(f, trigger, start.blim if is_cut else 0.0))
    return rules
