"""From the settings and a stock to the model's structure, and from that to its parameters."""

import numpy as np

from otolith.data import CATCH, Stock
from otolith.errors import InputError, spans
from otolith.models.state_space import components, first_year, fisheries, fishing, processes, recruitment, tags
from otolith.models.state_space.fleets import build_fleets
from otolith.models.state_space.groups import Cell, Grouping
from otolith.models.state_space.layout import Structure, sd_parameter
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.numerics.parameters import Parameter, ParameterFacts, each_once
from otolith.settings import SettingError

_SHIFTS = {"median": 0.0, "mean": -0.5, "mode": 1.0}


def build_structure(settings: StateSpaceSettings, stock: Stock, *, strict: bool) -> Structure:
    """`strict` refuses a group that matches nothing. Refits are not strict, as they may lack a survey or a year."""
    ages = stock.ages
    every: list[Cell] = [(None, age) for age in ages]
    catch_fleets, f_labels, f_sd = fisheries.build(settings, stock, strict)
    fished = sorted({ages[a] for fishery in catch_fleets for a in fishery.fished})
    n_grouping = Grouping("n_step_sd", every, strict)
    n_sd = n_grouping.names("n_step_sd", n_grouping.completed(settings.n_step_sd, lambda cell: cell[1] > ages[0]))
    scaling = Grouping("catch_scaling", [(year, age) for year in stock.catch.years for age in fished], strict)
    assert stock.fbar_ages is not None
    if not any(stock.fbar_ages[0] <= age <= stock.fbar_ages[1] for age in fished):
        raise InputError(f"Mean F is over unfished ages. Set data.fbar_ages within {spans(fished)}.")
    if len(settings.heavy_tails_n) not in (0, 1, len(ages)):
        raise SettingError("heavy_tails_n", f"give one share, or one for each of the ages {spans(ages)}.")
    if settings.heavy_tails_f and not f_sd:
        raise SettingError("heavy_tails_f", "separable F has normal steps only.")
    released = tags.usable(stock, strict=strict) if settings.tags else None
    return Structure(
        ages=ages,
        plus_group=stock.plus_group,
        fbar_ages=stock.fbar_ages,
        fisheries=catch_fleets,
        apart=settings.catch_fleets == "apart",
        f_labels=f_labels,
        f_sd=f_sd,
        f_tails=settings.heavy_tails_f,
        n_sd=tuple(n_sd[cell] for cell in every),
        n_tails=tuple(np.broadcast_to(settings.heavy_tails_n or 0.0, len(ages)).tolist()),
        n_shift=tuple(
            _SHIFTS[settings.survivors_predicted if a else settings.recruits_predicted] for a in range(len(ages))
        ),
        first_year_density=settings.first_year_density,
        recruitment=settings.recruitment,
        recruitment_parameters=recruitment.parameter_names(settings),
        fleets=build_fleets(settings, stock, catch_fleets, strict),
        scaling=tuple((f"catch_scale[{scaling.label(g)}]", tuple(g)) for g in scaling.listed(settings.catch_scaling)),
        processes=processes.build(settings, ages, catch_fleets, strict),
        component_sd=components.step_sd(settings, stock, strict),
        tag_types=() if released is None else tuple(np.unique(released.column("Type")).astype(int).tolist()),
    )


def linked_sd(structure: Structure) -> set[str]:
    """The ω of variances that follow the prediction. Their size depends on the unit of the data."""
    return {sd for fleet in structure.fleets for sd, link in zip(fleet.sd, fleet.link, strict=True) if sd and link}


def parameters_of(structure: Structure) -> list[Parameter]:
    """With starting values for those that do not depend on the data's scale."""
    found = _catchabilities(structure)
    for state, name in enumerate(structure.f_sd):
        found.append(sd_parameter(name, 0.25, facts=structure.f_state_facts("f_step_sd", state)))
    for age, name in enumerate(structure.n_sd):
        found.append(sd_parameter(name, 0.25 if age else 0.6, facts=ParameterFacts("n_step_sd")))
    found += _observation_sds(structure) + _observation_correlations(structure)
    found += recruitment.parameters(structure) + fishing.correlation_parameters(structure)
    found += [Parameter(name, 1.0, "log", facts=ParameterFacts("catch_scale")) for name, _ in structure.scaling]
    found += _changes_to_sds(structure)
    found += [parameter for process in structure.processes for parameter in processes.parameters(process)]
    found += components.parameters(structure) + tags.parameters(structure) + first_year.parameters(structure)
    return each_once(found)


def _catchabilities(structure: Structure) -> list[Parameter]:
    """Each survey's catchabilities, and then its powers of abundance."""
    found = []
    for fleet in structure.fleets:
        for family, names in (("catchability", fleet.catchability), ("power", fleet.power)):
            found += [Parameter(name, 1.0, "log", facts=facts) for name, facts in fleet.facts_by_column(family, names)]
    return found


def _observation_sds(structure: Structure) -> list[Parameter]:
    linked = linked_sd(structure)
    found = []
    for fleet in structure.fleets:
        start = 0.3 if fleet.measure == CATCH else 0.5
        for name, facts in fleet.facts_by_column("observation_sd", fleet.sd):
            if name in linked:
                found.append(sd_parameter(name, start**2, 1e-30, 1e30, facts=facts))
            else:
                found.append(sd_parameter(name, start, facts=facts))
        if fleet.total_sd:
            found.append(sd_parameter(fleet.total_sd, start, facts=fleet.facts("total_sd")))
    return found


def _observation_correlations(structure: Structure) -> list[Parameter]:
    found = []
    for fleet in structure.fleets:
        for name in fleet.correlation_parameters:
            if fleet.correlation == "ar1":
                facts = fleet.facts("correlation_step")
                found.append(Parameter(name, 1.0, "log", 1e-4, 20.0, dispersion=True, facts=facts))
            else:
                facts = fleet.facts("unstructured")
                found.append(Parameter(name, 0.0, "identity", -10.0, 10.0, dispersion=True, facts=facts))
    return found


def _changes_to_sds(structure: Structure) -> list[Parameter]:
    """The powers that link a variance to its prediction, and the multipliers of the SD in listed cells."""
    found = []
    for fleet in structure.fleets:
        for name, facts in fleet.facts_by_column("variance_link", fleet.link):
            found.append(sd_parameter(name, 1.0, facts=facts))
        found += [sd_parameter(name, 1.0, facts=fleet.facts("extra_sd")) for name in fleet.extra_sd]
    return found
