"""From a surplus production fit to its status, reference points and catch options."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from otolith.advice.production import options as tables
from otolith.advice.production.rule import Rule, advice_year, at_the_start, closed_years
from otolith.advice.scenarios import RULE
from otolith.advice.settings import AdviceSettings
from otolith.advice.statements import risk_text
from otolith.data import CATCH
from otolith.errors import NotApplicableError
from otolith.numerics.arrays import Value
from otolith.projection.delta_method import Stand, season_now, stand, uncertain
from otolith.results import Fit, ProductionState
from otolith.results.acceptance import RATIOS, UNDEFINED, own_items
from otolith.results.formatting import amount, figure

COLLAPSED = 0.2
"""A stock under this share of Bmsy is commonly called collapsed."""
FALLEN = 1 / 3
"""It must also be under this share of its highest biomass, or the low ratio may come only from a wild Bmsy."""
AS_GOOD_AS_EXACT = 10**6
"""The risks come from a formula. This many draws tell those who print them not to allow for sampling error."""
_USED = {"enabled", "production", "years", "intermediate", "scenarios", "previous_tac", "previous_advice", "tac_steps"}


def production_advice(fit: Fit, settings: AdviceSettings) -> dict[str, Any]:
    """The fields of an `Advice`."""
    terminal, rule = fit.terminal, Rule(settings)
    assert isinstance(terminal, ProductionState)
    _refuse_without_points(terminal, rule, fit.units["biomass"])
    year, latest = advice_year(terminal, settings, closed_years(fit)), float(stand(terminal).f)
    state, caught, intermediate = at_the_start(fit, settings, year)
    options = tables.options_of(fit, rule, state, latest)
    paths = {name: tables.projected(state, option.plan, latest, settings.years) for name, option in options.items()}
    before = fit.data.series()[CATCH].on([year - 1])[0, 0]
    if np.isnan(before) and abs(year - terminal.catch_end - 1) < terminal.step > abs(year - terminal.time - 1):
        before = caught.median
    table, forecast = tables.options_table(rule, options, paths, year, before), tables.forecast_table(paths, year)
    method = (
        "Figures are medians. Intervals and risks are by the delta method, from the uncertainty of the state and the "
        "parameters and the coming noise in biomass and F."
    )
    unmet = [
        f"Scenario '{name}': in {year + ahead} {one.note}."
        for name in settings.scenarios
        for ahead, one in enumerate(paths[name])
        if one.note
    ]
    return {
        "status": _status(fit, rule),
        "headline": _headline(fit, rule, state, table),
        "reference_points": _points(terminal, rule),
        "options": table,
        "forecast": forecast,
        "assumptions": (intermediate, method),
        "warnings": (*_doubts(rule, state), *unmet[:5]),
        "exhibits": {"forecast_fans": tables.forecast_exhibit(fit, forecast)},
        "draws": AS_GOOD_AS_EXACT,
        "unit": fit.units["catch"],
    }


def _refuse_without_points(state: ProductionState, rule: Rule, unit: str) -> None:
    now = stand(state)
    if not min(now.points.bmsy, now.points.fmsy) > 0:
        raise NotApplicableError(UNDEFINED)
    if not np.isfinite(state.covariance).all():
        raise NotApplicableError("The rule takes a percentile of the catch, and the fit has no standard errors.")
    if rule.blim(now) > rule.btrigger(now):
        raise NotApplicableError(
            f"Blim ({amount(rule.blim(now), unit)}) is above Btrigger ({amount(rule.btrigger(now), unit)}). "
            "Give both advice.blim and advice.btrigger, or neither."
        )


def _points(state: ProductionState, rule: Rule) -> pd.DataFrame:
    own, agreed = rule.settings.production, rule.settings.agreed
    kind = "stochastic" if state.stochastic else "deterministic"
    estimated: dict[str, tuple[Callable[[Stand], Value], str]] = {
        "fmsy_estimated" if "fmsy" in agreed else "fmsy": (lambda now: now.points.fmsy, kind),
        "bmsy": (lambda now: now.points.bmsy, kind),
        "msy": (lambda now: now.points.msy, kind),
        "btrigger": (rule.btrigger, f"{own.btrigger:g} x Bmsy"),
        "blim": (rule.blim, f"{own.blim:g} x Bmsy"),
    }
    rows = [(name, value, np.nan, np.nan, "agreed") for name, value in agreed.items()]
    for name, (quantity, basis) in estimated.items():
        if name not in agreed and quantity(stand(state)) > 0:
            rows.append((name, *uncertain(state, quantity).interval(), basis))
    return pd.DataFrame(rows, columns=["name", "estimate", "low", "high", "basis"])


def _status(fit: Fit, rule: Rule) -> str:
    assert isinstance(fit.terminal, ProductionState)
    found, now = fit.statistics, stand(fit.terminal)
    ratios = [
        "{} is {} (95%: {} to {})".format(
            label, *(figure(found[f"final_{name}{end}"]) for end in ("", "_low", "_high"))
        )
        for name, label in RATIOS.items()
    ]
    time, biomass = found["final_time"], found["final_biomass"]
    when = f"At the end of {int(time)}" if time % 1 > 1 - 1.5 * fit.terminal.step else f"At {time:.2f}"
    has_fallen = biomass < FALLEN * fit.trajectories["biomass"].estimate.max()
    has_collapsed = has_fallen and found["final_b_over_bmsy"] < COLLAPSED
    if biomass < rule.blim(now):
        level = "has collapsed, and is below Blim" if has_collapsed else "is below Blim"
    else:
        level = "is below Btrigger" if biomass < rule.btrigger(now) else "is above Btrigger"
    is_open = found["final_b_over_bmsy_low"] < rule.blim(now) / now.points.bmsy and found["final_b_over_bmsy_high"] > 1
    if is_open and not has_collapsed:
        level += ", but its interval runs from below Blim to above Bmsy"
    side = "above" if found["final_f"] > rule.fmsy(now) else "below"
    agreed = "the agreed " if rule.settings.fmsy else ""
    return f"{when} {' and '.join(ratios)}. The stock {level}. F is {side} {agreed}Fmsy."


def _headline(fit: Fit, rule: Rule, state: ProductionState, options: pd.DataFrame) -> str:
    row, percentile = options.iloc[0], rule.settings.production.catch_percentile
    catch = amount(row.catch, fit.units["catch"])
    if RULE in rule.settings.scenarios:
        text = f"Your scenario {RULE} gives a catch of {catch} in {row.year}."
    elif row.catch == 0:
        why = "below Blim" if rule.settings.production.zero_below_blim else "below the rule's lower breakpoint"
        text = f"The stock is {why}, so the harvest rule gives zero catch in {row.year}."
    else:
        share = rule.share_of_fmsy(state)
        text = (
            f"The harvest rule gives a catch of {catch} in {row.year}: percentile {percentile:g} of the "
            f"catch at {'Fmsy' if share == 1 else f'{share:.2f} × Fmsy'}. The risk of a stock below Blim in "
            f"{row.year + 1} is {risk_text(row.risk_below_blim, AS_GOOD_AS_EXACT)}."
        )
    if failed := [finding for passed, finding, _ in own_items(fit) if not passed]:
        text += f" ICES would not accept this fit as the basis of advice. {' '.join(failed)}"
    return text


def _doubts(rule: Rule, state: ProductionState) -> list[str]:
    settings, doubts = rule.settings, []
    defaults = AdviceSettings()
    changed = [name for name in AdviceSettings.model_fields if getattr(settings, name) != getattr(defaults, name)]
    if unused := [f"advice.{name.rstrip('_')}" for name in changed if name not in {*_USED, *rule.settings.agreed}]:
        doubts.append(f"The rule for a surplus production model has no use for {', '.join(unused)}.")
    if rule.settings.agreed:
        doubts.append(
            "Agreed points are taken on this fit's scale of biomass and F, which moves with each assessment. "
            "advice.production gives them as shares of Bmsy instead."
        )
    if abs(season_now(state) - 1) > 0.02:
        doubts.append(
            f"As in SPiCT, the rule sets F on 1 January, and the year's mean F is {1 / season_now(state):.2f} times "
            "that. The option Fmsy sets the year's mean."
        )
    return doubts
