"""The variable-mortality model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from otolith.data import Dataset, Stock
from otolith.errors import InputError
from otolith.models.base import Design, Run
from otolith.models.shared.cohort_analysis import usable_catch
from otolith.models.variable_mortality import anchored
from otolith.models.variable_mortality.checks import cautions, remedy_for, with_profile
from otolith.models.variable_mortality.equations import TAU, marginal_of
from otolith.models.variable_mortality.estimation import (
    INTERIOR_TAU,
    phase_one,
    phase_two,
    starting_parameters,
    with_errors_on_a_ridge,
)
from otolith.models.variable_mortality.inputs import cut_into_cohorts, usable_indices
from otolith.models.variable_mortality.outputs import with_results
from otolith.models.variable_mortality.settings import VariableMortalitySettings, has_mortality
from otolith.models.variable_mortality.simulation import CoexistingCohorts, simulate_surveys
from otolith.numerics.arrays import Array
from otolith.numerics.laplace.estimate import with_errors
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.numerics.laplace.priors import with_priors
from otolith.numerics.parameters import Parameters
from otolith.results import Cause, Fit, FitFailure, Simulation
from otolith.settings import SettingError


class VariableMortality(VariableMortalitySettings):
    """Cohorts with known catches die at the rate M + ε(t), with ε ~ Normal(0, τ²) shared by all and integrated out."""

    name: ClassVar[str] = "variable-mortality"
    title: ClassVar[str] = "Cohorts with known catches and random natural mortality, by the Laplace approximation"
    variance_families: ClassVar[tuple[str, ...]] = ("tau", "sigma", "year_effect_sd", "oldest_f_sd", "plus_group_f_sd")
    design: ClassVar[type[Design] | None] = CoexistingCohorts
    format_1_defaults: ClassVar[Mapping[str, Any]] = {"form": "paper"}

    def prepare(self, data: Dataset) -> Stock:
        stock = self._stock(data)
        indices = np.hstack(list(usable_indices(stock, self, []).values()))
        if np.isfinite(indices).any(axis=1).sum() < 3 or (self.cohorts == "by-age" and len(stock.true_ages) < 2):
            raise InputError(
                f"{stock.name}: variable-mortality needs surveys in 3 years, and 2 ages below any plus group."
            )
        if self.mortality in ("table", "scaled") and not has_mortality(stock):
            raise SettingError("mortality", f"{stock.name} lacks M at some age. Set data.natural_mortality.")
        self._is_anchored(stock, [])
        return stock

    def _fit(self, data: Dataset, how: Run) -> Fit:
        stock, notes = self._stock(data), list[str]()
        if self._is_anchored(stock, notes):
            return self._fit_anchored(stock, how)
        return self._fit_as_in_the_paper(stock, how, notes)

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        """New deviations in mortality and new survey errors."""
        stock = self._stock(fit.data)
        if "states" in fit.optimum:
            inputs = anchored.inputs_of(stock, self, fit.statistics["mortality"])
            return anchored.simulate_stock(fit, stock, inputs, rng)
        return simulate_surveys(fit, stock, self, rng)

    def _fit_anchored(self, stock: Stock, how: Run) -> Fit:
        mortality = self.mortality_of(stock, how.start)
        inputs = anchored.inputs_of(stock, self, mortality)
        parameters, held_sizes = anchored.starting_parameters(inputs, self, mortality, how)
        parameters = parameters.with_priors(self.priors, strict=how.start is None)
        marginal = with_priors(anchored.marginal_of(inputs, held_sizes), parameters)
        found, edge, compared = phase_two(marginal, parameters, _start(parameters, how), self.optimiser)
        if found.slope is not None and how.errors:
            found = with_errors(found)
        statistics = {"mortality": mortality, "scale_from": anchored.SCALE_FROM, **compared}
        fit, found = self._first_results(stock, found, inputs.observations, statistics, inputs.notes)
        if found.slope is None:
            return fit
        fit = anchored.with_results(fit, stock, inputs, held_sizes, found)
        fit = anchored.judge(fit, stock, inputs, found, edge)
        return with_profile(fit, found, points=9) if self._profiles(found, how) else fit

    def _fit_as_in_the_paper(self, stock: Stock, how: Run, notes: list[str]) -> Fit:
        cohorts = cut_into_cohorts(stock, self)
        parameters = starting_parameters(cohorts, self).with_priors(self.priors, strict=how.start is None)
        parameters = parameters.fixing(how.applicable(self.fixed, parameters))
        marginal = with_priors(marginal_of(cohorts), parameters)
        # A cohort's size is defined at its last cell, which moves when years are dropped; phase one finds it again.
        theta = phase_one(marginal, parameters, _start(parameters, how))
        found, _, compared = phase_two(marginal, parameters, theta, self.optimiser)
        if found.slope is not None and how.errors:
            on_a_ridge = cohorts.shape.forward and cohorts.shape.fished
            found = with_errors_on_a_ridge(found) if on_a_ridge else with_errors(found)
        observations, notes = int(np.isfinite(cohorts.log_index).sum()), [*notes, *cohorts.notes]
        fit, found = self._first_results(stock, found, observations, compared, notes)
        if found.slope is None:
            return fit
        fit = with_results(fit, stock, cohorts, found)
        return with_profile(fit, found, points=18) if self._profiles(found, how) else fit

    def _profiles(self, found: LaplaceFit, how: Run) -> bool:
        return bool(how.errors and self.profile and found.parameters.free[TAU] and found.converged)

    def _first_results(
        self, stock: Stock, found: LaplaceFit, observations: int, statistics: dict[str, Any], notes: list[str]
    ) -> tuple[Fit, LaplaceFit]:
        """The parameters and status, and the optimum with any failure marked."""
        free = int(found.parameters.free.sum())
        if observations <= free:
            failure = FitFailure(Cause.NOT_DETERMINED, "no more observations than parameters")
            found = replace(found, failure=failure, covariance=None)
        counts = {"observations": observations, "parameters": free, "random_effects": found.marginal.states}
        fit = Fit(
            model=self,
            data=stock,
            objective=found.objective,
            log_likelihood=-found.objective,
            estimates=found.estimates,
            parameter_facts=found.parameters.facts,
            statistics={**counts, **statistics},
            at_bound=found.at_bound,
            warnings=(*notes, *cautions(found)),
        )
        if found.failure is not None:
            fit = fit.with_failure(found.failure._replace(remedy=remedy_for(found)))
        return fit, found

    def _is_anchored(self, stock: Stock, notes: list[str]) -> bool:
        """Decide the form. If the data keep auto from being anchored, a note says why."""
        asked_for = self.form == "anchored" or self.mortality in ("table", "scaled")
        if self.form == "paper" or self.cohorts == "coexisting":
            if asked_for:
                raise SettingError("form", "the paper's form and coexisting cohorts have one M, and no anchor on F.")
            return False
        if not asked_for and (not any(stock.has_catch()) or any(", part " in name for name in self.fixed)):
            return False  # only the paper's form cuts cohorts into parts
        try:
            usable_catch(stock)
        except InputError as error:
            if asked_for:
                raise
            notes.append(f"The paper's form is fitted, with one M and no anchor on F, for this reason. {error}")
            return False
        return True


def _start(parameters: Parameters, how: Run) -> Array:
    theta = how.starting_values(parameters)
    if parameters.free[TAU] and not how.jitter:
        theta[TAU] = np.log(INTERIOR_TAU)
    return theta
