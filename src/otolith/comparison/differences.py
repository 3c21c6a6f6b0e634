"""What differs between runs in their data and in their settings."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from otolith.comparison.rounding import Cells, changes_between, relative_change
from otolith.comparison.runs import Run
from otolith.data import AgeTable, BiomassSeries, Dataset, Stock
from otolith.data.stock import TABLES
from otolith.data.supplements import TAG_COLUMNS, Matrices, Tags
from otolith.data.survey import SURVEY_TABLES
from otolith.data.table import overlap
from otolith.data.timed import Timed
from otolith.errors import spans
from otolith.models import Model
from otolith.models.own import class_name, defaults_of, is_own, settings_of
from otolith.numerics.arrays import Array
from otolith.outcomes import Record
from otolith.results.formatting import figure

_UNSET = "default"
_TABLES = (AgeTable, Timed, Matrices, Tags)


def _pairs(runs: Mapping[str, Run]) -> Iterator[tuple[str, Run, Run]]:
    """Each run but the first, with the one that it is set against, whether or not that fit is sound."""
    first, *others = runs
    return ((label, runs[label], runs[runs[label].against or first]) for label in others)


def data_differences(runs: Mapping[str, Run]) -> pd.DataFrame:
    """run, part, difference: each run's data, as they were read and selected, against the first run's."""
    rows = []
    for label, run, first in _pairs(runs):
        old, new = _parts(first.record.data), _parts(run.record.data)
        for part in dict.fromkeys([*old, *new]):
            owner = part.rpartition(": ")[0]
            if owner and (owner in old) != (owner in new):  # the whole survey is new or gone, as its own row says
                continue
            if changes := list(_changes(old.get(part), new.get(part))):
                rows.append((label, part, "; ".join(changes)))
    return pd.DataFrame(rows, columns=["run", "part", "difference"])


def _parts(data: Dataset) -> dict[str, Any]:
    """Everything that a model can use, by the name that people know it by."""
    parts: dict[str, Any] = {"kind of data": data.kind}
    if isinstance(data, Stock):
        parts |= {TABLES[kind]: table for kind, table in data.tables.items()}
        parts |= {"plus group": data.plus_group, "ages of mean F": data.fbar_ages, "tags": data.tags}
        parts |= {f"covariate '{name}'": table for name, table in data.covariates.items()}
        for fleet in data.fleets:
            parts |= {f"{TABLES[kind]} of fleet '{fleet.name}'": table for kind, table in fleet.tables.items()}
        parts |= {f"weights of '{name}'": table for name, table in data.observation_weights.items()}
        parts |= {f"covariances of '{name}'": matrices for name, matrices in data.observation_matrices.items()}
    if isinstance(data, BiomassSeries):
        parts |= {"catch": data.catch, "effort": data.effort, **data.biology}
        parts |= {f"times and sd factors of '{name}'": series for name, series in data.within_year.items()}
    for survey in data.surveys:
        name = f"survey '{survey.name}'"
        parts |= {name: survey.index, **{f"{name}: {kind}": getattr(survey, kind) for kind in SURVEY_TABLES[1:]}}
        details = {"timing": survey.timing, "measures": survey.measure, "covers": survey.covers}
        parts |= {f"{name}: {key}": value for key, value in (details | {"plus group": survey.plus_group}).items()}
    return parts


def _changes(old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, AgeTable) and isinstance(new, AgeTable):
        yield from _extent_changes("years", old.years, new.years)
        yield from _extent_changes("ages", *(table.ages if table.by_age else range(0) for table in (old, new)))
        yield from _revisions(old, new)
    elif isinstance(old, Timed) and isinstance(new, Timed):
        yield from _timed_changes(old, new)
    elif not isinstance(old, _TABLES) and not isinstance(new, _TABLES):  # a detail, such as a survey's timing
        if _detail_differs(old, new):
            yield f"{_text(new)}, was {_text(old)}"
    elif old is None:
        yield f"added, with years {spans(new.years)}" if isinstance(new, AgeTable) else "added"
    elif new is None:
        yield "left out"
    elif _supplement_differs(old, new):
        yield "changed"


def _differ(before: Array, after: Array) -> bool:
    """Whether two tables differ in their shape, their gaps, or by more than rounding that is too fine to matter."""
    if before.shape != after.shape or (np.isnan(before) != np.isnan(after)).any():
        return True
    changes = changes_between(before, after)
    return bool(changes.revised.any() or changes.doubtful.any())


def _detail_differs(old: Any, new: Any) -> bool:
    if _is_numeric(old) and _is_numeric(new):
        return _differ(np.array(old, float, ndmin=2), np.array(new, float, ndmin=2))
    return old != new


def _is_numeric(detail: Any) -> bool:
    """Whether it is a number, or a pair of them such as a timing."""
    numbers = detail if isinstance(detail, tuple) else (detail,)
    return all(isinstance(number, int | float) and not isinstance(number, bool) for number in numbers)


def _supplement_differs(old: Matrices | Tags, new: Matrices | Tags) -> bool:
    if isinstance(old, Matrices) and isinstance(new, Matrices):
        if (old.kind, old.years, old.ages) != (new.kind, new.years, new.ages):
            return True
        return _differ(np.vstack(list(old.values)), np.vstack(list(new.values)))
    is_count = np.isin(TAG_COLUMNS, ("Nscan", "R", "r"))
    same_labels = np.array_equal(old.values[:, ~is_count], new.values[:, ~is_count])
    return not same_labels or _differ(old.values[:, is_count], new.values[:, is_count])


def _timed_changes(old: Timed, new: Timed) -> Iterator[str]:
    """In the years that both have. The yearly table reports the others."""
    years = np.intersect1d(old.year, new.year)
    before = old.where(np.isin(old.year, years))
    after = new.where(np.isin(new.year, years))
    if not np.array_equal(before.year, after.year) or _differ(_timed_table(before), _timed_table(after)):
        yield "times, sd factors or values changed"
    yield from _extent_changes("years", range(old.year[0], old.year[-1] + 1), range(new.year[0], new.year[-1] + 1))


def _timed_table(series: Timed) -> Array:
    """Times are given within their year, since a month is a small share of 2001.5."""
    time_of_year = np.round(series.time - series.year, 9)
    return np.column_stack([time_of_year, series.duration, series.value, series.sd_factor])


def _extent_changes(what: str, old: range, new: range) -> Iterator[str]:
    for labels, verb in ((set(new) - set(old), "added"), (set(old) - set(new), "left out")):
        if labels:
            yield f"{what if len(labels) > 1 else what[:-1]} {spans(labels)} {verb}"


def _revisions(old: AgeTable, new: AgeTable) -> Iterator[str]:
    years, ages = overlap(old.years, new.years), overlap(old.ages, new.ages)
    if not years or not ages:
        return
    before, after = old.on(years, ages), new.on(years, ages)
    changes = changes_between(before, after)
    kinds = {
        "revised": changes.revised,
        "filled in": np.isnan(before) & ~np.isnan(after),
        "now missing": ~np.isnan(before) & np.isnan(after),
        "changed as if by rounding": changes.doubtful,
    }
    for verb, cells in kinds.items():
        if count := int(cells.sum()):
            text = f"{count:,} {'value' if count == 1 else 'values'} {verb} in {spans(np.array(years)[cells.any(1)])}"
            yield text + _largest(before, after, cells, years, ages)


def _largest(before: Array, after: Array, cells: Cells, years: range, ages: range) -> str:
    """Where the largest change among these cells is. Values that came or went have no size of change."""
    shares = np.where(cells, relative_change(before, after), 0.0)
    if not shares.any():
        return ""
    row, column = cell = np.unravel_index(shares.argmax(), shares.shape)
    age = f" at age {ages[column]}" if ages[0] >= 0 else ""
    digits = int(np.clip(2 - np.log10(shares[cell]), 3, 12))
    return f", most in {years[row]}{age} ({figure(before[cell], digits)} to {figure(after[cell], digits)})"


def _text(value: Any) -> str:
    return "not stated" if value is None else json.dumps(value, ensure_ascii=False, default=str)


def setting_differences(runs: Mapping[str, Run]) -> pd.DataFrame:
    """run, setting, value, first: each run's settings that are not the first run's."""
    rows = []
    for label, run, first in _pairs(runs):
        if run.record.version != first.record.version:
            rows.append((label, "Otolith's version", run.record.version, first.record.version))
        if run.model != first.model:
            rows.append((label, "model", run.model, first.model))
        model = run.fit.model
        earlier = first.record.outcomes.get(run.model)
        if earlier is not None and _class_text(model) != _class_text(earlier.fit.model):
            rows.append((label, "model's class", _class_text(model), _class_text(earlier.fit.model)))
        earlier_settings = defaults_of(model) if earlier is None else settings_of(earlier.fit.model)
        old = _settings(first.record, run.record) | dict(_flattened({run.model: earlier_settings}))
        new = _settings(run.record, first.record) | dict(_flattened({run.model: settings_of(model)}))
        for key in dict.fromkeys([*old, *new]):
            if old.get(key) != new.get(key):
                value, was = (_UNSET if own.get(key) is None else _text(own[key]) for own in (new, old))
                rows.append((label, key, value, was))
    return pd.DataFrame(rows, columns=["run", "setting", "value", "first"])


def _class_text(model: Model) -> str:
    """A user's subclass may have kept the name of a built-in model."""
    return f"{class_name(model)} (the user's own)" if is_own(model) else class_name(model)


def _settings(record: Record, other: Record) -> dict[str, Any]:
    """By dotted name. A setting that the other run did not record, being older or a fit alone, is left out."""
    own, theirs = record.settings, other.settings
    of_data = own.get("data", {}) if "data" in theirs else {}
    sections: dict[str, Any] = {"data": {**of_data, "units": asdict(record.data.units)}}
    for name in [name for name in own if name in theirs and name != "data"]:
        sections[name] = own[name]
        if isinstance(own[name], Mapping):
            sections[name] = {key: value for key, value in own[name].items() if key in theirs[name]}
    return dict(_flattened(sections))


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value != "":
            yield f"{prefix}{key}", json.loads(json.dumps(value, default=_listed))  # so that a tuple equals a list


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else str(value)
