"""SAM's model.cfg, translated into `data` and `state-space` settings."""

import re
from collections.abc import Collection, Iterable
from itertools import groupby
from typing import Any

from otolith.config.sam_entries import Entry
from otolith.data import CATCH, Stock
from otolith.data.survey import SAM_MEASURES
from otolith.errors import spans

_F_CORRELATIONS = {"0": "independent", "1": "compound-symmetric", "2": "ar1"}
_RECRUITMENT = {"0": "random-walk", "1": "ricker", "2": "beverton-holt", "3": "constant"}
_CORRELATIONS = {"ID": "independent", "AR": "ar1", "US": "unstructured"}


def translate(entries: dict[str, Entry], stock: Stock, kept: Collection[str]) -> dict[str, Any]:
    """Rows follow `stock`'s fleets, the catch first. Settings are made only for the surveys in `kept`."""
    given = {name: entry for name, entry in entries.items() if entry.values}
    for name, age, setting in (("minAge", stock.ages[0], "first_age"), ("maxAge", stock.ages[-1], "plus_group")):
        if name in given and (declared := given[name].integers(1)[0]) != age:
            given[name].refuse(f"is {declared}, but the data's ages are {spans(stock.ages)}. Set data.{setting}.")
    model = _Translation(given, stock, kept)
    return {"data": model.data(), "state-space": model.processes() | model.observations()}


def _groups(cells: Iterable[tuple[int, str, int]]) -> list[Any]:
    """One group for each key, in key order, from (key, fleet or year, age). A negative key means none."""
    groups = []
    for _, members in groupby(sorted((c for c in cells if c[0] >= 0), key=lambda c: c[0]), lambda c: c[0]):
        selectors = []
        for owner, own in groupby(members, lambda cell: cell[1]):
            ages = [age for _, _, age in own]
            runs = [""] if ages[0] < 0 else spans(ages).split(", ")
            selectors += [":".join(filter(None, (owner, run))) for run in runs]
        groups.append(selectors[0] if len(selectors) == 1 else selectors)
    return groups


class _Translation:
    def __init__(self, given: dict[str, Entry], stock: Stock, kept: Collection[str]) -> None:
        self.given, self.stock, self.ages = given, stock, stock.ages
        self.count = 1 + len(stock.surveys)
        self.surveys = {row: survey for row, survey in enumerate(stock.surveys, 1) if survey.name in kept}
        self.measures: dict[str, str] = {survey.name: survey.measure for survey in self.surveys.values()}
        self.f_keys = self._first_row("keyLogFsta")
        has_catch = stock.has_catch()
        in_use = has_catch if self.f_keys is None else [key >= 0 for key in self.f_keys]
        self.fished = [age for age, used in zip(self.ages, in_use, strict=True) if used]
        if (treat := given.get("keyBiomassTreat")) is not None:
            treat.integers(self.count)
            self.measures |= {
                s.name: treat.word(treat.values[r], SAM_MEASURES) for r, s in self.surveys.items() if not s.by_age
            }

    def _first_row(self, name: str) -> list[int] | None:
        return self.given[name].matrix(self.count, len(self.ages))[0] if name in self.given else None

    def data(self) -> dict[str, Any]:
        surveys: dict[str, Any] = {
            s.name: {} if s.by_age else {"measures": self.measures[s.name]} for s in self.surveys.values()
        }
        section: dict[str, Any] = {"survey": surveys}
        if (entry := self.given.get("fbarRange")) is not None:
            first, last = section["fbar_ages"] = entry.integers(2)
            if not self.ages[0] <= first <= last <= self.ages[-1]:
                entry.refuse(f"is not within the ages {spans(self.ages)}.")
        if (entry := self.given.get("maxAgePlusGroup")) is not None:
            flags = entry.integers(None if len(entry.values) == 1 else self.count)
            section["plus_group"] = flags[0] == 1
            for row, survey in self.surveys.items():
                if survey.by_age and len(flags) > 1:
                    if survey.ages[-1] == self.ages[-1] and flags[row] != flags[0]:
                        entry.refuse(
                            f"must be the same for the catch and '{survey.name}', which reaches the oldest age."
                        )
                    surveys[survey.name]["plus_group"] = flags[row] == 1
        return section

    def processes(self) -> dict[str, Any]:
        section: dict[str, Any] = {}
        if self.f_keys is not None:
            section["f_states"] = self._age_groups("keyLogFsta", self.f_keys, self.fished)
            section["unfished_ages"] = [age for age in self.ages if age not in self.fished]
        if (keys := self._first_row("keyVarF")) is not None:
            states = self.f_keys or list(self.ages)
            keys = [keys[states.index(state)] for state in states]  # the youngest age of a state speaks for it
            section["f_step_sd"] = self._age_groups("keyVarF", keys, self.fished)
        if (entry := self.given.get("keyVarLogN")) is not None:
            section["n_step_sd"] = self._age_groups(entry.name, entry.integers(len(self.ages)), self.ages)
        for name, key, meanings in (
            ("corFlag", "f_correlation", _F_CORRELATIONS),
            ("stockRecruitmentModelCode", "recruitment", _RECRUITMENT),
        ):
            if (entry := self.given.get(name)) is not None:
                section[key] = entry.word(str(entry.integers(1)[0]), meanings)
        if section.get("recruitment") == "constant" and (entry := self.given.get("constRecBreaks")) is not None:
            section["recruitment_breaks"] = sorted({int(_real(entry, value)) for value in entry.values})
        return section | self._scaling()

    def _age_groups(self, name: str, keys: list[int], ages: Collection[int]) -> list[Any]:
        cells = [(key, "", age) for key, age in zip(keys, self.ages, strict=True) if age in ages]
        if lacking := [age for key, _, age in cells if key < 0]:
            self.given[name].refuse(f"has no key for age {spans(lacking)}.")
        return _groups(cells)

    def _scaling(self) -> dict[str, Any]:
        count = self.given["noScaledYears"].integers(1)[0] if "noScaledYears" in self.given else 0
        if count <= 0:
            return {}
        if "keyScaledYears" not in self.given or "keyParScaledYA" not in self.given:
            self.given["noScaledYears"].refuse("needs $keyScaledYears and $keyParScaledYA.")
        years = self.given["keyScaledYears"].integers(count)
        keys = self.given["keyParScaledYA"].matrix(count, len(self.ages))
        cells = [
            (key, str(year), age)
            for year, row in zip(years, keys, strict=True)
            for key, age in zip(row, self.ages, strict=True)
            if year in self.stock.catch.years and age in self.fished
        ]
        return {"catch_scaling": _groups(cells)}

    def _cells(self, name: str, fleets: Collection[str], *, steps: bool = False) -> list[tuple[int, str, int]]:
        """The keys of these fleets at their own ages. An aggregate index has its key in the first column."""
        matrix = self.given[name].matrix(self.count, len(self.ages) - steps)
        rows = [(0, CATCH, self.fished), *((row, s.name, list(s.ages)) for row, s in self.surveys.items())]
        return [
            (matrix[row][max(age - self.ages[0], 0)], fleet, age)
            for row, fleet, ages in rows
            if fleet in fleets and ages
            for age in (range(ages[0], ages[-1]) if steps else ages)
        ]

    def observations(self) -> dict[str, Any]:
        section: dict[str, Any] = {}
        scaled = [name for name, measure in self.measures.items() if not measure.startswith("total-")]
        if "keyLogFpar" in self.given:
            cells = self._cells("keyLogFpar", scaled)
            section["catchability"] = _groups(cells)
            section["absolute"] = _groups((0, fleet, age) for key, fleet, age in cells if key < 0)
        if "keyQpow" in self.given:
            curved = [
                s.name
                for s in self.surveys.values()
                if s.by_age or self.measures[s.name] in ("ssb", "exploitable-biomass")
            ]
            section["power"] = _groups(self._cells("keyQpow", curved))
        if "keyVarObs" in self.given:
            series = self.stock.series()
            cells = [
                c
                for c in self._cells("keyVarObs", [CATCH, *scaled])
                if c[0] >= 0 or (series[c[1]].on(self.stock.years, [c[2]]) > 0).any()
            ]
            section["observation_sd"] = self._required("keyVarObs", cells)
        if (entry := self.given.get("fixVarToWeight")) is not None and self.stock.observation_weights:
            flags = entry.integers(None if len(entry.values) == 1 else self.count)
            rows = {0: CATCH} | {row: survey.name for row, survey in self.surveys.items()}
            section["weights_are_variances"] = [name for row, name in rows.items() if flags[row % len(flags)] == 1]
        if (entry := self.given.get("obsCorStruct")) is not None:
            if len(entry.values) != self.count:
                entry.refuse(f"has {len(entry.values)} values, but these data have {self.count} fleets.")
            names = {0: CATCH} | {row: survey.name for row, survey in self.surveys.items()}
            kinds = {name: entry.word(entry.values[row], _CORRELATIONS) for row, name in names.items()}
            section["observation_correlation"] = {name: kind for name, kind in kinds.items() if kind != "independent"}
            if stepped := [name for name, kind in kinds.items() if kind == "ar1"]:
                if "keyCorObs" not in self.given:
                    entry.refuse("has AR, which needs $keyCorObs.")
                section["correlation_steps"] = self._required(
                    "keyCorObs", self._cells("keyCorObs", stepped, steps=True)
                )
        return section

    def _required(self, name: str, cells: list[tuple[int, str, int]]) -> list[Any]:
        if lacking := [(fleet, age) for key, fleet, age in cells if key < 0]:
            self.given[name].refuse(f"has no key for '{lacking[0][0]}' at age {lacking[0][1]}.")
        return _groups(cells)


def _real(entry: Entry, value: str) -> float:
    if not re.fullmatch(r"\d{1,4}(\.\d*)?", value, re.ASCII):
        entry.refuse(f"holds '{value[:20]}', which is not a year.")
    return float(value)
