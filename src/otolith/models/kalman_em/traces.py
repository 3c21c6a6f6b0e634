"""The yearly functions run over all years. Arguments and results have a row per year."""

from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from otolith.models.kalman_em.structure import Structure, slices
from otolith.models.kalman_em.yearly import yearly
from otolith.numerics.arrays import Array
from otolith.numerics.autodiff import Compiled
from otolith.numerics.kalman import Filtered, Gaussian

Given = tuple[Array, Array, Array]
"""Each year's parameters, its data, and the next year's data."""


class Traces:
    def __init__(self, structure: Structure, years: int) -> None:
        self.year, self._years = yearly(structure), years
        self._present = slices(structure.data)["present"]
        self._mapped: dict[ca.Function, Compiled] = {}

    def each_year(self, function: ca.Function, *arguments: Array) -> list[Array]:
        """One of `year`'s functions, for each year on its own."""
        if function not in self._mapped:
            self._mapped[function] = Compiled(function.map(self._years))
        return self._mapped[function](*arguments)

    def quantities(self, states: Array, given: Given) -> Array:
        return self.each_year(self.year.quantities, states, *given)[0]

    def quantity_slopes(self, states: Array, given: Given) -> Array:
        """Derivatives by year, quantity and state."""
        return self.each_year(self.year.quantity_slopes, states, *given)[0].reshape(self._years, -1, self.year.size)

    def _recursion(self, step: ca.Function) -> ca.Function:
        return step.mapaccum("filter", self._years, {"base": -1})

    @cached_property
    def _forward(self) -> Compiled:
        return Compiled(self._recursion(self.year.forward))

    def packed(self, state: Gaussian) -> Array:
        """The mean, and then the cells of the covariance that the filter carries."""
        return np.append(state.mean, state.covariance[self.year.carried_cells])

    def _unpacked(self, packed: Array) -> Gaussian:
        n, (rows, columns) = self.year.size, self.year.carried_cells
        covariance = np.zeros((len(packed), n, n))
        covariance[:, rows, columns] = covariance[:, columns, rows] = packed[:, n:]
        return Gaussian(packed[:, :n], covariance)

    def filter(self, initial: Gaussian, given: Given) -> Filtered:
        n, start = self.year.size, self.packed(initial)
        ahead, filtered, transitions, innovations, variances, terms = self._forward(start, *given)
        predicted = np.vstack([start, ahead[:-1]])
        missing = given[1][:, self._present] == 0
        return Filtered(
            predicted=self._unpacked(predicted),
            filtered=self._unpacked(filtered),
            transitions=transitions[:-1].reshape(-1, n, n),
            innovations=np.where(missing, np.nan, innovations),
            variances=np.where(missing, np.nan, variances),
            log_likelihood=-float(terms.sum()),
        )

    def sizes(self, initial: Gaussian, given: Given) -> list[Array]:
        """What state-dependent errors scale with: in the step out of each year, and in its observations."""
        return Compiled(self._recursion(self.year.sizes))(self.packed(initial), *given)[1:]

    def _differentiated(self, step: ca.Function) -> Compiled:
        recursion = self._recursion(step)
        inputs = recursion.mx_in()
        total = ca.sum2(recursion(*inputs)[1])
        slopes = ca.gradient(total, ca.veccat(*inputs[:2]))
        return Compiled(ca.Function("objective", inputs, [total, ca.densify(slopes)]))

    @cached_property
    def likelihood(self) -> Compiled:
        """Minus the log-likelihood, and its gradient in the initial state and then in each year's parameters."""
        return self._differentiated(self.year.likelihood)

    @cached_property
    def squares(self) -> Compiled:
        """Like `likelihood`, for half the sum of squares (eq. 3) minimised over the states."""
        return self._differentiated(self.year.squares)


@lru_cache(maxsize=32)
def traces(structure: Structure, years: int) -> Traces:
    return Traces(structure, years)
