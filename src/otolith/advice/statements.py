"""The advice in sentences."""

import numpy as np
import pandas as pd

from otolith.advice.removals import LastCatch
from otolith.advice.scenarios import RULE
from otolith.advice.settings import AdviceSettings
from otolith.data import Stock
from otolith.errors import spans
from otolith.projection.population import Dynamics
from otolith.reference_points.points import ReferencePoints, point_label
from otolith.reference_points.recent import MARKEDLY_LOWER
from otolith.results import Fit
from otolith.results.formatting import amount, figure
from otolith.results.trajectory import QUANTITIES

_SETTINGS = {"the target F": "advice.fmsy", "Blim": "advice.blim", "Btrigger": "advice.btrigger"}


def provisional_points(reference: ReferencePoints) -> list[str]:
    """Which of the rule's three points nobody has agreed."""
    names = dict(zip(_SETTINGS, (reference.target, "blim", "btrigger"), strict=True))
    return [label for label, name in names.items() if name not in reference.agreed]


def _listed(items: list[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def risk_text(risk: float, draws: int) -> str:
    """A percentage, or a bound where it would round to 0 or 100: the 95% limit for an event seen in no draw."""
    least = max(100 * (1 - 0.05 ** (1 / max(draws, 1))), 0.1)
    if risk < 0.05:
        return f"under {least:.2g}%"
    return f"over {100 - least:.3g}%" if risk >= 99.95 else f"{risk:.1f}%"


def _target_label(reference: ReferencePoints) -> str:
    if reference.target in reference.agreed:
        return point_label(reference.target)
    is_fmsy = reference.target.startswith("fmsy")
    return "the provisional Fmsy" if is_fmsy else f"the Fmsy proxy {point_label(reference.target)}"


def status(fit: Fit, dynamics: Dynamics, reference: ReferencePoints) -> str:
    size, f = fit.trajectories[dynamics.size], fit.trajectories["fbar"]
    size_year, f_year = size.last_year or 0, min(f.last_year or 0, dynamics.intermediate_year - 1)
    limit, trigger, target = (reference.points[name].estimate for name in ("blim", "btrigger", reference.target))
    latest, unit = size.at(size_year), fit.units[dynamics.size]
    name, level = ("Blim", limit) if latest < limit else ("Btrigger", trigger)
    provisional = "" if name.lower() in reference.agreed else "the provisional "
    text = f"{QUANTITIES[dynamics.size]} in {size_year} is {amount(latest, unit)}, "
    text += f"{'below' if latest < level else 'above'} {provisional}{name} ({amount(level, unit)})."
    if reference.has_target:
        side = "above" if f.at(f_year) > target else "below"
        span = fit.data.fbar_ages if isinstance(fit.data, Stock) and dynamics.size == "ssb" else None
        ages = f" at ages {span[0]}-{span[1]}" if span else ""
        text += f" F{ages} in {f_year} is {figure(f.at(f_year))}, {side} {_target_label(reference)} ({figure(target)})."
    return text


def headline(
    options: pd.DataFrame,
    reference: ReferencePoints,
    candidates: pd.DataFrame | None,
    last: LastCatch | None,
    settings: AdviceSettings,
    unit: str,
) -> str:
    """Advice if the rule's points are agreed, and otherwise an illustration, with no risk."""
    row = options.iloc[0]
    if row.scenario != RULE:
        return _no_target(reference, unit)
    aim = f" at {_target_label(reference)}" if reference.has_target else ""
    basis = f"rule set as {RULE} ({row.basis})" if RULE in settings.scenarios else f"harvest rule{aim}"
    text = f"{basis} gives a catch of {amount(row.catch, unit)} in {row.year}"
    text += f" (F = {figure(row.fbar)}" + (f"; {row.note})" if row.note else ")")
    if not row.provisional:
        return f"The {text}.{_risks(row, settings.draws)}"
    text = f"An illustration, not advice: the {text}"
    text += f", against {amount(last.reported, unit)} caught in {last.year}." if last else "."
    if candidates is not None:
        text += _poor_recruitment(reference, candidates, unit) + _range(candidates, unit)
    if lacking := [_SETTINGS[name] for name in provisional_points(reference)]:
        text += f" Set {_listed(lacking)} to {'agreed values' if len(lacking) > 1 else 'an agreed value'} for advice."
    return text


def _no_target(reference: ReferencePoints, unit: str) -> str:
    if reference.target != "fpa":
        return "No target F could be found, so there is no headline catch. Set advice.fmsy."
    provisional = "" if "blim" in reference.agreed else "the provisional "
    blim = f"{provisional}Blim ({amount(reference.points['blim'].estimate, unit)})"
    return (
        f"There is no headline catch, since no F is precautionary: even unfished, the simulated stock is below {blim} "
        "in over 5% of years. Check Blim and the stock-recruit pairs, or set advice.fmsy to an agreed value."
    )


def _risks(row: pd.Series, draws: int) -> str:
    """A catch that is taken mostly after spawning shows in the next year's SSB, so that is given as well."""
    if not np.isfinite(row.risk_below_blim):
        return ""
    first, later = risk_text(row.risk_below_blim, draws), row.get("next_risk_below_blim")
    if later is None:
        return f" The risk of a stock below Blim in {row.year + 1} is {first}."
    return f" The risk of a stock below Blim in {row.year} is {first}, and in {row.year + 1} {risk_text(later, draws)}."


def _poor_recruitment(reference: ReferencePoints, candidates: pd.DataFrame, unit: str) -> str:
    blim, target = (reference.points[name].estimate for name in ("blim", reference.target))
    recent = candidates[(candidates.f_basis == point_label("fmsy_recent")) & (candidates.blim == blim)]
    if recent.empty or recent.f.iloc[0] >= MARKEDLY_LOWER * target:
        return ""
    return (
        " That Fmsy counts on better recruitment than the last ten years have had; if theirs lasts, it is "
        f"{figure(recent.f.iloc[0])} and the catch {amount(recent.catch.iloc[0], unit)}."
    )


def _range(candidates: pd.DataFrame, unit: str) -> str:
    least, most = figure(candidates.catch.min()), figure(candidates.catch.max())
    if least != most:
        return f" The candidate reference points give {least} to {amount(candidates.catch.max(), unit)}."
    return " The other candidate reference points give the same." if len(candidates) > 1 else ""


def unallocated(last: LastCatch, unit: str) -> str:
    if not last.unallocated:
        return f"The fit has unallocated removals in {spans(last.scaled_years)}. The forecast assumes none."
    more = "more" if last.unallocated > 0 else "less"
    return (
        f"In {last.year} the model removes {amount(abs(last.unallocated), unit)} {more} than the reported catch of "
        f"{amount(last.reported, unit)}. Catches in the forecast are all removals, so the quota must allow for any "
        "unallocated removals that continue. 'Same catch' is the reported catch alone."
    )
