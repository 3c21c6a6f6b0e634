"""The model's equations for one year, in symbols.

The state is the numbers at age on 1 January, followed by whatever the priors on recruitment and exploitation need
to remember. A year's parameters and data are each one vector of named blocks.
"""

from dataclasses import dataclass
from types import SimpleNamespace as Blocks

import casadi as ca
import numpy as np

from otolith.biology.catch import pope_f
from otolith.biology.recruitment import CURVES
from otolith.biology.spawning import spawning_biomass_at_age
from otolith.numerics.arrays import Value

COEFFICIENTS = (
    "survival",
    "transition",
    "mean_recruitment",
    "stock_recruit",
    "recruitment_effect",
    "persistence",
    "catchability",
    "survey_effect",
    "selectivity",
    "exploitation",
)
"""The parameter blocks that enter means. The others make up Q and R."""

HIGHEST_F = 3.0
"""The most F that counts against spawning biomass, so that it is defined when a catch exceeds the numbers."""


@dataclass(frozen=True)
class Structure:
    """All that shapes the equations, and none of the data. Traces are cached on it.

    Attributes:
        columns: for each observation, its source (−1 for the catch) and the positions of the ages it sums.
        anchored: the positions of the ages tied to a cohort analysis. They are observed after the columns.
        spawner_lag: years from spawning to recruitment.
    """

    ages: int
    plus_group: bool
    columns: tuple[tuple[int, tuple[int, ...]], ...]
    anchored: tuple[int, ...]
    subtracted: bool
    mid_year: bool
    transition: str
    exploitation: str | None
    exploitation_order: int
    recruitment_order: int
    decomposed: bool
    period: int
    autoregressive: bool
    stock_recruit: str
    spawner_lag: int
    covariates: int
    survey_covariates: int
    full: bool

    @property
    def states(self) -> dict[str, int]:
        order = self.recruitment_order
        return {
            "numbers": self.ages,
            "trend": order if self.decomposed else max(order - 1, 0),
            "seasonal": max(self.period - 1, 0),
            "irregular": int(self.autoregressive),
            "spawners": max(self.spawner_lag - 1, 0) * (self.stock_recruit != "none"),
            "angle": self.exploitation_order,
        }

    @property
    def shocks(self) -> tuple[str, ...]:
        """The parts of the state, beyond the numbers, that have a noise term of their own."""
        own = ("trend",) * self.decomposed + ("seasonal", "irregular", "angle")
        return tuple(name for name in own if self.states[name])

    @property
    def sources(self) -> list[list[int]]:
        """The columns of each source."""
        labels = [source for source, _ in self.columns]
        return [[j for j, label in enumerate(labels) if label == source] for source in dict.fromkeys(labels)]

    @property
    def parameters(self) -> dict[str, int]:
        curve = self.stock_recruit in CURVES
        return {
            "survival": int(self.transition == "survival"),
            "transition": self.ages**2 * (self.transition == "unrestricted"),
            "mean_recruitment": int(self.recruitment_order == 0 and not curve),
            "stock_recruit": 2 if curve else int(self.stock_recruit == "linear"),
            "recruitment_effect": self.covariates,
            "persistence": int(self.autoregressive),
            "catchability": sum(source >= 0 for source, _ in self.columns),
            "survey_effect": self.survey_covariates,
            "selectivity": self.ages * (self.exploitation in ("effort", "separable", "smooth")),
            "exploitation": int(self.exploitation == "separable"),
            "process_sd": self.ages + len(self.shocks),
            "observation_sd": len(self.columns) + len(self.anchored),
            "process_correlation": self.full * self.ages * (self.ages - 1) // 2,
            "observation_correlation": self.full * sum(len(s) * (len(s) - 1) // 2 for s in self.sources),
        }

    @property
    def data(self) -> dict[str, int]:
        by_age = ("catch", "uncounted", "rate", "mortality", "process_size", "stock_weight", "catch_weight")
        spawning = ("mature_weight", "f_before", "m_before", "fbar_weight")
        surveys = 1 + max(source for source, _ in self.columns)
        return (
            dict.fromkeys(by_age + spawning, self.ages)
            | dict.fromkeys(("observed", "present", "observation_size"), len(self.columns) + len(self.anchored))
            | dict.fromkeys(("survey_weight", "survey_f_before", "survey_m_before"), surveys * self.ages)
            | {"covariates": self.covariates, "survey_covariates": self.survey_covariates * len(self.columns)}
            | dict.fromkeys(("known_angle", "angle_is_known", "continues"), 1)
        )


def slices(sizes: dict[str, int]) -> dict[str, slice]:
    """Where each named block lies in its vector."""
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


def split(vector: Value, sizes: dict[str, int]) -> Blocks:
    return Blocks(**{name: vector[where, 0] for name, where in slices(sizes).items()})


class Year:
    """The equations at a state, given the year's parameters and data."""

    def __init__(self, structure: Structure, state: Value, parameters: Value, data: Value) -> None:
        self.structure, self._parameters = structure, parameters
        self.x = x = split(state, structure.states)
        self.p = p = split(parameters, structure.parameters)
        self.d = d = split(data, structure.data)
        self.mortality = -ca.log(p.survival) * ca.SX.ones(structure.ages) if p.survival.numel() else d.mortality
        self.rate = d.rate
        for factor in (p.selectivity, p.exploitation, ca.sin(_level(x.angle)) ** 2):  # eq. 37
            self.rate = self.rate * factor if factor.numel() else self.rate
        self.catch = d.catch + d.uncounted * self.rate * x.numbers

    def left(self, f_before: Value, m_before: Value) -> Value:
        """Numbers once these shares of the catch and of natural mortality are gone. At the year's end, eq. 1."""
        survival = ca.exp(-m_before * self.mortality)
        if self.structure.mid_year:
            return self.x.numbers * survival - f_before * self.catch * ca.sqrt(survival)
        return (self.x.numbers - (f_before > 0) * self.catch) * survival

    def spawners(self) -> Value:
        return ca.dot(self.d.mature_weight, self.left(self.d.f_before, self.d.m_before))

    def expected(self) -> Value:
        """The mean of each observation (eqs. 2 and 37)."""
        s, d = self.structure, self.d
        weight, f_before, m_before = (
            ca.reshape(block, s.ages, -1) for block in (d.survey_weight, d.survey_f_before, d.survey_m_before)
        )
        seen = [weight[:, i] * self.left(f_before[:, i], m_before[:, i]) for i in range(weight.size2())]
        catches = [self.rate[ages[0]] * self.x.numbers[ages[0]] for source, ages in s.columns if source < 0]
        indices = ca.vertcat(*(ca.sum1(seen[source][list(ages)]) for source, ages in s.columns if source >= 0))
        means = ca.vertcat(*catches, *ca.vertsplit(self.p.catchability * indices))
        if s.survey_covariates:
            means += ca.reshape(d.survey_covariates, len(s.columns), -1) @ self.p.survey_effect
        return ca.vertcat(means, *(self.x.numbers[a] for a in s.anchored))

    def following(self, next_data: Value) -> Value:
        """The mean of next year's state."""
        s, x, p = self.structure, self.x, self.p
        survivors = self.left(1, 1)
        if s.transition == "unrestricted":
            numbers = ca.reshape(p.transition, s.ages, s.ages).T @ (survivors * ca.exp(self.mortality))
        else:
            numbers = ca.vertcat(0, survivors[:-1])
            numbers[-1] += survivors[-1] * s.plus_group
        spawners = ca.vertcat(self.spawners(), x.spawners)
        if s.spawner_lag == 0:
            ahead = ca.vertcat(numbers, x.trend, x.seasonal, x.irregular, x.spawners, x.angle)
            spawners = Year(s, ahead, self._parameters, next_data).spawners()
        if s.decomposed:  # eq. 30; its terms are held a year ahead, so each has its own noise
            trend = _integrated(x.trend)
            terms = [_level(x.trend), _level(x.seasonal), x.irregular, self._stock_recruit(spawners[-1])]
            terms.append(p.recruitment_effect * split(next_data, s.data).covariates)
        else:  # eq. 29
            walk = _integrated(ca.vertcat(x.numbers[0], x.trend))
            terms, trend = [walk[0]] * (s.recruitment_order > 0), walk[1:, 0]
        numbers[0] += ca.sum1(ca.vertcat(0, p.mean_recruitment, *terms))
        return ca.vertcat(
            numbers,
            trend,
            ca.vertcat(-ca.sum1(x.seasonal), x.seasonal)[: x.seasonal.numel(), 0],
            p.persistence * x.irregular,
            spawners[: x.spawners.numel(), 0],
            _integrated(x.angle),  # eq. 36
        )

    def _stock_recruit(self, spawners: Value) -> Value:
        coefficients = self.p.stock_recruit
        if self.structure.stock_recruit not in CURVES:
            return coefficients * spawners
        curve = CURVES[self.structure.stock_recruit]
        return ca.exp(curve(ca.fmax(spawners, 1e-100), ca.log(coefficients[0]), coefficients[1]))

    def process_noise(self, next_data: Value) -> Value:
        """Q, of the numbers and then of `Structure.shocks`."""
        s = self.structure
        own = len(s.shocks)
        size = ca.vertcat(split(next_data, s.data).process_size, ca.SX.ones(own))
        groups = [s.ages] if s.full else []
        return _covariance(self.p.process_sd * size, self.p.process_correlation, groups)

    def observation_noise(self) -> Value:
        """R, with a block for each source."""
        groups = [len(columns) for columns in self.structure.sources] if self.structure.full else []
        return _covariance(self.p.observation_sd * self.d.observation_size, self.p.observation_correlation, groups)

    def quantities(self) -> dict[str, Value]:
        """What is reported. F is the rate that, with natural mortality, leaves the same survivors."""
        d, numbers, subtracted = self.d, self.x.numbers, self.structure.subtracted
        catch = self.catch if subtracted else self.rate * numbers
        delay = self.mortality * self.structure.mid_year
        survivors = numbers * ca.exp(-delay) - catch * ca.exp(-delay / 2)
        f = ca.if_else(survivors > 0, pope_f(survivors, catch, delay), 0)
        fishing = ca.if_else(survivors > 0, ca.fmin(f, HIGHEST_F), HIGHEST_F * (catch > 0)) * subtracted
        spawning = spawning_biomass_at_age(numbers, fishing, self.mortality, d.mature_weight, d.f_before, d.m_before)
        return {
            "numbers": numbers,
            "f": f,
            "survivors": survivors,
            "ssb": ca.sum1(spawning),
            "fbar": ca.dot(d.fbar_weight, f),
            "recruitment": numbers[0],
            "biomass": ca.dot(d.stock_weight, numbers),
            "catch": ca.dot(d.catch_weight, catch),
            "abundance": ca.sum1(numbers),
            "exploitation": ca.mmax(self.rate),
            "expected": self.expected(),
        }


def noise_loading(structure: Structure) -> tuple[Value, list[int]]:
    """The paper's G, which spreads the noise terms over the state, and the row that shows each term."""
    where = slices(structure.states)
    rows = [*range(structure.ages), *(where[name].start for name in structure.shocks)]
    loading = ca.DM(sum(structure.states.values()), len(rows))
    for term, row in enumerate(rows):
        loading[row, term] = 1
    for name in ("trend", "angle"):
        if structure.states[name]:
            loading[where[name], structure.ages + structure.shocks.index(name) if name in structure.shocks else 0] = 1
    return loading, rows


def _level(part: Value) -> Value:
    """The first element of a part of the state, or nothing if the model lacks that part."""
    return part[: min(part.numel(), 1), 0]


def _integrated(differences: Value) -> Value:
    """A level and its backward differences one step on, when the next difference has mean zero."""
    return ca.vertcat(ca.SX(0, 1), *(ca.sum1(differences[i:]) for i in range(differences.numel())))


def _covariance(sd: Value, correlations: Value, groups: list[int]) -> Value:
    """Block diagonal: correlated within each of the leading groups, and independent after them."""
    matrix, first, used = ca.diag(sd**2), 0, 0
    for size in groups:
        for i, j in (first + np.transpose(np.triu_indices(size, 1))).tolist():
            matrix[i, j] = matrix[j, i] = correlations[used] * sd[i] * sd[j]
            used += 1
        first += size
    return matrix
