"""The last year's N and F, the catchabilities and the variances, with their joint uncertainty."""

from itertools import accumulate

import numpy as np

from otolith.models.base import JointErrors
from otolith.models.state_space.equations import REPORTED, Density
from otolith.models.state_space.simulation import traced
from otolith.numerics.arrays import Array
from otolith.numerics.laplace import YearlyFit
from otolith.numerics.laplace.model import data_table
from otolith.results import AgeState, Fit


def joint_errors(fit: Fit, density: Density, inputs: dict[str, Array], found: YearlyFit) -> JointErrors:
    """Each series is taken as it was in its last year with an observation."""
    assert isinstance(fit.terminal, AgeState)
    structure, theta = density.structure, found.theta
    states, (columns, table) = found.states.reshape(-1, structure.size), data_table(inputs)
    in_parameters = np.split(density.engine.linearise(density.observation_moments, inputs, states, theta)[2], 2, axis=1)
    slopes = {"process_sd": np.eye(len(theta))[[found.parameters.position[name] for name in structure.n_sd]]}
    correlations, start = {}, 0
    for number, fleet in enumerate(structure.fleets):
        ages, own = fit.observations[fleet.name].observed.ages, slice(start, start + len(fleet.ages))
        start, seen = own.stop, np.flatnonzero(np.isfinite(inputs[f"fleet{number}"]).any(axis=1))
        if not seen.size:
            continue
        to_table = np.equal.outer(ages, fleet.ages).astype(float)
        for part, values in zip(("catchability", "sd"), in_parameters, strict=True):
            slopes[f"{part}[{fleet.name}]"] = to_table @ np.nan_to_num(values[seen[-1], own])
        matrix = traced(density, columns)[1](states[seen[-1]], theta, table[seen[-1]])[number]
        between_ages = np.reshape(matrix, (len(fleet.ages),) * 2) - np.eye(len(fleet.ages))
        correlations[fleet.name] = np.eye(len(ages)) + to_table @ between_ages @ to_table.T
    if found.covariance is None:
        return JointErrors(fit.terminal.covariance, correlations=correlations)

    at_age = density.engine.linearise(density.reported, inputs, states, theta)[1][-1, len(REPORTED) :]
    of_parameters = np.vstack([np.zeros((len(at_age), len(theta))), *slopes.values()])
    of_states = np.zeros((len(of_parameters), states.size))
    of_states[: len(at_age), -structure.size :] = at_age
    ends = list(accumulate(map(len, slopes.values()), initial=len(at_age)))
    places = {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(slopes)}
    return JointErrors(found.covariance_of(of_states, of_parameters), places, correlations)
