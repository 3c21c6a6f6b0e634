"""The model's structure for one stock: which state and which parameter each age and fleet uses.

It holds no data and is hashable, so fits with the same structure share one trace.
"""

from dataclasses import dataclass

import numpy as np

from otolith.data import CATCH, Stock
from otolith.errors import InputError, spans, suggest
from otolith.models.state_space import weights
from otolith.models.state_space.groups import Cell, Grouping
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.numerics.parameters import Parameter
from otolith.settings import SettingError

TOTALS = ("total-catch", "total-landings")
"""Indices without a catchability, whose variance follows from the catch's."""
OF_THE_CATCH = ("catch-biomass", "exploitable-biomass", *TOTALS)
OF_THE_FISHERY = (CATCH, "fbar", "catch-biomass", *TOTALS)
"""What is zero while the fishery is closed."""
SMALLEST_SD = 1e-4
Names = tuple[str | None, ...]


@dataclass(frozen=True)
class Fleet:
    """Each tuple has an entry per observed column. `seen` holds positions among the stock's ages.

    `gaps` says that an unstructured fleet misses some age while having an older one, which is slower to handle.
    """

    name: str
    measure: str
    ages: tuple[int, ...]
    seen: tuple[tuple[int, ...], ...]
    time: float
    catchability: Names
    power: Names
    sd: Names
    correlation: str
    correlation_parameters: tuple[str, ...]
    gaps: bool
    weighted: bool = False


@dataclass(frozen=True)
class Structure:
    """A year's state is log N at each age, then log F for each F state. `fleets[0]` is the catch.

    Attributes:
        f_state: by age, its F state, or None if it is unfished.
        scaling: for each catch multiplier, its name and the (year, age) cells it applies to.
    """

    ages: range
    plus_group: bool
    fbar_ages: tuple[int, int]
    f_state: tuple[int | None, ...]
    f_sd: tuple[str, ...]
    f_correlation: str
    n_sd: tuple[str, ...]
    recruitment: str
    recruitment_parameters: tuple[str, ...]
    fleets: tuple[Fleet, ...]
    scaling: tuple[tuple[str, tuple[Cell, ...]], ...]

    @property
    def size(self) -> int:
        return len(self.ages) + len(self.f_sd)

    @property
    def lags(self) -> int:
        """Recruits depend on the spawners of their year of birth."""
        return max(self.ages[0], 1) if self.recruitment in ("ricker", "beverton-holt") else 1

    def parameters(self) -> list[Parameter]:
        """With starting values for those that do not depend on the data's scale."""

        def sd(name: str, start: float) -> Parameter:
            return Parameter(name, start, "log", SMALLEST_SD, 100.0, dispersion=True)

        found = [Parameter(name, 1.0, "log") for f in self.fleets for name in (*f.catchability, *f.power) if name]
        found += [sd(name, 0.25) for name in self.f_sd]
        found += [sd(name, 0.25 if age else 0.6) for age, name in enumerate(self.n_sd)]
        found += [sd(name, 0.3 if f.name == CATCH else 0.5) for f in self.fleets for name in f.sd if name]
        for fleet in self.fleets:
            shape = (1.0, "log", 1e-4, 20.0) if fleet.correlation == "ar1" else (0.0, "identity", -10.0, 10.0)
            found += [Parameter(name, *shape, dispersion=True) for name in fleet.correlation_parameters]  # type: ignore[arg-type]
        found += [Parameter(name, 1.0, "log") for name in self.recruitment_parameters]
        if self.f_correlation != "independent":
            lowest = -0.9999 / (len(self.f_sd) - 1 if self.f_correlation == "compound-symmetric" else 1)
            found.append(Parameter("f_correlation", 0.6, "tanh", lowest, 0.99999, dispersion=True))
        found += [Parameter(name, 1.0, "log") for name, _ in self.scaling]
        first: dict[str, Parameter] = {}
        for parameter in found:
            first.setdefault(parameter.name, parameter)
        return list(first.values())


def build_structure(settings: StateSpaceSettings, stock: Stock, *, strict: bool) -> Structure:
    """`strict` refuses a group that matches nothing. Refits are not strict, as they may lack a survey or a year."""
    ages = stock.ages
    every: list[Cell] = [(None, age) for age in ages]
    if settings.unfished_ages is None:
        fished = [cell for cell, has_catch in zip(every, stock.has_catch(), strict=True) if has_catch]
    else:
        unfished = Grouping("unfished_ages", every, strict).listed(settings.unfished_ages)
        fished = [cell for cell in every if not any(cell in group for group in unfished)]
    if not fished:
        raise InputError(f"{stock.name}: the state-space model needs some catch, and no age has any.")
    states = Grouping("f_states", fished, strict).completed(settings.f_states, lambda c: min(c[1], fished[-1][1] - 1))
    f_grouping = Grouping("f_step_sd", fished, strict)
    f_sd = f_grouping.names("f_step_sd", f_grouping.completed(settings.f_step_sd, lambda cell: 0))
    n_grouping = Grouping("n_step_sd", every, strict)
    n_sd = n_grouping.names("n_step_sd", n_grouping.completed(settings.n_step_sd, lambda cell: cell[1] > ages[0]))
    catch_cells: list[Cell] = [(year, age) for year in stock.catch.years for _, age in fished]
    scaling = Grouping("catch_scaling", catch_cells, strict)
    assert stock.fbar_ages is not None
    if not any(stock.fbar_ages[0] <= age <= stock.fbar_ages[1] for _, age in fished):
        raise InputError(f"Mean F is over unfished ages. Set data.fbar_ages within {spans(a for _, a in fished)}.")
    return Structure(
        ages=ages,
        plus_group=stock.plus_group,
        fbar_ages=stock.fbar_ages,
        f_state=tuple(next((k for k, group in enumerate(states) if cell in group), None) for cell in every),
        f_sd=tuple(f_sd[min(group, key=lambda cell: cell[1])] for group in states),
        f_correlation=settings.f_correlation if len(states) > 1 else "independent",
        n_sd=tuple(n_sd[cell] for cell in every),
        recruitment=settings.recruitment,
        recruitment_parameters=_recruitment_parameters(settings),
        fleets=_fleets(settings, stock, [age for _, age in fished], strict),
        scaling=tuple((f"catch_scale[{scaling.label(g)}]", tuple(g)) for g in scaling.listed(settings.catch_scaling)),
    )


def _recruitment_parameters(settings: StateSpaceSettings) -> tuple[str, ...]:
    breaks = settings.recruitment_breaks
    if breaks and (settings.recruitment != "constant" or list(breaks) != sorted(set(breaks))):
        raise SettingError("recruitment_breaks", 'give rising years, together with recruitment = "constant".')
    if settings.recruitment == "constant":
        periods = [f"[to {year}]" for year in breaks] + [f"[after {breaks[-1]}]" if breaks else ""]
        return tuple(f"median_recruitment{period}" for period in periods)
    return () if settings.recruitment == "random-walk" else ("recruitment_alpha", "recruitment_beta")


def _fleets(settings: StateSpaceSettings, stock: Stock, fished: list[int], strict: bool) -> tuple[Fleet, ...]:
    measures = {CATCH: CATCH} | {survey.name: survey.measure for survey in stock.surveys}
    ages = {CATCH: fished} | {survey.name: list(survey.ages) for survey in stock.surveys}
    for name in settings.observation_correlation:
        if strict and name not in ages:
            raise SettingError("observation_correlation", f"there is no fleet '{name}'. {suggest(name, ages)}")
    for name in settings.weights_are_variances:
        if strict and name not in ages:
            raise SettingError("weights_are_variances", f"there is no fleet '{name}'. {suggest(name, ages)}")
    kinds = {
        name: settings.observation_correlation.get(name, "independent") if ages[name][1:] else "independent"
        for name in ages
    }

    def cells(names: list[str]) -> list[Cell]:
        return [(name, age) for name in names for age in ages[name]]

    scaled = cells([name for name, measure in measures.items() if measure not in (CATCH, *TOTALS)])
    absolute = [cell for group in Grouping("absolute", scaled, strict).listed(settings.absolute) for cell in group]
    q = Grouping("catchability", [cell for cell in scaled if cell not in absolute], strict)
    q_groups = q.completed(settings.catchability, lambda cell: (cell[0], min(cell[1], ages[str(cell[0])][-1] - 1)))
    curved = [s.name for s in stock.surveys if s.by_age or s.measure in ("ssb", "exploitable-biomass")]
    power = Grouping("power", cells(curved), strict)
    sd = Grouping("observation_sd", cells([name for name in ages if measures[name] not in TOTALS]), strict)
    step_cells: list[Cell] = [
        (name, age) for name in ages if kinds[name] == "ar1" for age in range(ages[name][0], ages[name][-1])
    ]
    step = Grouping("correlation_steps", step_cells, strict)
    q_names, power_names = q.names("catchability", q_groups), power.names("power", power.listed(settings.power))
    sd_names = sd.names("observation_sd", sd.completed(settings.observation_sd, lambda cell: cell[0]))
    step_names = step.names("correlation_step", step.completed(settings.correlation_steps, lambda cell: cell[0]))

    if (
        CATCH in settings.weights_are_variances
        and CATCH in stock.observation_weights
        and set(TOTALS) & set(measures.values())
    ):
        raise SettingError("weights_are_variances", "an index of total catch needs the catch's estimated SD.")
    fleets = []
    for name, own in ages.items():
        survey = None if name == CATCH else stock.survey(name)
        seen = np.equal.outer(own, stock.ages) if survey is None else stock.ages_seen(survey)
        present = stock.series()[name].on(stock.years, own) > 0
        has_weight = np.isfinite(weights.supplied(stock, name, own)) & (measures[name] not in TOTALS)
        pairs = [f"unstructured[{name}, ages {b} and {a}]" for i, a in enumerate(own) for b in own[:i]]
        steps = [step_names[cell] for cell in step_cells if cell[0] == name]
        fleets.append(
            Fleet(
                name=name,
                measure=measures[name],
                ages=tuple(own),
                seen=tuple(tuple(np.flatnonzero(row).tolist()) for row in seen),
                time=0.0 if survey is None else survey.time,
                catchability=tuple(q_names.get((name, age)) for age in own),
                power=tuple(power_names.get((name, age)) for age in own),
                sd=tuple(sd_names.get((name, age)) for age in own),
                correlation=kinds[name],
                correlation_parameters=tuple(pairs if kinds[name] == "unstructured" else steps),
                gaps=kinds[name] == "unstructured" and bool((present[:, 1:] > present[:, :-1]).any()),
                weighted=bool(has_weight.any()),
            )
        )
    return tuple(fleets)
