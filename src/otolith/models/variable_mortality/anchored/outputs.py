"""From an optimum to the parts of a `Fit`."""

from dataclasses import replace
from functools import partial

import numpy as np

from otolith.data import AgeTable, Stock
from otolith.models.shared.f_ratios import with_cv_as_assumed
from otolith.models.variable_mortality.anchored.density import FIRST_CATCHABILITY
from otolith.models.variable_mortality.anchored.estimation import ESCAPEMENT, year_effect_name
from otolith.models.variable_mortality.anchored.inputs import Inputs
from otolith.models.variable_mortality.anchored.scale import effects_of_wrong_ratios
from otolith.models.variable_mortality.anchored.surveys import SurveyValues
from otolith.models.variable_mortality.anchored.window import population, positions
from otolith.models.variable_mortality.derived import Derived, totals, with_population
from otolith.models.variable_mortality.equations import SIGMA, TAU, M
from otolith.numerics.arrays import Array, Value
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.numerics.parameters import Estimate
from otolith.results import AgeState, Fit, Observations


def quantities(stock: Stock, inputs: Inputs, states: Value, theta: Value) -> dict[str, Value]:
    """Each has a leading batch axis. F after the last catch, and the recruits that nothing has seen, are unknown."""
    numbers, f, m = population(inputs, states, theta)
    found = totals(stock, inputs.years, numbers, f, m)
    f[:, inputs.caught_years :] = found["fbar"][:, inputs.caught_years :] = np.nan
    found["recruitment"] = np.where(inputs.unseen[inputs.true_ages - 1 :], np.nan, found["recruitment"])
    at = positions(inputs)
    escapement = np.exp(inputs.guess + states[:, at.survivors])[:, : inputs.cohorts]
    level = theta[:, M, None] + states[:, at.deviations]
    return found | {"numbers": numbers, "f": f, "m": level, "escapement": escapement}


def with_results(fit: Fit, stock: Stock, inputs: Inputs, held: dict[int, float], found: LaplaceFit) -> Fit:
    """`held` gives the survivors of the cohorts that `fixed` holds."""
    effects = effects_of_wrong_ratios(inputs, held, found, fit.model.f_ratio_sd)
    derived = Derived(found, partial(quantities, stock, inputs), effects)
    estimates = found.parameters.estimates(found.theta, derived.parameter_covariance)
    numbers, f, m = (part[0] for part in population(inputs, found.states[None], found.theta[None]))
    sizes = zip(inputs.labels, derived.values["escapement"], derived.se["escapement"], strict=True)
    surveyed = slice(inputs.surveyed_rows[0], inputs.surveyed_rows[-1] + 1)
    fit = replace(
        with_population(fit, stock, inputs.years, derived, surveyed),
        estimates={**estimates, **{name: Estimate(size, size * cv) for name, size, cv in sizes}},
        parameter_facts={**fit.parameter_facts, **dict.fromkeys(inputs.labels, ESCAPEMENT)},
        # Advice looks ahead with this M. The deviations do not last, so it is the mean.
        natural_mortality=AgeTable(inputs.years[0], stock.ages[0], found.theta[M] * inputs.m_pattern),
        observations={
            survey.name: _observations(fit, stock, inputs, survey, expected_logs(survey, found.theta, numbers, f, m))
            for survey in inputs.surveys
        },
        at_bound=tuple(name for name in fit.at_bound if not _at_its_floor(found, name)),
        terminal=_terminal(inputs, derived),
        optimum={"theta": found.theta, "states": found.states},
    )
    if found.covariance is None:
        return fit
    return with_cv_as_assumed(fit, derived.own_se)


def expected_logs(survey: SurveyValues, theta: Array, numbers: Array, f: Array, m: Array) -> Array:
    """By year and column, the log index without its year effect."""
    logs = theta[FIRST_CATCHABILITY + np.array(survey.layout.slots)] + survey.log_abundance(numbers, f, m)
    return np.where(survey.predictable, logs, np.nan)


def error_sds(fit: Fit, survey: SurveyValues) -> tuple[Array, float]:
    """The SD of each column's own error, and of the year effect."""
    shared = fit.estimates[year_effect_name(survey.name)].estimate if survey.layout.year_effect else 0.0
    return fit.estimates["sigma"].estimate * survey.relative_sd, shared


def like_the_index(index: AgeTable, inputs: Inputs, survey: SurveyValues, values: Array) -> Array:
    """Values by modelled year and used column, laid out like the survey's own table."""
    grid = np.full((len(inputs.years), len(index.ages)), np.nan)
    grid[:, survey.columns] = values
    return AgeTable(inputs.years[0], index.first_age, grid).on(index.years)


def _observations(fit: Fit, stock: Stock, inputs: Inputs, survey: SurveyValues, expected: Array) -> Observations:
    index = stock.survey(survey.name).index
    laid_out = partial(like_the_index, index, inputs, survey)
    used = np.where(np.isfinite(laid_out(survey.logs)), index.values, np.nan)
    return Observations(
        index.with_values(used), np.exp(laid_out(expected)), laid_out(np.hypot(*error_sds(fit, survey)))
    )


def _at_its_floor(found: LaplaceFit, name: str) -> bool:
    """A survey without year effects, or a tie as close as is allowed, is no cause for caution."""
    place = found.parameters.position[name]
    return place > SIGMA and bool(found.theta[place] <= found.parameters.lower[place] + 1e-6)


def _terminal(inputs: Inputs, derived: Derived) -> AgeState | None:
    """The year after the last catch if a survey has seen its recruits, and otherwise that of the last catch."""
    last = inputs.years[inputs.caught_years - 1]
    recruits_seen = last + 1 in inputs.years and not inputs.unseen[inputs.cohort_of[inputs.caught_years, 0]]
    state = derived.state(inputs.years, last + 1 if recruits_seen else last, last)
    if state is None or "tau" in derived.found.at_bound:
        return state
    return replace(state, process_sd=np.full(state.numbers.shape, np.exp(derived.found.theta[TAU])))
