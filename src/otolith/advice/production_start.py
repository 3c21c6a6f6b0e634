"""The year that a production model advises on, and the stock at its start."""

from dataclasses import replace
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from otolith.advice.percentile_rule import decision_at
from otolith.advice.settings import AdviceSettings
from otolith.data import CATCH
from otolith.data.timed import SAME_TIME
from otolith.errors import NotApplicableError
from otolith.numerics.arrays import Z95
from otolith.numerics.roots import falling_root
from otolith.projection.delta_method import Uncertain, advanced, median_catch, seasonal_factor, values_of, with_f
from otolith.projection.targets import HIGHEST_F, STATUS_QUO, Target
from otolith.results import Fit, ProductionState
from otolith.results.formatting import amount, figure

MOST_YEARS_AHEAD = 30
MOST_WIDENING = 1.5
"""An observed catch that widens the error of the next year's by more than this factor has not been explained."""
LEAST_SHARE_REMOVED = 0.25
"""Nor has a surprising catch, if the stock changes by less than this share of the surprise."""
NOTICEABLE_CHANGE = 0.02
"""In the stock, as a share of it."""


@runtime_checkable
class TakesAnotherCatch(Protocol):
    def state_after_catch(self, fit: Fit, catch: float, until: float) -> ProductionState | None:
        """The stock at `until`, given this catch in all the time since the last one; None if that cannot be fitted."""


class Start(NamedTuple):
    """The stock on 1 January of the advice year, the catch since the data ended, and how it got there in words."""

    state: ProductionState
    catch: float
    how: str
    warnings: tuple[str, ...] = ()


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


def stock_at_start(fit: Fit, intermediate: Target | None, year: int, settings: AdviceSettings) -> Start:
    """The stock on 1 January of this year, after fishing to meet the target, or else at the latest F."""
    target = intermediate or STATUS_QUO
    # The model does not part landings from the catch. A catch of zero has no logarithm, and is met by an F of zero.
    if target.weight:
        return _after_a_catch(fit, target.weight, year, settings.production.intermediate_catch)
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


def _after_a_catch(fit: Fit, catch: float, year: int, reading: str) -> Start:
    """SPiCT adds the catch as one more observation, which is sound only if the fit can explain it.

    The model's F is a random walk with small steps, so it cannot explain a TAC that managers have halved or doubled.
    Such a catch is taken as their decision instead.
    """
    terminal = terminal_of(fit)
    unit = fit.units["catch"]
    period = f"From {terminal.catch_end:g} to the start of {year}"
    unchanged, still_to_catch = advanced(terminal, year - terminal.time)
    expected = Uncertain(_catch_since_the_last(terminal) + still_to_catch.median, still_to_catch.log_se)
    observed = None if reading == "decision" else _as_an_observation(fit, catch, year)
    if observed is not None and (reading == "observation" or _explains(observed, unchanged, catch, expected)):
        how = f"{period} a catch of {amount(catch, unit)} is added as an observation."
        return Start(observed, catch, how, _if_read_as_more_fish(observed, unchanged, catch - expected.median))
    if reading == "observation":
        raise NotApplicableError(
            f"An intermediate catch of {amount(catch, unit)} is too far from what the fit expects to be an "
            "observation. Set advice.production.intermediate_catch=auto."
        )

    if catch > expected.median:
        state = _after_a_larger_catch(fit, catch, year)
    else:
        # The fit may already have fished more than this before the last survey, which cannot be undone. So the stock
        # is placed between that after no more fishing and that after the expected catch, in proportion to the catch.
        unfished, _ = advanced(with_f(terminal, 0.0), year - terminal.time)
        as_expected = unchanged
        if reading == "auto":  # so that it joins the results for catches that are observations
            as_expected = _as_an_observation(fit, expected.median, year) or unchanged
        state = _between(unfished, as_expected, catch / expected.median)
    how = (
        f"{period} the catch is {amount(catch, unit)}, where the fit expects {amount(expected.median, unit)}. It is "
        "taken as a change in fishing, and not as an observation of the stock."
    )
    return Start(state, catch, how)


def _after_a_larger_catch(fit: Fit, catch: float, year: int) -> ProductionState:
    """All that the fit has not yet taken of the catch is taken between the end of the data and this year."""
    terminal = terminal_of(fit)
    years = year - terminal.time
    still_to_catch = catch - _catch_since_the_last(terminal)
    highest = HIGHEST_F / np.clip(years, terminal.step, 1.0)  # in part of a year, as much as in a whole one
    roots = falling_root(
        lambda f: np.array([still_to_catch - median_catch(terminal, f[0], years)]), np.zeros(1), np.array([highest])
    )
    if roots[0] == highest:
        weight = amount(catch, fit.units["catch"])
        raise NotApplicableError(f"The stock cannot supply the intermediate catch of {weight}. Check its units.")
    return advanced(with_f(terminal, roots[0]), years)[0]


def _if_read_as_more_fish(observed: ProductionState, unchanged: ProductionState, surprise: float) -> tuple[str, ...]:
    """A warning if a larger catch has left a larger stock, or a smaller catch a smaller one."""
    change = values_of(observed).biomass / values_of(unchanged).biomass - 1
    if change * np.sign(surprise) < NOTICEABLE_CHANGE:
        return ()
    catch_is, stock_is = ("higher", "larger") if surprise > 0 else ("lower", "smaller")
    return (
        f"The intermediate catch is {catch_is} than the fit expects, and as in SPiCT is read as a sign of a stock that "
        f"is {abs(change):.0%} {stock_is}. That suits a catch that has been landed. If it is only a TAC, set "
        "advice.production.intermediate_catch=decision.",
    )


def _catch_since_the_last(state: ProductionState) -> float:
    """About what the fit has taken between the last catch and the end of the data, if a survey runs on past it."""
    values = values_of(state)
    times = np.arange(state.catch_end, state.time - state.step / 2, state.step)
    return float(values.biomass * values.f * state.step * sum(seasonal_factor(state, time) for time in times))


def _as_an_observation(fit: Fit, catch: float, year: int) -> ProductionState | None:
    assert isinstance(fit.model, TakesAnotherCatch)
    return fit.model.state_after_catch(fit, catch, year)


def _explains(observed: ProductionState, unchanged: ProductionState, catch: float, expected: Uncertain) -> bool:
    """Whether the stock after an observed catch is one to believe, beside the stock at unchanged F."""
    # Near a catch that gives no errors at all, they grow without limit, and a percentile of the catch falls with them.
    _, next_catch = advanced(observed, 1.0)
    _, next_catch_if_unchanged = advanced(unchanged, 1.0)
    if not next_catch.log_se < MOST_WIDENING * next_catch_if_unchanged.log_se:
        return False
    if expected.at(-Z95) <= catch <= expected.at(Z95):
        return True
    # The model may read a much larger catch as a sign of a larger stock, or pass over it as an outlier.
    fall_in_biomass = values_of(unchanged).biomass - values_of(observed).biomass
    return bool(fall_in_biomass / (catch - expected.median) > LEAST_SHARE_REMOVED)


def _between(unfished: ProductionState, fished: ProductionState, share: float) -> ProductionState:
    """The state this share of the way from one to the other."""
    f = float(values_of(fished).f)
    unfished = with_f(unfished, f)  # an F of zero has no logarithm to average
    mean = unfished.mean + share * (fished.mean - unfished.mean)
    covariance = unfished.covariance + share * (fished.covariance - unfished.covariance)
    return with_f(replace(fished, mean=mean, covariance=covariance), share * f)
