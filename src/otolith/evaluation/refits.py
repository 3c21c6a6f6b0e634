"""A real assessment inside the loop: the model is refitted, and followed by the real forecast and rule."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from otolith.advice import AdviceSettings, by_age, by_delay_difference
from otolith.advice.by_production import checked_rule
from otolith.advice.msy_rule import ForecastSetup, forecast_of
from otolith.advice.percentile_rule import PercentileRule, decision_at
from otolith.advice.production_start import stock_at_start, terminal_of
from otolith.data import Dataset
from otolith.errors import NotApplicableError
from otolith.evaluation.operating_models.base import OperatingModel, size_of
from otolith.evaluation.procedures import Advised, Adviser
from otolith.models.base import Run
from otolith.projection.delta_method import values_of
from otolith.projection.draws import median
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.targets import HIGHEST_F, STATUS_QUO, Target
from otolith.reference_points.points import ReferencePoints
from otolith.results import Fit
from otolith.results.plausibility import judged

TOLERANCE = 1e-3
"""In the negative log likelihood. It leaves the parameters within a twentieth of a standard error."""


class AfterRefit(Protocol):
    """One framework's step from a refit to a catch."""

    needs_errors: bool
    """Whether each refit must work out its standard errors."""

    def advise(self, fit: Fit, rule: HarvestRule, intermediate: Target, years_on: int) -> Advised:
        """The catch from the assessment that is made this many years after the real one."""


class MsyRuleAfterRefit:
    """ICES's rule for category 1. `setup` makes the forecast's population from a fit and the settings."""

    def __init__(self, first: Fit, model: OperatingModel, setup: Callable[[Fit, AdviceSettings], ForecastSetup]):
        self.setup = setup
        advice = model.advice_settings
        draws = model.settings.draws
        self.settings = advice.replace(draws=draws, years=2, f_noise=advice.f_noise and draws > 0, scenarios={})
        # Some models give their last year's state only together with its errors.
        has_state_without_errors = first.model.run(first.data, Run(start=first, errors=False)).terminal is not None
        self.needs_errors = draws > 0 or advice.base_year is not None or not has_state_without_errors

    def advise(self, fit: Fit, rule: HarvestRule, intermediate: Target, years_on: int) -> Advised:
        forecast = forecast_of(self.setup(fit, moved_on(self.settings, years_on)), intermediate)
        # The grid gives the rule's points, but its shape is that of this framework.
        rule = HarvestRule(min(rule.f, HIGHEST_F), rule.btrigger, rule.blim)
        fished = forecast.decision.under(rule)
        return Advised(fished.median_catch, is_low=median(fished.f) < rule.f)


@dataclass(frozen=True)
class _AgeSetup:
    """Any stock-recruit curve stays that of the real assessment, as reference points do between benchmarks."""

    reference: ReferencePoints | None

    def __call__(self, fit: Fit, settings: AdviceSettings) -> ForecastSetup:
        return by_age.AgeForecast(fit, settings, 0, self.reference)


def after_refit_by_age(first: Fit, model: OperatingModel) -> AfterRefit:
    reference = None
    if model.advice_settings.recruitment == "model":
        reference = by_age.points(first, model.advice_settings)
    return MsyRuleAfterRefit(first, model, _AgeSetup(reference))


def _delay_difference_setup(fit: Fit, settings: AdviceSettings) -> ForecastSetup:
    return by_delay_difference.BiomassForecast(fit, settings, 0)


def after_refit_by_delay_difference(first: Fit, model: OperatingModel) -> AfterRefit:
    return MsyRuleAfterRefit(first, model, _delay_difference_setup)


def moved_on(settings: AdviceSettings, years: int) -> AdviceSettings:
    """The settings that name years, as a working group would update them."""
    changes: dict[str, object] = {}
    for name in ("forecast_biology", "forecast_selectivity", "recruitment_years"):
        span = getattr(settings, name)
        if isinstance(span, tuple):
            changes[name] = (span[0] + years, span[1] + years)
    if settings.base_year is not None:
        changes["base_year"] = settings.base_year + years
    return settings.model_copy(update=changes)


class PercentileRuleAfterRefit:
    """ICES's rule for category 2. A production model's scale moves with each refit, and its points move with it."""

    needs_errors = True

    def __init__(self, first: Fit, model: OperatingModel) -> None:
        self.percentile_rule = PercentileRule(model.advice_settings)
        self.first_points = values_of(terminal_of(first)).points
        self.shape = model.advice_settings.own_rule or checked_rule(first, self.percentile_rule)
        self.first_year = model.first_year

    def advise(self, fit: Fit, rule: HarvestRule, intermediate: Target, years_on: int) -> Advised:
        terminal = terminal_of(fit)
        points = values_of(terminal).points
        if not (min(points.bmsy, points.fmsy) > 0 and np.isfinite(terminal.covariance).all()):
            raise NotApplicableError("The refit has no MSY points, or no standard errors.")
        # The grid gives the rule's points, but its shape is that of this framework.
        rule = replace(self.shape, f=rule.f, btrigger=rule.btrigger, blim=rule.blim)
        rule = rule.rescaled(points.fmsy / self.first_points.fmsy, points.bmsy / self.first_points.bmsy)
        year = self.first_year + years_on + 1
        # A TAC is set before the stock is known, and may be more than the refit's stock can give.
        most = decision_at(terminal, year - 1, 0.0).meeting(intermediate)
        if most.departure.is_a_miss:
            intermediate = Target(f=min(float(most.f[0]), HIGHEST_F))
        state = stock_at_start(fit, intermediate, year, self.percentile_rule.settings).state
        applied = self.percentile_rule.applied(rule, state)
        return Advised(self.percentile_rule.advised_catch(applied), is_low=applied.share < 1)


@dataclass(frozen=True)
class Refits:
    """Makes advisers that refit a model every year.

    Attributes:
        first: the model's fit to the real data.
        f_scale, size_scale: its F and stock size over the operating model's, if they measure different things.
        tac_is_taken: whether each forecast assumes the TAC in its intermediate year, and not the latest F.
    """

    first: Fit
    after_refit: AfterRefit
    f_scale: float
    size_scale: float
    tac_is_taken: bool

    def __call__(self, rule: HarvestRule) -> Adviser:
        rule = rule.rescaled(self.f_scale, self.size_scale)
        latest = self.first
        years_on = -1

        def advise(data: Dataset, tac: float) -> Advised:
            nonlocal latest, years_on
            years_on += 1
            if years_on > 0:  # the first year's data are the real ones
                latest = self._refit(data, latest)
            intermediate = Target(catch=tac) if self.tac_is_taken else STATUS_QUO
            advised = self.after_refit.advise(latest, rule, intermediate, years_on)
            size = size_of(latest)
            year = min(size.last_year or 0, data.years[-1])
            return advised._replace(year=year, size=size.at(year) / self.size_scale)

        return advise

    def _refit(self, data: Dataset, last_years_fit: Fit) -> Fit:
        """From last year's fit, and if that fails from the model's own starting values."""
        for start in (last_years_fit, None):
            how = Run(start=start, errors=self.after_refit.needs_errors, tolerance=TOLERANCE)
            fit = judged(last_years_fit.model.run(data, how))
            if fit.converged and fit.terminal is not None:
                return fit
        if fit.converged:
            raise NotApplicableError("The fit gave no last state.")
        raise NotApplicableError(fit.why_failed)
