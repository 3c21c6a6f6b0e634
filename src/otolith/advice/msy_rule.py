"""ICES's advice for category 1: the MSY rule and the other catch options, from a forecast with random draws."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Protocol

import numpy as np
import pandas as pd

from otolith.advice import msy_statements
from otolith.advice.advice import RULE, Advice, StatusFigures
from otolith.advice.exhibits import forecast_fans, kobe
from otolith.advice.options import Interval, Option, forecast_table, missed_targets, options_table
from otolith.advice.past_catches import PastCatch, reported_catches
from otolith.advice.prospects import Prospect, Transfer
from otolith.advice.scenarios import NO_CATCH, SAME_F, describe, fixed_catches
from otolith.advice.settings import AdviceSettings
from otolith.errors import NotApplicableError
from otolith.numerics.arrays import Array
from otolith.projection.draws import median, random_draws
from otolith.projection.forecast import Forecast, first_miss, project
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.population import Population, fished_until, size_left
from otolith.projection.targets import STATUS_QUO, Departure, FishedYear, Plan, Target, target_in
from otolith.reference_points.points import ReferencePoints, point_label
from otolith.reference_points.settings import AGREED_RATES, AGREED_SIZES
from otolith.results import Exhibit, Fit
from otolith.results.exhibit import by_title
from otolith.results.trajectory import QUANTITIES

_OF_THE_STOCK = ("ssb", "biomass", "recruitment")
"""The quantities of a year that do not describe its fishery."""


class ForecastSetup(Protocol):
    """A population as one framework makes it from a fit."""

    size_quantity: str
    """The name of the quantity that stands for stock size: "ssb" or "biomass"."""
    intermediate_year: int

    @property
    def population(self) -> Population: ...

    def status_figures(self) -> StatusFigures:
        """The latest stock size, and the F of the last year before the intermediate one."""

    def assumptions(self) -> list[str]: ...

    def warnings(self) -> list[str]: ...


def forecast_of(setup: ForecastSetup, intermediate: Target | None) -> Forecast:
    """The stock in the advice year, after an intermediate year that meets this target or else keeps the latest F."""
    state = fished_until(setup.population, setup.intermediate_year)
    return Forecast.after(setup.population, state, intermediate or STATUS_QUO)


def msy_advice(
    fit: Fit,
    reference: ReferencePoints,
    setup: ForecastSetup,
    settings: AdviceSettings,
    seed: int,
    *,
    why_an_illustration: str = "",
) -> Advice:
    """`why_an_illustration` is any reason of the framework's own why even agreed points give no advice."""
    unit = fit.units["catch"]
    forecast = forecast_of(setup, settings.intermediate)
    rule = _rule_of(reference)
    past = reported_catches(fit)
    has_errors = fit.terminal is not None and not np.isnan(fit.terminal.covariance).any()
    is_illustration = bool(reference.unagreed_points_of_the_rule or why_an_illustration)

    plans = _rule_plans(forecast, rule) | _standard_plans(reference, settings, past) | settings.scenarios
    options = {}
    for name, plan in plans.items():
        option = option_of(forecast, plan, settings.years, rule.blim, unit)
        if not has_errors:
            option = replace(option, risks=dict.fromkeys(option.risks, np.nan))
        if not is_illustration and _is_named_for_an_unagreed_point(name, settings):
            option = replace(option, basis=f"{option.basis} (a provisional point)")
        options[name] = option
    table = options_table(options, forecast.intermediate.median_catch, settings)
    table["provisional"] = is_illustration
    forecasts = forecast_table(options)

    candidates = None
    if reference.has_target and reference.unagreed_points_of_the_rule and RULE not in settings.scenarios:
        candidates = _candidate_catches(forecast, reference, rule)
    figures = setup.status_figures()
    sheet = msy_statements.Sheet(fit, reference, settings, rule, forecast, options, past, candidates, is_illustration)
    headline = sheet.headline()
    warnings = [*reference.warnings]
    if not has_errors:
        warnings.append("The fit has no standard errors, so the intervals leave out its uncertainty. No risk is given.")
    if why_an_illustration:
        warnings.append(why_an_illustration)
    if forecast.intermediate.note:
        warnings.append(f"The intermediate year: in {setup.intermediate_year} {forecast.intermediate.note}.")
    for name in settings.spr_points:
        if name not in options and settings.spr:
            warnings.append(f"There is no catch option at {point_label(name)}, since no F leaves that little.")
    warnings += [*missed_targets(options, settings), *sheet.risk_warnings(), *setup.warnings()]
    warnings += sheet.removal_warnings()

    return Advice(
        status=sheet.status(figures, setup.size_quantity),
        headline=headline,
        reference_points=reference.table(),
        options=table,
        forecast=forecasts,
        assumptions=tuple(sheet.assumptions(setup.assumptions(), seed)),
        warnings=tuple(dict.fromkeys(warnings)),
        exhibits=_exhibits(sheet, setup, forecasts),
        draws=settings.draws,
        unit=unit,
        catch_statement=headline,
        aim=sheet.aim(),
        rule=settings.own_rule or rule,
        target=reference.target if reference.has_target else "",
        agreed=tuple(settings.agreed),
        provisional=tuple(name for name in reference.points if name not in settings.agreed),
        undetermined=dict(reference.undetermined),
        is_illustration=is_illustration,
        judged_in_same_year=sheet.judged_in_same_year,
        status_figures=figures,
    )


def msy_prospect(setup: ForecastSetup, settings: AdviceSettings, transfer: Transfer) -> Prospect:
    """A rival keeps the base case's target F. Its `settings` are on its own scale."""
    forecast = forecast_of(setup, settings.intermediate)
    if forecast.year != transfer.year:
        raise NotApplicableError(f"Its advice would be for {forecast.year}, and not for {transfer.year}.")
    decision = forecast.decision
    rule = transfer.advice.rule
    removals = np.nan
    if RULE in settings.scenarios:
        removals = decision.meeting(target_in(settings.scenarios[RULE], 0)).median_catch
    elif rule is not None and rule.f > 0:
        removals = decision.under(rule.rescaled(1.0, transfer.size_scale)).median_catch
    f = decision.meeting(Target(catch=transfer.removals)).f
    sizes = size_left(decision.population, decision.state, f)
    return Prospect(removals, transfer.blim, _percent_below(sizes, transfer.blim), random_draws(sizes))


def _rule_of(reference: ReferencePoints) -> HarvestRule:
    points = reference.points
    return HarvestRule(points[reference.target].estimate, points["btrigger"].estimate, points["blim"].estimate)


def _rule_plans(forecast: Forecast, rule: HarvestRule) -> dict[str, Plan]:
    """The row of the advice, if there is one."""
    if rule.f > 0:
        return {RULE: Target(f=rule.f, btrigger=rule.btrigger, blim=rule.blim)}
    # The rule needs no target F to close a fishery whose stock stays below Blim even without a catch.
    closure = Target(f=0.0, blim=rule.blim)
    if forecast.decision.meeting(closure).departure is Departure.CLOSED:
        return {RULE: closure}
    return {}


def _standard_plans(reference: ReferencePoints, settings: AdviceSettings, past: list[PastCatch]) -> dict[str, Plan]:
    """The other rows, in the order of ICES's advice sheets, and then those that it does not have."""
    usable = reference.usable_values()
    btrigger = reference.points["btrigger"].estimate
    plans: dict[str, Plan] = {}
    if reference.has_target and reference.target_is_fmsy:
        plans["fmsy"] = Target(f=reference.points[reference.target].estimate)
    for name in ("fmsy_lower", "fmsy_upper"):
        if name in usable:
            plans[name] = Target(f=usable[name], btrigger=btrigger)
    plans["zero_catch"] = NO_CATCH
    for name in ("fpa", "flim"):
        if name in usable:
            plans[name] = Target(f=usable[name])
    plans["blim"] = Target(ssb=reference.points["blim"].estimate)
    if "bpa" in usable:
        plans["bpa"] = Target(ssb=usable["bpa"])
    plans["btrigger"] = Target(ssb=btrigger)
    plans["status_quo"] = STATUS_QUO
    if settings.intermediate is not None:
        plans["same_f"] = SAME_F
    plans |= fixed_catches(settings, past)
    for name in (*settings.spr_points, "f01"):
        if name in usable:
            plans[name] = Target(f=usable[name])
    return plans


def _is_named_for_an_unagreed_point(name: str, settings: AdviceSettings) -> bool:
    is_ices_point = name in (*AGREED_RATES, *AGREED_SIZES)
    return is_ices_point and name not in settings.agreed and name not in settings.scenarios


def option_of(forecast: Forecast, plan: Plan, years: int, blim: float, unit: str = "") -> Option:
    """What comes of fishing by this plan for some years from the advice year, which must be two or more."""
    population = forecast.decision.population
    same_year = population.judged_in_same_year
    intervals = {forecast.year - 1: _intervals(forecast.intermediate)}
    first_two: list[FishedYear] = []
    miss = ""
    # A long forecast with many draws is large, so each year is summed up and let go.
    for fished in project(forecast.decision, plan, years):
        intervals[fished.state.year] = _intervals(fished)
        miss = miss or first_miss([fished])
        if len(first_two) < 2:
            first_two.append(fished)
    advised, following = first_two

    if same_year:
        next_size = following.state.size(following.f)
    else:
        next_size = size_left(population, advised.state, advised.f)
    notes = [advised.note]
    if forecast.intermediate.note:
        notes.append(f"in {forecast.year - 1} {forecast.intermediate.note}")
    return Option(
        basis=describe(plan, unit, judged_in_same_year=same_year),
        year=forecast.year,
        fishery=_fishery(intervals[forecast.year]),
        size=median(advised.state.size(advised.f)),
        next_size=median(next_size),
        risks=_risks(forecast, target_in(plan, 0), advised, following, blim),
        forecast=intervals,
        departure=advised.departure,
        note="; ".join(note for note in notes if note),
        first_miss=miss,
    )


def _intervals(fished: FishedYear) -> dict[str, Interval]:
    """The median and 95% interval of each quantity. A deterministic forecast has no interval."""
    quantities = fished.state.observe(fished.f)
    draws = random_draws(np.column_stack(list(quantities.values())))
    levels = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
    if len(draws) == 1:
        levels[1:] = np.nan
    return {name: tuple(column) for name, column in zip(quantities, levels.T.tolist(), strict=True)}


def _fishery(intervals: Mapping[str, Interval]) -> dict[str, float]:
    """The medians of the catch, F and their parts. Medians do not add up, so the parts are made to."""
    medians = {name: interval[0] for name, interval in intervals.items() if name not in _OF_THE_STOCK}
    for total in ("catch", "fbar"):
        fleets = [name for name in medians if name.startswith(f"{total}_")]
        summed = sum(medians[name] for name in fleets)
        if summed > 0:
            for name in fleets:
                medians[name] *= medians[total] / summed
    if "landings" in medians:
        medians["discards"] = max(medians["catch"] - medians["landings"], 0.0)
        medians["f_discards"] = max(medians["fbar"] - medians["f_landings"], 0.0)
    return medians


def _risks(
    forecast: Forecast, target: Target, advised: FishedYear, following: FishedYear, blim: float
) -> dict[str, float]:
    """Managers set a catch, not an F, and a fixed catch falls harder on a stock that turns out small."""
    population = forecast.decision.population
    is_a_quota_of_landings = target.landings is not None and not target.in_median
    f = advised.f if is_a_quota_of_landings else forecast.decision.as_a_quota(advised.f)
    risks = {"risk_below_blim": _percent_below(size_left(population, advised.state, f), blim)}
    if population.judged_in_same_year:
        next_year = population.advance(advised.state, f)
        risks["next_risk_below_blim"] = _percent_below(next_year.size(following.f), blim)
    return risks


def _percent_below(sizes: Array, blim: float) -> float:
    if len(sizes) == 1:
        return np.nan
    return 100 * float(np.mean(random_draws(sizes) < blim))


def _candidate_catches(forecast: Forecast, reference: ReferencePoints, rule: HarvestRule) -> pd.DataFrame:
    """The rule's catch for each pairing of the candidates. A provisional Btrigger moves in proportion to Blim."""
    rates = reference.candidates.get("target") or {reference.basis[reference.target]: rule.f}
    limits = reference.candidates.get("blim") or {reference.basis["blim"]: rule.blim}
    rows = []
    for (f_basis, f), (blim_basis, blim) in product(rates.items(), limits.items()):
        btrigger = rule.btrigger
        if "btrigger" not in reference.agreed:
            btrigger = rule.btrigger * blim / rule.blim
        if blim <= btrigger:
            catch = forecast.decision.under(HarvestRule(f, btrigger, blim)).median_catch
            rows.append((f_basis, f, blim_basis, blim, btrigger, catch))
    return pd.DataFrame(rows, columns=["f_basis", "f", "blim_basis", "blim", "btrigger", "catch"])


def _exhibits(sheet: msy_statements.Sheet, setup: ForecastSetup, forecasts: pd.DataFrame) -> dict[str, Exhibit]:
    year = setup.intermediate_year
    exhibits = {"forecast_assumptions": _assumptions_exhibit(sheet, setup.size_quantity)}
    if sheet.candidates is not None:
        exhibits["candidate_catches"] = Exhibit(
            "The rule's catch with each candidate reference point",
            sheet.candidates,
            column_quantities={"blim": setup.size_quantity, "btrigger": setup.size_quantity, "catch": "catch"},
        )
    quantities = (setup.size_quantity, "catch", "fbar", "recruitment")
    caption = f"{year} is the intermediate year, the same in every scenario."
    exhibits["forecast_fans"] = forecast_fans(sheet.fit, forecasts, quantities, year, caption)
    return exhibits | kobe(sheet.fit, setup.size_quantity, sheet.reference, year) | sheet.reference.exhibits


def _assumptions_exhibit(sheet: msy_statements.Sheet, size_quantity: str) -> Exhibit:
    """The table that stands above the options on ICES's sheet."""
    year = sheet.forecast.year
    first_option = next(iter(sheet.options.values()))
    before = first_option.forecast[year - 1]
    fishery = _fishery(before)
    rows = [("Mean F", year - 1, fishery["fbar"], sheet.intermediate_basis())]
    quantities = by_title(["fbar", "recruitment", size_quantity])
    for part in ("catch", "landings", "discards"):
        if part in fishery:
            quantities[part.title()] = "catch"
            rows.append((part.title(), year - 1, fishery[part], ""))
    rows.append(("Recruitment", year - 1, before["recruitment"][0], ""))
    rows.append(("Recruitment", year, first_option.forecast[year]["recruitment"][0], ""))
    rows.append((QUANTITIES[size_quantity], year - 1, before[size_quantity][0], ""))
    size_basis = "at spawning, under the first option" if sheet.judged_in_same_year else ""
    rows.append((QUANTITIES[size_quantity], year, first_option.size, size_basis))
    table = pd.DataFrame(rows, columns=["quantity", "year", "estimate", "basis"])
    return Exhibit("Assumptions of the forecast", table, caption="Medians of the draws.", row_quantities=quantities)
