"""SAM's model.cfg, translated into `data` and `state-space` settings."""

import re
from collections.abc import Collection
from typing import Any

from otolith.config import sam_extensions
from otolith.config.sam_entries import Entry
from otolith.config.sam_rows import Key, Rows, groups
from otolith.data import Stock
from otolith.data.survey import COMPONENT
from otolith.errors import spans
from otolith.models.state_space import fisheries

_F_CORRELATIONS = {"0": "independent", "1": "compound-symmetric", "2": "ar1", "3": "separable", "4": "parallel"}
_RECRUITMENT = {
    "0": "random-walk",
    "1": "ricker",
    "2": "beverton-holt",
    "3": "constant",
    "60": "logistic-hockey-stick",
    "61": "hockey-stick",
    "62": "ar1",
    "63": "bent-hyperbola",
    "64": "power",
    "65": "convex-power",
    "66": "shepherd",
    "67": "hassell-deriso",
    "68": "saila-lorda",
    "69": "sigmoid-beverton-holt",
}
_DEPENSATORY = {str(200 + code): _RECRUITMENT[str(code)] for code in (1, 2, 60, 61, 63, 64, 66, 67)}
_CORRELATIONS = {"ID": "independent", "AR": "ar1", "US": "unstructured"}


def translate(entries: dict[str, Entry], stock: Stock, kept: Collection[str]) -> dict[str, Any]:
    """Rows follow `stock`'s fleets, the catch first. Settings are made only for the surveys in `kept`."""
    for name, age, setting in (("minAge", stock.ages[0], "first_age"), ("maxAge", stock.ages[-1], "plus_group")):
        if name in entries and entries[name].values and (declared := entries[name].integers(1)[0]) != age:
            entries[name].refuse(f"is {declared}, but the data's ages are {spans(stock.ages)}. Set data.{setting}.")
    rows = Rows(entries, stock, kept)
    model = _fishing(rows) | _numbers(rows) | _scaling(rows) | _observations(rows) | sam_extensions.settings(rows)
    return {"data": _data(rows), "state-space": model}


def _data(rows: Rows) -> dict[str, Any]:
    ages = rows.stock.ages
    surveys: dict[str, Any] = {
        name: {} if name in rows.by_age else {"measures": measure} for name, measure in rows.measures.items()
    }
    section: dict[str, Any] = {"survey": surveys}
    if (entry := rows.given.get("fbarRange")) is not None:
        first, last = section["fbar_ages"] = entry.integers(2)
        if not ages[0] <= first <= last <= ages[-1]:
            entry.refuse(f"is not within the ages {spans(ages)}.")
    if (entry := rows.given.get("maxAgePlusGroup")) is not None:
        flags = entry.integers(None if len(entry.values) == 1 else rows.count)
        section["plus_group"] = flags[0] == 1
        for name in surveys:
            if name in rows.by_age and len(flags) > 1:
                if rows.ages[name][-1] == ages[-1] and flags[rows.row[name]] != flags[0]:
                    entry.refuse(f"must be the same for the catch and '{name}', which reaches the oldest age.")
                surveys[name]["plus_group"] = flags[rows.row[name]] == 1
    return section


def _fishing(rows: Rows) -> dict[str, Any]:
    section: dict[str, Any] = {}
    apart, ages = len(rows.catch) > 1, rows.stock.ages

    def selected(cells: list[Key]) -> list[Any]:
        return groups((key, fleet if apart else "", age) for key, fleet, age in cells)

    if apart:
        is_of_all = rows.sums and not fisheries.doubtful_parts(rows.stock)  # the configuration cannot say
        section |= {"catch_fleets": "apart", "sum_of": rows.catch if is_of_all else []}
    states = rows.cells("keyLogFsta", rows.catch) if "keyLogFsta" in rows.given else []
    if "keyLogFsta" in rows.given:
        section["f_states"] = selected(states)
        unfished = [(fleet, age) for fleet in rows.catch for age in ages if age not in rows.ages[fleet]]
        section["unfished_ages"] = [f"{fleet}:{age}" if apart else age for fleet, age in unfished]
    if "keyVarF" in rows.given:
        cells = rows.cells("keyVarF", rows.catch)
        if states:  # the first age of a state speaks for it
            numbers = [state for state, _, _ in states]
            cells = [(cells[numbers.index(state)][0], fleet, age) for state, fleet, age in states]
        if lacking := [age for key, _, age in cells if key < 0]:
            rows.given["keyVarF"].refuse(f"has no key for age {spans(lacking)}.")
        section["f_step_sd"] = selected(cells)
    if (entry := rows.given.get("corFlag")) is not None:
        flags = entry.integers(1 if len(entry.values) == 1 else len(rows.catch))
        kinds = [entry.word(str(flag), _F_CORRELATIONS) for flag in flags]
        section["f_correlation"] = kinds[0] if len(set(kinds)) == 1 else dict(zip(rows.catch, kinds, strict=True))
    return section


def _numbers(rows: Rows) -> dict[str, Any]:
    section: dict[str, Any] = {}
    if (entry := rows.given.get("keyVarLogN")) is not None:
        cells = [(key, "", age) for key, age in zip(entry.integers(len(rows.stock.ages)), rows.stock.ages, strict=True)]
        if lacking := [age for key, _, age in cells if key < 0]:
            entry.refuse(f"has no key for age {spans(lacking)}.")
        section["n_step_sd"] = groups(cells)
    if (entry := rows.given.get("stockRecruitmentModelCode")) is not None:
        code = str(entry.integers(1)[0])
        section["recruitment"] = entry.word(code, _RECRUITMENT | _DEPENSATORY)
        if code in _DEPENSATORY:
            section["recruitment_depensation"] = True
    if section.get("recruitment") == "constant" and (entry := rows.given.get("constRecBreaks")) is not None:
        section["recruitment_breaks"] = sorted({int(_real(entry, value)) for value in entry.values})
    return section


def _scaling(rows: Rows) -> dict[str, Any]:
    given, stock = rows.given, rows.stock
    count = given["noScaledYears"].integers(1)[0] if "noScaledYears" in given else 0
    if count <= 0:
        return {}
    if "keyScaledYears" not in given or "keyParScaledYA" not in given:
        given["noScaledYears"].refuse("needs $keyScaledYears and $keyParScaledYA.")
    years = given["keyScaledYears"].integers(count)
    keys = given["keyParScaledYA"].matrix(count, len(stock.ages))
    cells = [
        (key, str(year), age)
        for year, row in zip(years, keys, strict=True)
        for key, age in zip(row, stock.ages, strict=True)
        if year in stock.catch.years and any(age in rows.ages[fleet] for fleet in rows.catch)
    ]
    return {"catch_scaling": groups(cells)}


def _observations(rows: Rows) -> dict[str, Any]:
    section: dict[str, Any] = {}
    scaled = [name for name, measure in rows.measures.items() if not measure.startswith("total-")]
    composed = sam_extensions.composed(rows)
    if "keyLogFpar" in rows.given:
        cells = rows.cells("keyLogFpar", scaled)
        section["catchability"] = groups(cells)
        section["absolute"] = groups((0, fleet, age) for key, fleet, age in cells if key < 0)
    if "keyQpow" in rows.given:
        curved = [
            n for n, m in rows.measures.items() if n in rows.by_age or m in ("ssb", "exploitable-biomass", COMPONENT)
        ]
        section["power"] = groups(rows.cells("keyQpow", curved))
    if "keyVarObs" in rows.given:
        series = fisheries.series(rows.stock, apart=len(rows.catch) > 1)
        cells = [
            (key, fleet, age)
            for key, fleet, age in rows.cells("keyVarObs", [*rows.catch, *scaled], composed=composed)
            if key >= 0 or (series[fleet].on(rows.stock.years, None if age < 0 else [age]) > 0).any()
        ]
        section["observation_sd"] = _required(rows.given["keyVarObs"], cells)
    if (entry := rows.given.get("obsCorStruct")) is not None:
        if len(entry.values) != rows.count:
            entry.refuse(f"has {len(entry.values)} values, but these data have {rows.count} fleets.")
        with_ages = [name for name in rows.row if name not in rows.components]
        kinds = {name: entry.word(entry.values[rows.row[name]], _CORRELATIONS) for name in with_ages}
        section["observation_correlation"] = {name: kind for name, kind in kinds.items() if kind != "independent"}
        if stepped := [name for name, kind in kinds.items() if kind == "ar1"]:
            if "keyCorObs" not in rows.given:
                entry.refuse("has AR, which needs $keyCorObs.")
            cells = rows.cells("keyCorObs", stepped, steps=True, composed=composed)
            section["correlation_steps"] = _required(rows.given["keyCorObs"], cells)
    return section


def _required(entry: Entry, cells: list[Key]) -> list[Any]:
    if lacking := [(fleet, age) for key, fleet, age in cells if key < 0]:
        entry.refuse(f"has no key for '{lacking[0][0]}' at age {lacking[0][1]}.")
    return groups(cells)


def _real(entry: Entry, value: str) -> float:
    if not re.fullmatch(r"\d{1,4}(\.\d*)?", value, re.ASCII):
        entry.refuse(f"holds '{value[:20]}', which is not a year.")
    return float(value)
