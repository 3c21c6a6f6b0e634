"""Numbers, F, biomass and yearly mortality from the fitted cohorts, with errors."""

from dataclasses import replace
from functools import partial

import numpy as np

from otolith.data import CATCH, AgeTable, Stock
from otolith.errors import spans
from otolith.models.variable_mortality.derived import Derived, totals, with_population
from otolith.models.variable_mortality.equations import SIGMA, TAU, M, evaluate
from otolith.models.variable_mortality.estimation import objective_without_catch
from otolith.models.variable_mortality.inputs import Cohorts
from otolith.numerics.arrays import Z95, Array, Value
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.numerics.priors import by_member
from otolith.results import Cause, Fit, FitFailure, Observations
from otolith.results.plausibility import VANISHING_F

_LOOSE_CV = 0.25  # with less, a stock of unlimited size is far outside the interval
_HOLD_Q = "If a catchability is known, hold it with variable-mortality.fixed."


def quantities(stock: Stock, cohorts: Cohorts, deviations: Value, theta: Value) -> dict[str, Value]:
    """Each has a leading batch axis. A cohort that no survey saw is NaN, and so is any sum that needs it."""
    years, catch = cohorts.years, stock.at(CATCH, cohorts.years, gaps=True)
    log_n = evaluate(cohorts, deviations, theta)[0]
    numbers = np.full((len(theta), *catch.shape), np.nan, dtype=log_n.dtype)
    numbers[:, cohorts.year[cohorts.active], cohorts.age[cohorts.active]] = np.exp(log_n[:, cohorts.active])
    if stock.plus_group and not cohorts.shape.forward:  # taken to be fished as hard as the next younger age
        numbers[:, :, -1] = numbers[:, :, -2] * np.where(
            (catch[:, -2:] > 0).all(axis=1), catch[:, -1] / catch[:, -2], np.nan
        )
    m = theta[:, M, None] + np.pad(deviations, ((0, 0), (0, len(years) - cohorts.effects)))
    found = {"numbers": numbers, "f": -np.log(1 - catch / numbers), "m": m}
    if cohorts.shape.forward:
        return found | {"abundance": numbers.sum(axis=2)}
    return found | totals(stock, years, numbers, found["f"], m[:, :, None])


def by_survey(stock: Stock, cohorts: Cohorts, values: Array) -> dict[str, AgeTable]:
    """Values by (cohort, sighting), laid out like the surveys."""
    tables = {}
    for name, (columns, cells) in cohorts.sources.items():
        grid, there = np.full((len(cohorts.years), len(stock.ages)), np.nan), cohorts.active[:, cells]
        grid[cohorts.year[:, cells][there], cohorts.age[:, cells][there]] = values[:, columns][there]
        index = stock.survey(name).index
        tables[name] = index.with_values(AgeTable(cohorts.years[0], stock.ages[0], grid).on(index.years, index.ages))
    return tables


def with_results(fit: Fit, stock: Stock, cohorts: Cohorts, found: LaplaceFit) -> Fit:
    years, last = cohorts.years, stock.catch.years[-1]
    derived = Derived(found, partial(quantities, stock, cohorts))
    used = by_survey(stock, cohorts, cohorts.log_index)
    predicted = by_survey(stock, cohorts, np.exp(evaluate(cohorts, found.states, found.theta)[1]))
    unknown = np.array(years)[np.isnan(derived.values["numbers"]).any(axis=1)]
    notes = [f"Some ages have no estimate in {spans(unknown)}, for want of data."] if unknown.size else []
    f = derived.values["f"]
    of_scale = {*cohorts.catchabilities, *cohorts.labels}
    families = {name: fit.parameter_facts[name].family for name in of_scale}
    held = (fit.model.fixed.keys() & of_scale) or by_member(fit.model.priors, families)
    unscaled = cohorts.shape.forward and cohorts.shape.fished and not held
    if fit.converged and unscaled and np.median(f[f > 0]) < VANISHING_F:
        # Coexisting cohorts have no mean F, which is what the checks on every fit look at.
        status = "abundance not determined: the catch has no effect on the fit"
        fit = fit.with_failure(FitFailure(Cause.NOT_DETERMINED, status, _HOLD_Q))
    loose = fit.converged and unscaled and derived.se["abundance"][0] > _LOOSE_CV
    if loose and objective_without_catch(cohorts, fit.model) - found.objective < Z95**2 / 2:
        notes.append(f"The catches set no upper limit on abundance, whatever its interval shows. {_HOLD_Q}")
    return replace(
        with_population(fit, stock, years, derived, slice(cohorts.effects)),
        terminal=None if cohorts.shape.forward else derived.state(years, last, last),
        natural_mortality=AgeTable.yearly(years[0], derived.values["m"]),
        observations={
            name: Observations(
                table.with_values(np.where(np.isnan(table.values), np.nan, stock.survey(name).index.values)),
                predicted[name].values,
                float(np.exp(found.theta[SIGMA])),
            )
            for name, table in used.items()
        },
        optimum={"theta": found.theta},
        warnings=(*fit.warnings, *_cautions(found, cohorts), *notes),
    )


def _cautions(found: LaplaceFit, cohorts: Cohorts) -> list[str]:
    notes = []
    if not cohorts.shape.fished:
        first = next(iter(cohorts.catchabilities))
        notes.append(f"With no catch the scale is arbitrary: numbers are in the units of {first} = 1.")
    if emptied := [name for name in found.at_bound if name in cohorts.labels]:
        notes.append(
            f"The catch takes all of some cohorts, so F at their last age is far too high: {'; '.join(emptied)}."
        )
    if not cohorts.shape.forward and found.parameters.free[TAU] and "tau" not in found.at_bound:
        notes.append(
            "The paper's form has no year effects, so a survey that is high or low at all ages passes for a change "
            "in mortality. Read tau as an upper limit."
        )
    return notes
