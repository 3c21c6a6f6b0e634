"""A real assessment inside the loop: the model is refitted, and followed by the real forecast and rule."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otolith.advice.advice import dynamics_of
from otolith.advice.forecast import Forecast
from otolith.advice.settings import AdviceSettings, Target
from otolith.data import Dataset
from otolith.errors import NotApplicableError
from otolith.evaluation.procedures import Adviser, Rule
from otolith.models.base import Run
from otolith.projection.population import median
from otolith.projection.stock_recruit import Curve
from otolith.reference_points.settings import HIGHEST_F
from otolith.results import Fit
from otolith.results.plausibility import judged

TOLERANCE = 1e-3
"""In the negative log likelihood. It leaves the parameters within a twentieth of a standard error."""


def moved_on(advice: AdviceSettings, years: int) -> AdviceSettings:
    """The settings that name years, as a working group would update them."""
    changes: dict[str, object] = {}
    for name in ("forecast_biology", "forecast_selectivity", "recruitment_years"):
        if isinstance(span := getattr(advice, name), tuple):
            changes[name] = (span[0] + years, span[1] + years)
    if advice.base_year is not None:
        changes["base_year"] = advice.base_year + years
    return advice.model_copy(update=changes)


@dataclass(frozen=True)
class AfterRefit:
    """The forecast and the rule. `scale` is the model's F and stock size over those of the rule."""

    advice: AdviceSettings
    curve: Curve | None
    lag: int
    tac_is_taken: bool
    scale: tuple[float, float]

    def __call__(self, fit: Fit, rule: Rule, tac: float, years: int) -> tuple[float, bool]:
        dynamics = dynamics_of(fit, moved_on(self.advice, years), np.random.default_rng(0), self.curve, self.lag)
        decision = Forecast(dynamics, Target(catch=tac) if self.tac_is_taken else Target(f_multiplier=1.0)).decision
        trigger, blim = (size * self.scale[1] or None for size in (rule.btrigger, rule.blim))
        full = min(rule.f * self.scale[0], HIGHEST_F)
        f = decision.meeting(Target(f=full, btrigger=trigger, blim=blim))[0]
        return median(decision.state.catch(f)), median(f) < full


@dataclass(frozen=True)
class Refits:
    """`first` is the model's fit to the real data.

    Attributes:
        harvest: from a fit, the rule, this year's TAC and the years gone by: the catch, and whether the stock is low.
        size_scale: the model's stock size over the operating model's, if they measure different things.
        errors: whether each fit needs its standard errors.
    """

    first: Fit
    harvest: Callable[[Fit, Rule, float, int], tuple[float, bool]]
    size_scale: float
    errors: bool

    def __call__(self, rule: Rule) -> Adviser:
        latest, years = self.first, -1

        def advise(data: Dataset, tac: float) -> tuple[float, bool, int, float]:
            nonlocal latest, years
            years += 1
            if years:  # the first year's data are the real ones
                latest = self._refit(data, latest)
            catch, is_low = self.harvest(latest, rule, tac, years)
            size = latest.trajectories[latest.size_quantity or ""]
            year = min(size.last_year or 0, data.years[-1])
            return catch, is_low, year, size.at(year) / self.size_scale

        return advise

    def _refit(self, data: Dataset, start: Fit) -> Fit:
        """From last year's fit, and if that fails from the model's own starting values."""
        for earlier in (start, None):
            fit = judged(start.model.run(data, Run(start=earlier, errors=self.errors, tolerance=TOLERANCE)))
            if fit.converged and fit.terminal is not None:
                return fit
        raise NotApplicableError("The fit gave no last state." if fit.converged else f"The fit failed: {fit.status}.")
