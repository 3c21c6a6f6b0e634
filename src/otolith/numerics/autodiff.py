"""Traced CasADi functions, called on NumPy arrays without conversion costs."""

import threading
from collections.abc import Sequence

import casadi as ca
import numpy as np

from otolith.numerics.arrays import Array, Value


class Compiled:
    """Calls a CasADi function through its buffer.

    A CasADi matrix of shape (rows, columns) is stored column by column, so it appears here transposed,
    as a (columns, rows) array; a column vector is one-dimensional. For a function mapped over years that
    gives a row per year. A sparse output comes back as the vector of its non-zeros.
    """

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self._buffer, self._run = function.buffer()
        self._lock = threading.Lock()  # traces are cached, and so shared between a caller's threads
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._outputs = []
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        for i in range(function.n_out()):
            array, pattern = np.zeros(function.nnz_out(i)), function.sparsity_out(i)
            self._buffer.set_res(i, array.data)
            is_matrix = pattern.is_dense() and pattern.size2() != 1
            self._outputs.append(array.reshape(pattern.size2(), pattern.size1()) if is_matrix else array)

    def __call__(self, *arguments: Array | float) -> list[Array]:
        with self._lock:
            for array, argument in zip(self._inputs, arguments, strict=True):
                array[:] = argument.ravel() if isinstance(argument, np.ndarray) else np.ravel(argument)
            self._run()
            return [array.copy() for array in self._outputs]


def trace(inputs: Sequence[Value], outputs: Sequence[Value]) -> Compiled:
    """Compile symbolic outputs, made dense, as a function of symbolic inputs."""
    return Compiled(ca.Function("traced", list(inputs), [ca.densify(output) for output in outputs]))
