"""One term of a joint density, traced once with its derivatives and evaluated many times over."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from otolith.numerics.arrays import Array, Value
from otolith.numerics.autodiff import Compiled
from otolith.numerics.banded import Index


@lru_cache(maxsize=256)
def repeated(function: ca.Function, count: int) -> Compiled:
    return Compiled(function.map(count))


def pattern(matrix: Value) -> tuple[Index, Index]:
    """The rows and columns of a sparse expression's non-zeros, in storage order."""
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)


class Term:
    """A negative log density f(states, parameters, data), each argument a column of the given length.

    Data are inputs of the trace, so a refit to other data reuses it. Derivatives are built when first needed.
    With `symbols=ca.MX` a density can loop over a traced step without unrolling it.
    """

    def __init__(
        self,
        density: Callable[[Value, Value, Value], Value],
        states: int,
        parameters: int,
        data: int,
        symbols: Value = ca.SX,
    ) -> None:
        self._inputs = [symbols.sym("u", states), symbols.sym("theta", parameters), symbols.sym("data", data)]
        u, theta, _ = self._inputs
        value = symbols(density(*self._inputs))
        if value.shape != (1, 1):
            raise ValueError(f"A term must return one number, not a {value.shape} matrix; sum its parts.")
        gradient = ca.gradient(value, ca.vertcat(u, theta))
        in_states, in_parameters = ca.vertsplit(gradient, [0, states, states + parameters])
        hessian = ca.tril(ca.jacobian(in_states, u, {"symmetric": True}))
        # Differentiating repeats many steps. Merging them here shortens all that is built on these.
        self._value, self._in_states, self._in_parameters, self._hessian = ca.cse(
            [value, in_states, in_parameters, hessian]
        )
        self._cross = ca.jacobian(self._in_states, theta)
        self.hessian_pattern, self.cross_pattern = pattern(self._hessian), pattern(self._cross)
        self.second_order = self._function([], [ca.densify(self._value), ca.densify(self._in_states), self._hessian])
        """f, its gradient in the states, and the lower triangle H of its Hessian in them."""

    @cached_property
    def reads(self) -> NDArray[np.bool_]:
        """Which of the data it depends on."""
        return np.array(ca.which_depends(self._value, self._inputs[2], 1, False), dtype=bool)

    @cached_property
    def third_order(self) -> ca.Function:
        """Given weights W, the gradients of f + Σ W∘H in the states and the parameters; and ∂²f/∂u∂θ."""
        weights = type(self._value).sym("w", self._hessian.sparsity())
        gradient = ca.gradient(self._value + ca.dot(weights, self._hessian), ca.vertcat(*self._inputs[:2]))
        return self._function([weights], [ca.densify(gradient), self._cross])

    @cached_property
    def lagrangian(self) -> ca.Function:
        """Given W and λ, the gradients of f + Σ W∘H + λᵀ ∂f/∂u in the states and the parameters; and H."""
        symbols = type(self._value)
        weights, shift = symbols.sym("w", self._hessian.sparsity()), symbols.sym("shift", self._inputs[0].numel())
        total = self._value + ca.dot(weights, self._hessian) + ca.dot(shift, self._in_states)
        gradient = ca.gradient(total, ca.vertcat(*self._inputs[:2]))
        return self._function([weights, shift], [ca.densify(gradient), self._hessian])

    @cached_property
    def in_parameters(self) -> tuple[ca.Function, tuple[Index, Index]]:
        """f with its gradient and Hessian in the parameters alone, and that Hessian's pattern."""
        hessian = ca.jacobian(self._in_parameters, self._inputs[1], {"symmetric": True})
        outputs = [ca.densify(self._value), ca.densify(self._in_parameters), hessian]
        return self._function([], outputs), pattern(hessian)

    def _function(self, more_inputs: list[Value], outputs: list[Value]) -> ca.Function:
        return ca.Function("term", [*self._inputs, *more_inputs], outputs)


@dataclass(frozen=True)
class Use:
    """A term applied once per row: the positions of its states and parameters among all, and its data."""

    term: Term
    states: Index
    parameters: Index
    data: Array

    def rows(self, part: slice) -> "Use":
        """Its arrays are views of this one's."""
        return Use(self.term, self.states[part], self.parameters[part], self.data[part])

    def call(self, function: ca.Function, states: Array, theta: Array, *more: Array) -> list[Array]:
        count = len(self.states)
        outputs = repeated(function, count)(states[self.states], theta[self.parameters], self.data, *more)
        return [output.reshape(count, -1) for output in outputs]
