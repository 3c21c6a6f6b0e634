"""A surplus production model's rule, inside the loop. Its F and sizes count as shares of the MSY points."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from otolith.advice.production import rule as category_2
from otolith.advice.settings import AdviceSettings, Target
from otolith.errors import NotApplicableError
from otolith.evaluation.procedures import Rule
from otolith.numerics.arrays import Array
from otolith.projection.delta_method import advanced, stand, with_f, year_ahead
from otolith.projection.population import Projector, StockYear
from otolith.results import Fit, ProductionState
from otolith.results.acceptance import UNDEFINED


def starting_values(state: ProductionState, advice: AdviceSettings) -> tuple[float, float, float, float]:
    """Fmsy, Btrigger, Blim, and the catch of the first year without one."""
    now, rule, target = stand(state), category_2.Rule(advice), advice.intermediate or Target(f_multiplier=1.0)
    if not min(now.points.bmsy, now.points.fmsy) > 0:
        raise NotApplicableError(UNDEFINED)
    catch = year_ahead(with_f(state, category_2.meeting(state, target, float(now.f))[0]))[0]
    return float(rule.fmsy(now)), float(rule.btrigger(now)), float(rule.blim(now)), catch


@dataclass(frozen=True)
class AfterRefit:
    """`first` is the state of the fit to the real data, and `scale` its F and biomass over those of the rule."""

    first: ProductionState
    advice: AdviceSettings
    first_year: int
    tac_is_taken: bool
    scale: tuple[float, float]

    def __call__(self, fit: Fit, rule: Rule, tac: float, years: int) -> tuple[float, bool]:
        assert isinstance(fit.terminal, ProductionState)
        then, now = stand(self.first).points, stand(fit.terminal).points
        if not (min(now.bmsy, now.fmsy) > 0 and np.isfinite(fit.terminal.covariance).all()):
            raise NotApplicableError(UNDEFINED)
        if rule.f == 0:
            return 0.0, False
        size = self.scale[1] * now.bmsy / then.bmsy
        points = {"btrigger": rule.btrigger * size, "blim": min(rule.blim, rule.btrigger) * size}
        changes = {name: value or 1e-9 * now.bmsy for name, value in points.items()}
        changes["fmsy"] = rule.f * self.scale[0] * now.fmsy / then.fmsy
        intermediate = Target(catch=tac) if self.tac_is_taken else None
        settings = self.advice.model_copy(update={**changes, "intermediate": intermediate})
        year = self.first_year + years + 1
        try:
            state = category_2.at_the_start(fit, settings, year)[0]
        except NotApplicableError:  # the TAC is too far from the expected catch to be an observation
            f = category_2.meeting(fit.terminal, Target(catch=tac), 0.0)[0]
            state = advanced(with_f(fit.terminal, f), year - fit.terminal.time)[0]
        applied = category_2.Rule(settings)
        catch = applied.catch(state).at(ndtri(settings.production.catch_percentile / 100))
        return catch, applied.share_of_fmsy(state) < 1


@dataclass(frozen=True)
class InShortcut:
    """`buffer` is the advised percentile of the catch over its median, as in the real assessment."""

    buffer: float
    zero_below_blim: bool

    @classmethod
    def of(cls, state: ProductionState, advice: AdviceSettings) -> "InShortcut":
        catch = advanced(with_f(advanced(state, 1.0)[0], float(stand(state).points.fmsy)), 1.0)[1]
        own = advice.production
        return cls(catch.at(ndtri(own.catch_percentile / 100)) / catch.median, own.zero_below_blim)

    def __call__(self, projector: Projector, state: StockYear, rule: Rule) -> tuple[Array, np.ndarray]:
        size = state.size(state.previous_f)
        share = np.minimum(size / rule.btrigger, 1.0) if rule.btrigger else np.ones_like(size)
        if self.zero_below_blim:
            share[size < min(rule.blim, rule.btrigger)] = 0.0
        return self.buffer * state.catch(rule.f * share), share < 1
