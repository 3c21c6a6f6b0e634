"""The parameters: their names, starts and bounds, and their places in the equations."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from otolith.biology.recruitment import CURVES
from otolith.data import CATCH
from otolith.models.kalman_em.inputs import Inputs
from otolith.models.kalman_em.structure import Structure, slices
from otolith.numerics.arrays import Array
from otolith.numerics.parameters import Parameter, ParameterFacts, Parameters

_PROCESS_CV, _OBSERVATION_CV = 0.15, 0.3  # starting values
_GUESS_CV = 0.5  # of an initial mean that comes from the pilot
_VAGUE = 1e4  # a CV that leaves a number free, for least squares


class Layout:
    """Attributes:
    parameters: every parameter, with those the data cannot inform held fixed.
    units: a typical change in each parameter, on its working scale.
    index: by year, the parameter in each slot of `Structure.parameters`. Ages may share one.
    initial_index: the parameter that is the mean of each initial state, or −1 for a constant.
    initial_mean, initial_sd: of the first year's state before its observations.
    process_size: by year and age, what the process standard deviations are multiplied by.
    """

    def __init__(self, inputs: Inputs, structure: Structure, reference_age: int) -> None:
        self._inputs, self._structure = inputs, structure
        self._items: dict[str, tuple[Parameter, float]] = {}
        self._slots: dict[str, list[Any]] = {name: [] for name in structure.parameters}
        self._least_squares = inputs.settings.method == "least-squares"
        self._numbers, self._ages = inputs.pilot.numbers, inputs.stock.ages
        self._recruits = float(self._numbers[:, 0].mean())
        self._seen = sorted({c.ages[0] for c in inputs.columns if len(c.ages) == 1})
        self._add_transition()
        self._add_recruitment()
        self._add_surveys()
        self._add_exploitation(reference_age)
        self._add_process_noise()
        self._add_observation_noise()
        self._add_initial_state()
        self.parameters = Parameters(parameter for parameter, _ in self._items.values())
        self.units = np.array([unit for _, unit in self._items.values()])
        years = len(self._numbers)
        self.index = np.column_stack([np.broadcast_to(s, years) for slots in self._slots.values() for s in slots])

    def _add(self, block: str | None, parameter: Parameter, unit: float = 1.0) -> int:
        """Fill the block's next slot. A name already in use is shared."""
        if parameter.name in self._items:
            first, unit = self._items[parameter.name]
            parameter = first.shared_with(parameter)
        self._items[parameter.name] = (parameter, unit)
        position = list(self._items).index(parameter.name)
        if block:
            self._slots[block].append(position)
        return position

    def _add_transition(self) -> None:
        survival = np.exp(-self._inputs.mortality.mean(axis=0))
        if self._structure.transition == "survival":
            self._add("survival", Parameter("survival", min(survival.mean(), 0.95), "log", 0.01, 1.0), 0.3)
        if self._structure.transition == "unrestricted":
            known = np.diag(survival[:-1], -1)
            if self._structure.plus_group:
                known[-1, -1] = survival[-1]
            size = self._numbers.mean(axis=0)
            for (to, of), start in np.ndenumerate(known):
                name = f"transition[age {self._ages[of]} to {self._ages[to]}]"
                share = Parameter(name, start, facts=ParameterFacts("transition"))
                self._add("transition", share, 0.3 * size[to] / size[of])

    def _spawners(self) -> Array:
        return (self._inputs.stock.spawning()[0] * self._numbers).sum(axis=1)

    def _add_recruitment(self) -> None:
        s, recruits = self._structure, self._recruits
        if s.parameters["mean_recruitment"]:
            mean = Parameter("mean_recruitment", recruits, fixed=self._least_squares)
            self._add("mean_recruitment", mean, recruits)
        if s.stock_recruit != "none":
            spawners = self._spawners().mean()
            slope = recruits / spawners
            if s.stock_recruit in CURVES:
                start = slope if s.recruitment_order > 0 else 2 * slope
                self._add("stock_recruit", Parameter("alpha", start, "log", 1e-3 * slope, 1e3 * slope))
                self._add("stock_recruit", Parameter("beta", 0.8 / spawners, "log", 1e-3 / spawners, 1e2 / spawners))
            else:
                self._add("stock_recruit", Parameter("recruits_per_spawner", 0.0), slope)
        for name, values in zip(self._inputs.settings.covariates, self._inputs.covariates, strict=True):
            effect = Parameter(f"recruitment_effect[{name}]", 0.0, facts=ParameterFacts("recruitment_effect"))
            self._add("recruitment_effect", effect, recruits / values.std())
        if s.autoregressive:
            self._add("persistence", Parameter("irregular_correlation", 0.5, lower=-0.99, upper=0.99), 0.5)

    def _add_surveys(self) -> None:
        inputs = self._inputs
        for column, factor in zip(inputs.columns, inputs.catchability, strict=True):
            if column.source != CATCH:
                table, plateau = inputs.surveys[column.source].index, inputs.settings.catchability_plateau
                name = f"catchability[{column.label}]"
                if table.by_age and plateau is not None and table.ages[column.position] > plateau:
                    name = f"catchability[{column.source}, age {max(plateau, table.first_age)}]"
                facts = column.facts("catchability")
                self._add("catchability", Parameter(name, factor, "log", factor / 1e3, factor * 1e3, facts=facts))
        for (survey, covariate), values in inputs.survey_covariates.items():
            spread = np.abs(values / inputs.levels).max()
            facts = ParameterFacts("survey_effect", {survey: ()})
            self._add("survey_effect", Parameter(f"survey_effect[{survey}, {covariate}]", 0.0, facts=facts), 1 / spread)
        for source in self._structure.yearly_catchability:
            self._add_yearly_catchability(list(inputs.surveys)[source])

    def _add_yearly_catchability(self, name: str) -> None:
        """q(t) relative to the first year's. A year with under two positive values shares the nearest year's."""
        inputs = self._inputs
        own = [column.source == name for column in inputs.columns]
        informed = np.flatnonzero((inputs.observed[:, own] > 0).sum(axis=1) >= 2)
        years = _nearest(inputs.stock.years, informed if informed.size else np.zeros(1, dtype=int))
        facts = ParameterFacts("catchability_year", {name: ()})
        factors = [
            Parameter(f"catchability_year[{name}, {y}]", 1.0, "log", 1e-3, 1e3, y == years[0], facts=facts)
            for y in years
        ]
        self._slots["catchability_year"].append([self._add(None, factor) for factor in factors])

    def _add_exploitation(self, reference_age: int) -> None:
        inputs, mode = self._inputs, self._structure.exploitation
        if mode in (None, "known"):
            return
        if self._structure.angle_irregular == "autoregressive":
            self._add("angle_persistence", Parameter("exploitation_correlation", 0.5, lower=-0.99, upper=0.99), 0.5)
        levels = zip(inputs.columns, inputs.catchability, strict=True)
        factors = {column.ages[0]: factor for column, factor in levels if column.source == CATCH}
        yearly, selectivity = inputs.separable
        for a in inputs.selected_as:
            age = self._ages[a]
            most = 1 / max(inputs.rates[:, np.equal(inputs.selected_as, a)].max(), 1e-300)
            start = factors.get(a, 1e-8 * min(most, 1.0)) if mode == "effort" or a not in factors else selectivity[a]
            is_reference = mode != "effort" and a == reference_age
            start = 1.0 if is_reference else start
            fixed = is_reference or a not in factors
            facts = ParameterFacts("selectivity")
            self._add(
                "selectivity", Parameter(f"selectivity[age {age}]", start, "log", 1e-8 * most, most, fixed, facts=facts)
            )
        if mode == "separable":
            years, known = inputs.stock.years, inputs.settings.known_exploitation
            fished = np.flatnonzero(np.isfinite(inputs.catch[:, list(factors)]).any(axis=1))
            positions = []
            for year in _nearest(years, fished):
                rate = Parameter(f"exploitation[{year}]", known.get(year, yearly[year - years[0]]), "log", 1e-6, 1.0)
                positions.append(
                    self._add(None, replace(rate, fixed=year in known, facts=ParameterFacts("exploitation")))
                )
            self._slots["exploitation"].append(positions)

    def _sd(
        self, block: str, name: str, cv: float, size: float, floor: float = 1.0, facts: ParameterFacts | None = None
    ) -> None:
        """A standard deviation, where `size` is the value that a CV of 1 would give it."""
        if self._least_squares:
            self._add(block, Parameter(name, cv * size, "log", fixed=True, facts=facts))
        else:
            least = self._inputs.settings.minimum_cv * size * floor
            lower = least / 100 if self._structure.full else least
            self._add(block, Parameter(name, cv * size, "log", lower, 100 * size, facts=facts))

    def _add_process_noise(self) -> None:
        """An age has its own variance if observations on both sides of its step can tell it from theirs."""
        s, numbers, seen = self._structure, self._numbers, set(self._seen)
        size = numbers.mean(axis=0)
        proportional = self._inputs.settings.errors != "constant"
        own = [a for a in range(1, s.ages) if s.full or {a - 1, a, min(a + 1, s.true_ages)} <= seen] or [1]
        spread = _VAGUE if self._least_squares else max(numbers[:, 0].std() / size[0], 0.1)
        order = 0 if s.decomposed else s.recruitment_order
        self._sd("process_sd", "recruitment_sd", spread / 2**order, size[0], floor=0.1**order)
        self.process_size = np.ones_like(numbers)
        for a in range(1, s.ages):
            owner = min(own, key=lambda b: abs(a - b))
            self.process_size[:, a] = numbers[:, a] if proportional else size[a] / size[owner]
            name = f"process_sd[age {self._ages[owner]}]"
            facts = ParameterFacts("process_sd")
            if self._least_squares:
                self._sd("process_sd", name, _OBSERVATION_CV, 1.0 if proportional else size.mean(), facts=facts)
                self.process_size[:, a] = numbers[:, a] if proportional else 1.0
            else:
                self._sd("process_sd", name, _PROCESS_CV, 1.0 if proportional else size[owner], facts=facts)
        if s.state_dependent:
            self.process_size[:] = 1.0
        for shock in s.shocks:
            order = s.states[shock] if shock in ("trend", "angle") else 1
            name, scale = f"{shock.replace('angle', 'exploitation')}_sd", 0.2 if "angle" in shock else size[0]
            self._sd("process_sd", name, 0.2 / 3 ** (order - 1), scale, floor=0.1**order)
        for a, b in combinations(self._ages, 2) if s.full else ():
            name = f"process_correlation[age {a} with {b}]"
            self._add("process_correlation", Parameter(name, 0.0, "tanh", facts=ParameterFacts("process_correlation")))

    def _add_observation_noise(self) -> None:
        inputs = self._inputs
        proportional = inputs.settings.errors != "constant"
        for j, column in enumerate(inputs.columns):
            size = 1.0 if proportional else float(np.nanmean(column.values))
            if self._least_squares and not proportional:  # the same variance as the process, counted in fish
                size = inputs.catchability[j] * self._numbers.mean()
            facts = column.facts("observation_sd")
            self._sd("observation_sd", f"observation_sd[{column.label}]", _OBSERVATION_CV, size, facts=facts)
        for _ in inputs.anchored:
            self._add("observation_sd", Parameter("anchor_cv", inputs.anchor_cv, "log", fixed=True))
        for source in self._structure.sources if self._structure.full else ():
            for one, other in combinations((inputs.columns[j] for j in source), 2):
                name = f"observation_correlation[{one.label} with {other.age}]"
                facts = ParameterFacts("observation_correlation", {one.source: ()})
                self._add("observation_correlation", Parameter(name, 0.0, "tanh", facts=facts))

    def _add_initial_state(self) -> None:
        """μ is estimated for each cohort that is observed on its own, and Σ is fixed."""
        s, inputs, first = self._structure, self._inputs, self._numbers[0]
        where, size = slices(s.states), sum(s.states.values())
        cv = _VAGUE if self._least_squares else inputs.settings.initial_cv
        self.initial_index, self.initial_mean = np.full(size, -1), np.zeros(size)
        self.initial_sd = np.full(size, self._recruits)
        self.initial_mean[: s.ages], self.initial_sd[: s.ages] = first, cv * first
        observed = set()
        for column, present in zip(inputs.columns, inputs.present.T, strict=True):
            for t in np.flatnonzero(present) if len(column.ages) == 1 else ():
                if t == 0 or column.ages[0] < s.true_ages:
                    observed.add(column.ages[0] - t)
        for a, age in enumerate(self._ages):
            if a in observed and not self._least_squares:
                facts = ParameterFacts("initial_numbers")
                mean = Parameter(f"initial_numbers[age {age}]", first[a], lower=0, facts=facts)
                self.initial_index[a] = self._add(None, mean, first[a])
            elif a not in observed:
                self.initial_sd[a] = _GUESS_CV * first[a]
        if s.decomposed and s.states["trend"]:
            self.initial_mean[where["trend"].start] = (
                self._recruits / 2 if s.stock_recruit in CURVES else self._recruits
            )
        self.initial_sd[where["trend"]][int(s.decomposed) :] = self._recruits / 3
        if s.states["spawners"]:
            self.initial_mean[where["spawners"]] = self._spawners()[0]
            self.initial_sd[where["spawners"]] = _GUESS_CV * self._spawners()[0]
        if s.states["angle"]:
            angle = Parameter("initial_angle", np.arcsin(np.sqrt(inputs.separable[0][0])), lower=0.01, upper=1.56)
            self.initial_index[where["angle"].start] = self._add(None, angle, 0.2)
            self.initial_sd[where["angle"]] = 0.03
            self.initial_sd[where["angle_seasonal"]] = 0.15
            self.initial_sd[where["angle_irregular"]] = 0.05


def _nearest(years: range, positions: NDArray[np.intp]) -> list[int]:
    """For each year, the nearest of the years at these positions."""
    return [years[positions[np.argmin(np.abs(positions - t))]] for t in range(len(years))]
