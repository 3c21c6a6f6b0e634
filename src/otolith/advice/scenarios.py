"""The rows of the catch options, and their targets in words."""

from otolith.advice.removals import LastCatch
from otolith.advice.settings import AdviceSettings, Plan, Target
from otolith.reference_points.points import ReferencePoints
from otolith.reference_points.settings import AGREED_RATES, AGREED_SIZES
from otolith.results.formatting import amount, figure

RULE = "msy_rule"


def usable(reference: ReferencePoints) -> dict[str, float]:
    points = reference.points.items()
    return {name: point.estimate for name, point in points if point.estimate > 0 and name not in reference.undetermined}


def default_scenarios(reference: ReferencePoints, settings: AdviceSettings, last: LastCatch | None) -> dict[str, Plan]:
    """In the order of ICES's advice sheets, and then the others."""
    values, rows = usable(reference), dict[str, Plan]()
    trigger = reference.points["btrigger"].estimate
    if (target := reference.points[reference.target].estimate) > 0:
        rows[RULE] = Target(f=target, btrigger=trigger, blim=reference.points["blim"].estimate)
    if target > 0 and reference.target.startswith("fmsy"):
        rows["fmsy"] = Target(f=target)
    rows |= {name: Target(f=values[name], btrigger=trigger) for name in ("fmsy_lower", "fmsy_upper") if name in values}
    rows["zero_catch"] = Target(f=0.0)
    rows |= {name: Target(f=values[name]) for name in ("fpa", "flim") if name in values}
    sizes = values | {name: reference.points[name].estimate for name in ("blim", "btrigger")}
    rows |= {name: Target(ssb=sizes[name]) for name in ("blim", "bpa", "btrigger") if name in sizes}
    rows["status_quo"] = Target(f_multiplier=1.0)
    if settings.intermediate is not None:
        rows["same_f"] = Target(f_scale=1.0)
    if settings.previous_tac is not None:
        rows["same_tac"] = Target(catch=settings.previous_tac)
        for step in settings.tac_steps:
            name = f"tac_{'down' if step < 0 else 'up'}_{abs(step):g}"
            rows[name] = Target(catch=settings.previous_tac * (1 + step / 100))
    if last is not None:
        rows["same_catch"] = Target(catch=last.reported)
    return rows | {name: Target(f=values[name]) for name in ("f35spr", "f01") if name in values}


def provisional_rows(reference: ReferencePoints, settings: AdviceSettings) -> set[str]:
    """The rows that are named for one of ICES's points, which nobody has agreed."""
    return {*AGREED_RATES, *AGREED_SIZES} - reference.agreed - settings.scenarios.keys()


def describe(plan: Plan, size: str, unit: str) -> str:
    """`size` is what to call the stock size that a catch affects, and `unit` that of biomass."""
    if not isinstance(plan, Target):
        return ", then ".join(describe(target, size, unit) for target in plan)
    return _aim(plan, size, unit) + (" in the median" if plan.in_median and plan.ssb is None else "")


def _aim(target: Target, size: str, unit: str) -> str:
    if target.f_multiplier == 1:
        return "F stays at its latest estimate"
    if target.f_multiplier is not None:
        return f"F = {target.f_multiplier:g} x its latest estimate"
    if target.f_scale is not None:
        return "F as in the year before" if target.f_scale == 1 else f"F = {target.f_scale:g} x the year before's"
    if target.catch is not None:
        return f"catch = {amount(target.catch, unit)}"
    if target.landings is not None:
        return f"landings = {amount(target.landings, unit)}"
    if target.ssb is not None:
        return f"{size} = {amount(target.ssb, unit)}"
    reduced = f", reduced if the stock is below {amount(target.btrigger, unit)}" if target.btrigger else ""
    return f"F = {figure(target.f)}{reduced}"
