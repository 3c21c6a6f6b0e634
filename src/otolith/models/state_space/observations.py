"""Each fleet's observations: their mean, their standard deviation and their correlation between ages."""

from itertools import pairwise
from math import prod

import casadi as ca
import numpy as np

from otolith.data import CATCH
from otolith.data.survey import COMPONENT
from otolith.models.state_space import components, compositions, correlated, fisheries, heavy_tails, missing, weights
from otolith.models.state_space.layout import SUM, TOTALS, Data, Fleet, Structure, working
from otolith.models.state_space.year import Year
from otolith.numerics.arrays import LOG_2PI, Value, exp, log
from otolith.numerics.laplace.model import Values


def scaled_cells(structure: Structure) -> list[tuple[str, int]]:
    """Each pair of a catch multiplier and an age that it applies to in some year."""
    return [(name, age) for name, cells in structure.scaling for age in sorted({age for _, age in cells})]


def tail_shares(fleet: Fleet) -> list[float]:
    """By column. The total of a composition is always normal."""
    return [fleet.tails] * (len(fleet.ages) - 1) + [0.0 if fleet.total_sd else fleet.tails]


def density(number: int, year: Year, p: Values, data: Data) -> Value:
    """A fleet's log observations = their mean + errors, which may be correlated between ages."""
    fleet, observed = year.structure.fleets[number], data[f"fleet{number}_observed"]
    mean, log_sd = moments(fleet, year, p, data)
    error = data[f"fleet{number}"] - mean
    if fleet.latent:
        error, observed = missing.completed(fleet, error, observed, year, data)
    if fleet.total_sd:
        error = compositions.errors(error, mean)
    z = error * exp(-log_sd)
    is_general = fleet.gaps or fleet.has_matrices or fleet.total_sd or fleet.measure == SUM
    if fleet.tails and (is_general or fleet.correlation != "independent"):
        misfit = heavy_tails.correlated_misfit(z, correlation(fleet, year, p, data), tail_shares(fleet), observed)
    elif is_general:
        misfit = correlated.general(z, correlation(fleet, year, p, data), observed)
    elif fleet.correlation == "ar1":
        misfit = correlated.markov(z, _steps(fleet, p), observed)
    elif fleet.correlation == "unstructured":
        misfit = correlated.factored(z, _lower(fleet, p), observed)
    else:
        misfit = ca.dot(observed, heavy_tails.misfit(z, fleet.tails))
    return misfit + ca.dot(observed, log_sd + LOG_2PI / 2)


def moments(fleet: Fleet, year: Year, p: Values, data: Data) -> tuple[Value, Value]:
    """The mean of a fleet's log observations, and the logarithm of their standard deviation."""
    log_sd = working(p, (*fleet.sd[:-1], fleet.total_sd or fleet.sd[-1]))
    if fleet.measure == CATCH:
        scale = [0.0] * len(fleet.ages)
        for column, (name, age) in enumerate(scaled_cells(year.structure)):
            if age in fleet.ages:
                scale[fleet.ages.index(age)] += data["scaled"][column] * p.working[name]
        mean = year.log_catch(fleet.fisheries[0]) - ca.vertcat(*scale)
    elif fleet.measure == SUM:
        mean, covariance = _of_sum(fleet, year, p)
        log_sd = log(ca.diag(covariance)) / 2
    elif fleet.measure == COMPONENT:
        mean = components.mean(fleet, year, p)
    elif fleet.measure in TOTALS:
        terms = _catch_terms(fleet, year)
        sd = exp(ca.vertcat(*(working(p, own.sd) for own in year.structure.fleets if own.measure == CATCH)))
        mean = log(ca.sum1(terms))
        log_sd = log(ca.sumsqr(sd * terms)) / 2 - mean
    else:
        mean = working(p, fleet.catchability) + exp(working(p, fleet.power)) * _log_abundance(fleet, year)
    return mean, weights.log_sd(fleet, log_sd, mean, p, data)


def _catch_terms(fleet: Fleet, year: Year) -> Value:
    """The catch in weight of each fleet and age that an index covers."""
    kind = "landed_weight" if fleet.measure == "total-landings" else "catch_weight"
    own = enumerate(year.structure.fisheries)
    return ca.vertcat(*(year.catch_in_weight(i, kind) * np.isin(f.fished, fleet.seen[0]) for i, f in own))


def _log_abundance(fleet: Fleet, year: Year) -> Value:
    log_alive = year.log_n - fleet.time * year.z
    match fleet.measure:
        case "fbar":
            return log(year.mean(year.open_f))
        case "catch-biomass":
            return log(ca.sum1(_catch_terms(fleet, year)))
        case "ssb":
            at_age = year.ssb_at_age()
        case "exploitable-biomass":
            weighted_f = sum(f * year.table("catch_weight", i) for i, f in enumerate(year.open_f_by_fleet))
            at_age = weighted_f / ca.sum1(year.open_f) * year.numbers * exp(-year.z / 2)
        case "biomass":
            at_age = exp(log_alive) * year.table("stock_weight")
        case _:
            at_age = exp(log_alive)
    single = fleet.measure == "numbers"
    return ca.vertcat(
        *(log_alive[a[0]] if single and len(a) == 1 else log(ca.sum1(at_age[list(a)])) for a in fleet.seen)
    )


def _of_sum(fleet: Fleet, year: Year, p: Values) -> tuple[Value, Value]:
    covariances = {}
    for i in fleet.fisheries:
        own = year.structure.fleets[i]
        sd = exp(working(p, own.sd))
        covariances[i] = (sd @ sd.T) * _estimated_correlation(own, p)
    return fisheries.sum_moments(fleet, year, covariances)


def correlation(fleet: Fleet, year: Year, p: Values, data: Data) -> Value:
    if fleet.measure == SUM:
        covariance = _of_sum(fleet, year, p)[1]
        sd = ca.sqrt(ca.diag(covariance))
        matrix = covariance / (sd @ sd.T)
    else:
        matrix = _estimated_correlation(fleet, p)
    if fleet.total_sd:
        return ca.diagcat(matrix, 1)
    if fleet.has_matrices:  # an absent matrix is all zeros
        key = f"correlation[{fleet.name}]"
        return ca.reshape(data[key], matrix.shape) + (1 - data[f"{key}_observed"][0]) * matrix
    return matrix


def _correlated_ages(fleet: Fleet) -> tuple[int, ...]:
    return fleet.ages[:-1] if fleet.total_sd else fleet.ages


def _steps(fleet: Fleet, p: Values) -> list[Value]:
    """Neighbouring columns have correlation 2^−d, d being the summed lengths of the steps between their ages."""
    lengths = [p[name] for name in fleet.correlation_parameters]
    at = [age - fleet.ages[0] for age in _correlated_ages(fleet)]
    return [exp(-np.log(2) * sum(lengths[a:b])) for a, b in pairwise(at)]


def _lower(fleet: Fleet, p: Values) -> list[list[Value]]:
    entries = iter(fleet.correlation_parameters)
    return [[p[next(entries)] for _ in range(row)] for row in range(len(_correlated_ages(fleet)))]


def _estimated_correlation(fleet: Fleet, p: Values) -> Value:
    count = len(_correlated_ages(fleet))
    if fleet.correlation == "ar1":
        steps = _steps(fleet, p)
        return ca.blockcat([[prod(steps[min(i, j) : max(i, j)]) for j in range(count)] for i in range(count)])
    if fleet.correlation == "independent":
        return ca.SX.eye(count)
    rows = [ca.horzcat(*row, 1, *[0] * (count - 1 - len(row))) for row in _lower(fleet, p)]
    lower = ca.vertcat(*(row / ca.norm_2(row) for row in rows))
    return lower @ lower.T
