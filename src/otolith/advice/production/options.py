"""The catch options and their forecasts."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from otolith.advice.production.rule import Rule, meeting
from otolith.advice.scenarios import RULE, describe
from otolith.advice.settings import Plan, Target
from otolith.data import CATCH
from otolith.projection.delta_method import NO_F, Uncertain, advanced, stand, uncertain, with_f
from otolith.reference_points.points import point_label
from otolith.results import Exhibit, Fit, ProductionState
from otolith.results.exhibit import by_title
from otolith.results.formatting import figure
from otolith.results.trajectory import QUANTITIES

_SAME_F = Target(f_scale=1.0)


class Option(NamedTuple):
    plan: Plan
    basis: str


class Year(NamedTuple):
    """The stock as fishing starts, the catch, the stock a year later, and a note if the target was missed."""

    start: ProductionState
    catch: Uncertain
    end: ProductionState
    note: str


def options_of(fit: Fit, rule: Rule, state: ProductionState, latest: float) -> dict[str, Option]:
    """The rule's catches first. Each is a catch in the advice year, whose F then stays."""
    settings, now, predicted = rule.settings, stand(state), rule.catch(state)
    own, rows = settings.production, {}
    percentiles = {f"percentile_{p:g}": p for p in own.other_percentiles if p != own.catch_percentile}
    for name, percentile in ({RULE: own.catch_percentile} | percentiles).items():
        basis = f"percentile {percentile:g} of the catch at F = {figure(rule.f(state))}"
        rows[name] = Option((Target(catch=predicted.at(ndtri(percentile / 100))), _SAME_F), basis)
    fmsy = float(rule.fmsy(now))
    rows["fmsy"] = Option(Target(f_multiplier=fmsy / latest), f"F = {figure(fmsy)}")
    agreed, plans = rule.settings.agreed, dict[str, Plan]()
    plans |= {name: Target(f=agreed[name]) for name in ("fmsy_lower", "fmsy_upper", "fpa", "flim") if name in agreed}
    plans |= {name: Target(ssb=agreed[name]) for name in ("blim", "bpa", "btrigger") if name in agreed}
    plans |= {"zero_catch": Target(f=0.0), "status_quo": Target(f_multiplier=1.0)}
    if settings.previous_tac is not None:
        plans["same_tac"] = Target(catch=settings.previous_tac)
        for step in settings.tac_steps:
            name = f"tac_{'down' if step < 0 else 'up'}_{abs(step):g}"
            plans[name] = Target(catch=settings.previous_tac * (1 + step / 100))
    if (catches := fit.data.series()[CATCH].values)[np.isfinite(catches)].size:
        plans["same_catch"] = Target(catch=float(catches[np.isfinite(catches)][-1]))
    plans |= settings.scenarios
    return rows | {
        name: Option(plan, describe(plan, "next year's stock", fit.units["catch"])) for name, plan in plans.items()
    }


def projected(state: ProductionState, plan: Plan, latest: float, years: int) -> list[Year]:
    targets, found = [plan] if isinstance(plan, Target) else list(plan), []
    for ahead in range(years):
        f, note = meeting(state, targets[min(ahead, len(targets) - 1)], latest)
        start = with_f(state, f)
        state, catch = advanced(start, 1.0)
        found.append(Year(start, catch, state, note))
    return found


def _change(value: float, earlier: float | None) -> float:
    return 100 * (value / earlier - 1) if earlier else np.nan


def _mean_f(state: ProductionState) -> Uncertain:
    f = uncertain(state, lambda now: now.f)
    return f if f.median > 1e6 * NO_F else Uncertain(0.0, 0.0)


def options_table(
    rule: Rule, options: Mapping[str, Option], paths: Mapping[str, list[Year]], year: int, catch_before: float
) -> pd.DataFrame:
    """A row per option: medians in the advice year, and biomass a year later. Changes and risk are in %."""
    rows, settings = [], rule.settings
    for name, (first, *_) in paths.items():
        now, after, catch, f = stand(first.start), stand(first.end), first.catch.median, _mean_f(first.start).median
        over_blim = uncertain(first.end, lambda then: then.b / rule.blim(then))
        row = {"scenario": name, "basis": options[name].basis, "year": year, "catch": catch, "fbar": f}
        row |= {"size": now.b, "next_size": after.b, "size_change": _change(after.b, now.b)}
        row["catch_change"] = _change(catch, catch_before)
        for column, earlier in (("tac_change", settings.previous_tac), ("advice_change", settings.previous_advice)):
            if earlier is not None:
                row[column] = _change(catch, earlier)
        row["risk_below_blim"] = 100 * float(ndtr(-np.log(over_blim.median) / over_blim.log_se))
        ratios = {"f_over_fmsy": f / rule.fmsy(now), "next_b_over_bmsy": after.b / after.points.bmsy}
        rows.append(row | {"note": first.note} | ratios)
    return pd.DataFrame(rows)


def forecast_table(paths: Mapping[str, list[Year]], year: int) -> pd.DataFrame:
    rows = []
    for name, path in paths.items():
        for ahead, (start, catch, *_) in enumerate(path):
            found = {"biomass": uncertain(start, lambda now: now.b), "fbar": _mean_f(start), "catch": catch}
            rows += [(name, year + ahead, quantity, *value.interval()) for quantity, value in found.items()]
    return pd.DataFrame(rows, columns=["scenario", "year", "quantity", "estimate", "low", "high"])


def forecast_exhibit(fit: Fit, forecast: pd.DataFrame) -> Exhibit:
    past = fit.summary.groupby("quantity").tail(15).assign(series="Assessment")
    ahead = forecast[forecast.scenario.isin([RULE, "status_quo", "zero_catch"])]
    table = pd.concat([past, ahead.assign(series=ahead.scenario.map(point_label))], ignore_index=True)
    table = table[table.quantity.isin(forecast.quantity)].reset_index(drop=True)
    table = table[["year", "estimate", "low", "high", "series"]].assign(panel=table.quantity.map(QUANTITIES))
    caption = "Medians and 95% intervals. Biomass is of 1 January. After the advice year the rule's F is held."
    return Exhibit("Forecast", table, "lines", caption, panel_quantities=by_title(forecast.quantity))
