"""The design of an evaluation: an operating model, a procedure and a grid of rules."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from otolith.data import Dataset
from otolith.errors import InputError
from otolith.evaluation import statements
from otolith.evaluation.loop import Loop
from otolith.evaluation.operating_models.base import OperatingModel
from otolith.evaluation.procedures import ErrorInF, FromData, Procedure, Shortcut, UsersFunction
from otolith.evaluation.refits import Refits
from otolith.evaluation.rival_truths import Truths
from otolith.projection.harvest_rule import HarvestRule
from otolith.reference_points.inputs import advice_error
from otolith.reference_points.long_term.noise import NO_ERROR

F_MULTIPLES = (0.6, 0.8, 1.0, 1.2, 1.4)
TRIGGER_MULTIPLES = (1.0, 1.25, 1.5, 2.0)
"""Of the advice's own values, for the default grid of a shortcut."""
_ALL_FIGURES = 12

Assessor = Refits | Callable[[Dataset], float] | None
"""What sets each TAC: a model that is refitted, a user's function from the data to a catch, or else a shortcut."""


@dataclass(frozen=True)
class Design:
    """The loop, the rules to run it under, and in sentences what it assumes and what its user should know."""

    loop: Loop
    rules: list[HarvestRule]
    description: list[str]
    warnings: list[str]

    @property
    def model(self) -> OperatingModel:
        return self.loop.model

    def among(self, truths: Truths, warnings: list[str]) -> "Design":
        """The same design, with its replicates drawn from these rivals."""
        description = [*self.description, *truths.description()]
        return Design(replace(self.loop, truths=truths), self.rules, description, [*self.warnings, *warnings])


class _Described(NamedTuple):
    """A procedure, and a sentence that says what it does."""

    procedure: Procedure
    sentence: str


def design(model: OperatingModel, assessor: Assessor, seed: int) -> Design:
    settings = model.settings
    is_shortcut = assessor is None
    is_users = not (is_shortcut or isinstance(assessor, Refits))
    procedure, how = _shortcut(model) if assessor is None else _from_data(model, assessor)
    if is_users:
        rules = [HarvestRule(np.nan, np.nan)]
    else:
        rules = _grid(model, with_neighbours=is_shortcut)  # each rule of a full assessment takes minutes

    description = [*model.description(), *statements.hypotheses(model), statements.intermediate_year(model), how]
    if not is_shortcut:
        description += statements.series(model)
    warnings = [*model.advice.warnings, *model.advice.cautions, *statements.warnings(model)]
    warnings += statements.unused(settings, is_shortcut=is_shortcut, is_users=is_users)
    return Design(Loop(model, procedure, settings, seed), rules, description, [*warnings, *model.warnings()])


def _intermediate_assumption(model: OperatingModel) -> str:
    assumed = "the TAC is taken" if model.settings.intermediate == "tac" else "F stays as it was"
    return f"its forecast assumes that {assumed}"


def _shortcut(model: OperatingModel) -> _Described:
    settings = model.settings
    is_exact = "observation" in settings.without
    if settings.shortcut == "f-error":
        error = NO_ERROR if is_exact else advice_error(model.advice_settings)
        how = f"The shortcut puts an error on F: innovations of sd {error.f_cv:g}, autocorrelation {error.f_phi:g}."
        return _Described(ErrorInF(error), how)
    sd = 0.0 if is_exact else settings.error_sd
    if sd is None:
        sd = model.assessment_error()
    how = (
        f"The shortcut sees the stock with an error of sd {sd:.2f} in logs and autocorrelation {settings.error_phi:g}, "
        f"and {_intermediate_assumption(model)}."
    )
    return _Described(Shortcut(sd), how)


def _from_data(model: OperatingModel, assessor: Refits | Callable[[Dataset], float]) -> _Described:
    fallback = model.settings.fallback
    after_failure = "After a failure the TAC is " + ("kept." if fallback == 1 else f"multiplied by {fallback:g}.")
    if isinstance(assessor, Refits):
        name = assessor.first.model.name
        how = f"Every year {name} is refitted to simulated data, and {_intermediate_assumption(model)}."
        return _Described(FromData(assessor), f"{how} {after_failure}")
    how = "Every year your function sets the TAC from simulated data."
    return _Described(FromData(UsersFunction(assessor)), f"{how} {after_failure}")


def _grid(model: OperatingModel, *, with_neighbours: bool) -> list[HarvestRule]:
    """The advice's own rule at each target F and Btrigger of the settings, or else at and near its own."""
    settings = model.settings
    advised = model.advice.rule
    assert advised is not None
    if not (settings.f or advised.f > 0):
        raise InputError("No target F could be found. Give evaluation.f or advice.fmsy.")
    f_multiples = F_MULTIPLES if with_neighbours else (1.0,)
    trigger_multiples = TRIGGER_MULTIPLES if with_neighbours else (1.0,)
    # A point that was estimated is rounded, as it would be before it was agreed. An agreed one is tested as it is.
    is_own_rule = model.advice_settings.own_rule is not None
    f_figures = _ALL_FIGURES if is_own_rule or "fmsy" in model.advice.agreed else 3
    trigger_figures = _ALL_FIGURES if is_own_rule or "btrigger" in model.advice.agreed else 4
    rates = settings.f or [_rounded(advised.f * multiple, f_figures) for multiple in f_multiples]
    triggers = settings.btrigger or [_rounded(advised.btrigger * each, trigger_figures) for each in trigger_multiples]
    rules = []
    for f, btrigger in product(sorted(set(rates)), sorted(set(triggers))):
        blim = advised.blim
        asks_for_constant_f = btrigger == 0 and advised.btrigger > 0
        if asks_for_constant_f or not settings.blim_cut:
            blim = 0.0
        if advised.below_blim == "close":  # above its trigger a rule is always open
            blim = min(blim, btrigger)
        rules.append(replace(advised, f=f, btrigger=btrigger, blim=blim))
    return rules


def _rounded(value: float, figures: int) -> float:
    return float(f"{value:.{figures}g}")
