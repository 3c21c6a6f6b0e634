"""The frameworks of advice, and the one table that chooses among them.

A framework is all that follows a fit for one kind of result. Nothing else in Otolith asks which kind a fit is.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from otolith.advice import Advice, AdviceSettings, by_age, by_delay_difference, by_production
from otolith.advice.advice import refusal
from otolith.advice.headline import above_the_record, require_the_aim_met
from otolith.advice.past_catches import reported_catches
from otolith.advice.prospects import Prospect, Transfer
from otolith.diagnostics import Check, DiagnosticsSettings, Finding
from otolith.diagnostics.acceptance import GENERAL, PRODUCTION, Acceptance
from otolith.diagnostics.assumptions import ASSUMPTIONS
from otolith.diagnostics.run import assumptions_finding, run_diagnostics
from otolith.diagnostics.searches import gather_evidence
from otolith.diagnostics.what_if import Refitter
from otolith.errors import NotApplicableError
from otolith.evaluation import refits
from otolith.evaluation.operating_models.base import OperatingModel
from otolith.evaluation.operating_models.by_age import AgeOperatingModel
from otolith.evaluation.operating_models.by_delay_difference import BiomassOperatingModel
from otolith.evaluation.operating_models.by_production import ProductionOperatingModel
from otolith.results import AgeState, BiomassState, Fit, ProductionState
from otolith.results.plausibility import judged
from otolith.settings import checked_seed, takes_settings
from otolith.workers.parallel import Workers


@dataclass(frozen=True)
class Framework:
    """What is done with one kind of fit.

    Attributes:
        advise: from a fit, the settings and a seed to its reference points, status and catch options.
        prospect: the same for a rival to another fit: its own catch, and the risk of that fit's.
        acceptance: the checks that such a fit must pass.
        operating_model: such a fit as the truth of a closed loop.
        after_refit: such a fit as the assessment inside one.
        figures: the names of the figures that come with its advice.
    """

    advise: Callable[[Fit, AdviceSettings, int], Advice]
    prospect: Callable[[Fit, AdviceSettings, int, Transfer], Prospect]
    acceptance: Acceptance
    operating_model: type[OperatingModel]
    after_refit: Callable[[Fit, OperatingModel], refits.AfterRefit]
    figures: tuple[str, ...]


FRAMEWORKS: dict[type, Framework] = {
    AgeState: Framework(
        advise=by_age.advise,
        prospect=by_age.prospect,
        acceptance=GENERAL,
        operating_model=AgeOperatingModel,
        after_refit=refits.after_refit_by_age,
        figures=("forecast_fans", "kobe", "equilibrium", "long_term", "blim_pairs", "stock_recruit"),
    ),
    BiomassState: Framework(
        advise=by_delay_difference.advise,
        prospect=by_delay_difference.prospect,
        acceptance=GENERAL,
        operating_model=BiomassOperatingModel,
        after_refit=refits.after_refit_by_delay_difference,
        figures=("forecast_fans", "kobe", "equilibrium"),
    ),
    ProductionState: Framework(
        advise=by_production.advise,
        prospect=by_production.prospect,
        acceptance=PRODUCTION,
        operating_model=ProductionOperatingModel,
        after_refit=refits.PercentileRuleAfterRefit,
        figures=("forecast_fans",),
    ),
}
"""By the type of a fit's terminal state."""


def framework_of(fit: Fit) -> Framework:
    """The fit's framework, or a `NotApplicableError` that says why it can give no advice."""
    if type(fit.terminal) in FRAMEWORKS:
        return FRAMEWORKS[type(fit.terminal)]
    if "fbar" not in fit.trajectories:
        raise NotApplicableError("The model does not estimate F and biomass.")
    if "ssb" not in fit.trajectories:
        raise NotApplicableError("There is no estimate of SSB; the data need weights and maturity.")
    raise NotApplicableError("The fit has no usable estimate of every age in the last year, to start a forecast from.")


def acceptance_of(fit: Fit) -> Acceptance:
    """A fit that gives no advice is still checked."""
    framework = FRAMEWORKS.get(type(fit.terminal))
    if framework is None:
        return GENERAL
    return framework.acceptance


@takes_settings(AdviceSettings)
def advise(fit: Fit, *, seed: int = 0, **settings: Any) -> Advice:
    """Advice from any fit that estimates F and biomass. `settings` are those of the `advice` section.

    Raises:
        InputError: saying why, if the fit cannot support advice.
    """
    return give_advice(fit, AdviceSettings(**settings), checked_seed(seed))


def give_advice(fit: Fit, settings: AdviceSettings, seed: int) -> Advice:
    """The advice, whose headline gives the cautions that need no refit."""
    if reason := refusal(judged(fit)):
        raise NotApplicableError(reason)
    framework = framework_of(fit)
    with np.errstate(all="ignore"):
        advice = framework.advise(fit, settings, seed)
    require_the_aim_met(advice)
    return with_checks(advice, fit, framework.acceptance.of_the_estimates(fit))


def with_checks(advice: Advice, fit: Fit, checks: Sequence[Check]) -> Advice:
    """The advice, with a headline that gives the cautions among these checks, and says if its catch is a record."""
    record_catch = above_the_record(advice, reported_catches(fit))
    return advice.with_cautions(record_catch + acceptance_of(fit).cautions(fit, checks))


@takes_settings(DiagnosticsSettings)
def diagnose(
    fit: Fit, *, seed: int = 0, jobs: int | None = None, scheduler: str | None = None, **settings: Any
) -> dict[str, Finding]:
    """Run diagnostics on any fit. `settings` are those of the `diagnostics` section, such as `peels=3, jitter=20`.

    Returns:
        By name, each diagnostic's `values`, `checks` and `tables`, or in `skipped` the reason it does not apply.
    """
    chosen = DiagnosticsSettings(**settings)
    with Workers(jobs, scheduler) as workers:
        findings = run_diagnostics(fit, acceptance_of(fit), chosen, checked_seed(seed), workers)
        if chosen.assumptions:
            findings[ASSUMPTIONS] = assumptions_finding(fit, partial(gather_evidence, Refitter.of(fit), workers))
    return findings
