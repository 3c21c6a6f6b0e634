"""From the settings and a stock to the model's structure, and from that to its parameters."""

import numpy as np

from otolith.data import CATCH, Stock
from otolith.errors import InputError, spans
from otolith.models.state_space import components, first_year, fisheries, fishing, processes, recruitment, tags
from otolith.models.state_space.fleets import build_fleets
from otolith.models.state_space.groups import Cell, Grouping
from otolith.models.state_space.layout import Structure, sd_parameter
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.numerics.parameters import Parameter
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
    fleets, linked = structure.fleets, linked_sd(structure)
    found = [Parameter(name, 1.0, "log") for f in fleets for name in (*f.catchability, *f.power) if name]
    found += [sd_parameter(name, 0.25) for name in structure.f_sd]
    found += [sd_parameter(name, 0.25 if age else 0.6) for age, name in enumerate(structure.n_sd)]
    for fleet in fleets:
        for name in filter(None, (*fleet.sd, fleet.total_sd)):
            start = 0.3 if fleet.measure == CATCH else 0.5
            found.append(sd_parameter(name, start**2, 1e-30, 1e30) if name in linked else sd_parameter(name, start))
    for fleet in fleets:
        shape = (1.0, "log", 1e-4, 20.0) if fleet.correlation == "ar1" else (0.0, "identity", -10.0, 10.0)
        found += [Parameter(name, *shape, dispersion=True) for name in fleet.correlation_parameters]  # type: ignore[arg-type]
    found += recruitment.parameters(structure) + fishing.correlation_parameters(structure)
    found += [Parameter(name, 1.0, "log") for name, _ in structure.scaling]
    found += [sd_parameter(name, 1.0) for fleet in fleets for name in (*fleet.link, *fleet.extra_sd) if name]
    found += [parameter for process in structure.processes for parameter in processes.parameters(process)]
    found += components.parameters(structure) + tags.parameters(structure)
    found += [Parameter(name, 1.0, "log") for name in (*first_year.f_names(structure), *first_year.n_names(structure))]
    first: dict[str, Parameter] = {}
    for parameter in found:
        first.setdefault(parameter.name, parameter)
    return list(first.values())
