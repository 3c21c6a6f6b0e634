"""ICES's rule for category 2, and the F that meets any other target."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.special import ndtri

from otolith.advice.settings import AdviceSettings, Target
from otolith.data import CATCH
from otolith.data.timed import SAME_TIME
from otolith.errors import NotApplicableError
from otolith.numerics.arrays import Value
from otolith.projection.delta_method import (
    Stand,
    Uncertain,
    advanced,
    season_now,
    stand,
    uncertain,
    with_f,
    year_ahead,
)
from otolith.reference_points.settings import HIGHEST_F
from otolith.results import Fit, ProductionState
from otolith.results.formatting import amount, figure

MOST_YEARS_AHEAD = 30


@runtime_checkable
class TakesAnotherCatch(Protocol):
    def state_after_catch(self, fit: Fit, catch: float, until: float) -> ProductionState:
        """The stock at `until`, given this catch in all the time since the last one."""


@dataclass(frozen=True)
class Rule:
    """Agreed points take the place of those that follow from Bmsy and Fmsy."""

    settings: AdviceSettings

    def fmsy(self, now: Stand) -> Value:
        return self.settings.fmsy or now.points.fmsy

    def btrigger(self, now: Stand) -> Value:
        return self.settings.btrigger or self.settings.production.btrigger * now.points.bmsy

    def blim(self, now: Stand) -> Value:
        return self.settings.blim or self.settings.production.blim * now.points.bmsy

    def share_of_fmsy(self, state: ProductionState) -> float:
        """1 above Btrigger, in proportion to biomass below it, and 0 below Blim."""
        own = self.settings.production
        z, zero_at = ndtri(own.biomass_percentile / 100), own.zero_at / own.btrigger
        if own.zero_below_blim and uncertain(state, lambda now: now.b / self.blim(now)).at(z) < 1:
            return 0.0
        of_trigger = uncertain(state, lambda now: now.b / self.btrigger(now)).at(z)
        share = float(np.clip((of_trigger - zero_at) / (1 - zero_at), 0, 1))
        error = uncertain(state, lambda now: now.f / self.fmsy(now)).log_se
        return Uncertain(share, error).at(ndtri(own.f_percentile / 100))

    def f(self, state: ProductionState) -> float:
        """The year's mean F. With seasons it is the F of 1 January that is set to the target, as in SPiCT."""
        return self.share_of_fmsy(state) * float(self.fmsy(stand(state))) / season_now(state)

    def catch(self, state: ProductionState) -> Uncertain:
        """The predicted catch at the rule's F. The advice is a percentile of it."""
        return advanced(with_f(state, self.f(state)), 1.0)[1]


def closed_years(fit: Fit) -> list[int]:
    """Those at the end of the data with a catch of zero, which the fit takes as unknown."""
    assert isinstance(fit.terminal, ProductionState)
    catch = fit.data.series()[CATCH]
    zeros = [year for year, value in zip(catch.years, catch.values[:, 0], strict=True) if value == 0]
    return [year for year in zeros if year >= fit.terminal.catch_end - SAME_TIME]


def advice_year(state: ProductionState, settings: AdviceSettings, closed: list[int]) -> int:
    first = max([int(np.ceil(state.time - state.step / 2 - SAME_TIME)), *(year + 1 for year in closed)])
    if settings.intermediate is not None:
        room = state.catch_end if _total(settings.intermediate) is not None else state.time + state.step / 2
        first = max(first, int(np.floor(room + SAME_TIME)) + 1)
    year = settings.production.year or first
    if not first <= year <= first + MOST_YEARS_AHEAD:
        after = "the data and advice.intermediate" if settings.intermediate else "the data"
        raise NotApplicableError(
            f"advice.production.year must be from {first}, the first year after {after}, to {first + MOST_YEARS_AHEAD}."
        )
    return year


def _total(target: Target) -> float | None:
    """The model does not part landings from the catch."""
    return target.landings if target.catch is None else target.catch


def at_the_start(fit: Fit, settings: AdviceSettings, year: int) -> tuple[ProductionState, Uncertain, str]:
    """The stock on 1 January of the advice year, the catch since the data ended, and how it got there in words."""
    state, target = fit.terminal, settings.intermediate or Target(f_multiplier=1.0)
    assert isinstance(state, ProductionState)
    unit = fit.units["catch"]
    if catch := _total(target):
        assert isinstance(fit.model, TakesAnotherCatch)
        period = f"From {state.catch_end:g} to the start of {year}"
        how = f"{period} a catch of {amount(catch, unit)} is added as an observation."
        return fit.model.state_after_catch(fit, catch, year), Uncertain(catch, np.nan), how
    if (target.ssb or target.blim) and abs(year - state.time - 1) > state.step:
        raise NotApplicableError("advice.intermediate can aim at a biomass only over one whole year. Give f or catch.")
    f, note = meeting(state, target, float(stand(state).f))
    if note:
        raise NotApplicableError(f"advice.intermediate cannot be met: {note}.")
    later, caught = advanced(with_f(state, f), year - state.time)
    if later.time == state.time:
        return state, caught, f"The data run to the start of {year}, so there is no intermediate year."
    period = f"From {state.time:.6g} to the start of {year}"
    return later, caught, f"{period} F is {figure(f)}, for a catch of {amount(caught.median, unit)}."


def meeting(state: ProductionState, target: Target, latest: float) -> tuple[float, str]:
    """The mean F that meets a target in the median, and a note if none does. `latest` is the last estimate of F."""
    now = stand(state)
    if target.f_multiplier is not None:
        return target.f_multiplier * latest, ""
    if target.f_scale is not None:
        return target.f_scale * float(now.f), ""
    if (catch := _total(target)) is not None:
        return _solved(state, 0, catch)
    if target.ssb is not None:
        return _solved(state, 1, target.ssb)
    assert target.f is not None
    f = target.f * min(1.0, now.b / target.btrigger) if target.btrigger else target.f
    return (min(f, _solved(state, 1, target.blim)[0]) if target.blim else f), ""


def _solved(state: ProductionState, which: int, wanted: float) -> tuple[float, str]:
    """The F at which a year's catch (0) or the biomass after it (1) is as wanted."""
    from scipy.optimize import brentq

    def excess(f: float) -> float:
        """It rises with F."""
        return (year_ahead(with_f(state, f))[which] - wanted) * (-1 if which else 1)

    highest = max(HIGHEST_F, 3 * float(stand(state).points.fmsy))
    if excess(0.0) >= 0:
        return 0.0, "even no catch does not reach it" if which else ""
    if not excess(highest) > 0:
        return highest, f"F would exceed {highest:.3g}, and is held there"
    return brentq(excess, 0.0, highest, xtol=1e-14, rtol=1e-10), ""
