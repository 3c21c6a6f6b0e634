"""The variable-mortality model."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from otolith.data import Dataset, Stock
from otolith.errors import InputError, NotApplicableError
from otolith.models.base import Design, Run
from otolith.models.variable_mortality.cohorts import Cohorts, cut_into_cohorts, usable_indices
from otolith.models.variable_mortality.design import CoexistingCohorts
from otolith.models.variable_mortality.likelihood import SIGMA, TAU, evaluate, marginal_of
from otolith.models.variable_mortality.outputs import YEARLY, by_survey, quantities, with_results
from otolith.models.variable_mortality.search import (
    INTERIOR_TAU,
    phase_one,
    phase_two,
    profile_tau,
    starting_parameters,
    tau_zero_p_value,
)
from otolith.models.variable_mortality.settings import VariableMortalitySettings
from otolith.numerics.laplace.estimate import with_errors
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.results import Exhibit, Fit, Simulation, Trajectory

_REMEDY = (
    "Mortality, catchability and abundance trade off when catches are small. Hold M with "
    "variable-mortality.fixed.natural_mortality, or set variable-mortality.catchability_plateau."
)


class VariableMortality(VariableMortalitySettings):
    """N(t+1) = (N(t) − C(t)) exp(−M − ε(t)), with ε ~ Normal(0, τ²) shared by all cohorts and integrated out."""

    name: ClassVar[str] = "variable-mortality"
    title: ClassVar[str] = "Cohorts with known catches and random natural mortality, by the Laplace approximation"
    design: ClassVar[type[Design] | None] = CoexistingCohorts

    def prepare(self, data: Dataset) -> Stock:
        stock = self._stock(data)
        indices = np.hstack(list(usable_indices(stock, self, []).values()))
        if np.isfinite(indices).any(axis=1).sum() < 3 or (
            self.cohorts == "by-age" and len(stock.ages) - stock.plus_group < 2
        ):
            raise InputError(
                f"{stock.name}: variable-mortality needs surveys in 3 years, and 2 ages below any plus group."
            )
        return stock

    def _fit(self, data: Dataset, how: Run) -> Fit:
        stock = self._stock(data)
        cohorts = cut_into_cohorts(stock, self)
        marginal, parameters = marginal_of(cohorts), starting_parameters(cohorts, self)
        notes = list(cohorts.notes)
        if not cohorts.shape.fished:
            notes.append(
                f"With no catch the scale is arbitrary: numbers are in the units of {cohorts.catchabilities[0]} = 1."
            )
        parameters = parameters.fixing(how.applicable(self.fixed, parameters))
        # A cohort's size is defined at its last cell, which moves when years are dropped; phase one finds it again.
        theta = how.starting_values(parameters)
        if parameters.free[TAU] and not how.jitter:
            theta[TAU] = np.log(INTERIOR_TAU)
        found, compared = phase_two(marginal, parameters, phase_one(marginal, parameters, theta), self.optimiser)
        if found.slope is not None and how.errors:
            found = with_errors(found)
        observations, free = int(np.isfinite(cohorts.log_index).sum()), int(parameters.free.sum())
        if observations <= free:
            found = replace(found, status="no more observations than parameters", covariance=None)
        fit = Fit(
            model=self,
            data=stock,
            status=found.status,
            remedy="" if found.converged else _REMEDY,
            objective=found.objective,
            log_likelihood=-found.objective,
            estimates=found.estimates,
            statistics={
                "observations": observations,
                "parameters": free,
                "random_effects": cohorts.effects,
                **compared,
            },
            at_bound=found.at_bound,
            warnings=(*notes, *_cautions(found, cohorts)),
        )
        if found.slope is None:
            return fit
        fit = with_results(fit, stock, cohorts, found)
        assert fit.f_at_age is not None
        f, held = fit.f_at_age.values, self.fixed.keys() & {*cohorts.catchabilities, *cohorts.labels}
        if fit.converged and cohorts.shape.fished and not held and np.median(f[f > 0]) < 0.005:
            return replace(fit, status="abundance not determined: the catch has no effect on the fit", remedy=_REMEDY)
        return _with_profile(fit, found) if how.errors and self.profile and compared and found.converged else fit

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        """New deviations in mortality and new survey errors. The catches stay as they are."""
        stock, theta = self._stock(fit.data), fit.optimum["theta"]
        cohorts = cut_into_cohorts(stock, self)
        with np.errstate(invalid="ignore", divide="ignore"):
            for _ in range(100):
                deviations = rng.normal(0, np.exp(theta[TAU]), cohorts.effects)
                if np.isfinite(expected := evaluate(cohorts, deviations, theta)[1]).all():
                    break
            else:
                raise NotApplicableError("The simulated cohorts cannot supply the catches.")
            truth = quantities(stock, cohorts, deviations[None], theta[None])
        errors = rng.normal(0, np.exp(theta[SIGMA]), expected.shape) + 0 * cohorts.log_index
        tables = {
            name: table.with_values(np.where(np.isnan(table.values), stock.survey(name).index.values, table.values))
            for name, table in by_survey(stock, cohorts, np.exp(expected + errors)).items()
        }
        return Simulation(
            stock.with_series(tables),
            {name: estimate.estimate for name, estimate in fit.estimates.items()},
            {name: Trajectory.normal(cohorts.years[0], truth[name][0]) for name in YEARLY if name in truth},
        )


def _cautions(found: LaplaceFit, cohorts: Cohorts) -> list[str]:
    notes = []
    if "tau" in found.at_bound:
        notes.append(
            "tau is at its lower bound: no variation in mortality is detected, which does not show there is none."
        )
    if "natural_mortality" in found.at_bound:
        notes.append(f"natural_mortality is on a bound, so these data do not determine it, nor abundance. {_REMEDY}")
    elif found.estimates["natural_mortality"][1] > 0.5 * found.estimates["natural_mortality"][0]:
        notes.append(f"natural_mortality has a CV above 50%, and abundance depends on it. {_REMEDY}")
    if emptied := [name for name in found.at_bound if name in cohorts.labels]:
        notes.append(
            f"The catch takes all of some cohorts, so F at their last age is far too high: {'; '.join(emptied)}."
        )
    return notes


def _with_profile(fit: Fit, found: LaplaceFit) -> Fit:
    taus, rises, (low, high) = profile_tau(found)
    p_value = tau_zero_p_value(fit.statistics["boundary_objective"], fit.statistics["interior_objective"])
    statistics = {"tau_low": low, "tau_high": high, "tau_zero_p_value": p_value}
    caption = f"Twice the rise in the objective. Values below 3.84 form the 95% interval, {low:.3g} to {high:.3g}."
    profile = Exhibit("Profile likelihood of tau", pd.DataFrame({"tau": taus, "estimate": rises}), "lines", caption)
    return replace(fit, statistics={**fit.statistics, **statistics}, exhibits={"tau_profile": profile, **fit.exhibits})
