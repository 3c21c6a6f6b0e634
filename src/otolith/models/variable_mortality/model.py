"""The variable-mortality model."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from otolith.data import Dataset, Stock
from otolith.errors import InputError
from otolith.models.base import Design, Run
from otolith.models.variable_mortality.equations import TAU, marginal_of
from otolith.models.variable_mortality.estimation import (
    INTERIOR_TAU,
    phase_one,
    phase_two,
    starting_parameters,
)
from otolith.models.variable_mortality.inputs import cut_into_cohorts, usable_indices
from otolith.models.variable_mortality.outputs import (
    REMEDY,
    cautions,
    with_profile,
    with_results,
)
from otolith.models.variable_mortality.settings import VariableMortalitySettings
from otolith.models.variable_mortality.simulation import CoexistingCohorts, simulate_surveys
from otolith.numerics.laplace.estimate import with_errors
from otolith.results import Fit, Simulation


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
            remedy="" if found.converged else REMEDY,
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
            warnings=(*notes, *cautions(found, cohorts)),
        )
        if found.slope is None:
            return fit
        fit = with_results(fit, stock, cohorts, found)
        assert fit.f_at_age is not None
        f, held = fit.f_at_age.values, self.fixed.keys() & {*cohorts.catchabilities, *cohorts.labels}
        if fit.converged and cohorts.shape.fished and not held and np.median(f[f > 0]) < 0.005:
            return replace(fit, status="abundance not determined: the catch has no effect on the fit", remedy=REMEDY)
        return with_profile(fit, found) if how.errors and self.profile and compared and found.converged else fit

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        """New deviations in mortality and new survey errors. The catches stay as they are."""
        return simulate_surveys(fit, self._stock(fit.data), self, rng)
