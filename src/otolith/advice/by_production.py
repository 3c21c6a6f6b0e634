"""From a surplus production fit to its status, reference points and catch options."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from otolith.advice.advice import RULE, Advice, Aim, StatusFigures
from otolith.advice.exhibits import forecast_fans
from otolith.advice.headline import against_last_catch, aim_of_a_rule, aim_of_a_scenario, risk_text, share_of
from otolith.advice.options import Option, forecast_table, missed_targets, options_table
from otolith.advice.past_catches import PastCatch, reported_catches
from otolith.advice.percentile_rule import PercentileRule, Precaution, at_percentile, decision_at
from otolith.advice.production_start import Start, advice_year, stock_at_start, terminal_of
from otolith.advice.prospects import Prospect, Transfer
from otolith.advice.scenarios import NO_CATCH, SAME_F, describe, fixed_catches
from otolith.advice.settings import AdviceSettings
from otolith.data import CATCH
from otolith.diagnostics import production_list
from otolith.errors import NotApplicableError
from otolith.numerics.arrays import Value
from otolith.projection.delta_method import (
    MedianYear,
    StockValues,
    uncertain,
    uncertain_f,
    values_of,
    with_f,
)
from otolith.projection.forecast import first_miss, project
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.targets import STATUS_QUO, Fishing, Plan, Target, target_in
from otolith.results import Fit, ProductionState
from otolith.results.formatting import amount, figure
from otolith.results.msy_ratios import RATIOS, UNDEFINED

COLLAPSED = 0.2
"""A stock under this share of Bmsy is commonly called collapsed."""
FALLEN = 1 / 3
"""It must also be under this share of its highest biomass, or the low ratio may come only from a wild Bmsy."""
AS_GOOD_AS_EXACT = 10**6
"""The risks come from a formula. This many draws tell those who print them not to allow for sampling error."""
_SIZES = 1000
"""A rival's forecast is pooled with the others' as this many of its quantiles."""
_USED = {"enabled", "production", "years", "intermediate", "scenarios", "previous_tac", "previous_advice", "tac_steps"}
_METHOD = (
    "Figures are medians. Intervals and risks are by the delta method, from the uncertainty of the state and the "
    "parameters and the coming noise in biomass and F."
)


def advise(fit: Fit, settings: AdviceSettings, seed: int) -> Advice:
    """Nothing is drawn at random, so the seed is not used."""
    unit = fit.units["catch"]
    terminal = terminal_of(fit)
    percentile_rule = PercentileRule(settings)
    rule = checked_rule(fit, percentile_rule)
    year = advice_year(fit, settings)
    start = stock_at_start(fit, settings.intermediate, year, settings)
    latest_f = float(values_of(terminal).f)
    decision = decision_at(start.state, year, latest_f)
    past = reported_catches(fit)

    def option(plan: Plan, basis: str = "") -> Option:
        return _option(decision, plan, basis or describe(plan, unit), percentile_rule)

    # The rows of the percentiles keep to ICES's rule, even if a scenario of the user's replaces it as the advice.
    applied = PercentileRule(settings.replace(scenarios={})).applied(rule, start.state)
    options = {}
    for name, percentile in _percentiles(settings).items():
        # Each is a catch in the advice year, whose F then stays.
        plan = (Target(catch=at_percentile(applied.catch, percentile)), SAME_F)
        options[name] = option(plan, f"percentile {percentile:g} of the catch at F = {figure(applied.f)}")
    # Fmsy may be above the highest F that a target can name, so it is given as a multiple of the latest.
    options["fmsy"] = option(Target(f_multiplier=rule.f / latest_f), f"F = {figure(rule.f)}")
    for name, other_plan in (_standard_plans(settings, past) | settings.scenarios).items():
        options[name] = option(other_plan)

    forecasts = forecast_table(options)
    aim = _aim(settings, options[RULE], rule, percentile_rule.precaution(start.state))
    headline = _headline(fit, settings, options[RULE], aim, rule)
    if not all(check.passed for check in production_list.precision(fit)):
        # Such a fit can close a healthy fishery. Its cautions go on to say which of ICES's tests it fails.
        headline = f"An illustration, not advice. {headline}"
    caption = "Biomass is of 1 January. After the advice year the rule's F is held."
    figures = _status_figures(fit)
    return Advice(
        status=_status(fit, rule, settings),
        headline=headline,
        reference_points=_reference_points(terminal, percentile_rule),
        options=options_table(options, _catch_before(fit, start, year), settings),
        forecast=forecasts,
        assumptions=(start.how, _METHOD),
        warnings=(*_warnings(settings), *start.warnings, *missed_targets(options, settings)),
        exhibits={"forecast_fans": forecast_fans(fit, forecasts, ("biomass", "fbar", "catch"), year, caption)},
        draws=AS_GOOD_AS_EXACT,
        unit=unit,
        catch_statement=headline,
        aim=aim,
        rule=settings.own_rule or rule,
        target="fmsy",
        agreed=tuple(settings.agreed),
        status_figures=figures,
    )


def prospect(fit: Fit, settings: AdviceSettings, seed: int, transfer: Transfer) -> Prospect:
    """A rival has its own Fmsy and Bmsy, and so its own points, except those that are agreed."""
    settings = transfer.rescaled(settings)
    percentile_rule = PercentileRule(settings)
    rule = checked_rule(fit, percentile_rule)
    start = stock_at_start(fit, settings.intermediate, transfer.year, settings)
    decision = decision_at(start.state, transfer.year, float(values_of(terminal_of(fit)).f))
    if RULE in settings.scenarios:
        removals = decision.meeting(target_in(settings.scenarios[RULE], 0)).median_catch
    else:
        removals = percentile_rule.advised_catch(percentile_rule.applied(rule, start.state))

    fished = decision.meeting(Target(catch=transfer.removals))
    assert isinstance(fished.state, MedianYear)
    end, _ = fished.state.after_fishing(fished.f)
    left = uncertain(end, lambda values: values.biomass)
    evenly_likely = ndtri((np.arange(_SIZES) + 0.5) / _SIZES)
    sizes = left.median * np.exp(left.log_se * evenly_likely)
    return Prospect(removals, rule.blim, _risk_below_blim(end, percentile_rule), sizes)


def _risk_below_blim(state: ProductionState, rule: PercentileRule) -> float:
    """In %. An estimated Blim errs with the biomass, so it is their ratio whose error counts."""
    over_blim = uncertain(state, lambda values: values.biomass / rule.blim(values))
    return 100 * float(ndtr(-np.log(over_blim.median) / over_blim.log_se))


def checked_rule(fit: Fit, percentile_rule: PercentileRule) -> HarvestRule:
    """The harvest rule with this fit's points, unless the fit cannot support one."""
    state = terminal_of(fit)
    points = values_of(state).points
    if not min(points.bmsy, points.fmsy) > 0:
        raise NotApplicableError(UNDEFINED)
    if not np.isfinite(state.covariance).all():
        raise NotApplicableError("The rule takes a percentile of the catch, and the fit has no standard errors.")
    rule = percentile_rule.on_the_medians(state)
    if rule.blim > rule.btrigger:
        unit = fit.units["biomass"]
        raise NotApplicableError(
            f"Blim ({amount(rule.blim, unit)}) is above Btrigger ({amount(rule.btrigger, unit)}). "
            "Give both advice.blim and advice.btrigger, or neither."
        )
    return rule


def _percentiles(settings: AdviceSettings) -> dict[str, float]:
    """By the name of its row, each percentile of the rule's catch. The advice comes first."""
    chosen = settings.production
    percentiles = {RULE: chosen.catch_percentile}
    for percentile in chosen.other_percentiles:
        if percentile != chosen.catch_percentile:
            percentiles[f"percentile_{percentile:g}"] = percentile
    return percentiles


def _standard_plans(settings: AdviceSettings, past: list[PastCatch]) -> dict[str, Plan]:
    agreed = settings.agreed
    plans: dict[str, Plan] = {}
    for name in ("fmsy_lower", "fmsy_upper", "fpa", "flim"):
        if name in agreed:
            plans[name] = Target(f=agreed[name])
    for name in ("blim", "bpa", "btrigger"):
        if name in agreed:
            plans[name] = Target(ssb=agreed[name])
    plans["zero_catch"] = NO_CATCH
    plans["status_quo"] = STATUS_QUO
    return plans | fixed_catches(settings, past)


def _option(decision: Fishing, plan: Plan, basis: str, rule: PercentileRule) -> Option:
    """What comes of fishing by this plan, with intervals and risk by the delta method."""
    fished_years = list(project(decision, plan, rule.settings.years))
    intervals = {}
    ends = []
    for fished in fished_years:
        assert isinstance(fished.state, MedianYear)
        start = with_f(fished.state.state, fished.f[0])
        end, catch = fished.state.after_fishing(fished.f)
        ends.append(end)
        intervals[fished.state.year] = {
            "biomass": uncertain(start, lambda values: values.biomass).interval(),
            "fbar": uncertain_f(start).interval(),
            "catch": catch.interval(),
        }
    advised = fished_years[0]
    medians = {quantity: interval[0] for quantity, interval in intervals[advised.state.year].items()}
    left = values_of(ends[0])
    return Option(
        basis=basis,
        year=advised.state.year,
        fishery={"catch": medians["catch"], "fbar": medians["fbar"]},
        size=medians["biomass"],
        next_size=left.biomass,
        risks={"risk_below_blim": _risk_below_blim(ends[0], rule)},
        forecast=intervals,
        departure=advised.departure,
        note=advised.note,
        first_miss=first_miss(fished_years),
        more={"f_over_fmsy": medians["fbar"] / rule.fmsy(left), "next_b_over_bmsy": left.biomass / left.points.bmsy},
    )


def _catch_before(fit: Fit, start: Start, year: int) -> float:
    """The catch of the year before the advice year: as reported, or as assumed if that covers just the one year."""
    terminal = terminal_of(fit)
    reported = float(fit.data.series()[CATCH].on([year - 1])[0, 0])
    catch_ends_a_year_early = abs(year - terminal.catch_end - 1) < terminal.step
    data_end_a_year_early = abs(year - terminal.time - 1) < terminal.step
    if np.isnan(reported) and catch_ends_a_year_early and data_end_a_year_early:
        return start.catch
    return reported


def _reference_points(state: ProductionState, rule: PercentileRule) -> pd.DataFrame:
    chosen = rule.settings.production
    agreed = rule.settings.agreed
    kind = "stochastic" if state.stochastic else "deterministic"
    fmsy_name = "fmsy_estimated" if "fmsy" in agreed else "fmsy"
    estimated: dict[str, tuple[Callable[[StockValues], Value], str]] = {
        fmsy_name: (lambda values: values.points.fmsy, kind),
        "bmsy": (lambda values: values.points.bmsy, kind),
        "msy": (lambda values: values.points.msy, kind),
        "btrigger": (rule.btrigger, f"{chosen.btrigger:g} x Bmsy"),
        "blim": (rule.blim, f"{chosen.blim:g} x Bmsy"),
    }
    rows = [(name, value, np.nan, np.nan, "agreed") for name, value in agreed.items()]
    for name, (quantity, basis) in estimated.items():
        if name not in agreed and quantity(values_of(state)) > 0:
            rows.append((name, *uncertain(state, quantity).interval(), basis))
    return pd.DataFrame(rows, columns=["name", "estimate", "low", "high", "basis"])


def _status_figures(fit: Fit) -> StatusFigures:
    """Status is that of the last moment observed."""
    final = fit.statistics
    year = int(final["final_time"])
    return StatusFigures(year, final["final_biomass"], year, final["final_f"])


def _status(fit: Fit, rule: HarvestRule, settings: AdviceSettings) -> str:
    final = fit.statistics
    ratios = []
    for name, label in RATIOS.items():
        interval = f"{figure(final[f'final_{name}_low'])} to {figure(final[f'final_{name}_high'])}"
        ratios.append(f"{label} is {figure(final[f'final_{name}'])} (95%: {interval})")
    time = final["final_time"]
    is_last_step_of_year = time % 1 > 1 - 1.5 * terminal_of(fit).step
    when = f"At the end of {int(time)}" if is_last_step_of_year else f"At {time:.2f}"
    side = "above" if final["final_f"] > rule.f else "below"
    fmsy = "the agreed Fmsy" if settings.fmsy else "Fmsy"
    return f"{when} {' and '.join(ratios)}. The stock {_level(fit, rule)}. F is {side} {fmsy}."


def _level(fit: Fit, rule: HarvestRule) -> str:
    """Where the last biomass stands against the rule's points."""
    final = fit.statistics
    biomass = final["final_biomass"]
    has_fallen = biomass < FALLEN * fit.trajectories["biomass"].estimate.max()
    has_collapsed = has_fallen and final["final_b_over_bmsy"] < COLLAPSED
    if biomass < rule.blim and has_collapsed:
        return "has collapsed, and is below Blim"
    if biomass < rule.blim:
        level = "is below Blim"
    elif biomass < rule.btrigger:
        level = "is below Btrigger"
    else:
        level = "is above Btrigger"
    blim_over_bmsy = rule.blim / values_of(terminal_of(fit)).points.bmsy
    could_be_anywhere = final["final_b_over_bmsy_low"] < blim_over_bmsy and final["final_b_over_bmsy_high"] > 1
    if could_be_anywhere and not has_collapsed:
        level += ", but its interval runs from below Blim to above Bmsy"
    return level


def _aim(settings: AdviceSettings, option: Option, rule: HarvestRule, precaution: Precaution) -> Aim | None:
    """The target that the headline names. A percentile below the median is a catch at a lower F."""
    if RULE in settings.scenarios:
        return aim_of_a_scenario(settings.scenarios[RULE], option)
    aim = aim_of_a_rule(precaution.applied_to(rule), option)
    return replace(aim, is_a_ceiling=settings.production.catch_percentile < 50)


def _headline(fit: Fit, settings: AdviceSettings, option: Option, aim: Aim | None, rule: HarvestRule) -> str:
    unit = fit.units["catch"]
    last_catch = against_last_catch(reported_catches(fit), unit)
    catch = f"a catch of {amount(option.fishery['catch'], unit)} in {option.year}"
    if RULE in settings.scenarios or aim is None:
        details = "; ".join(filter(None, [option.basis, option.note]))
        return f"Your scenario {RULE} ({details}) gives {catch}{last_catch}."
    if aim.value == 0:
        is_below_the_ramp = rule.below_blim != "close" or rule.zero_at * rule.btrigger > rule.blim
        why = "below the rule's lower breakpoint" if is_below_the_ramp else "below Blim"
        if settings.production.biomass_percentile < 50:
            why += f" at percentile {settings.production.biomass_percentile:g}"
        return f"The stock is {why}, so the harvest rule gives zero catch in {option.year}{last_catch}."
    risk = risk_text(option.risks["risk_below_blim"], AS_GOOD_AS_EXACT)
    return (
        f"The harvest rule gives {catch}{last_catch}. That is percentile {settings.production.catch_percentile:g} of "
        f"the catch at {share_of(aim.value / rule.f, 'Fmsy')}, and has F/Fmsy = {option.more['f_over_fmsy']:.2f}. "
        f"The risk of a stock below Blim in {option.year + 1} is {risk}."
    )


def _warnings(settings: AdviceSettings) -> list[str]:
    warnings = []
    unused = [f"advice.{name}" for name in settings.changed if name not in _USED and name not in settings.agreed]
    if unused:
        warnings.append(f"The rule for a surplus production model has no use for {', '.join(unused)}.")
    if settings.agreed:
        warnings.append(
            "Agreed points are taken on this fit's scale of biomass and F, which moves with each assessment. "
            "advice.production gives them as shares of Bmsy instead."
        )
    return warnings
