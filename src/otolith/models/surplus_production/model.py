"""The surplus production model's public face."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from otolith.data import CATCH, AgeTable, BiomassSeries, Dataset
from otolith.data.timed import SAME_TIME, Timed
from otolith.errors import NotApplicableError
from otolith.models.base import Design, Run
from otolith.models.surplus_production import simulation
from otolith.models.surplus_production.checks import cautions, remedy_for
from otolith.models.surplus_production.density import Density
from otolith.models.surplus_production.estimation import search
from otolith.models.surplus_production.exhibits import exhibits_of
from otolith.models.surplus_production.inputs import LONGEST_TOTAL, Series, usable
from otolith.models.surplus_production.outputs import Optimum, as_fit, state_at
from otolith.models.surplus_production.residuals import carried_on, one_step_residuals
from otolith.models.surplus_production.settings import SurplusProductionSettings
from otolith.numerics.laplace.estimate import with_errors
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.numerics.threads import one_blas_thread
from otolith.results import Fit, ProductionState, Simulation


class SurplusProduction(SurplusProductionSettings):
    """Biomass grows along a Pella-Tomlinson curve with noise, and log F is a random walk. Both are integrated out."""

    name: ClassVar[str] = "surplus-production"
    title: ClassVar[str] = "Stochastic surplus production model in continuous time (Pedersen & Berg 2017)"
    variance_families: ClassVar[tuple[str, ...]] = ("sdb", "sdf", "sdc", "sdi", "sde")
    design: ClassVar[type[Design] | None] = simulation.SurplusProductionDesign

    def is_penalised(self) -> bool:
        """By its priors, among which are the narrow ones that hold `fixed` values."""
        return True

    def prepare(self, data: Dataset) -> BiomassSeries:
        return usable(data)

    def _fit(self, data: Dataset, how: Run) -> Fit:
        assert isinstance(data, BiomassSeries)
        density = Density.of(self, data, strict=how.start is None)
        found, notes = search(density, how)
        if found.slope is None:
            assert found.failure is not None
            return Fit(model=self, data=data).with_failure(found.failure._replace(remedy=remedy_for(found)))
        optimum = Optimum(density, found)
        fit = replace(as_fit(data, optimum), remedy=remedy_for(found), warnings=(*notes, *cautions(optimum)))
        return replace(fit, exhibits=exhibits_of(fit, optimum)) if how.errors and how.start is None else fit

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        """New observations at the same times, of a history that is as new as the setting `simulation` asks."""
        with np.errstate(all="ignore"):
            return simulation.from_fit(self._density(fit), fit, rng)

    def simulation_remedy(self) -> str:
        """What to change if refits to simulated data fail."""
        if self.simulation != "process":
            return ""
        return f"A random walk in F may also ruin the stock or leave it unfished. Set {self.name}.simulation=fitted-f."

    def one_step_residuals(self, fit: Fit) -> dict[str, AgeTable]:
        return one_step_residuals(self._density(fit), fit.optimum["theta"], fit.optimum["states"])

    def peeled(self, fit: Fit, years: int) -> BiomassSeries:
        """The data as they stood this many years before the last point observed."""
        assert isinstance(fit.data, BiomassSeries)
        inputs, kept = self._density(fit).inputs, {}
        limit = inputs.grid.times[inputs.last_observed] - years + SAME_TIME
        for name, series in fit.data.timed().items():
            kept[name] = series.where((series.end - inputs.grid.step if name == CATCH else series.time) <= limit)
        if not len(kept[CATCH].time):
            raise NotApplicableError(f"No catch is left after dropping {years} years.")
        return fit.data.with_timed(kept)

    def started_afar(self, fit: Fit, rng: np.random.Generator) -> "SurplusProduction":
        """The same model, with each starting value moved by up to a factor of ten."""
        moving = [item for item in self._density(fit).parameters.items if item.scale == "log" and not item.fixed]
        return self.replace(start={item.name: item.start * 10 ** rng.uniform(-1, 1) for item in moving})

    def state_after_catch(self, fit: Fit, catch: float, until: float) -> ProductionState | None:
        """The stock at `until`, given one more observation: this catch in all the time since the last one.

        The parameters stay at their estimates, but their covariance is worked out again. It is None if the catch is
        so far from what the fit expects that there is then no such stock, or no covariance.
        """
        density, state, theta = self._density(fit), fit.terminal, fit.optimum["theta"]
        assert isinstance(state, ProductionState)
        inputs = density.inputs
        timed = Timed(*np.array([[state.catch_end], [until - state.catch_end], [catch], [1.0]]))
        assumed = Series.placed(CATCH, CATCH, timed, inputs.grid, inputs.catch.robust)
        if assumed.width[0] > LONGEST_TOTAL:
            raise NotApplicableError(
                f"The catches end in {state.catch_end - 1:g}, too long ago for one assumed catch to reach {until:g}. "
                "Add the years between to the data, or leave out advice.intermediate."
            )
        point = int(inputs.grid.nearest(until))
        longer = density.with_series((*inputs.series, assumed), max(point, inputs.grid.count - 1))
        with one_blas_thread(), np.errstate(all="ignore"):
            marginal = longer.marginal()
            mode = marginal.mode(theta, carried_on(longer, theta, fit.optimum["states"]).ravel(), iterations=300)
            if mode is None:
                return None
            found = LaplaceFit(marginal, density.parameters, theta, marginal.slope(mode), at_bound=fit.at_bound)
            found = with_errors(found) if np.isfinite(state.covariance).all() else found
            if not found.converged:
                return None
            time, mean, covariance = state_at(Optimum(longer, found), point)
        return replace(state, time=time, mean=mean, covariance=covariance, catch_end=until)

    def _density(self, fit: Fit) -> Density:
        if not isinstance(fit.model, SurplusProduction) or not isinstance(fit.data, BiomassSeries) or not fit.optimum:
            raise NotApplicableError(f"This needs a converged {self.name} fit, not {fit.model.name}: {fit.status}.")
        return Density.of(fit.model.replace(simulation=self.simulation), fit.data)
