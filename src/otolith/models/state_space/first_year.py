"""A density for the first year: one step away from states that are estimated as parameters."""

from otolith.models.state_space.layout import Data, Structure, working
from otolith.numerics.arrays import Value
from otolith.numerics.laplace.model import Values


def n_names(structure: Structure) -> tuple[str, ...]:
    return tuple(f"initial_numbers[age {age}]" for age in structure.ages if structure.first_year_density)


def f_names(structure: Structure) -> tuple[str, ...]:
    is_used = structure.first_year_density and not structure.is_separable
    return tuple(f"initial_f[{label}]" for label in structure.f_labels if is_used)


def expected(structure: Structure, usual: Value, names: tuple[str, ...], p: Values, data: Data) -> tuple[Value, Value]:
    """A year's expected state, and 1 if its step counts. Without this density, the first year's does not."""
    if not structure.first_year_density:
        return usual, data["later"]
    return data["later"] * usual + (1 - data["later"]) * working(p, names), 1.0
