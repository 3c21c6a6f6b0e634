"""The optimum of a marginal likelihood, and errors by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from otolith.numerics.arrays import Array, Value
from otolith.numerics.autodiff import trace
from otolith.numerics.banded import Index
from otolith.numerics.curvature import delta_se
from otolith.numerics.failure import CONVERGED, FitFailure
from otolith.numerics.laplace.marginal import Marginal, Slope
from otolith.numerics.parameters import Estimate, Parameters

FARTHEST_MEAN = 50.0
"""In SDs from a state's mode. Sound fits stay within about 5, and a state with no minimum reaches thousands."""


@dataclass(frozen=True)
class LaplaceFit:
    """The optimum of a marginal likelihood.

    Attributes:
        failure: what went wrong, or None if the search converged.
        flat: the parameters that the data do not determine.
        theta, covariance: all parameters on their working scales. Those fixed or on a bound have no variance.
    """

    marginal: Marginal
    parameters: Parameters
    theta: Array
    slope: Slope | None
    failure: FitFailure | None = None
    at_bound: tuple[str, ...] = ()
    flat: tuple[str, ...] = ()
    evaluations: int = 0
    covariance: Array | None = None

    @property
    def converged(self) -> bool:
        return self.failure is None

    @property
    def status(self) -> str:
        """The word "converged", or what went wrong, naming the parameter."""
        return CONVERGED if self.failure is None else self.failure.status

    @property
    def remedy(self) -> str:
        """What to change, if it failed."""
        return "" if self.failure is None else self.failure.remedy

    @property
    def objective(self) -> float:
        """The marginal negative log likelihood, with any priors."""
        return np.nan if self.slope is None else self.slope.value

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """(estimate, standard error) by name, on the natural scale."""
        return self.parameters.estimates(self.theta, self.covariance)

    @property
    def optimum(self) -> Slope:
        if self.slope is None:
            raise ValueError(f"The fit has no states: {self.status}.")
        return self.slope

    @property
    def states(self) -> Array:
        return self.optimum.mode.states + self.optimum.mode.step

    @property
    def largest_gradient(self) -> float:
        moving = self.parameters.free & ~np.isin(self.parameters.names, self.at_bound)
        return float(np.abs(self.optimum.gradient[moving]).max(initial=0.0))

    @cached_property
    def adrift(self) -> Index:
        """The states on which the density levels off. There log det H, and so the objective, falls without limit."""
        variances = self.marginal.state_covariance(self.optimum, np.arange(self.marginal.states)[:, None]).ravel()
        return np.flatnonzero(~(np.abs(self.optimum.shift) < FARTHEST_MEAN * np.sqrt(variances)))  # NaN too

    def cautions(self) -> list[str]:
        """Warnings about parameters on a bound, and those whose error spans a factor of over 20."""
        notes = [
            f"{name} ended on its bound, {self.estimates[name][0]:.5g}, and other errors take it as known. "
            "Fix it, or let it share a value with another parameter."
            for name in self.at_bound
        ]
        variances = np.diag(self.parameter_covariance)
        if vague := [
            p.name for p, v in zip(self.parameters.items, variances, strict=True) if p.scale == "log" and v > 9
        ]:
            notes.append(f"The data hardly determine {'; '.join(vague)}. Fix any that is known from elsewhere.")
        return notes

    @cached_property
    def sensitivity(self) -> Array:
        """dû/dθ."""
        return -self.optimum.mode.factor.solve(self.optimum.cross)

    @property
    def parameter_covariance(self) -> Array:
        """NaN if errors were not computed, so that every error built on it is unknown too."""
        return np.full((len(self.theta),) * 2, np.nan) if self.covariance is None else self.covariance

    def covariance_of(self, in_states: Array, in_parameters: Array) -> Array:
        """Of quantities h with these derivatives: h_u H⁻¹ h_uᵀ + v V vᵀ, where v = h_θ + h_u dû/dθ."""
        half = self.optimum.mode.factor.half_solve(in_states.T)
        total = in_parameters + in_states @ self.sensitivity
        return half.T @ half + total @ self.parameter_covariance @ total.T

    def errors_of(self, in_states: Array, in_parameters: Array) -> Array:
        """The square roots of the diagonal of `covariance_of`, without forming the rest."""
        half = self.optimum.mode.factor.half_solve(in_states.T)
        spread = delta_se(in_parameters + in_states @ self.sensitivity, self.parameter_covariance)
        return np.sqrt((half**2).sum(axis=0) + spread**2)

    def derived_from_vectors(self, function: Callable[[Value, Value], Value]) -> tuple[Array, Array]:
        """Estimates and standard errors of `function(states, theta)`, written on CasADi columns."""
        u, theta = ca.SX.sym("u", self.marginal.states), ca.SX.sym("theta", len(self.theta))
        values = ca.vec(ca.SX(function(u, theta)))
        found = trace([u, theta], [values, ca.jacobian(values, u).T, ca.jacobian(values, theta).T])(
            self.states, self.theta
        )
        value, in_states, in_parameters = (part.reshape(values.numel(), -1) for part in found)
        return value.ravel(), self.errors_of(in_states, in_parameters)
