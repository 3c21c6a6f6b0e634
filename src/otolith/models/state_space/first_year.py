"""A density for the first year: one step away from states that are estimated as parameters."""

from otolith.models.state_space.layout import Data, Structure, working
from otolith.numerics.arrays import Value
from otolith.numerics.laplace.model import Values
from otolith.numerics.parameters import Parameter, ParameterFacts


def n_names(structure: Structure) -> tuple[str, ...]:
    return tuple(f"initial_numbers[age {age}]" for age in structure.ages if structure.first_year_density)


def f_names(structure: Structure) -> tuple[str, ...]:
    is_used = structure.first_year_density and not structure.is_separable
    return tuple(f"initial_f[{label}]" for label in structure.f_labels if is_used)


def parameters(structure: Structure) -> list[Parameter]:
    found = []
    for state, name in enumerate(f_names(structure)):
        found.append(Parameter(name, 1.0, "log", facts=structure.f_state_facts("initial_f", state)))
    for name in n_names(structure):
        found.append(Parameter(name, 1.0, "log", facts=ParameterFacts("initial_numbers")))
    return found


def expected(structure: Structure, usual: Value, names: tuple[str, ...], p: Values, data: Data) -> tuple[Value, Value]:
    """A year's expected state, and 1 if its step counts. Without this density, the first year's does not."""
    if not structure.first_year_density:
        return usual, data["later"]
    return data["later"] * usual + (1 - data["later"]) * working(p, names), 1.0
