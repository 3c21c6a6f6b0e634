"""The state-space model."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from otolith.data import AgeTable, Dataset, Stock
from otolith.data.stock import BIOLOGY
from otolith.data.survey import COMPONENT
from otolith.errors import InputError, NotApplicableError
from otolith.models.base import JointErrors, Run
from otolith.models.state_space.checks import FEWEST_YEARS, remedy, repeated_surveys
from otolith.models.state_space.equations import Density, density_for
from otolith.models.state_space.estimation import estimate
from otolith.models.state_space.inputs import dropped_values, yearly_inputs
from otolith.models.state_space.joint_errors import joint_errors
from otolith.models.state_space.outputs import with_results
from otolith.models.state_space.residuals import residuals
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.models.state_space.simulation import simulate
from otolith.models.state_space.structure import build_structure
from otolith.models.state_space.totals import with_totals
from otolith.numerics.arrays import Array
from otolith.results import Fit, Simulation


class StateSpace(StateSpaceSettings):
    """Log numbers and log F at age are random processes, seen through the catch and surveys with lognormal error.

    The states are integrated out by the Laplace approximation. The default structure is SAM's.
    """

    name: ClassVar[str] = "state-space"
    title: ClassVar[str] = "State-space assessment model with random F and survival (Nielsen & Berg 2014)"
    variance_families: ClassVar[tuple[str, ...]] = ("f_step_sd", "n_step_sd", "component_step_sd", "observation_sd")
    uses_components: ClassVar[bool] = True
    format_1_defaults: ClassVar[Mapping[str, Any]] = {"total_only_years": "ignore", "zero_catch_years": "missing"}

    def prepare(self, data: Dataset) -> Stock:
        stock = self._stock(data)
        if len(stock.ages) < 2 or len(stock.years) < FEWEST_YEARS:
            raise InputError(f"{stock.name}: the state-space model needs at least 2 ages and {FEWEST_YEARS} years.")
        for kind in BIOLOGY:
            stock.at(kind, gaps=kind in self.processes)
        if not any((survey.index.values > 0).any() for survey in stock.surveys):
            raise InputError(
                f"{stock.name}: the state-space model needs a survey, since catch alone cannot tell F from N."
            )
        return with_totals(stock) if self.total_only_years == "use" else stock

    def _parts(self, stock: Stock, *, strict: bool = False) -> tuple[Density, dict[str, Array]]:
        structure = build_structure(self, stock, strict=strict)
        return density_for(structure), yearly_inputs(structure, self, stock)

    def _fit(self, data: Dataset, how: Run) -> Fit:
        stock = self._stock(data)
        density, inputs = self._parts(stock, strict=how.start is None)
        found, idle = estimate(self, density, inputs, stock, how)
        warnings = dropped_values(density.structure, self, stock, inputs)
        if found.converged and (repeats := repeated_surveys(stock, density.structure, found)):
            warnings.append(repeats)
        if "rounding" in found.data and (width := found.data["rounding"][0]) and found.converged:
            warnings.append(
                f"The hockey stick's corner is rounded over ±{width:.0%} of SSB, since with a sharp one the likelihood "
                "has no smooth optimum."
            )
        fit = Fit(model=self, data=stock, at_bound=found.at_bound, warnings=tuple(warnings))
        if found.failure is not None:
            fit = fit.with_failure(found.failure._replace(remedy=remedy(stock, density.structure, found)))
        return fit if found.slope is None else with_results(fit, density, inputs, found, idle)

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        """From the fitted parameters and first year, a new history of N and F, and new observations of it."""
        return simulate(fit, *self._parts(self._stock(fit.data)), rng, new_history=self.simulation == "process")

    def simulation_remedy(self) -> str:
        """What to change if refits to simulated data fail."""
        if self.simulation != "process":
            return ""
        return (
            "Simulated stocks may also leave the range of the data. "
            f"Set {self.name}.simulation=observations to keep the fitted history."
        )

    def with_correlated_errors(self, fit: Fit) -> "StateSpace":
        """Each survey by age whose errors are independent gets a correlation that fades with the gap in age."""
        correlations = dict(self.observation_correlation)
        for survey in fit.data.surveys:
            has_ages = survey.by_age and len(survey.ages) > 1 and survey.measure != COMPONENT
            has_own_form = survey.name in self.logistic_normal or survey.name in self.heavy_tails
            has_matrices = survey.name in self._stock(fit.data).observation_matrices
            is_independent = correlations.get(survey.name, "independent") == "independent"
            if has_ages and is_independent and not (has_own_form or has_matrices):
                correlations[survey.name] = "ar1"
        if correlations == self.observation_correlation:
            raise NotApplicableError("No survey has independent errors at several ages.")
        return self.replace(observation_correlation=correlations)

    def joint_errors(self, fit: Fit) -> JointErrors:
        """A fit does not keep the covariance of its parameters, so that is worked out again at its optimum."""
        stock = self._stock(fit.data)
        density, inputs = self._parts(stock)
        return joint_errors(fit, density, inputs, estimate(self, density, inputs, stock, Run(start=fit))[0])

    def one_step_residuals(self, fit: Fit) -> Mapping[str, AgeTable]:
        """Observations are taken in order of year, fleet and age, with the parameters held at their estimates."""
        return residuals(self, fit, self._parts(self._stock(fit.data))[0])
