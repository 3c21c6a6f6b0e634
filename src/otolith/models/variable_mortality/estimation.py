"""The two-phase fit, the comparison of the boundary with the interior, and the profile of tau."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from otolith.models.variable_mortality.equations import SIGMA, TAU, evaluate, marginal_of
from otolith.models.variable_mortality.inputs import Cohorts
from otolith.models.variable_mortality.settings import VariableMortalitySettings
from otolith.numerics.arrays import Z95, Array
from otolith.numerics.curvature import hessian_from_gradient
from otolith.numerics.laplace.estimate import estimate, estimate_without_gradient, with_errors
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.numerics.laplace.marginal import Marginal
from otolith.numerics.laplace.priors import with_priors
from otolith.numerics.optimise import minimise
from otolith.numerics.parameters import Parameter, ParameterFacts, Parameters

INTERIOR_TAU = 0.15
LARGEST_TAU = 3.0
_SAME_OBJECTIVE = 1e-6  # two searches that end closer than this have found the same optimum


def mortality_parameters(m: float, settings: VariableMortalitySettings) -> list[Parameter]:
    """The three parameters with which both forms begin."""
    return [
        Parameter("natural_mortality", m, lower=0.0, upper=5.0),
        Parameter("tau", INTERIOR_TAU, "log", settings.smallest_tau, LARGEST_TAU, dispersion=True),
        Parameter("sigma", 0.5, "log", 1e-4, dispersion=True),
    ]


def starting_parameters(cohorts: Cohorts, settings: VariableMortalitySettings) -> Parameters:
    """Cohort sizes start from the catch, or without one from the first survey, whose catchability is then 1."""
    shape, m = cohorts.shape, 0.2
    slots = np.array([slot for *_, slot in shape.sightings])
    count = len(cohorts.catchabilities)
    sizes = np.ones(len(cohorts.labels))
    if shape.fished and shape.forward:
        sizes = 3 * np.exp(m) * (cohorts.catch * np.exp(m * np.arange(shape.cells))).sum(axis=1)
    elif shape.fished:
        last = shape.cells - 1 - np.argmax(cohorts.active[:, ::-1], axis=1)
        typical = np.maximum.accumulate(cohorts.catch.mean(axis=0)[::-1])[::-1]
        sizes = 2 * cohorts.catch[np.arange(len(last)), last] + 0.5 * typical[last]
    sizes = np.where(sizes > 0, sizes, np.median(sizes[sizes > 0]))
    theta = np.concatenate([[m, 0, 0], np.zeros(count), np.log(sizes)])
    errors = cohorts.log_index - evaluate(cohorts, np.zeros(cohorts.effects), theta)[1]
    log_q = np.array([np.nanmean(errors[:, slots == slot]) for slot in range(count)])
    if not shape.fished:
        sizes = np.exp(np.nanmean(errors - log_q[slots], axis=1) + log_q[0])
        log_q -= log_q[0]
    found = mortality_parameters(m, settings)
    for slot, (name, facts) in enumerate(cohorts.catchabilities.items()):
        found.append(Parameter(name, np.exp(log_q[slot]), "log", fixed=slot == 0 and not shape.fished, facts=facts))
    of_a_size = ParameterFacts("initial_numbers" if shape.forward else "escapement")
    for name, size in zip(cohorts.labels, sizes, strict=True):
        found.append(Parameter(name, size, "log", size * 1e-5, facts=of_a_size))
    return Parameters(found)


def phase_one(marginal: Marginal, parameters: Parameters, theta: Array) -> Array:
    """Fit everything but tau with no deviations, which needs no Laplace approximation."""
    free, still = parameters.free.copy(), np.zeros(marginal.states)
    free[TAU] = False
    theta, hessian = theta.copy(), np.empty(0)
    is_mean = np.arange(len(theta)) != SIGMA

    def objective(x: Array) -> tuple[float, Array]:
        nonlocal hessian
        theta[free] = x
        value, gradient, hessian = marginal.joint_in_parameters(still, theta)
        return value, gradient[free]

    def curvature(_: Array) -> Array:
        return (hessian * np.equal.outer(is_mean, is_mean))[np.ix_(free, free)]

    bounds = parameters.lower[free], parameters.upper[free]
    theta[free] = minimise(objective, theta[free], *bounds, curvature=curvature, tolerance=1e-3, memory=0).x
    return theta


def phase_two(
    marginal: Marginal, parameters: Parameters, theta: Array, optimiser: str
) -> tuple[LaplaceFit, LaplaceFit | None, dict[str, float]]:
    """The likelihood often has one mode at tau = 0 and another inside, so find both.

    Gives the better, the one at tau = 0, and the objectives of the two.
    """
    search = estimate_without_gradient if optimiser == "pattern-search" else estimate
    still = np.zeros(marginal.states)
    inside = search(marginal, parameters, still, theta, errors=False)
    if not parameters.free[TAU]:
        return inside, None, {}
    edge_theta = theta.copy()
    edge_theta[TAU] = parameters.lower[TAU]
    edge = search(marginal, parameters.fixing({"tau": parameters.items[TAU].lower}), still, edge_theta, errors=False)
    compared = {"boundary_objective": edge.objective, "interior_objective": inside.objective}
    if edge.slope is not None and not inside.objective < edge.objective - _SAME_OBJECTIVE:
        return replace(edge, parameters=parameters, at_bound=("tau", *edge.at_bound)), edge, compared
    return inside, edge, compared


def with_errors_on_a_ridge(found: LaplaceFit) -> LaplaceFit:
    """Add errors for cohorts that go forward through their catches.

    Large catches tie a cohort's first size so closely to M that the likelihood is a narrow ridge, and differences
    across it swamp the curvature along it. So these differences follow the ridge's own axes. Where the sizes are
    loosely determined there is no such ridge, and the usual method judges them.
    """
    marginal, parameters = found.marginal, found.parameters
    centre = marginal.slope(marginal.mode(found.theta, found.states, tolerance=1e-13) or found.optimum.mode)
    moving = np.flatnonzero(parameters.free & ~np.isin(parameters.names, found.at_bound))
    dispersion = np.array([item.dispersion for item in parameters.items])
    block = marginal.information(centre, dispersion)[np.ix_(moving, moving)]
    scale = np.sqrt(np.abs(np.diag(block)))
    if not (moving.size and np.isfinite(block).all() and (scale > 0).all()):
        return with_errors(found)
    values, vectors = np.linalg.eigh(block / np.outer(scale, scale))
    axes = np.zeros((len(parameters), len(moving)))  # each is about one standard error long
    axes[moving] = vectors / scale[:, None] / np.sqrt(np.abs(values) + 1e-16)

    def gradient(along: Array) -> Array:
        theta = found.theta + axes @ along
        near = marginal.mode(theta, centre.states_at(theta), tolerance=1e-13)
        return np.full(len(along), np.nan) if near is None else marginal.slope(near).gradient @ axes

    hessian = hessian_from_gradient(gradient, np.zeros(len(moving)), 1e-5)
    if np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0:
        covariance = axes @ np.linalg.solve(hessian, axes.T)
        if np.diag(covariance)[~dispersion].max() < 1:
            return replace(found, slope=centre, covariance=covariance)
    return with_errors(found)


def objective_without_catch(cohorts: Cohorts, settings: VariableMortalitySettings) -> float:
    """The least objective as abundance grows without limit, so that the catches cease to matter."""
    unfished = replace(cohorts, shape=replace(cohorts.shape, fished=False), catch=np.zeros(cohorts.catch.shape))
    parameters = starting_parameters(unfished, settings).with_priors(settings.priors).fixing(settings.fixed)
    marginal = with_priors(marginal_of(unfished), parameters)
    theta = phase_one(marginal, parameters, parameters.start)
    return phase_two(marginal, parameters, theta, "quasi-newton")[0].objective


def tau_zero_p_value(boundary_objective: float, interior_objective: float) -> float:
    """The likelihood-ratio test of tau = 0, against an even mixture of χ²₀ and χ²₁. It is 1 on the boundary."""
    gain = boundary_objective - interior_objective
    return float(chdtrc(1, 2 * gain)) / 2 if gain > _SAME_OBJECTIVE else 1.0


def profile_tau(best: LaplaceFit, points: int) -> tuple[Array, Array, tuple[float, float]]:
    """Values of tau, twice the rise in the objective at each, and the 95% interval.

    The interval holds every tau within 3.84 of the best, and starts at zero if the boundary is among them. There
    the statistic is zero half the time, so the interval covers at least as often as it claims.
    """
    from scipy.optimize import brentq

    smallest, limit = best.parameters.items[TAU].lower, Z95**2
    fits = {float(np.exp(best.theta[TAU])): best}

    def excess(tau: float) -> float:
        if tau not in fits:
            near = min((fit for fit in fits.values() if fit.slope), key=lambda fit: abs(np.exp(fit.theta[TAU]) - tau))
            theta = near.theta.copy()
            theta[TAU] = np.log(tau)
            fits[tau] = estimate(best.marginal, best.parameters.fixing({"tau": tau}), near.states, theta, errors=False)
        return float(np.nan_to_num(2 * (fits[tau].objective - best.objective) - limit, nan=1e3))

    (centre,) = fits
    grid = np.geomspace(0.01, LARGEST_TAU, points)
    for tau in [*grid[(grid < centre) & (grid > smallest)][::-1], smallest]:
        excess(tau)
    for tau in grid[grid > centre]:
        if excess(tau) > limit:
            break
    taus = sorted(fits)
    inside = [i for i, tau in enumerate(taus) if excess(tau) <= 0]
    low = 0.0 if inside[0] == 0 else brentq(excess, taus[inside[0] - 1], taus[inside[0]], rtol=1e-3)
    high = np.nan if inside[-1] == len(taus) - 1 else brentq(excess, taus[inside[-1]], taus[inside[-1] + 1], rtol=1e-3)
    taus = sorted(fits)
    return np.array(taus), np.array([2 * (fits[tau].objective - best.objective) for tau in taus]), (low, high)
