"""The joint density of one year: steps in F, survival, recruitment, and each fleet's observations."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from math import prod

import casadi as ca
import numpy as np

from otolith.biology.catch import mean_survival
from otolith.biology.recruitment import CURVES
from otolith.biology.spawning import spawning_biomass_at_age
from otolith.data import CATCH
from otolith.models.state_space import correlated
from otolith.models.state_space.inputs import scaled_cells
from otolith.models.state_space.structure import TOTALS, Fleet, Names, Structure
from otolith.models.state_space.weights import weighted_log_sd
from otolith.numerics.arrays import LOG_2PI, Value, exp, log
from otolith.numerics.laplace import LaplaceModel
from otolith.numerics.laplace.model import Values

Data = dict[str, Value]


def _logs(p: Values, names: Names) -> Value:
    """The logarithms of these parameters, and zero where there is none."""
    return ca.vertcat(*(p.working[name] if name else 0.0 for name in names))


@dataclass
class Year:
    """One year's state as expressions by age.

    `fishing` is 1, or 0 if the fishery is closed. The random walk of `open_f` goes on through a closure.
    """

    structure: Structure
    state: Value
    m: Value
    fishing: Value

    def __post_init__(self) -> None:
        count = len(self.structure.ages)
        self.log_n, self.log_f = self.state[:count], self.state[count:]
        rates = ca.vertsplit(exp(self.log_f))
        self.open_f = ca.vertcat(*(0.0 if k is None else rates[k] for k in self.structure.f_state))
        self.f = self.fishing * self.open_f
        self.z = self.f + self.m

    @cached_property
    def numbers(self) -> Value:
        return exp(self.log_n)

    @cached_property
    def fished(self) -> list[int]:
        return [a for a, k in enumerate(self.structure.f_state) if k is not None]

    @cached_property
    def log_catch(self) -> Value:
        """Baranov's equation in logs, at the fished ages. It has no meaning in a closed year."""
        log_f = ca.vertcat(*(self.log_f[self.structure.f_state[a]] for a in self.fished))
        return self.log_n[self.fished] + log_f + log(mean_survival(self.z[self.fished]))

    def ssb_at_age(self, spawning: Value) -> Value:
        return spawning_biomass_at_age(self.numbers, self.f, *ca.vertsplit(spawning, len(self.structure.ages)))

    def open_fbar(self) -> Value:
        first, last = (self.structure.ages.index(age) for age in self.structure.fbar_ages)
        return ca.sum1(self.open_f[first : last + 1]) / (last - first + 1)


class Density:
    """The model's equations for one structure. Each method takes the arguments that the Laplace engine gives."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.engine = LaplaceModel(self.joint, structure.parameters(), structure.size, lags=structure.lags)

    def joint(self, previous: Value, state: Value, p: Values, data: Data) -> Value:
        """The first year's state has no density, so `later` switches its transition off."""
        year = Year(self.structure, state, data["m"], data["fishing"])
        transition = self.f_process(previous, year, p) + self.n_process(previous, year, p, data)
        observations = sum(self.observation(number, year, p, data) for number in range(len(self.structure.fleets)))
        return data["later"] * transition + observations

    def f_process(self, previous: Value, year: Year, p: Values) -> Value:
        """log F(y) = log F(y−1) + a normal step, correlated between ages."""
        log_sd = _logs(p, self.structure.f_sd)
        z = (year.log_f - previous[len(self.structure.ages) :, 0]) * exp(-log_sd)
        match self.structure.f_correlation:
            case "ar1":
                misfit = correlated.autoregressive(z, p["f_correlation"])
            case "compound-symmetric":
                misfit = correlated.compound_symmetric(z, p["f_correlation"])
            case _:
                misfit = ca.sumsqr(z) / 2
        return misfit + ca.sum1(log_sd + LOG_2PI / 2)

    def n_process(self, previous: Value, year: Year, p: Values, data: Data) -> Value:
        """log N(y) = its expected value + independent normal errors."""
        log_sd = _logs(p, self.structure.n_sd)
        z = (year.log_n - self.expected_log_n(previous, year.state, p, data)) * exp(-log_sd)
        return ca.sumsqr(z) / 2 + ca.sum1(log_sd + LOG_2PI / 2)

    def expected_log_n(self, previous: Value, state: Value, p: Values, data: Data) -> Value:
        """Recruits, then last year's survivors, with the oldest two joined if there is a plus group."""
        structure = self.structure
        before = Year(structure, previous[:, 0], data["previous_m"], data["previous_fishing"])
        left = ca.vertsplit(before.log_n - before.z)
        if structure.plus_group:
            left[-2] += ca.log1p(exp(left[-1] - left[-2]))
        if structure.recruitment == "random-walk":
            recruits = before.log_n[0]
        elif structure.recruitment == "constant":
            recruits = ca.dot(data["period"], _logs(p, structure.recruitment_parameters))
        else:
            parents = Year(
                structure, previous[:, -1] if structure.ages[0] else state, data["m"], data["parents_fishing"]
            )
            ssb = ca.sum1(parents.ssb_at_age(data["parents"]))
            recruits = CURVES[structure.recruitment](ssb, p.working["recruitment_alpha"], p["recruitment_beta"])
        return ca.vertcat(recruits, *left[:-1])

    def observation(self, number: int, year: Year, p: Values, data: Data) -> Value:
        """A fleet's log observations = their mean + normal errors, which may be correlated between ages."""
        fleet, observed = self.structure.fleets[number], data[f"fleet{number}_observed"]
        mean, log_sd = self._moments(fleet, year, p, data)
        z = (data[f"fleet{number}"] - mean) * exp(-log_sd)
        if fleet.correlation == "ar1":
            misfit = correlated.markov(z, self._steps(fleet, p), observed)
        elif fleet.gaps:
            misfit = correlated.general(z, self._correlation(fleet, p), observed)
        elif fleet.correlation == "unstructured":
            misfit = correlated.factored(z, self._lower(fleet, p), observed)
        else:
            misfit = ca.dot(observed, z**2) / 2
        return misfit + ca.dot(observed, log_sd + LOG_2PI / 2)

    def _moments(self, fleet: Fleet, year: Year, p: Values, data: Data) -> tuple[Value, Value]:
        """The mean of a fleet's log observations, and the logarithm of their standard deviation."""
        if fleet.name == CATCH:
            scale = [0.0] * len(fleet.ages)
            for column, (name, age) in enumerate(scaled_cells(self.structure)):
                scale[fleet.ages.index(age)] += data["scaled"][column] * p.working[name]
            return year.log_catch - ca.vertcat(*scale), self._log_sd(fleet, p, data)
        if fleet.measure in (*TOTALS, "catch-biomass"):
            weight = data["landed_weight" if fleet.measure == "total-landings" else "catch_weight"][year.fished]
            terms = exp(year.log_catch) * weight * np.isin(year.fished, fleet.seen[0])
            followed = log(ca.sum1(terms))
            if fleet.measure in TOTALS:
                return followed, log(ca.sumsqr(exp(_logs(p, self.structure.fleets[0].sd)) * terms)) / 2 - followed
        else:
            followed = self._log_abundance(fleet, year, data)
        return _logs(p, fleet.catchability) + exp(_logs(p, fleet.power)) * followed, self._log_sd(fleet, p, data)

    def _log_sd(self, fleet: Fleet, p: Values, data: Data) -> Value:
        log_sd = _logs(p, fleet.sd)
        if not fleet.weighted:
            return log_sd
        return weighted_log_sd(log_sd, data[f"sd_estimated[{fleet.name}]"], data[f"sd_shift[{fleet.name}]"])

    def _log_abundance(self, fleet: Fleet, year: Year, data: Data) -> Value:
        log_alive = year.log_n - fleet.time * year.z
        match fleet.measure:
            case "fbar":
                return log(year.open_fbar())
            case "ssb":
                at_age = year.ssb_at_age(data["spawning"])
            case "exploitable-biomass":
                at_age = year.open_f / ca.sum1(year.open_f) * year.numbers * exp(-year.z / 2) * data["catch_weight"]
            case "biomass":
                at_age = exp(log_alive) * data["weight"]
            case _:
                at_age = exp(log_alive)
        single = fleet.measure == "numbers"
        return ca.vertcat(
            *(log_alive[a[0]] if single and len(a) == 1 else log(ca.sum1(at_age[list(a)])) for a in fleet.seen)
        )

    def _steps(self, fleet: Fleet, p: Values) -> list[Value]:
        """Neighbouring columns have correlation 2^−d, d being the summed lengths of the steps between their ages."""
        lengths = [p[name] for name in fleet.correlation_parameters]
        at = [age - fleet.ages[0] for age in fleet.ages]
        return [exp(-np.log(2) * sum(lengths[a:b])) for a, b in pairwise(at)]

    def _lower(self, fleet: Fleet, p: Values) -> list[list[Value]]:
        entries = iter(fleet.correlation_parameters)
        return [[p[next(entries)] for _ in range(row)] for row in range(len(fleet.ages))]

    def _correlation(self, fleet: Fleet, p: Values) -> Value:
        count = len(fleet.ages)
        if fleet.correlation == "ar1":
            steps = self._steps(fleet, p)
            return ca.blockcat([[prod(steps[min(i, j) : max(i, j)]) for j in range(count)] for i in range(count)])
        if fleet.correlation == "independent":
            return ca.SX.eye(count)
        rows = [ca.horzcat(*row, 1, *[0] * (count - 1 - len(row))) for row in self._lower(fleet, p)]
        lower = ca.vertcat(*(row / ca.norm_2(row) for row in rows))
        return lower @ lower.T

    def reported(self, state: Value, p: Values, data: Data) -> Value:
        """The logarithms of SSB, mean F, recruitment, biomass and catch; F and catch as if the fishery were open."""
        year = Year(self.structure, state, data["m"], data["fishing"])
        ssb, biomass = ca.sum1(year.ssb_at_age(data["spawning"])), ca.dot(year.numbers, data["weight"])
        catch = ca.dot(exp(year.log_catch), data["catch_weight"][year.fished])
        return ca.vertcat(log(ssb), log(year.open_fbar()), year.log_n[0], log(biomass), log(catch))

    def observation_moments(self, state: Value, p: Values, data: Data) -> Value:
        """The means of all fleets' log observations, then their log standard deviations."""
        year = Year(self.structure, state, data["m"], data["fishing"])
        means, log_sds = zip(*(self._moments(fleet, year, p, data) for fleet in self.structure.fleets), strict=True)
        return ca.vertcat(*means, *log_sds)

    def observation_correlation(self, p: Values) -> Value:
        return ca.diagcat(*(ca.SX(self._correlation(fleet, p)) for fleet in self.structure.fleets))


density_for = lru_cache(maxsize=16)(Density)
