"""The parameters: their bounds, and the ties that leave fewer to estimate."""

import numpy as np
from numpy.typing import NDArray

from otolith.models.delay_difference.settings import DelayDifferenceSettings
from otolith.models.delay_difference.structure import CATCHABILITY, PROCESS, RECRUITMENT
from otolith.numerics.arrays import Array
from otolith.numerics.parameters import Parameter, ParameterFacts, Parameters
from otolith.settings import SettingError

LARGEST = 1e4
"""The bound on biomass and recruitment, in typical biomasses."""
LEAST_CV = 0.1
"""The bound on an estimated CV. Without one the filter would follow a single index exactly."""


def bounded_parameters(
    settings: DelayDifferenceSettings,
    facts: dict[str, ParameterFacts],
    shown: NDArray[np.bool_],
    fixed: dict[str, float],
    typical: float,
    level: Array,
) -> Parameters:
    """Bounds in the units of the data, and the fixed values. Those that the model lacks are held at 1."""
    names = list(facts)
    steepest = 0.999 if settings.recruitment_curve == "beverton-holt" else 10.0
    bounds = [(typical / 1e3, typical * LARGEST), (typical / 1e4, typical * LARGEST), (0.21, steepest)]
    bounds += [((typical / 1e3) ** 2, np.inf)] + [(0.0, np.inf)] * len(level)
    for name, mean in zip(names[-len(level) :], level, strict=True):
        bounds.append((LEAST_CV**2 if facts[name].family == "log_variance" else (mean / 1e3) ** 2, np.inf))
    every = [
        Parameter(name, 1.0, "log", *ends, fixed=not has, facts=facts[name])
        for name, ends, has in zip(names, bounds, shown, strict=True)
    ]
    own = Parameters(parameter for parameter in every if not parameter.fixed)
    if {"prior_biomass", "initial_biomass"} <= fixed.keys():
        raise SettingError("fixed", "initial_biomass follows from prior_biomass; hold only one of them.")
    if not 0.2 < fixed.get("steepness", 0.5) <= steepest:
        raise SettingError("fixed", f"'steepness' must be above 0.2 and at most {steepest:g}.")
    stated = {}
    for name in own.names:
        setting = facts[name].family
        if setting in ("process_variance", "measurement_variance") and getattr(settings, setting) is not None:
            stated[name] = getattr(settings, setting)
    held = {parameter.name: parameter for parameter in own.fixing(stated | fixed).items}
    return Parameters(held.get(parameter.name, parameter) for parameter in every)


Tie = tuple[dict[int, float], float]
"""Σ coefficient × θ[position] = value. It is solved for the first position that is still free."""


def variance_tie(settings: DelayDifferenceSettings, shown: NDArray[np.bool_], count: int) -> list[Tie]:
    """σp = CV × R, or σp² = r σm², or by default σp² = σm²/λ². Several indices enter by their geometric mean."""
    measurements = range(CATCHABILITY + count, CATCHABILITY + 2 * count)
    terms = {PROCESS: 1.0} | dict.fromkeys(measurements, -1 / count)
    if settings.method == "least-squares" or settings.variance_ratio == "estimate":
        return []
    if settings.method == "free-recruitment":
        return _each_tied(settings, shown, count)
    if settings.recruitment_cv is not None:
        return [({PROCESS: 1.0, RECRUITMENT: -2.0}, 2 * float(np.log(settings.recruitment_cv)))]
    if settings.variance_ratio is not None:
        return [(terms, float(np.log(settings.variance_ratio)))]
    stated = settings.process_variance is not None or settings.measurement_variance is not None
    if stated or settings.errors == "lognormal" or not shown[measurements].all():
        return []
    return [(terms | dict.fromkeys(range(CATCHABILITY, CATCHABILITY + count), 2 / count), 0.0)]


def _each_tied(settings: DelayDifferenceSettings, shown: NDArray[np.bool_], count: int) -> list[Tie]:
    """Eq. 8 cannot weigh one index against another, so each has the ratio r, or by default σm² = λ² σp²."""
    if settings.measurement_variance is not None and settings.process_variance is not None:
        return []
    measurements = range(CATCHABILITY + count, CATCHABILITY + 2 * count)
    if not shown[measurements].all():
        raise SettingError(
            "method",
            "'free-recruitment' weighs supplied errors only against a known ratio. Set variance_ratio, or set "
            "method to 'kalman'.",
        )
    if isinstance(settings.variance_ratio, float):
        tied = measurements if settings.measurement_variance is None else measurements[:1]
        return [({j: -1.0, PROCESS: 1.0}, float(np.log(settings.variance_ratio))) for j in tied]
    return [({j: -1.0, PROCESS: 1.0, j - count: 2.0}, 0.0) for j in measurements]


def eliminate(
    parameters: Parameters, known: NDArray[np.bool_], ties: list[Tie]
) -> tuple[NDArray[np.bool_], Array, Array]:
    """The parameters left free when each tie is solved for one of them, and θ = offset + spread @ those."""
    free, offset, spread = ~known, np.where(known, parameters.start, 0.0), np.diag(np.where(known, 0.0, 1.0))
    for terms, value in ties:
        weights = np.zeros(len(known))
        weights[list(terms)] = list(terms.values())
        row = weights @ spread
        solved = next((position for position in terms if row[position]), None)
        if solved is None:
            names = " and ".join(parameters.names[position] for position in terms)
            raise SettingError("fixed", f"{names} follow from one another in this model; hold only one of them.")
        column, free[solved] = spread[:, solved] / row[solved], False
        offset, spread = offset + column * (value - weights @ offset), spread - np.outer(column, row)
    return free, offset, spread[:, free]
