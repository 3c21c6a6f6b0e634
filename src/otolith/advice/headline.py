"""What the headline says in every framework, and the check that it is true."""

from collections.abc import Sequence

import numpy as np

from otolith.advice.advice import Advice, Aim
from otolith.advice.options import Option
from otolith.advice.past_catches import PastCatch
from otolith.errors import NotApplicableError
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.targets import Departure, Plan, target_in
from otolith.results.formatting import amount, figure

RISK_LIMIT = 5.0
"""The customary limit on the risk of a stock below Blim, in %."""
TOLERANCE = 1e-4
"""Targets are solved far more closely than this share, and no figure of a headline shows less."""
_AIMED_AT = {
    "fbar": "mean F",
    "catch": "the catch",
    "landings": "the landings",
    "size": "the stock size",
    "next_size": "next year's stock size",
}


def share_of(share: float, name: str) -> str:
    """A share of a target F, such as "0.71 × Fmsy". It never rounds to the whole of it."""
    if np.isclose(share, 1, rtol=1e-9):
        return name
    digits = 2
    while round(share, digits) in (0, 1) and digits < 10:
        digits += 1
    return f"{share:.{digits}f} × {name}"


def risk_text(risk: float, draws: int) -> str:
    """A risk in %, as text. One that would round to 0 or 100 is given as a bound, since nothing is certain."""
    # This is the upper 95% limit on the chance of something that happened in none of the draws.
    least_seen = max(100 * (1 - 0.05 ** (1 / max(draws, 1))), 0.1)
    if risk < 0.05:
        return f"under {least_seen:.2g}%"
    if risk >= 99.95:
        return f"over {100 - least_seen:.3g}%"
    return f"{risk:.1f}%"


def against_last_catch(past: Sequence[PastCatch], unit: str) -> str:
    """The clause that follows a headline's catch."""
    if not past:
        return ""
    return f", against {amount(past[-1].weight, unit)} caught in {past[-1].year}"


def above_the_record(advice: Advice, past: Sequence[PastCatch]) -> list[str]:
    """A caution if the fishery has never taken as much as is advised, so that no data show what that would do."""
    if advice.advised is None or not past:
        return []
    record = max(past, key=lambda catch: catch.weight)
    if not advice.advised.catch > record.weight * (1 + TOLERANCE):
        return []
    largest = f"{amount(record.weight, advice.unit)}, in {record.year}"
    return [f"This catch is above any catch on record (the largest was {largest})."]


def aim_of_a_rule(rule: HarvestRule, option: Option, *, judged_in_same_year: bool = False) -> Aim:
    """What a harvest rule should have done, given the stock size in its option."""
    if option.departure is Departure.CLOSED:
        return Aim("catch", 0.0)
    if option.departure is Departure.CUT_TO_BLIM:
        return Aim(_size_column(judged_in_same_year), rule.blim)
    return Aim("fbar", rule.f * float(rule.share(option.size)))


def aim_of_a_scenario(plan: Plan, option: Option, *, judged_in_same_year: bool = False) -> Aim | None:
    """What the user's own scenario should have done. A multiple of an earlier F names no figure to check."""
    target = target_in(plan, 0)
    if target.rule is not None:
        return aim_of_a_rule(target.rule, option, judged_in_same_year=judged_in_same_year)
    if option.departure is Departure.SIZE_OUT_OF_REACH:
        return Aim("catch", 0.0)
    if target.ssb is not None:
        return Aim(_size_column(judged_in_same_year), target.ssb)
    if target.landings is not None and "landings" in option.fishery:
        return Aim("landings", target.landings)
    if target.weight is not None:
        return Aim("catch", target.weight)
    return None


def _size_column(judged_in_same_year: bool) -> str:
    return "size" if judged_in_same_year else "next_size"


def require_the_aim_met(advice: Advice) -> None:
    """The one check on all advice: the headline's own row must meet the target that the headline names."""
    row = advice.advised
    aim = advice.aim
    if row is None:
        return
    if not 0 <= row.catch < np.inf:
        raise NotApplicableError(f"The forecast gives no catch for {row.year}. Check the last years' data and biology.")
    if aim is None:
        return
    found = row[aim.column]
    is_equal = np.isclose(found, aim.value, rtol=TOLERANCE, atol=1e-12)
    if is_equal or (aim.is_a_ceiling and found < aim.value):
        return
    reason = f"Here {row.note}." if row.note else "This is a fault in Otolith. Please report it, with the data."
    raise NotApplicableError(
        f"The catch for {row.year} would not meet its own target: {_AIMED_AT[aim.column]} should be "
        f"{figure(aim.value)}, and is {figure(found)}. {reason}"
    )
