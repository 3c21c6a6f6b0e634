"""Whether the covariances of the indicators can determine the parameters at all."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from otolith.errors import InputError
from otolith.models.indicators.criteria import Likelihood
from otolith.models.indicators.inputs import Sample
from otolith.models.indicators.settings import IndicatorSettings, Memory
from otolith.models.indicators.structure import Structure, slots
from otolith.numerics.curvature import invert_hessian


def refuse_unidentified(structure: Structure, sample: Sample, settings: IndicatorSettings) -> None:
    """Refuse a model whose information matrix is singular at parameter values with no special relation.

    Counting moments is not enough: two correlated pairs among four indicators pass the count and fail this.
    """
    count, zero = len(sample.names), ~structure.free & (structure.held == 0)
    flat = _undetermined(structure.free.tobytes(), zero.tobytes(), sample.seen.tobytes(), count, structure.memory)
    if not flat.any():
        return
    tangled = np.array(structure.names)[structure.free][flat]
    remedies = ["add an indicator"]
    if settings.correlated:
        remedies.append("remove a pair from indicators.correlated")
    for setting in ("serial_errors", "efficiency_trends"):
        if getattr(settings, setting):
            remedies.append(f"remove a name from indicators.{setting}")
    if variances := [name for name in tangled if structure.facts[name].family == "error_variance"]:
        remedies.append(f"hold {variances[0]} at a known value (indicators.fixed, or indicators.known_errors)")
    if settings.abundance == "independent" and count > 1:
        remedies.append("set indicators.abundance='trend' or 'autoregressive' if abundance changes slowly")
    few = count < 3 and not settings.correlated
    cause = (
        f" with {('one indicator', 'two indicators')[count - 1]} (it takes three, or more information)" if few else ""
    )
    raise InputError(
        f"The model is not identified{cause}: no amount of data could separate {', '.join(tangled)}. "
        f"To identify it, {'; or '.join(remedies)}."
    )


@lru_cache(maxsize=64)
def _undetermined(free: bytes, zero: bytes, seen: bytes, count: int, memory: Memory) -> NDArray[np.bool_]:
    """Marks among the free parameters. The arguments are boolean masks as bytes, so that refits reuse the answer."""
    at = slots(count)
    generic = 0.5 + 0.4 * (np.sqrt(np.arange(at.size) + 2.5) * np.pi % 1)
    generic[at.error_covariances] /= 2 * count
    generic[np.frombuffer(zero, dtype=bool)] = 0.0
    generic[at.error_variances] += 0.1  # whether a known variance is zero does not matter
    values = np.where(np.frombuffer(seen, dtype=bool), 0.0, np.nan).reshape(-1, count)
    years = np.arange(len(values))
    blank = Sample([""] * count, years, values, np.zeros(count), np.ones(count), years.mean(), years.std())
    information = Likelihood(blank, memory, False)(generic, np.frombuffer(free, dtype=bool)).information
    information[np.abs(information) < 1e-12] = 0.0
    return invert_hessian(information).flat
