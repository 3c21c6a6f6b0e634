"""Maximising the marginal likelihood, judging the optimum, and errors by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from otolith.numerics.arrays import Array, Value
from otolith.numerics.autodiff import trace
from otolith.numerics.curvature import delta_se, hessian_from_gradient, invert_hessian
from otolith.numerics.laplace.marginal import Marginal, Slope
from otolith.numerics.optimise import CONVERGED, Minimum, minimise
from otolith.numerics.parameters import Estimate, Parameters
from otolith.numerics.pattern_search import pattern_search


@dataclass(frozen=True)
class LaplaceFit:
    """The optimum of a marginal likelihood.

    Attributes:
        status: "converged", or what went wrong, naming the parameter; `remedy` says what to change.
        theta, covariance: all parameters on their working scales. Those fixed or on a bound have no variance.
    """

    marginal: Marginal
    parameters: Parameters
    theta: Array
    slope: Slope | None
    status: str = CONVERGED
    remedy: str = ""
    at_bound: tuple[str, ...] = ()
    evaluations: int = 0
    covariance: Array | None = None

    @property
    def converged(self) -> bool:
        return self.status == CONVERGED

    @property
    def objective(self) -> float:
        """The marginal negative log likelihood."""
        return np.nan if self.slope is None else self.slope.value

    @property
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
            notes.append(f"The data hardly determine {'; '.join(vague)}. Consider fixing or sharing.")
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


class Search:
    """The marginal nll as a function of the free parameters. Each inner solve starts from the best point so far."""

    def __init__(self, marginal: Marginal, parameters: Parameters, theta: Array, states: Array) -> None:
        self.marginal, self.parameters, self.theta, self.first_states = marginal, parameters, theta, states
        self.best: Slope | None = None
        self.latest: Slope | None = None
        self.progress = 0.0
        self.information: tuple[Array, Array] | None = None
        self.dispersion = np.array([parameter.dispersion for parameter in parameters.items], dtype=bool)

    def full(self, x: Array) -> Array:
        theta = self.theta.copy()
        theta[self.parameters.free] = x
        return theta

    def at(self, theta: Array) -> Slope | None:
        tolerance = float(np.clip(1e-3 * self.progress**2, 1e-10, 1e-3))  # early inner solves need not be exact
        if self.best is None:
            mode = self.marginal.mode(theta, self.first_states, tolerance=tolerance, iterations=300)
        else:
            starts = self.best.states_at(theta), self.best.mode.states
            mode = self.marginal.mode(theta, *starts, tolerance=tolerance, iterations=40)
        self.latest = None if mode is None else self.marginal.slope(mode)
        if self.latest is not None and (self.best is None or self.latest.value <= self.best.value):
            self.progress = self.best.value - self.latest.value if self.best else self.progress
            self.best = self.latest
        return self.latest

    def __call__(self, x: Array) -> tuple[float, Array]:
        slope = self.at(self.full(x))
        return (np.inf, x) if slope is None else (slope.value, slope.gradient[self.parameters.free])

    def curvature(self, x: Array) -> Array:
        """Worked out afresh only when the parameters have moved."""
        assert self.latest is not None
        if self.information is None or np.abs(x - self.information[0]).max(initial=0.0) > 0.3:
            free = self.parameters.free
            self.information = x, self.marginal.information(self.latest, self.dispersion)[np.ix_(free, free)]
        return self.information[1]


def estimate(
    marginal: Marginal, parameters: Parameters, states: Array, theta: Array | None = None, *, errors: bool = True
) -> LaplaceFit:
    """Fit by quasi-Newton from these starting states, and from `theta` or the parameters' own starts."""
    theta = parameters.start if theta is None else theta
    search, free = Search(marginal, parameters, theta, states), parameters.free
    found = minimise(
        search,
        theta[free],
        parameters.lower[free],
        parameters.upper[free],
        curvature=search.curvature if search.dispersion.any() else None,
        tolerance=1e-8,
        memory=20,
        iterations=300 if search.dispersion.any() else 1000,
    )
    return _ending(search, found, errors)


def estimate_without_gradient(
    marginal: Marginal, parameters: Parameters, states: Array, theta: Array, *, errors: bool = True
) -> LaplaceFit:
    """Fit by pattern search. The inner problem is solved only as closely as each step of the search needs."""
    search, free = Search(marginal, parameters, theta, states), parameters.free
    lowest = np.inf

    def value(x: Array, error: float) -> float:
        nonlocal lowest
        mode = marginal.mode(search.full(x), search.first_states, states, tolerance=max(error**2, 1e-16))
        if mode is not None and mode.nll < lowest:
            lowest, search.first_states = mode.nll, mode.states + mode.step
        return np.inf if mode is None else mode.nll

    found = pattern_search(value, theta[free], parameters.lower[free], parameters.upper[free])
    return _ending(search, replace(found, gradient=search(found.x)[1]), errors)


def _ending(search: Search, found: Minimum, errors: bool) -> LaplaceFit:
    marginal, parameters, free = search.marginal, search.parameters, search.parameters.free
    theta = search.full(found.x)
    slope = search.latest if search.latest and np.array_equal(search.latest.mode.theta, theta) else None
    slope = slope or (search.at(theta) if search.best else None)
    names = np.array(parameters.names)[free]
    fit = LaplaceFit(
        marginal,
        parameters,
        theta,
        slope,
        at_bound=tuple(names[found.at_bound].tolist()),
        evaluations=found.evaluations,
    )
    if slope is None:
        return replace(
            fit,
            status="the states have no minimum at the starting values",
            remedy="Check that every state enters the density, and that the density is finite at the start; "
            "or start from other values.",
        )
    fit = with_errors(fit) if errors else fit
    if not found.converged and fit.converged:
        worst = names[np.argmax(np.abs(found.gradient) * ~found.at_bound)]
        remedy = f"The likelihood is still changing with '{worst}'. Fix it, share it with another, or bound it."
        return replace(fit, status=f"the search stopped short of a minimum in {worst}", remedy=remedy)
    return fit


def with_errors(fit: LaplaceFit) -> LaplaceFit:
    """Add the covariance of the parameters, or a status naming those that the data do not determine."""
    marginal, names = fit.marginal, np.array(fit.parameters.names)
    mode = marginal.mode(fit.theta, fit.states, tolerance=1e-16, iterations=4) or fit.optimum.mode
    centre = marginal.slope(mode)
    moving = np.flatnonzero(fit.parameters.free & ~np.isin(names, fit.at_bound))
    size = np.maximum(np.abs(fit.theta[moving]) * [fit.parameters.items[i].scale == "identity" for i in moving], 1.0)

    def gradient(x: Array, tolerance: float) -> Array:
        theta = fit.theta.copy()
        theta[moving] = x
        near = marginal.mode(theta, centre.states_at(theta), tolerance=tolerance)
        return np.full(len(x), np.nan) if near is None else marginal.slope(near).gradient[moving]

    # Over so short a step the predicted states need no inner solve. Nearly flat directions get a closer look.
    at, steps = fit.theta[moving], 1e-6 * size
    rows = [(gradient(at + step, np.inf) - centre.gradient[moving]) / step.sum() for step in np.diag(steps)]
    hessian = np.reshape(rows, (len(at), len(at)))
    curvature = invert_hessian(hessian, tolerance=1e-3)
    if curvature.flat.any() or (np.diag(hessian) * size**2 < 1e-2).any():
        hessian = hessian_from_gradient(lambda x: gradient(x, 1e-13), at, 1e-3 * size)
        curvature = invert_hessian(hessian, tolerance=1e-6)
    covariance = np.zeros((len(names), len(names)))
    covariance[np.ix_(moving, moving)] = curvature.covariance
    fit = replace(fit, slope=centre, covariance=covariance)
    if not (flat := names[moving][curvature.flat].tolist()):
        return fit
    listed = "; ".join(flat[:6]) + (f" and {len(flat) - 6} more" if len(flat) > 6 else "")
    remedy = (
        "The data cannot tell these parameters apart. Fix one of them, or let them share a value."
        if len(flat) > 1
        else "The likelihood does not respond to this parameter. Fix it, or let it share a value with another."
    )
    return replace(fit, status=f"not identified: {listed}", remedy=remedy, covariance=None)
