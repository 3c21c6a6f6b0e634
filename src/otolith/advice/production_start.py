"""The year that a production model advises on, and the stock at its start."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from otolith.advice.percentile_rule import decision_at
from otolith.advice.settings import AdviceSettings
from otolith.data import CATCH
from otolith.data.timed import SAME_TIME
from otolith.errors import NotApplicableError
from otolith.projection.delta_method import advanced, values_of, with_f
from otolith.projection.targets import STATUS_QUO, Target
from otolith.results import Fit, ProductionState
from otolith.results.formatting import amount, figure

MOST_YEARS_AHEAD = 30


@runtime_checkable
class TakesAnotherCatch(Protocol):
    def state_after_catch(self, fit: Fit, catch: float, until: float) -> ProductionState:
        """The stock at `until`, given this catch in all the time since the last one."""


class Start(NamedTuple):
    """The stock on 1 January of the advice year, the catch since the data ended, and how it got there in words."""

    state: ProductionState
    catch: float
    how: str


def terminal_of(fit: Fit) -> ProductionState:
    assert isinstance(fit.terminal, ProductionState)
    return fit.terminal


def advice_year(fit: Fit, settings: AdviceSettings) -> int:
    """By default the first whole year after the data, and after any fishing that the settings assume."""
    state = terminal_of(fit)
    first = int(np.ceil(state.time - state.step / 2 - SAME_TIME))
    for closed_year in _closed_years(fit):
        first = max(first, closed_year + 1)
    after = "the data"
    if settings.intermediate is not None:
        after = "the data and advice.intermediate"
        # An assumed catch runs from the end of the last one, and any other fishing from the end of the data.
        assumed_from = state.time + state.step / 2
        if settings.intermediate.weight is not None:
            assumed_from = state.catch_end
        first = max(first, int(np.floor(assumed_from + SAME_TIME)) + 1)
    year = settings.production.year or first
    if not first <= year <= first + MOST_YEARS_AHEAD:
        raise NotApplicableError(
            f"advice.production.year must be from {first}, the first year after {after}, to {first + MOST_YEARS_AHEAD}."
        )
    return year


def _closed_years(fit: Fit) -> list[int]:
    """The years at the end of the data with a catch of zero, which the fit takes as unknown."""
    catch = fit.data.series()[CATCH]
    zeros = [year for year, weight in zip(catch.years, catch.values[:, 0], strict=True) if weight == 0]
    return [year for year in zeros if year >= terminal_of(fit).catch_end - SAME_TIME]


def stock_at_start(fit: Fit, intermediate: Target | None, year: int) -> Start:
    """The stock on 1 January of this year, after fishing to meet the target, or else at the latest F."""
    target = intermediate or STATUS_QUO
    # The model does not part landings from the catch. A catch of zero has no logarithm, and is met by an F of zero.
    if target.weight:
        return _after_a_catch(fit, target.weight, year)
    state = terminal_of(fit)
    if (target.ssb or target.blim) and abs(year - state.time - 1) > state.step:
        raise NotApplicableError("advice.intermediate can aim at a biomass only over one whole year. Give f or catch.")
    fished = decision_at(state, year - 1, float(values_of(state).f)).meeting(target)
    if fished.departure.is_a_miss:
        raise NotApplicableError(f"advice.intermediate cannot be met: {fished.note}.")
    f = float(fished.f[0])
    later, catch = advanced(with_f(state, f), year - state.time)
    if later.time == state.time:
        return Start(state, 0.0, f"The data run to the start of {year}, so there is no intermediate year.")
    weight = amount(catch.median, fit.units["catch"])
    how = f"From {state.time:.6g} to the start of {year} F is {figure(f)}, for a catch of {weight}."
    return Start(later, catch.median, how)


def _after_a_catch(fit: Fit, catch: float, year: int) -> Start:
    assert isinstance(fit.model, TakesAnotherCatch)
    period = f"From {terminal_of(fit).catch_end:g} to the start of {year}"
    how = f"{period} a catch of {amount(catch, fit.units['catch'])} is added as an observation."
    return Start(fit.model.state_after_catch(fit, catch, year), catch, how)
