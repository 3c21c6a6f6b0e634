"""From a fit to the answer: how much can be caught next year?"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otolith.advice import cautions, sheet, statements
from otolith.advice.age_dynamics import AgeDynamics
from otolith.advice.biomass_dynamics import BiomassDynamics
from otolith.advice.exhibits import advice_exhibits
from otolith.advice.fishing import NO_CATCH
from otolith.advice.forecast import Forecast, forecast_table
from otolith.advice.production.advice import production_advice
from otolith.advice.removals import last_catch
from otolith.advice.scenarios import RULE, default_scenarios, describe, provisional_rows
from otolith.advice.settings import AdviceSettings, Plan, Target
from otolith.data import BiomassSeries, Stock
from otolith.display import html_of
from otolith.errors import NotApplicableError
from otolith.printing import printable
from otolith.projection.population import Dynamics, median
from otolith.projection.stock_recruit import Curve
from otolith.reference_points.points import ReferencePoints
from otolith.reference_points.procedure import reference_points
from otolith.reference_points.settings import AGREED_RATES
from otolith.results import AgeState, BiomassState, Exhibit, Fit, ProductionState
from otolith.results.formatting import amount, figure
from otolith.results.plausibility import judged
from otolith.settings import checked_seed

ANOTHER_SCALE = (
    "Points agreed for a stock with ages are in SSB and mean F at age. This model has recruited biomass and "
    "one F for all of it, so its catch is only an illustration."
)


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """Reference points and catch options.

    Attributes:
        status: where the stock stands against the reference points, in a sentence.
        headline: the catch that the harvest rule gives, in a sentence.
        reference_points: name, estimate, low, high, basis.
        options: the catch options table. `size` is SSB, or biomass for a model without ages.
        forecast: scenario, year, quantity, estimate, low, high.
        draws: how many the risks were counted from.
        unit: of catch and stock size, if it is stated.
    """

    status: str
    headline: str
    reference_points: pd.DataFrame
    options: pd.DataFrame
    forecast: pd.DataFrame
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    exhibits: Mapping[str, Exhibit]
    draws: int = 1000
    unit: str = ""

    def __repr__(self) -> str:
        return "\n".join([self.status, self.headline, *(f"warning: {warning}" for warning in self.warnings)])

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        return html_of("advice", self)


def advise(fit: Fit, *, seed: int = 0, **settings: Any) -> Advice:
    """Advice from any fit that estimates F and biomass. `settings` are those of the `advice` section.

    Raises:
        InputError: saying why, if the fit cannot support advice.
    """
    return give_advice(fit, AdviceSettings(**settings), checked_seed(seed))


def refusal(fit: Fit) -> str:
    """Why the fit's status rules out advice, if it does."""
    if fit.converged:
        return ""
    return f"The fit is {fit.status}. {fit.remedy}" if fit.at_optimum else "The fit did not converge."


def give_advice(fit: Fit, settings: AdviceSettings, seed: int) -> Advice:
    if reason := refusal(judged(fit)):
        raise NotApplicableError(reason)
    with np.errstate(all="ignore"):
        if isinstance(fit.terminal, ProductionState):
            return Advice(**production_advice(fit, settings))
        return _advice(fit, checked_points(fit, settings), settings, seed)


def checked_points(fit: Fit, settings: AdviceSettings) -> ReferencePoints:
    """The reference points, unless the fit or the settings rule out a forecast."""
    _refuse_without_a_state(fit)
    _refuse_guessed_ages(fit, settings)
    return reference_points(fit, settings)


def _advice(fit: Fit, reference: ReferencePoints, settings: AdviceSettings, seed: int) -> Advice:
    dynamics = dynamics_of(fit, settings, np.random.default_rng(seed), reference.curve, reference.lag)
    last, unit = last_catch(fit), fit.units["catch"]
    intermediate = settings.intermediate or Target(f_multiplier=1.0)
    forecast = Forecast(dynamics, intermediate)
    scenarios = _closure(forecast, reference) | default_scenarios(reference, settings, last) | settings.scenarios
    projections = {name: forecast.project(plan, settings.years) for name, plan in scenarios.items()}
    doubts = _doubts(fit, reference)
    options = sheet.catch_options(forecast, scenarios, projections, reference.points["blim"].estimate, settings, unit)
    options["provisional"] = bool(statements.provisional_points(reference) or on_another_scale(fit, reference))
    if not options.provisional.any():
        options.loc[options.scenario.isin(provisional_rows(reference, settings)), "basis"] += " (a provisional point)"
    if _has_no_errors(fit):
        options[[column for column in options if "risk_below_blim" in column]] = np.nan

    basis, table = describe(intermediate, sheet.affected_size(forecast), unit), forecast_table(projections)
    exhibits = {"forecast_assumptions": sheet.assumptions_exhibit(forecast, next(iter(projections.values())), basis)}
    candidates = None
    if reference.has_target and RULE not in settings.scenarios and statements.provisional_points(reference):
        candidates = sheet.candidate_catches(forecast, reference, scenarios)
        exhibits["candidate_catches"] = Exhibit(
            "The rule's catch with each candidate reference point",
            candidates,
            column_quantities={"blim": dynamics.size, "btrigger": dynamics.size, "catch": "catch"},
        )
    removals = [statements.unallocated(last, unit)] if last is not None and last.scaled_years else []
    points = [(name, *point, reference.basis[name]) for name, point in reference.points.items()]
    warnings = [*reference.warnings, *doubts, *cautions.unmet(forecast, projections, settings)]
    warnings += cautions.of_the_rule(options, reference, dynamics) + cautions.record_year_class(fit, dynamics)
    warnings += removals if last is not None and last.unallocated else []
    return Advice(
        statements.status(fit, dynamics, reference),
        statements.headline(options, reference, candidates, last, settings, unit),
        pd.DataFrame(points, columns=["name", "estimate", "low", "high", "basis"]),
        options,
        table,
        (*_assumptions(forecast, basis, settings, seed, unit), *removals),
        tuple(dict.fromkeys(warnings)),
        exhibits | advice_exhibits(fit, dynamics, reference, table),
        settings.draws,
        unit,
    )


def _closure(forecast: Forecast, reference: ReferencePoints) -> dict[str, Plan]:
    """The rule needs no target F to close a fishery whose stock stays below Blim even without a catch."""
    if reference.has_target:
        return {}
    closed = Target(f=0.0, blim=reference.points["blim"].estimate)
    return {RULE: closed} if forecast.decision.meeting(closed)[1] == NO_CATCH else {}


def _refuse_without_a_state(fit: Fit) -> None:
    if "fbar" not in fit.trajectories:
        raise NotApplicableError("The model does not estimate F and biomass.")
    if isinstance(fit.terminal, BiomassState):
        return
    if "ssb" not in fit.trajectories:
        raise NotApplicableError("There is no estimate of SSB; the data need weights and maturity.")
    if not isinstance(fit.terminal, AgeState):
        raise NotApplicableError(
            "The fit has no usable estimate of every age in the last year, to start a forecast from."
        )


def _refuse_guessed_ages(fit: Fit, settings: AdviceSettings) -> None:
    """An agreed F means nothing without the ages that it is the mean of."""
    agreed = [name for name in AGREED_RATES if getattr(settings, name, None)]
    if agreed and isinstance(fit.terminal, AgeState) and isinstance(fit.data, Stock) and not fit.data.stated_fbar_ages:
        first, last = fit.data.fbar_ages or (0, 0)
        raise NotApplicableError(
            f"advice.{agreed[0]} is a mean over agreed ages, but the ages of mean F ({first}-{last}) were guessed. "
            "Set data.fbar_ages to the ages that it was agreed for."
        )


def dynamics_of(
    fit: Fit, settings: AdviceSettings, rng: np.random.Generator, curve: Curve | None, lag: int
) -> Dynamics:
    if isinstance(fit.terminal, BiomassState):
        return BiomassDynamics(fit.terminal, settings, rng)
    return AgeDynamics(fit, settings, rng, curve, lag)


def _has_no_errors(fit: Fit) -> bool:
    return fit.terminal is not None and bool(np.isnan(fit.terminal.covariance).any())


def on_another_scale(fit: Fit, reference: ReferencePoints) -> bool:
    """Only a series that was collapsed from a stock with ages carries its biology."""
    return bool(reference.agreed and isinstance(fit.data, BiomassSeries) and fit.data.biology)


def _doubts(fit: Fit, reference: ReferencePoints) -> list[str]:
    doubts = []
    if _has_no_errors(fit):
        doubts.append("The fit has no standard errors, so the intervals leave out its uncertainty. No risk is given.")
    if on_another_scale(fit, reference):
        doubts.append(ANOTHER_SCALE)
    return doubts


def _assumptions(forecast: Forecast, basis: str, settings: AdviceSettings, seed: int, unit: str) -> list[str]:
    year, dynamics = forecast.year - 1, forecast.dynamics
    first = forecast.intermediate.years[year]
    notes = [
        f"In {year}, the intermediate year, {basis}: F is {figure(median(first['fbar']))} and the catch "
        f"{amount(median(first['catch']), unit)}.",
        *dynamics.assumptions,
    ]
    if dynamics.same_year:
        notes.append("There is fishing before spawning, so SSB targets and risk refer to the catch's own year.")
        notes.append(f"SSB in {year + 2} assumes that each option's basis applies in that year too.")
    if not settings.draws:
        return [*notes, "The projection is deterministic."]
    return [
        *notes,
        f"Figures are medians of {settings.draws:,} draws from the fit's uncertainty (seed {seed}).",
        "Each risk is that of taking the option's catch, whatever the stock turns out to be.",
    ]
