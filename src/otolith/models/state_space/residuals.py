"""One-step-ahead residuals of the catch and surveys.

They take any processes of biology as known, at their estimates, and do not draw on tags.
"""

from dataclasses import replace

import numpy as np

from otolith.data import AgeTable, Stock
from otolith.models.state_space import processes
from otolith.models.state_space.equations import Density, density_for
from otolith.models.state_space.inputs import yearly_inputs
from otolith.models.state_space.outputs import by_fleet
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.numerics.laplace.one_step import PRIOR_SD, one_step_residuals
from otolith.results import Fit

ROUNDING = 0.1


def residuals(settings: StateSpaceSettings, fit: Fit, fitted: Density) -> dict[str, AgeTable]:
    stock, whole, states = fit.data, fitted.structure, fit.optimum["states"]
    assert isinstance(stock, Stock)
    # A value that is missing is left out like one that is held back. Only a composition needs it as a state.
    fleets = tuple(fleet if fleet.total_sd else replace(fleet, latent=()) for fleet in whole.fleets)
    structure = replace(whole, fleets=fleets, processes=(), tag_types=())
    density = density_for(structure)
    inputs = yearly_inputs(structure, settings, stock, processes.tables(whole, states))
    if structure.component_sd:  # their first shares get a wide prior, like the first year's state
        inputs["component_idle"] = np.maximum(inputs["component_idle"], (1 - inputs["component_steps"]) / PRIOR_SD**2)
    if "rounding" in inputs:  # with part of the data, some year would be sure to end on a hockey stick's corner
        inputs["rounding"] += ROUNDING
    theta = fit.optimum["theta"][[fitted.engine.parameters.position[name] for name in density.engine.parameters.names]]
    states = np.hstack([states[:, whole.places[part]] for part in structure.places])
    names = [f"fleet{number}" for number in range(len(fleets))]
    several_modes = any([whole.f_tails, *whole.n_tails, *(fleet.tails or any(fleet.link) for fleet in fleets)])
    further = density.further_terms(stock, inputs)
    found = one_step_residuals(
        density.engine, inputs, names, theta, states, several_modes=several_modes, further=further
    )
    return by_fleet(structure, stock, found)
