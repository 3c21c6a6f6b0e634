"""Missing observations as random effects, where leaving them out would not give the same likelihood.

The effect is the missing value's distance from its mean. In a year that does not need it, it has a standard normal
density, which adds nothing to the marginal likelihood.
"""

import casadi as ca

from otolith.models.state_space.layout import Data, Fleet
from otolith.models.state_space.year import Year
from otolith.numerics.arrays import Value
from otolith.numerics.laplace.model import normal_nll


def _needed(fleet: Fleet, observed: Value, data: Data) -> Value:
    return data[f"within[{fleet.name}]"] * (1 - observed[list(fleet.latent)])


def completed(fleet: Fleet, error: Value, observed: Value, year: Year, data: Data) -> tuple[Value, Value]:
    """The errors with the missing ones filled in, and 1 for each that now counts."""
    needed, columns = _needed(fleet, observed, data), list(fleet.latent)
    error, counts = error * observed, ca.SX(observed)
    error[columns] += needed * year.part(f"missing[{fleet.name}]")
    counts[columns] += needed
    return error, counts


def unneeded(fleet: Fleet, observed: Value, year: Year, data: Data) -> Value:
    return normal_nll(year.part(f"missing[{fleet.name}]"), 0.0, 1.0, 1 - _needed(fleet, observed, data))
