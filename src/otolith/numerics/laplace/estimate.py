"""Maximising the marginal likelihood, and judging the optimum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otolith.errors import first_few
from otolith.numerics.arrays import Array
from otolith.numerics.failure import Cause, FitFailure
from otolith.numerics.laplace.errors import curvature_at
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.numerics.laplace.marginal import Marginal, Slope
from otolith.numerics.optimise import Minimum, minimise
from otolith.numerics.parameters import Parameters
from otolith.numerics.pattern_search import pattern_search

TOLERANCE = 1e-8
TRIES_ON_BOUNDS = 12
"""The most further searches that one fit spends on moving parameters to their bounds."""


class Search:
    """The marginal nll as a function of the free parameters. Each inner solve starts from the best point so far."""

    def __init__(
        self, marginal: Marginal, parameters: Parameters, theta: Array, states: Array, tolerance: float = TOLERANCE
    ) -> None:
        self.closest = tolerance / 100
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

    def _inner_tolerance(self, theta: Array) -> float:
        """While the nll falls fast, the states need not be exact. That is judged by the last step and this one."""
        if self.best is None:
            return self.closest
        promised = abs(float(self.best.gradient @ (theta - self.best.mode.theta))) / 2
        fall = self.progress or promised
        loosest = 0.03 if min(fall, promised) > 5 else 1e-3
        return min(max(1e-3 * fall**2, self.closest), loosest)

    def at(self, theta: Array) -> Slope | None:
        tolerance = self._inner_tolerance(theta)
        if self.best is None:
            mode = self.marginal.mode(theta, self.first_states, tolerance=tolerance, iterations=300)
        else:
            starts = self.best.states_at(theta), self.best.mode.states
            mode = self.marginal.mode(theta, *starts, tolerance=tolerance, iterations=100)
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
    marginal: Marginal,
    parameters: Parameters,
    states: Array,
    theta: Array | None = None,
    *,
    errors: bool = True,
    tolerance: float | None = None,
    longest_step: float = 2.0,
) -> LaplaceFit:
    """Fit by quasi-Newton from these starting states, and from `theta` or the parameters' own starts.

    The search stops when the nll is expected to fall by less than `tolerance`. Errors need a true minimum, so with
    them it is ignored.
    """
    theta = parameters.start if theta is None else theta
    tolerance = TOLERANCE if errors else tolerance or TOLERANCE
    return _ending(*_searched(marginal, parameters, states, theta, tolerance, longest_step), errors)


def _searched(
    marginal: Marginal,
    parameters: Parameters,
    states: Array,
    theta: Array,
    tolerance: float = TOLERANCE,
    longest_step: float = 2.0,
) -> tuple[Search, Minimum]:
    search, free = Search(marginal, parameters, theta, states, tolerance), parameters.free
    found = minimise(
        search,
        theta[free],
        parameters.lower[free],
        parameters.upper[free],
        curvature=search.curvature if search.dispersion.any() else None,
        tolerance=tolerance,
        longest_step=longest_step,
        memory=20,
        iterations=300 if search.dispersion.any() else 1000,
    )
    return search, found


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


def _ending(search: Search, found: Minimum, errors: bool, tries: Iterator[int] | None = None) -> LaplaceFit:
    marginal, parameters, free = search.marginal, search.parameters, search.parameters.free
    theta = search.full(found.x)
    slope = search.latest if search.latest and np.array_equal(search.latest.mode.theta, theta) else None
    slope = slope or (search.best and (search.at(theta) or search.best))
    theta = theta if slope is None else slope.mode.theta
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
        failure = FitFailure(
            Cause.NO_START,
            "the states have no minimum at the starting values",
            "Check that every state enters the density, and that the density is finite at the start; "
            "or start from other values.",
        )
        return replace(fit, failure=failure)
    fit = with_errors(fit) if errors else fit
    if fit.flat and (snapped := _on_a_bound(fit, tries or iter(range(TRIES_ON_BOUNDS)))) is not None:
        return snapped
    if fit.adrift.size:
        remedy = "The density levels off as they run away. Give them data, or a density of their own."
        failure = FitFailure(Cause.NOT_DETERMINED, "some states are not determined", remedy)
        return replace(fit, failure=failure, covariance=None)
    if found.converged:
        return fit
    if fit.failure is not None:
        remedy = f"{fit.remedy} The search also stopped short of a minimum, so try other starts."
        return replace(fit, failure=fit.failure._replace(remedy=remedy))
    worst = names[np.argmax(np.abs(found.gradient) * ~found.at_bound)]
    remedy = f"The likelihood is still changing with '{worst}'. Fix it, or bound it."
    failure = FitFailure(Cause.NO_OPTIMUM, f"the search stopped short of a minimum in {worst}", remedy)
    return replace(fit, failure=failure)


def _on_a_bound(fit: LaplaceFit, tries: Iterator[int]) -> LaplaceFit | None:
    """A likelihood that levels off towards a bound stops the search just short of it. Finish the way, if that is it.

    Each try may lead to others. All draw on the same `tries`, or their number would grow as a factorial.
    """
    parameters = fit.parameters
    for name in fit.flat:
        i = parameters.position[name]
        item, sides = parameters.items[i], np.abs(fit.theta[i] - [parameters.lower[i], parameters.upper[i]])
        if item.scale != "identity" and sides.min() < 8:
            if next(tries, None) is None:
                break
            held = parameters.fixing({name: (item.lower, item.upper)[int(sides.argmin())]})
            search, found = _searched(fit.marginal, held, fit.states, np.where(held.free, fit.theta, held.start))
            if not found.value < fit.objective + 0.01:
                continue
            moved = _ending(search, found, errors=True, tries=tries)
            if moved.converged and moved.objective < fit.objective + 1e-4:
                return replace(moved, parameters=parameters, at_bound=(*moved.at_bound, name))
    return None


def with_errors(fit: LaplaceFit) -> LaplaceFit:
    """Add the covariance of the parameters, or a failure naming those that the data do not determine."""
    names = np.array(fit.parameters.names)
    moving = np.flatnonzero(fit.parameters.free & ~np.isin(names, fit.at_bound))
    centre, curvature = curvature_at(fit, moving)
    covariance = np.zeros((len(names), len(names)))
    covariance[np.ix_(moving, moving)] = curvature.covariance
    fit = replace(fit, slope=centre, covariance=covariance)
    if not (flat := names[moving][curvature.flat].tolist()):
        return fit
    listed = first_few(flat, 6, "; ")
    remedy = (
        "The data cannot tell these parameters apart. Fix one of them at a value known from elsewhere."
        if len(flat) > 1
        else "The likelihood does not respond to this parameter. Fix it."
    )
    failure = FitFailure(Cause.NOT_DETERMINED, f"not identified: {listed}", remedy)
    return replace(fit, failure=failure, covariance=None, flat=tuple(flat))
