"""The smoothed stock at an optimum, with errors from both the states and the parameters."""

from functools import cached_property

import numpy as np

from otolith.models.kalman_em.search import Solution
from otolith.numerics.arrays import Array
from otolith.numerics.curvature import Curvature, delta_se, hessian_from_gradient, invert_hessian
from otolith.numerics.kalman import Gaussian, smooth


class Posterior:
    """Var(g) = Var(g | parameters) + J Σ J', where J is the slope of g's smoothed value in the parameters.

    Parameters on a bound count as known. Without `errors`, every error is NaN.
    """

    def __init__(self, solution: Solution, *, errors: bool) -> None:
        self.problem = problem = solution.problem
        self.values, self.point, self.errors = solution.values, solution.minimum.x, errors
        self.given = problem.given(self.values)
        self.forward = problem.filter(self.values)
        self.smoothed = smooth(self.forward)
        self.where = problem.traces.reported
        self.table = problem.traces.quantities(self.smoothed.mean, self.given)
        self._inside = (self.point > problem.lower) & (self.point < problem.upper)
        self.names = np.array(problem.parameters.names)[problem.free][self._inside].tolist()

    def __getitem__(self, quantity: str) -> Array:
        """One of `Year.quantities`, with a row per year."""
        return self.table[:, self.where[quantity]]

    @cached_property
    def noise(self) -> Array:
        """The standard deviation of each observation."""
        sd = self.given[0][:, self.problem.slots["observation_sd"]]
        return sd * self.problem.data[:, self.problem.blocks["observation_size"]]

    @cached_property
    def degrees_of_freedom(self) -> int:
        """For least squares: the observations left once each cohort's first has placed it."""
        return int((self.forward.variances < 1e4 * self.noise**2).sum()) - len(self.point)

    @cached_property
    def dispersion(self) -> float:
        """The factor on all variances. Least squares takes it from the residuals."""
        if self.problem.options.method == "em":
            return 1.0
        squares = float(np.nansum(self.forward.residuals**2))
        return squares / self.degrees_of_freedom if self.degrees_of_freedom > 0 else np.nan

    def _moved(self, inside: Array) -> Array:
        point = self.point.copy()
        point[self._inside] = inside
        return point

    @cached_property
    def curvature(self) -> Curvature:
        """Of the coordinates that `names` lists."""

        def gradient(inside: Array) -> Array:
            return self.problem.objective(self._moved(inside))[1][self._inside]

        return invert_hessian(hessian_from_gradient(gradient, self.point[self._inside]) / self.dispersion, 1e-8)

    def estimates(self) -> dict[str, tuple[float, float]]:
        errors = {}
        if self.errors:
            se = np.sqrt(np.diag(self.curvature.covariance)) * self.problem.slopes(self.values)[self._inside]
            errors = dict(zip(self.names, np.where(self.curvature.flat, np.nan, se), strict=True))
        return {name: (value, errors.get(name, np.nan)) for name, value in self.problem.named(self.values).items()}

    @cached_property
    def _sensitivity(self) -> Array:
        """By year, quantity and coordinate. Forward differences suffice: the smoother is smooth to rounding."""
        problem, step = self.problem, 1e-5
        slopes = np.zeros((*self.table.shape, len(self.names)))
        for i, shift in enumerate(step * np.eye(len(self.names))):
            values = problem.values(self._moved(self.point[self._inside] + shift))
            moved = problem.traces.quantities(smooth(problem.filter(values)).mean, problem.given(values))
            slopes[:, :, i] = (moved - self.table) / step
        return slopes

    @cached_property
    def _state_slopes(self) -> Array:
        return self.problem.traces.quantity_slopes(self.smoothed.mean, self.given)

    def se(self, quantity: str) -> Array:
        if not self.errors:
            return np.full_like(self[quantity], np.nan)
        rows = self.where[quantity]
        states = delta_se(self._state_slopes[:, rows], self.smoothed.covariance * self.dispersion)
        return np.hypot(states, delta_se(self._sensitivity[:, rows], self.curvature.covariance))

    def covariance(self, t: int, *quantities: str) -> Array:
        """Of some quantities in one year. Without `errors` it leaves out the parameters' part."""
        rows = np.r_[tuple(self.where[quantity] for quantity in quantities)]
        slopes = self._state_slopes[t, rows]
        covariance = slopes @ self.smoothed.covariance[t] @ slopes.T * self.dispersion
        if self.errors:
            covariance += self._sensitivity[t, rows] @ self.curvature.covariance @ self._sensitivity[t, rows].T
        return covariance

    def given_parameters(self, states: Gaussian, quantity: str) -> tuple[Array, Array]:
        """A yearly quantity and its error at other estimates of the state, with the parameters taken as known."""
        traces, rows = self.problem.traces, self.where[quantity]
        se = delta_se(traces.quantity_slopes(states.mean, self.given)[:, rows], states.covariance * self.dispersion)
        return traces.quantities(states.mean, self.given)[:, rows.start], se[:, 0]
