"""From a fit to the answer: how much can be caught next year?"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otolith.advice.age_dynamics import AgeDynamics
from otolith.advice.biomass_dynamics import BiomassDynamics
from otolith.advice.dynamics import Dynamics
from otolith.advice.exhibits import advice_exhibits, catch_options, forecast_table
from otolith.advice.forecast import project
from otolith.advice.points import ReferencePoints, point_label
from otolith.advice.reference_points import reference_points
from otolith.advice.settings import AdviceSettings, Target
from otolith.data import Stock
from otolith.errors import NotApplicableError
from otolith.results import AgeState, BiomassState, Exhibit, Fit
from otolith.results.formatting import figure
from otolith.results.parts import QUANTITIES
from otolith.results.plausibility import judged


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """Reference points and catch options.

    Attributes:
        status: where the stock stands against the reference points, in a sentence.
        headline: the catch that the harvest rule gives, in a sentence.
        reference_points: name, estimate, low, high, basis.
        options: the catch options table. `size` is SSB, or biomass for a model without ages.
        forecast: scenario, year, quantity, estimate, low, high.
    """

    status: str
    headline: str
    reference_points: pd.DataFrame
    options: pd.DataFrame
    forecast: pd.DataFrame
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    exhibits: Mapping[str, Exhibit]

    def __repr__(self) -> str:
        return "\n".join([self.status, self.headline, *(f"warning: {warning}" for warning in self.warnings)])


def advise(fit: Fit, *, seed: int = 0, **settings: Any) -> Advice:
    """Advice from any fit that estimates F and biomass. `settings` are those of the `advice` section.

    Raises:
        InputError: saying why, if the fit cannot support advice.
    """
    return give_advice(fit, AdviceSettings(**settings), seed)


def refusal(fit: Fit) -> str:
    """Why the fit's status rules out advice, if it does."""
    if fit.converged:
        return ""
    return f"The fit is {fit.status}. {fit.remedy}" if fit.at_optimum else "The fit did not converge."


def give_advice(fit: Fit, settings: AdviceSettings, seed: int) -> Advice:
    if reason := refusal(judged(fit)):
        raise NotApplicableError(reason)
    with np.errstate(all="ignore"):
        _refuse_without_a_state(fit)
        reference = reference_points(fit, settings)
        dynamics = _dynamics(fit, settings, reference, np.random.default_rng(seed))
        scenarios = _default_scenarios(fit, reference) | settings.scenarios
        intermediate = settings.intermediate or Target(f_multiplier=1.0)
        projections = project(dynamics, intermediate, scenarios, settings.years)
        forecast = forecast_table(projections)
        basis = {name: describe(target) for name, target in scenarios.items()}
        options = catch_options(dynamics, projections, basis, reference.points["blim"].estimate)
        exhibits = advice_exhibits(fit, dynamics, reference, forecast)
    warnings = list(reference.warnings)
    for name, projection in projections.items():
        if (
            name in settings.scenarios or dynamics.intermediate_year in projection.shortfalls
        ) and projection.shortfalls:
            year, note = next(iter(projection.shortfalls.items()))
            where = "The intermediate year" if year == dynamics.intermediate_year else f"Scenario '{name}'"
            warnings.append(f"{where}: in {year} {note}.")
    if options.scenario[0] == "msy_rule" and options.risk_below_blim[0] > 5:
        warnings.append("Under the harvest rule the risk of a stock below Blim exceeds the customary limit of 5%.")
    assert fit.terminal is not None
    if np.isnan(fit.terminal.covariance).any():
        warnings.append("The fit has no standard errors, so the intervals and risks leave out its uncertainty.")
    first = forecast[forecast.year == dynamics.intermediate_year].groupby("quantity").estimate.first()
    assumptions = [
        f"In {dynamics.intermediate_year}, the intermediate year, {describe(intermediate)}: "
        f"F is {figure(first['fbar'])} and the catch {figure(first['catch'])}.",
        *dynamics.assumptions,
        f"Figures are medians of {settings.draws:,} draws from the joint uncertainty "
        f"of the state in {fit.terminal.year} (seed {seed})."
        if settings.draws
        else "The projection is deterministic.",
    ]
    points = pd.DataFrame(
        [(name, *point, reference.basis[name]) for name, point in reference.points.items()],
        columns=["name", "estimate", "low", "high", "basis"],
    )
    return Advice(
        _status(fit, dynamics, reference),
        _headline(options, reference),
        points,
        options,
        forecast,
        tuple(assumptions),
        tuple(dict.fromkeys(warnings)),
        exhibits,
    )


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


def _dynamics(fit: Fit, settings: AdviceSettings, reference: ReferencePoints, rng: np.random.Generator) -> Dynamics:
    if isinstance(fit.terminal, BiomassState):
        return BiomassDynamics(fit.terminal, settings, rng)
    return AgeDynamics(fit, settings, reference.curve, rng)


def _default_scenarios(fit: Fit, reference: ReferencePoints) -> dict[str, Target]:
    values = {name: point.estimate for name, point in reference.points.items() if point.estimate > 0}
    scenarios = {}
    if reference.target in values:
        scenarios["msy_rule"] = Target(f=values[reference.target], btrigger=values["btrigger"])
    scenarios |= {"zero_catch": Target(f=0.0), "status_quo": Target(f_multiplier=1.0)}
    rates = [
        name for name in ("fmsy", "f35spr", "f01") if name in values and (name != "fmsy" or reference.target == name)
    ]
    scenarios |= {name: Target(f=values[name]) for name in rates}
    if (catch := fit.trajectories.get("catch")) is not None and catch.last_year is not None:
        year = min(catch.last_year, fit.data.caught_years[-1]) if isinstance(fit.data, Stock) else catch.last_year
        scenarios["same_catch"] = Target(catch=max(catch.at(year), 0.0))
    return scenarios | {name: Target(ssb=values[name]) for name in ("btrigger", "blim")}


def describe(target: Target) -> str:
    if target.f_multiplier is not None:
        return (
            "F stays at its latest estimate"
            if target.f_multiplier == 1
            else f"F = {target.f_multiplier:g} × its latest estimate"
        )
    if target.catch is not None:
        return f"catch = {figure(target.catch)}"
    if target.ssb is not None:
        return f"next year's stock = {figure(target.ssb)}"
    return f"F = {figure(target.f)}" + (
        f", reduced if the stock is below {figure(target.btrigger)}" if target.btrigger else ""
    )


def _status(fit: Fit, dynamics: Dynamics, reference: ReferencePoints) -> str:
    size, f = fit.trajectories[dynamics.size], fit.trajectories["fbar"]
    size_year, f_year = size.last_year or 0, min(f.last_year or 0, dynamics.intermediate_year - 1)
    limit, trigger, target = (reference.points[name].estimate for name in ("blim", "btrigger", reference.target))
    latest = size.at(size_year)
    name, level = ("Blim", limit) if latest < limit else ("Btrigger", trigger)
    provisional = "the provisional " * reference.basis[name.lower()].startswith("provisional")
    text = f"{QUANTITIES[dynamics.size]} in {size_year} is {figure(latest)}, "
    text += f"{'below' if latest < level else 'above'} {provisional}{name} ({figure(level)})."
    if np.isfinite(target):
        side = "above" if f.at(f_year) > target else "below"
        ages = (
            " at ages {}-{}".format(*fit.data.fbar_ages) if isinstance(fit.data, Stock) and fit.data.fbar_ages else ""
        )
        text += f" F{ages} in {f_year} is {figure(f.at(f_year))}, {side} {_label(reference)} ({figure(target)})."
    return text


def _label(reference: ReferencePoints) -> str:
    return "the Fmsy proxy " * (reference.target != "fmsy") + point_label(reference.target)


def _headline(options: pd.DataFrame, reference: ReferencePoints) -> str:
    row = options.iloc[0]
    if row.scenario != "msy_rule":
        return "No target F could be found, so there is no headline catch. Set advice.fmsy."
    risk = (
        f", with a {row.risk_below_blim:.1f}% risk of a stock below Blim in {row.year + 1}"
        if np.isfinite(row.risk_below_blim)
        else ""
    )
    return (
        f"The harvest rule at {_label(reference)} gives a catch of {figure(row.catch)} in {row.year} "
        f"(F = {figure(row.fbar)}){risk}."
    )
