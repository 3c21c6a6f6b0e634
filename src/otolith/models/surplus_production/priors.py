"""The priors in force: the user's, the defaults, and the wide ones that steady the search."""

from typing import Any, NamedTuple

import numpy as np

from otolith.errors import suggest
from otolith.models.surplus_production.inputs import Inputs
from otolith.models.surplus_production.parameters import HELD_BY_PRIOR, idle_names
from otolith.models.surplus_production.settings import SurplusProductionSettings
from otolith.numerics.parameters import Parameters
from otolith.numerics.priors import Prior, by_member, family
from otolith.settings import SettingError

FIRST_F = "f"
"""The state itself, without the mean of the seasons that the quantity F has."""
DEFAULTS = {"n": Prior(median=2, sd_of_log=2), **dict.fromkeys(("alpha", "beta"), Prior(median=1, sd_of_log=2))}
WIDE = {
    name: Prior(median=median, sd_of_log=10)
    for name, median in {"bkfrac": 0.7998, FIRST_F: 0.7998, "n": 2, "alpha": 1, "beta": 1, "sde": 0.4}.items()
}
AT_A_TIME = ("B", "F", "BBmsy", "FFmsy")
NARROW = 0.001


class Belief(NamedTuple):
    """A prior on the quantity `name`, at the grid point `point` if that matters.

    An alpha is the sd of an index over that of biomass, and `index_sd` names the first of these.
    """

    name: str
    prior: Prior
    point: int = 0
    is_wide: bool = False
    index_sd: str = ""


def beliefs_of(
    settings: SurplusProductionSettings, inputs: Inputs, parameters: Parameters, *, strict: bool
) -> tuple[Belief, ...]:
    """Unless `strict`, priors on what the data no longer have are passed over."""
    # Each alpha is named after its index's sd.
    index_sds = {item.name.replace("sdi", "alpha", 1): item.name for item in parameters.items if item.family == "sdi"}
    families = parameters.families | {"m": "m", "r": "r"} | dict.fromkeys(index_sds, "alpha")
    families |= {name: name for name in ("beta", "bkfrac", "Bmsy_over_K", *AT_A_TIME)}
    names = list(families)
    known = [name for name in names if name not in idle_names(inputs)]
    for name in settings.priors if strict else ():
        allowed = names if settings.priors[name] == "none" else known
        if name not in allowed and name not in map(families.get, allowed):
            plain = name.removeprefix("log")
            hint = f"Write '{plain}', and give its median, not the log." if plain in map(families.get, known) else ""
            raise SettingError("priors", f"there is no quantity '{name}'. {hint or suggest(name, known)}")
    stated: dict[str, Any] = {**DEFAULTS, **settings.priors}
    for name in set(HELD_BY_PRIOR) & set(settings.fixed):
        if not settings.fixed[name] > 0:
            raise SettingError("fixed", f"'{name}' must be above zero.")
        stated = {key: prior for key, prior in stated.items() if family(key) != name}
        stated[name] = Prior(median=settings.fixed[name], sd_of_log=NARROW)
    beliefs = []
    for name, prior in by_member(stated, families).items():
        if families[name] == "season" and prior.in_logs:
            raise SettingError(f"priors.{name}", "it may be negative, so give {mean = ..., sd = ...}.")
        point = _point(name, prior, inputs)
        if 0 <= point <= inputs.grid.nearest(inputs.end):
            beliefs.append(Belief(name, prior, point, index_sd=index_sds.get(name, "")))
        elif strict:
            span = f"{inputs.grid.start:g} to {inputs.end:g}"
            raise SettingError(f"priors.{name}", f"its time, {prior.time:g}, is outside the data, {span}.")
    held = {belief.name for belief in beliefs}
    held |= {FIRST_F} if "F" in held else set()
    wide = by_member(WIDE, families | {FIRST_F: FIRST_F}) if settings.wide_priors else {}
    for name, prior in wide.items():
        if name not in held:
            beliefs.append(Belief(name, prior, is_wide=True, index_sd=index_sds.get(name, "")))
    return tuple(beliefs)


def _point(name: str, prior: Prior, inputs: Inputs) -> int:
    if name in AT_A_TIME and prior.time is None:
        raise SettingError(f"priors.{name}", "it needs a time. Give [median, sd of log, time].")
    if name not in AT_A_TIME and prior.time is not None:
        raise SettingError(f"priors.{name}", "it has no time. Give [median, sd of log].")
    return 0 if prior.time is None else int(inputs.grid.nearest(np.clip(prior.time, -1e6, 1e6)))
