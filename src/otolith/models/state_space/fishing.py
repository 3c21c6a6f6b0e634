"""How log F moves from year to year: a random walk in each fleet, or a separable autoregression."""

import casadi as ca
import numpy as np

from otolith.models.state_space import correlated, first_year, heavy_tails
from otolith.models.state_space.layout import Data, Fishery, Structure, sd_parameter, working
from otolith.numerics.arrays import LOG_2PI, Array, Value, exp
from otolith.numerics.laplace.model import Values, normal_nll
from otolith.numerics.parameters import Parameter, ParameterFacts

PARALLEL = 0.99
"""The correlation of steps that are taken as parallel."""
SEPARABLE_SD = ("f_step_sd[pattern]", "f_step_sd[level]")
SEPARABLE_MEMORY = ("f_autocorrelation[pattern]", "f_autocorrelation[level]")


def intercepts(structure: Structure) -> tuple[str, ...]:
    """Of separable F. The last state has none, since the pattern sums to zero."""
    return (*(f"f_intercept[{label}]" for label in structure.f_labels[:-1]), "f_intercept[level]")


def correlation_parameters(structure: Structure) -> list[Parameter]:
    if structure.is_separable:
        parts = slice(len(structure.f_labels) == 1, 2)  # one state has no pattern
        found = [Parameter(name, 0.0, facts=ParameterFacts("f_intercept")) for name in intercepts(structure)]
        for name in SEPARABLE_MEMORY[parts]:
            found.append(Parameter(name, 0.75, "tanh", -0.9999, 0.99999, facts=ParameterFacts("f_autocorrelation")))
        return found + [sd_parameter(name, 0.3, facts=ParameterFacts("f_step_sd")) for name in SEPARABLE_SD[parts]]
    found = []
    for fishery in structure.fisheries:
        if fishery.correlation_parameter:
            lowest = -0.9999 / (len(fishery.own) - 1 if fishery.correlation == "compound-symmetric" else 1)
            facts = ParameterFacts("f_correlation", {fishery.name: ()} if structure.apart else {})
            found.append(
                Parameter(fishery.correlation_parameter, 0.6, "tanh", lowest, 0.99999, dispersion=True, facts=facts)
            )
    return found


def starts(structure: Structure, log_f: Array) -> dict[str, float]:
    """Intercepts that keep separable F at the mean of these states."""
    if not structure.is_separable:
        return {}
    means = np.append(log_f.mean(axis=0)[:-1] - log_f.mean(), log_f.mean())
    return dict(zip(intercepts(structure), 0.25 * means, strict=True))


def density(structure: Structure, before: Value, log_f: Value, p: Values, data: Data) -> Value:
    """log F(y) = log F(y−1) + a step, correlated between the ages of one fleet."""
    if structure.is_separable:
        return data["later"] * _separable(structure, before, log_f, p) + np.log(log_f.numel())
    expected, counts = first_year.expected(structure, before, first_year.f_names(structure), p, data)
    log_sd = working(p, structure.f_sd)
    z = (log_f - expected) * exp(-log_sd)
    misfit = sum(_misfit(f, z[list(f.own)], p, structure.f_tails) for f in structure.fisheries if f.own)
    return counts * (misfit + ca.sum1(log_sd + LOG_2PI / 2))


def _rho(fishery: Fishery, p: dict[str, Value]) -> Value:
    if fishery.correlation_parameter:
        return p[fishery.correlation_parameter]
    return PARALLEL if fishery.correlation == "parallel" else 0.0


def _correlations(fishery: Fishery, rho: Value) -> list[list[Value]]:
    furthest = np.inf if fishery.correlation == "ar1" else 1
    return [[rho ** int(min(abs(i - j), furthest)) for j in fishery.own] for i in fishery.own]


def _misfit(fishery: Fishery, z: Value, p: Values, tails: float) -> Value:
    rho, count = _rho(fishery, p), len(fishery.own)
    if fishery.correlation == "independent":
        return heavy_tails.independent_misfit(z, tails, 1.0)
    if tails:
        matrix = ca.SX(ca.blockcat(_correlations(fishery, rho)))
        return heavy_tails.correlated_misfit(z, matrix, [tails] * count, ca.SX.ones(count))
    if fishery.correlation != "ar1":
        return correlated.compound_symmetric(z, rho)
    return correlated.autoregressive(z, rho ** np.diff(fishery.own))


def _separable(structure: Structure, before: Value, log_f: Value, p: Values) -> Value:
    """The level, which is the mean of log F, and each state's departure from it follow autoregressions."""
    *of_pattern, of_level = (p[name] for name in intercepts(structure))
    level, earlier = ca.sum1(log_f) / log_f.numel(), ca.sum1(before) / log_f.numel()
    total = normal_nll(level, p[SEPARABLE_MEMORY[1]] * earlier + of_level, p[SEPARABLE_SD[1]])
    for k, intercept in enumerate(of_pattern):
        expected = p[SEPARABLE_MEMORY[0]] * (before[k] - earlier) + intercept
        total += normal_nll(log_f[k] - level, expected, p[SEPARABLE_SD[0]])
    return total


def step_covariance(structure: Structure, p: dict[str, float]) -> Array | None:
    """Of a year's steps in log F, by fleet and then age. Separable F is no random walk, and has none."""
    if structure.is_separable:
        return None
    sd, correlations = np.array([p[name] for name in structure.f_sd]), np.eye(len(structure.f_sd))
    for fishery in structure.fisheries:
        if fishery.own:
            correlations[np.ix_(fishery.own, fishery.own)] = _correlations(fishery, _rho(fishery, p))
    states = [k for fishery in structure.fisheries for k in fishery.f_state]
    loadings = np.array([[k == j for j in range(len(sd))] for k in states]) * sd
    return loadings @ correlations @ loadings.T


def new_history(structure: Structure, first: Array, years: int, p: dict[str, float], rng: np.random.Generator) -> Array:
    """log F in each year, from its first."""
    log_f = np.tile(first, (years, 1))
    if structure.is_separable:
        part = [0] * (len(first) - 1) + [1]
        memory, sd = (np.array([p[names[i]] for i in part]) for names in (SEPARABLE_MEMORY, SEPARABLE_SD))
        parts = np.append(first[:-1] - first.mean(), first.mean())
        for row in log_f[1:]:
            parts = rng.normal(memory * parts + [p[name] for name in intercepts(structure)], sd)
            row[:] = np.append(parts[:-1], -parts[:-1].sum()) + parts[-1]
        return log_f
    steps = heavy_tails.draw(rng, (years - 1, len(first)), structure.f_tails)
    for fishery in structure.fisheries:
        if fishery.own:
            lower = np.linalg.cholesky(np.array(_correlations(fishery, _rho(fishery, p)), dtype=float))
            steps[:, fishery.own] = steps[:, fishery.own] @ lower.T
    log_f[1:] += np.cumsum(steps * [p[name] for name in structure.f_sd], axis=0)
    return log_f
