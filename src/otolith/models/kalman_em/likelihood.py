"""One structure on one stock: its objective, gradient and smoothed states at any parameter values."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otolith.models.kalman_em.inputs import Inputs
from otolith.models.kalman_em.parameters import Layout
from otolith.models.kalman_em.structure import slices
from otolith.models.kalman_em.traces import Given, traces
from otolith.numerics.arrays import Array
from otolith.numerics.kalman import Filtered, Gaussian

Positions = NDArray[np.intp]
_LEAST_INFORMATION = 10.0  # as if each coordinate were known to about 0.3


class Choice(NamedTuple):
    """The discrete parts of a model. `reference_age` is the position of the age whose selectivity is 1."""

    recruitment_order: int
    exploitation_order: int
    reference_age: int


@dataclass(frozen=True, eq=False)
class FullCovariance:
    """A full block of Q or R, and the diagonal Ψ that it is drawn towards.

    Attributes:
        terms: its rows in w (if `process`) or in v.
        sds, correlations: positions of its parameters, the latter by rows of the upper triangle.
    """

    process: bool
    terms: Positions
    sds: Positions
    correlations: Positions
    target: Array

    def correlation(self, values: Array) -> Array:
        matrix = np.zeros((len(self.sds), len(self.sds)))
        matrix[np.triu_indices(len(self.sds), 1)] = values[self.correlations]
        return matrix + matrix.T + np.eye(len(matrix))

    def penalty(self, values: Array) -> tuple[float, Array]:
        """½ [log|S| − log|Ψ| + tr(S⁻¹Ψ) − n], which is what one year of errors with covariance Ψ would cost."""
        sd, correlation, gradient = values[self.sds], self.correlation(values), np.zeros_like(values)
        if not (np.isfinite(correlation).all() and np.linalg.eigvalsh(correlation)[0] > 1e-12):
            return np.inf, gradient
        inverse, ratio = np.linalg.inv(correlation), self.target / sd**2
        gradient[self.sds] = (1 - np.diag(inverse) * ratio) / sd
        gradient[self.correlations] = (inverse - inverse * ratio @ inverse)[np.triu_indices(len(sd), 1)]
        return (np.linalg.slogdet(correlation)[1] + (np.diag(inverse) * ratio - np.log(ratio) - 1).sum()) / 2, gradient


def _a_year_on(data: Array) -> Array:
    """Each year's row replaced by the next. The last year keeps its own."""
    return np.vstack([data[1:], data[-1:]])


class Likelihood:
    """`values` are all the parameters on their natural scales. A `point` is the free ones, as the search sees them.

    Given `diagonal`, a fit with diagonal Q and R, these matrices are full and drawn towards that fit's.
    """

    def __init__(self, inputs: Inputs, choice: Choice, diagonal: "tuple[Likelihood, Array] | None" = None) -> None:
        self.inputs, self.choice, self.settings = inputs, choice, inputs.settings
        self.structure = inputs.structure(*choice[:2], full=diagonal is not None)
        self.layout = layout = Layout(inputs, self.structure, choice.reference_age)
        held = {name: value for name, value in self.settings.fixed.items() if name in layout.parameters.position}
        self.parameters = parameters = layout.parameters.fixing(held)
        self.free, self.index = parameters.free, layout.index
        self.traces = traces(self.structure, len(inputs.stock.years))
        self.slots, self.blocks = slices(self.structure.parameters), slices(self.structure.data)
        self.data = inputs.rows(self.structure, layout.process_size)
        self.next_data = _a_year_on(self.data)
        self._log, self._tanh = (np.array([p.scale == s for p in parameters.items]) for s in ("log", "tanh"))
        self._units = layout.units[self.free]
        self.lower, self.upper = parameters.lower[self.free] / self._units, parameters.upper[self.free] / self._units
        self.bounds = self._natural(parameters.lower), self._natural(parameters.upper)
        self.start = np.where(self.free, self._natural(parameters.start), [p.start for p in parameters.items])
        self.diagonal = diagonal
        self.full = [] if diagonal is None else self._full_blocks(*diagonal)

    def with_data(self, data: Array) -> "Likelihood":
        """The same equations and parameters, for other values of `data`."""
        other = copy(self)
        other.data = data
        other.next_data = _a_year_on(data)
        return other

    def _full_blocks(self, diagonal: "Likelihood", values: Array) -> list[FullCovariance]:
        ages, first = self.structure.ages, self.index[0]
        targets = values[diagonal.index[0]]
        process = targets[diagonal.slots["process_sd"]][:ages] * diagonal.layout.process_size[0]
        process_sds, sds = first[self.slots["process_sd"]][:ages], first[self.slots["observation_sd"]]
        target = (process / self.layout.process_size[0]) ** 2
        blocks = [FullCovariance(True, np.arange(ages), process_sds, first[self.slots["process_correlation"]], target)]
        correlations = first[self.slots["observation_correlation"]]
        for source in map(np.array, self.structure.sources):
            own, correlations = np.split(correlations, [len(source) * (len(source) - 1) // 2])
            target = targets[diagonal.slots["observation_sd"]][source] ** 2
            blocks.append(FullCovariance(False, source, sds[source], own, target))
        return blocks

    def _natural(self, working: Array) -> Array:
        values = working.copy()
        values[self._log], values[self._tanh] = np.exp(working[self._log]), np.tanh(working[self._tanh])
        return values

    def values(self, point: Array) -> Array:
        working = np.zeros(len(self.free))
        working[self.free] = point * self._units
        return np.where(self.free, self._natural(working), self.start)

    def point(self, values: Array) -> Array:
        working = np.clip(values, *self.bounds)
        working[self._log], working[self._tanh] = np.log(working[self._log]), np.arctanh(working[self._tanh])
        return np.clip(working[self.free] / self._units, self.lower, self.upper)

    def slopes(self, values: Array) -> Array:
        """The derivative of each free value in its coordinate of the point."""
        return np.where(self._log, values, np.where(self._tanh, 1 - values**2, 1.0))[self.free] * self._units

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.parameters.names, values.tolist(), strict=True))

    def starting_at(self, named: Mapping[str, float]) -> Array:
        """The default start, with the free parameters that `named` has put there."""
        given = np.array([named.get(name, np.nan) for name in self.parameters.names])
        return np.where(self.free & np.isfinite(given), given, self.start)

    def given(self, values: Array) -> Given:
        """What each year's equations take besides the state."""
        return values[self.index], self.data, self.next_data

    def initial(self, values: Array) -> Gaussian:
        index = self.layout.initial_index
        return Gaussian(
            np.where(index >= 0, values[index], self.layout.initial_mean), np.diag(self.layout.initial_sd**2)
        )

    def filter(self, values: Array) -> Filtered:
        return self.traces.filter(self.initial(values), self.given(values))

    def penalty(self, values: Array) -> tuple[float, Array]:
        """The price of shrinkage, and its gradient in the values."""
        total, gradient = 0.0, np.zeros_like(values)
        for block in self.full:
            value, slope = block.penalty(values)
            total, gradient = total + self.settings.shrinkage * value, gradient + self.settings.shrinkage * slope
        return total, gradient

    def objective(self, point: Array) -> tuple[float, Array]:
        """Minus the penalised log-likelihood, or half the sum of squares, with its exact gradient."""
        values, n = self.values(point), self.traces.year.size
        traced = self.traces.squares if self.settings.method == "least-squares" else self.traces.likelihood
        total, slopes = traced(self.traces.packed(self.initial(values)), *self.given(values))
        penalty, gradient = self.penalty(values)
        gradient += np.bincount(self.index.ravel(), slopes[-self.index.size :], len(values))
        estimated = self.layout.initial_index >= 0
        gradient[self.layout.initial_index[estimated]] += slopes[:n][estimated]
        return float(total[0]) + penalty, gradient[self.free] * self.slopes(values)

    def information(self, point: Array) -> Array:
        """A rough diagonal of the objective's Hessian: the sum over the years of each slope squared."""
        values = self.values(point)
        slopes = self.traces.likelihood(self.traces.packed(self.initial(values)), *self.given(values))[1]
        squares = np.bincount(self.index.ravel(), slopes[-self.index.size :] ** 2, len(values))
        return np.maximum(squares[self.free] * self.slopes(values) ** 2, _LEAST_INFORMATION)
