"""The facts of a fit that formats 1 to 3 kept only as text, read back from the wording of that time.

The words here are those of the saved files. They stay as they are when the models change theirs.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from otolith.data import CATCH, AgeTable, Stock
from otolith.data.dataset import EFFORT
from otolith.data.survey import COMPONENT
from otolith.outcomes import Outcome
from otolith.results import Cause, Exhibit, Fit, FitFailure, ParameterFacts
from otolith.results.exhibit import PER_RECRUIT


def with_fit_facts(outcome: Outcome) -> Outcome:
    """The outcome with the facts of its parameters, the cause of any failure, and the quantities of all exhibits."""
    fit = outcome.fit
    size = fit.size_quantity or "biomass"
    facts = {name: _parameter_facts(name, fit) for name in fit.estimates}
    fit = replace(fit, parameter_facts=facts, exhibits=with_quantities(fit.exhibits, size))
    outcome = replace(outcome, fit=fit.with_failure(_failure(fit)))
    if outcome.diagnostics is not None:
        findings = {
            name: replace(finding, exhibits=with_quantities(finding.exhibits, size))
            for name, finding in outcome.diagnostics.items()
        }
        outcome = replace(outcome, diagnostics=findings)
    if outcome.advice is not None:
        advice = replace(outcome.advice, exhibits=with_quantities(outcome.advice.exhibits, size))
        outcome = replace(outcome, advice=advice)
    return outcome


# The cause of a failure, from its status.

_BEGINNINGS = {
    Cause.REFUSED: ("refused: ", "surveys repeat one another"),
    Cause.NO_START: ("no valid start", "the states have no minimum", "impossible fixed values"),
    Cause.NO_OPTIMUM: ("the search stopped short", "did not converge", "no optimum found"),
    Cause.NOT_DETERMINED: (
        "not identified",
        "some states are not determined",
        "parameters not determined",
        "biomass not determined",
        "abundance not determined",
        "abundance is unbounded",
        "no more observations than parameters",
        "too few observations",
    ),
    Cause.BREAKDOWN: (
        "negative abundance",
        "catch exceeds",
        "impossible covariance",
        "no common abundance",
        "the data leave the history of biomass so open",
        "the stock grows too fast for the time step",
    ),
    Cause.IMPLAUSIBLE: ("implausible: ",),
}


def _failure(fit: Fit) -> FitFailure | None:
    """None if the fit converged, or crashed with a status that no model words."""
    for cause, beginnings in _BEGINNINGS.items():
        if fit.status.startswith(beginnings):
            return FitFailure(cause, fit.status, fit.remedy)
    return None


# A parameter's family, fleets and ages, from names such as `catchability[Trawl, ages 2-4 + Acoustic]`.

_OF_A_FLEETS_AGES = (
    *("catchability", "power", "intercept", "sd", "observation_sd", "variance_link"),
    *("f_step_sd", "initial_f"),
)
_OF_A_WHOLE_FLEET = (
    *("correlation_step", "unstructured", "total_sd", "extra_sd", "period_weight", "component_step_sd"),
    *("f_correlation", "catchability_year", "survey_effect", "observation_correlation", "year_effect_sd"),
    *("measurement_variance", "log_variance", "q", "sdi"),
    *("loading", "error_variance", "mean", "efficiency_trend", "error_autocorrelation"),
)
_FLEET_OF_A_PLAIN_NAME = {"sdc": CATCH, "qf": EFFORT, "sde": EFFORT}
_AGES = re.compile(r", ages? (\d+(?:-\d+|\+)?(?:, \d+(?:-\d+)?)*)")


def _parameter_facts(name: str, fit: Fit) -> ParameterFacts:
    family, bracket, label = name.partition("[")
    if not bracket:
        return _facts_of_a_plain_name(name, fit)
    label = label.removesuffix("]")
    fleets = list(_series(fit))
    if family == "error_covariance":
        pairs = [(first, second) for first in fleets for second in fleets if label == f"{first},{second}"]
        return ParameterFacts(family, {fleet: () for pair in pairs[:1] for fleet in pair})
    is_of_a_users_function = label in getattr(fit.model, "observation_sets", ())
    if family in _OF_A_FLEETS_AGES or is_of_a_users_function:
        ages_by_fleet = {fleet: _ages(fit, family, fleet, rest) for fleet, rest in _fleets_named(label, fleets)}
        return ParameterFacts(family, ages_by_fleet)
    if family in _OF_A_WHOLE_FLEET:
        return ParameterFacts(family, {fleet: () for fleet, _ in _fleets_named(label, fleets)})
    return ParameterFacts(family)


def _facts_of_a_plain_name(name: str, fit: Fit) -> ParameterFacts:
    if name in _FLEET_OF_A_PLAIN_NAME:
        return ParameterFacts(name, {_FLEET_OF_A_PLAIN_NAME[name]: ()})
    if name in ("catchability", "measurement_variance", "log_variance"):  # delay-difference does not name a lone index
        return ParameterFacts(name, {survey.name: () for survey in fit.data.surveys})
    return ParameterFacts(name)


def _series(fit: Fit) -> dict[str, AgeTable]:
    """Every series that a name may refer to. The data have them even if the fit failed before it predicted any."""
    series = dict(fit.data.series())
    if isinstance(fit.data, Stock):
        series |= {fleet.series_name: fleet.catch for fleet in fit.data.fleets}
    return series


def _fleets_named(label: str, fleets: list[str]) -> list[tuple[str, str]]:
    """Each fleet in a label, with what follows its name: "A, age 2 + B" gives ("A", ", age 2") and ("B", "")."""
    # A fleet's own name may hold a comma or a plus, so the longest name that fits is taken.
    for fleet in sorted(fleets, key=len, reverse=True):
        if label == fleet or label.startswith((f"{fleet},", f"{fleet}:", f"{fleet} + ")):
            rest, _, others = label.removeprefix(fleet).partition(" + ")
            return [(fleet, rest), *_fleets_named(others, fleets)] if others else [(fleet, rest)]
    return []


def _ages(fit: Fit, family: str, fleet: str, text: str) -> tuple[int, ...]:
    """The ages that a text such as ", ages 2-4, 6" stands for. An empty text stands for all that the model fits."""
    modelled = _modelled_ages(fit, fleet)
    match = _AGES.fullmatch(text)
    if match is None:
        # The oldest age of a series that is fitted as proportions has the SD of the total instead.
        if family == "observation_sd" and fleet in getattr(fit.model, "logistic_normal", ()):
            return modelled[:-1]
        return modelled

    named: list[int] = []
    for span in match[1].split(", "):
        ends = [int(age) for age in re.findall(r"\d+", span)]
        named += range(ends[0], ends[-1] + 1)
    # variable-mortality marks a plateau with a plus, and kalman-em names it by its youngest age alone.
    plateau = getattr(fit.model, "catchability_plateau", None)
    if family == "catchability" and plateau is not None and named[0] >= plateau:
        return tuple(age for age in modelled if age >= named[0])
    return tuple(named)


def _modelled_ages(fit: Fit, fleet: str) -> tuple[int, ...]:
    table = _series(fit)[fleet]
    is_a_component = any(survey.name == fleet and survey.measure == COMPONENT for survey in fit.data.surveys)
    if is_a_component or not table.by_age:
        return ()
    known = np.isfinite(table.values)
    if fleet in fit.observations:
        series = fit.observations[fleet]
        table = series.observed
        known = np.isfinite(table.values)
        if fit.model.name == "state-space":  # which gives parameters to ages without data too
            known = np.isfinite(series.predicted) | np.isfinite(series.sd)
    return tuple(age for age, column in zip(table.ages, known.T, strict=True) if column.any())


# The quantities of an exhibit, from its name and its labels.

_PANELS = {
    "Spawning biomass": "ssb",
    "Total biomass": "biomass",
    "Abundance": "abundance",
    "Mean F": "fbar",
    "Recruitment": "recruitment",
    "Catch": "catch",
    "Mean B/Bmsy": "b_over_bmsy",
    "Mean F/Fmsy": "f_over_fmsy",
    "Yield": "catch",
    "Equilibrium yield": "catch",
    "Equilibrium spawning biomass": "ssb",
    "Equilibrium total biomass": "biomass",
    "Surplus production in a year": "catch",
    "Yield per recruit": PER_RECRUIT,
    "Spawning biomass per recruit": PER_RECRUIT,
    "Total biomass per recruit": PER_RECRUIT,
}
_PANELS_NAMED_BY_THE_USER = ("probability_plots", "catchability", "profile", "priors", "tags")
"""Exhibits with a panel for each series or parameter. A survey called "Catch" has no unit of weight."""
_ONLY_PANEL = {
    "filter_biomass": "Total biomass",
    "cohort_biomass": "Total biomass",
    "recruitment_components": "Recruitment",
}
_ROWS = {
    "forecast_assumptions": _PANELS | {"Landings": "catch", "Discards": "catch"},
    "msy_points": {"Bmsy": "biomass", "Fmsy": "fbar", "MSY": "catch"},
}


def with_quantities(exhibits: Mapping[str, Exhibit], size: str = "ssb") -> dict[str, Exhibit]:
    """The exhibits with the quantities of their parts. `size` is the quantity that Blim and Btrigger are in."""
    return {name: _with_quantities(name, exhibit, size) for name, exhibit in exhibits.items()}


def _with_quantities(name: str, exhibit: Exhibit, size: str) -> Exhibit:
    table = exhibit.table
    titles = []
    if name in _ONLY_PANEL:
        titles = [_ONLY_PANEL[name]]
    elif "panel" in table and name not in _PANELS_NAMED_BY_THE_USER:
        titles = list(table.panel.unique())

    rows = {}
    if name in _ROWS:
        rows = {label: _ROWS[name][label] for label in table.iloc[:, 0] if label in _ROWS[name]}

    columns = {
        "stock_recruit": {"ssb": "ssb"},
        "blim_pairs": {"ssb": "ssb"},
        "blim_candidates": {"blim": size},
        "candidate_catches": {"blim": size, "btrigger": size, "catch": "catch"},
        "filled_catch": {"catch": "abundance"},
    }
    return replace(
        exhibit,
        estimate_label=_ONLY_PANEL.get(name, ""),
        panel_quantities={title: _PANELS[title] for title in titles if title in _PANELS},
        column_quantities=columns.get(name, {}),
        row_quantities=rows,
    )
