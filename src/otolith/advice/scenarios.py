"""The catch options that every framework offers, and any option's targets in words."""

from collections.abc import Sequence

from otolith.advice.past_catches import PastCatch
from otolith.advice.settings import AdviceSettings
from otolith.projection.targets import Plan, Target
from otolith.results.formatting import amount, figure

NO_CATCH = Target(f=0.0)
SAME_F = Target(f_scale=1.0)


def fixed_catches(settings: AdviceSettings, past: Sequence[PastCatch]) -> dict[str, Plan]:
    """The previous TAC, each step from it, and the last reported catch."""
    plans: dict[str, Plan] = {}
    if settings.previous_tac is not None:
        plans["same_tac"] = Target(catch=settings.previous_tac)
        for step in settings.tac_steps:
            direction = "down" if step < 0 else "up"
            plans[f"tac_{direction}_{abs(step):g}"] = Target(catch=settings.previous_tac * (1 + step / 100))
    if past:
        plans["same_catch"] = Target(catch=past[-1].weight)
    return plans


def describe(plan: Plan, unit: str, *, judged_in_same_year: bool = False) -> str:
    """A plan in words. `unit` is that of biomass."""
    targets = [plan] if isinstance(plan, Target) else plan
    size = "the year's own stock" if judged_in_same_year else "next year's stock"
    phrases = []
    for target in targets:
        phrase = _in_words(target, size, unit)
        if target.in_median and target.ssb is None:  # a stock size is always met in the median
            phrase += " in the median"
        phrases.append(phrase)
    return ", then ".join(phrases)


def _in_words(target: Target, size: str, unit: str) -> str:
    if target.f_multiplier == 1:
        return "F stays at its latest estimate"
    if target.f_multiplier is not None:
        return f"F = {target.f_multiplier:g} x its latest estimate"
    if target.f_scale == 1:
        return "F as in the year before"
    if target.f_scale is not None:
        return f"F = {target.f_scale:g} x the year before's"
    if target.catch is not None:
        return f"catch = {amount(target.catch, unit)}"
    if target.landings is not None:
        return f"landings = {amount(target.landings, unit)}"
    if target.ssb is not None:
        return f"{size} = {amount(target.ssb, unit)}"
    if target.btrigger:
        return f"F = {figure(target.f)}, reduced if the stock is below {amount(target.btrigger, unit)}"
    return f"F = {figure(target.f)}"
