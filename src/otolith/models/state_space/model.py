"""The state-space model."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from otolith.data import AgeTable, Dataset, Stock
from otolith.errors import InputError, spans
from otolith.models.base import Run
from otolith.models.state_space.density import Density, density_for
from otolith.models.state_space.inputs import dropped_values, yearly_inputs
from otolith.models.state_space.outputs import by_fleet, with_results
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.models.state_space.simulation import simulate
from otolith.models.state_space.starts import data_scaled, rough_states
from otolith.models.state_space.structure import build_structure
from otolith.numerics.arrays import Array
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.numerics.laplace.one_step import one_step_residuals
from otolith.results import Fit, Simulation


class StateSpace(StateSpaceSettings):
    """Log numbers and log F at age are random processes, seen through the catch and surveys with lognormal error.

    The states are integrated out by the Laplace approximation. The default structure is SAM's.
    """

    name: ClassVar[str] = "state-space"
    title: ClassVar[str] = "State-space assessment model with random F and survival (Nielsen & Berg 2014)"

    def prepare(self, data: Dataset) -> Stock:
        stock = self._stock(data)
        if len(stock.ages) < 2 or len(stock.years) < 4:
            raise InputError(f"{stock.name}: the state-space model needs at least 2 ages and 4 years.")
        stock.at("natural_mortality")
        stock.spawning()
        if not any((survey.index.values > 0).any() for survey in stock.surveys):
            raise InputError(
                f"{stock.name}: the state-space model needs a survey, since catch alone cannot tell F from N."
            )
        return stock

    def _parts(self, stock: Stock, *, strict: bool = False) -> tuple[Density, dict[str, Array]]:
        structure = build_structure(self, stock, strict=strict)
        return density_for(structure), yearly_inputs(structure, self, stock)

    def _fit(self, data: Dataset, how: Run) -> Fit:
        stock = self._stock(data)
        density, inputs = self._parts(stock, strict=how.start is None)
        states = self._starting_states(density, inputs, stock, how.start)
        parameters = data_scaled(density, inputs, states)
        idle = {parameter.name for parameter in parameters.items if parameter.fixed}
        parameters = parameters.bounded(how.applicable(self.bounds, parameters))
        parameters = parameters.fixing(how.applicable(self.fixed, parameters))
        found = density.engine.fit_from(inputs, states, parameters, how.starting_values(parameters), errors=how.errors)
        fit = Fit(
            model=self,
            data=stock,
            status=found.status,
            remedy="" if found.converged else _remedy(stock, found),
            at_bound=found.at_bound,
            warnings=tuple(dropped_values(density.structure, stock, inputs)),
        )
        return fit if found.slope is None else with_results(fit, density, inputs, found, idle - set(self.fixed))

    def _starting_states(self, density: Density, inputs: dict[str, Array], stock: Stock, earlier: Fit | None) -> Array:
        """An earlier fit's states serve if they cover these years and belong to the same catch."""
        if earlier is not None and "states" in earlier.optimum and isinstance(earlier.data, Stock):
            states = AgeTable(earlier.data.years[0], 0, earlier.optimum["states"]).on(stock.years)
            change = np.log(stock.catch.values / earlier.data.catch.on(stock.catch.years, stock.catch.ages))
            alike = np.median(np.abs(np.append(change[np.isfinite(change)], 0.0))) < 0.5
            if alike and states.shape[1] == density.structure.size and np.isfinite(states).all():
                return states
        return rough_states(density.structure, inputs)

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        """From the fitted parameters and first year, a new history of N and F, and new observations of it."""
        return simulate(fit, *self._parts(self._stock(fit.data)), rng, new_history=self.simulation == "process")

    def one_step_residuals(self, fit: Fit) -> Mapping[str, AgeTable]:
        """Observations are taken in order of year, fleet and age, with the parameters held at their estimates."""
        stock = self._stock(fit.data)
        density, inputs = self._parts(stock)
        fleets = [f"fleet{number}" for number in range(len(density.structure.fleets))]
        residuals = one_step_residuals(density.engine, inputs, fleets, fit.optimum["theta"], fit.optimum["states"])
        return by_fleet(density.structure, stock, residuals)


def _remedy(stock: Stock, found: LaplaceFit) -> str:
    """The engine's remedy speaks of parameters. Say first what in these data is likely to be the cause."""
    caught = stock.at("catch", gaps=True) > 0
    causes = []
    if not caught[0, -2:].all() and (full := caught[:, -2:].all(axis=1)).any():
        causes.append(
            f"Nothing fixes the oldest ages in {stock.years[0]}, which have no catch. "
            f"Set data.first_year={stock.years[int(np.argmax(full))]}."
        )
    older = np.array(stock.ages) > stock.ages[int(np.argmax(caught.sum(axis=0)))]
    if (sparse := older & (caught.sum(axis=0) < 0.9 * caught.sum(axis=0).max())).any():
        ages = np.array(stock.ages)[sparse]
        causes = [f"The catch is sparse at ages {spans(ages)}. Set data.plus_group below {ages[0]}."]
    if found.slope is None:
        return " ".join(causes) or "Some ages or years have too few data to fix them. Trim them with the data settings."
    return " ".join([*causes, found.remedy])
