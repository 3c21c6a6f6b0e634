"""Models with a state vector per year, written as one term of the joint density."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np

from otolith.errors import InputError
from otolith.numerics.arrays import LOG_2PI, Array, Value, log
from otolith.numerics.curvature import delta_se
from otolith.numerics.laplace.estimate import estimate
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.numerics.laplace.marginal import Marginal
from otolith.numerics.laplace.priors import prior_uses
from otolith.numerics.laplace.term import Term, Use, pattern, repeated
from otolith.numerics.parameters import Parameter, Parameters
from otolith.numerics.threads import one_blas_thread

Columns = tuple[tuple[str, int], ...]


def normal_nll(x: Value, mean: Value, sd: Value, observed: Value = 1.0) -> Value:
    """Minus the log normal density, summed over elements. Elements where `observed` is 0 count for nothing."""
    return ca.sum1(ca.vec(observed * (0.5 * ((x - mean) / sd) ** 2 + log(sd) + LOG_2PI / 2)))


class Values(dict[str, Value]):
    """Parameters by name, on the natural scale. `working[name]` saves taking the log of an exponential."""

    def __init__(self, parameters: Parameters, theta: Value) -> None:
        self.working = dict(zip(parameters.names, ca.vertsplit(theta) if len(parameters) else [], strict=True))
        super().__init__(self.working)
        for scale in {p.scale for p in parameters.items} - {"identity"}:  # each call to CasADi is slow, so make few
            own = {i: p for i, p in enumerate(parameters.items) if p.scale == scale}
            natural = ca.vertsplit(own[min(own)].symbolic(theta[list(own)]))
            self.update(zip((p.name for p in own.values()), natural, strict=True))


def data_table(data: Mapping[str, Any]) -> tuple[Columns, Array]:
    """The data side by side, a row per year. NaN becomes 0, and NAME_observed marks where it was not."""
    arrays = {name: np.asarray(values, dtype=float) for name, values in data.items()}
    if len({len(array) for array in arrays.values()}) != 1:
        raise InputError("Give at least one data array, and the same number of rows (years) in each.")
    blocks = {}
    for name, array in arrays.items():
        block = array.reshape(len(array), -1)
        blocks[name], blocks[f"{name}_observed"] = np.where(np.isnan(block), 0.0, block), ~np.isnan(block)
    return tuple((name, block.shape[1]) for name, block in blocks.items()), np.hstack(list(blocks.values()))


def column_slices(columns: Columns) -> dict[str, slice]:
    ends = accumulate(width for _, width in columns)
    return {name: slice(end - width, end) for (name, width), end in zip(columns, ends, strict=True)}


def named_columns(columns: Columns, row: Value) -> dict[str, Value]:
    parts = ca.vertsplit(row, [0, *accumulate(width for _, width in columns)])
    return {name: part for (name, _), part in zip(columns, parts, strict=True)}


class LaplaceModel:
    """A random-effects model whose joint density is a sum of one term per year.

    Args:
        term: `term(previous, state, parameters, data)` gives one year's negative log density. States and
            the entries of `data` are CasADi columns, and `parameters` holds natural values by name.
            Parameters are shared by using one name twice.
        states: the length of a year's state. A model whose effects are all coupled has one year.
        first: `first(state, parameters, data)`, the first year's own term. Without it `term` serves, and gets
            the first state as `previous`.
        lags: how many earlier years `term` needs. `previous` has a column for each, the latest first.
    """

    def __init__(
        self,
        term: Callable[[Value, Value, Values, dict[str, Value]], Value],
        parameters: Iterable[Parameter],
        states: int,
        *,
        first: Callable[[Value, Values, dict[str, Value]], Value] | None = None,
        lags: int = 1,
    ) -> None:
        self.term, self.first, self.states, self.lags = term, first, states, lags
        self.parameters = Parameters(parameters)
        self._traces: dict[tuple[Any, Columns], Any] = {}

    def fit(
        self,
        data: Mapping[str, Any],
        states: Any = 0.0,
        *,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
        errors: bool = True,
    ) -> "YearlyFit":
        """Fit to arrays with a row per year, from starting `states` (a number, or years by states).

        NaN is missing: the term sees 0 there, and 0 in `data["NAME_observed"]`. `priors` are by parameter, as
        (median, sd of log), {"mean": ..., "sd": ...} or "none", and replace the parameters' own.
        """
        parameters = self.parameters.with_priors(priors or {}).fixing(fixed or {})
        with one_blas_thread(), np.errstate(all="ignore"):
            return self.fit_from(data, states, parameters, None, errors=errors)

    def fit_from(
        self,
        data: Mapping[str, Any],
        states: Any,
        parameters: Parameters,
        theta: Array | None,
        *,
        errors: bool,
        further: Sequence[Use] = (),
        tolerance: float | None = None,
    ) -> "YearlyFit":
        """`fit`, with the same parameters started, bounded or fixed otherwise."""
        marginal = self.marginal(data, [*further, *prior_uses(parameters)])
        years = marginal.states // self.states
        given = np.asarray(states, dtype=float)
        start = np.broadcast_to(
            given.reshape(years, -1) if given.size == marginal.states else given, (years, self.states)
        )
        fit = estimate(marginal, parameters, start.ravel(), theta, errors=errors, tolerance=tolerance)
        return YearlyFit(**{field.name: getattr(fit, field.name) for field in fields(fit)}, model=self, data=data)

    def marginal(self, data: Mapping[str, Any], further: Sequence[Use] = ()) -> Marginal:
        """The marginal likelihood of these data, to evaluate at any parameters. `further` terms are not yearly."""
        columns, table = data_table(data)
        years, size, count = len(table), self.states, len(self.parameters)
        window = np.maximum(np.arange(years)[:, None] - np.arange(self.lags + 1), 0)
        positions = (window[:, :, None] * size + np.arange(size)).reshape(years, -1)
        every = np.tile(np.arange(count), (years, 1))

        def later(u: Value, theta: Value, row: Value) -> Value:
            previous = ca.reshape(u[size:], size, self.lags) if self.lags else None
            return self.term(previous, u[:size], Values(self.parameters, theta), named_columns(columns, row))

        def first(u: Value, theta: Value, row: Value) -> Value:
            assert self.first is not None
            return self.first(u, Values(self.parameters, theta), named_columns(columns, row))

        uses, own = [], int(self.first is not None)
        for density, rows, width in ((first, slice(0, own), size), (later, slice(own, years), positions.shape[1])):
            if len(table[rows]):
                if (key := (density.__name__, columns)) not in self._traces:
                    self._traces[key] = Term(density, width, count, table.shape[1])
                uses.append(Use(self._traces[key], positions[rows, :width], every[rows], table[rows]))
        return Marginal([*uses, *further], years * size, count, dense_blocks=size)

    def linearise(
        self,
        function: Callable[[Value, Values, dict[str, Value]], Value],
        data: Mapping[str, Any],
        states: Array,
        theta: Array,
    ) -> tuple[Array, Array, Array]:
        """Each year's `function(state, parameters, data)`, and its derivatives in the state and the parameters."""
        columns, table = data_table(data)
        if (key := (function, columns)) not in self._traces:
            u, p, row = ca.SX.sym("u", self.states), ca.SX.sym("theta", len(theta)), ca.SX.sym("data", table.shape[1])
            value = ca.vec(ca.SX(function(u, Values(self.parameters, p), named_columns(columns, row))))
            jacobian = ca.jacobian(value, ca.vertcat(u, p))
            self._traces[key] = ca.Function("yearly", [u, p, row], [ca.densify(value), jacobian]), pattern(jacobian)
        years, (traced, (rows, at)) = len(table), self._traces[key]
        value, entries = (
            part.reshape(years, -1) for part in repeated(traced, years)(states, np.tile(theta, years), table)
        )
        slopes = np.zeros((*value.shape, self.states + len(theta)))
        slopes[:, rows, at] = entries
        return value, slopes[:, :, : self.states], slopes[:, :, self.states :]


@dataclass(frozen=True, kw_only=True)
class YearlyFit(LaplaceFit):
    """A fitted `LaplaceModel`. Standard errors include the uncertainty of the parameters."""

    model: LaplaceModel
    data: Mapping[str, Any]

    def smoothed(self) -> tuple[Array, Array]:
        """The states and their standard errors, a row per year."""
        return self.yearly(_the_state)

    def yearly(self, function: Callable[[Value, Values, dict[str, Value]], Value]) -> tuple[Array, Array]:
        """Estimates and standard errors of `function(state, parameters, data)`, a row per year."""
        size = self.model.states
        value, in_state, in_parameters = self.model.linearise(function, self.data, self.states, self.theta)
        blocks = self.marginal.state_covariance(self.optimum, np.arange(self.marginal.states).reshape(-1, size))
        total = in_parameters + in_state @ self.sensitivity.reshape(len(value), size, len(self.theta))
        return value, np.hypot(delta_se(in_state, blocks), delta_se(total, self.parameter_covariance))

    def derived(self, function: Callable[[Value, Values], Value]) -> tuple[Array, Array]:
        """Estimates and standard errors of `function(states, parameters)`, where `states` has a row per year."""
        return self.derived_from_vectors(
            lambda u, theta: function(ca.reshape(u, self.model.states, -1).T, Values(self.parameters, theta))
        )


def _the_state(state: Value, parameters: Values, data: dict[str, Value]) -> Value:
    return state
