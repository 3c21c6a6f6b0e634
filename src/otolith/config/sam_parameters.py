"""The parameters that a saved SAM fit held or tied through TMB's map, in Otolith's terms."""

import math
from collections.abc import Mapping, Sequence

from otolith.config.sam_entries import Entry
from otolith.data import Stock
from otolith.errors import InputError
from otolith.models.state_space import StateSpace
from otolith.models.state_space.structure import Structure, build_structure
from otolith.readers.parts import Mapped

_KEYS = {
    "logFpar": "keyLogFpar",
    "logQpow": "keyQpow",
    "logSdLogObs": "keyVarObs",
    "transfIRARdist": "keyCorObs",
    "logSdLogFsta": "keyVarF",
    "logSdLogN": "keyVarLogN",
    "logScale": "keyParScaledYA",
}
"""SAM's vectors of parameters, and the entries whose keys point into them."""


def with_ties(entries: Mapping[str, Entry], mapped: Mapping[str, Mapped]) -> dict[str, Entry]:
    """Parameters that share a level of the map get one key."""
    tied = dict(entries)
    for vector, how in mapped.items():
        if not how.ties:
            continue
        if _KEYS.get(vector) not in entries:
            raise InputError(f"{how.source} ties elements of {vector} through TMB's map, which Otolith cannot.")
        old = entries[_KEYS[vector]]
        tied[old.name] = Entry(old.name, old.place)
        for row in old.rows:
            tied[old.name].add_row([str(how.ties.get(int(key), key)) if key.isdecimal() else key for key in row])
    return tied


def held_values(
    entries: Mapping[str, Entry], mapped: Mapping[str, Mapped], model: StateSpace, stock: Stock, rows: Sequence[str]
) -> dict[str, float]:
    """The `fixed` setting. `rows` names the series of each row of the configuration."""
    fixed = {}
    for vector, how in mapped.items():
        if not how.held:
            continue
        names = _names(vector, entries, build_structure(model, stock, strict=False), rows, how.source)
        for key, value in how.held.items():
            if key in names and abs(value) < 500:  # a key may belong to a survey that is left out
                fixed[names[key]] = math.tanh(value) if vector == "itrans_rho" else math.exp(value)
            elif key in names:
                raise InputError(f"{how.source} holds {vector}[{key + 1}] at {value:g}, which cannot be used.")
    return fixed


def _names(
    vector: str, entries: Mapping[str, Entry], structure: Structure, rows: Sequence[str], source: str
) -> dict[int, str]:
    """By position in SAM's vector, the name of the parameter."""
    ages, entry = structure.ages, entries.get(_KEYS.get(vector, ""))
    if vector == "itrans_rho" and len(rows) == len(structure.fleets):
        return {0: "f_correlation"} if structure.f_correlation != "independent" else {}
    if vector == "rec_pars" and structure.recruitment in ("ricker", "beverton-holt", "constant"):
        return dict(enumerate(structure.recruitment_parameters))
    if entry is None:
        raise InputError(f"{source} holds elements of {vector} through TMB's map, which Otolith cannot.")
    if vector == "logSdLogN":
        return dict(zip(entry.integers(len(ages)), structure.n_sd, strict=True))
    if vector == "logScale":
        years = entries["keyScaledYears"].integers()
        keys = entry.matrix(len(years), len(ages))
        return {
            keys[years.index(int(str(cells[0][0])))][cells[0][1] - ages[0]]: name for name, cells in structure.scaling
        }
    matrix = entry.matrix(len(rows), len(ages) - (vector == "transfIRARdist"))
    if vector == "logSdLogFsta":
        states = structure.f_state
        return {matrix[0][states.index(state)]: name for state, name in enumerate(structure.f_sd)}
    names: dict[int, str] = {}
    for fleet in structure.fleets:
        if vector == "transfIRARdist":
            steps = fleet.correlation_parameters if fleet.correlation == "ar1" else ()
            own = dict(enumerate(steps, fleet.ages[0]))
        else:
            by_age = {"logFpar": fleet.catchability, "logQpow": fleet.power, "logSdLogObs": fleet.sd}[vector]
            own = {age: name for age, name in zip(fleet.ages, by_age, strict=True) if name}
        names |= {matrix[rows.index(fleet.name)][max(age - ages[0], 0)]: name for age, name in own.items()}
    return names
