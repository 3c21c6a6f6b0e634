"""From rows of series, time and value to a catch, an effort and indices."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from otolith.data.dataset import CATCH, EFFORT
from otolith.data.headings import catch_qualifier, error_of, is_catch, is_effort, is_index, is_sd_factor, words
from otolith.data.limits import MAX_LABEL, MAX_SURVEYS
from otolith.data.timed import SAME_TIME, Timed
from otolith.errors import InputError, spans
from otolith.numerics.arrays import Array

ROUNDED_MONTH = 0.006
"""A month written to two decimals, as 2001.08, is this close to its twelfth of the year."""


class Entry(NamedTuple):
    """One row. `place` is how messages refer to it, and NaN marks what it does not state."""

    place: str
    series: str
    time: float
    value: float
    sd_factor: float = np.nan
    duration: float = np.nan


def role_of(name: str, names: Collection[str]) -> str:
    """CATCH, EFFORT, "index" or "ignore", going by a series' name among all these."""
    error = error_of(name)
    if is_sd_factor(name) or (error is not None and error[1] in map(words, names)):
        return "ignore"
    if is_catch(name):
        return CATCH
    if is_effort(name):
        return EFFORT
    return "index" if is_index(name) else "ignore"


def timed_series(entries: Iterable[Entry], roles: dict[str, str], notes: list[str]) -> dict[str, Timed]:
    """By name, with the catch under CATCH and the effort under EFFORT. `roles` overrules what names say."""
    rows: dict[str, list[Entry]] = {}
    for entry in entries:
        _check(entry)
        rows.setdefault(entry.series, []).append(entry)
        if len(rows) > MAX_SURVEYS:
            raise InputError(f"{entry.place}: there are more series than the limit of {MAX_SURVEYS}.")
    found: dict[str, Timed] = {}
    taken: dict[str, str] = {}
    for name, own in rows.items():
        role = roles.get(name) or role_of(name, rows)
        if role == "ignore":
            if name not in roles:
                notes.append(
                    f"{own[0].place}: '{name}' is not used, since its name is not that of an index. If it is one, "
                    f'set data.columns."{name}"="index"; if it is the effort, "effort".'
                )
            continue
        if role == "index" and name not in roles and (doubt := _doubt(name, rows)):
            notes.append(f"{own[0].place}: '{name}' is taken as an index of its own, but {doubt}.")
        key = role if role in (CATCH, EFFORT) else name
        if role == "index" and name in (CATCH, EFFORT):
            key = f"{name} index"
        if key in taken:
            part = max(name, taken[key], key=lambda label: len(catch_qualifier(label)))
            raise InputError(
                f"{own[0].place}: both '{taken[key]}' and '{name}' would be the {key}, and there can be only one. "
                f'Sum them, or set data.columns."{part}" to "ignore" or "index".'
            )
        taken[key], found[key] = name, _series(sorted(own, key=lambda entry: entry.time), key == role != "index", notes)
    return found


def _doubt(name: str, rows: dict[str, list[Entry]]) -> str:
    """Why this may be no index. A slip in a name makes a new series, and takes those values from the true one."""
    if twins := [other for other in rows if other != name and words(other) == words(name)]:
        return f"its name is much like '{twins[0]}'. Spell them alike if they are one"
    if len(rows[name]) == 1:
        return "it has only one value. Check the spelling of its name"
    return f'it may be the effort. If so, set data.columns."{name}"="effort"' if words(name) == ("e",) else ""


def _check(entry: Entry) -> None:
    if not entry.series:
        raise InputError(f"{entry.place}: the series has no name.")
    if not 0 <= entry.time <= MAX_LABEL:
        raise InputError(f"{entry.place}: the time must be in years, as 2001 for 1 January or 2001.5 for mid-year.")
    if np.isinf(entry.value):
        raise InputError(f"{entry.place}: the value is infinite.")
    if entry.value > 0 and (entry.sd_factor <= 0 or np.isinf(entry.sd_factor)):
        raise InputError(f"{entry.place}: the sd factor must be above zero. The usual value is 1.")


def _series(rows: Sequence[Entry], is_total: bool, notes: list[str]) -> Timed:
    name = rows[0].series
    time, value, factor, stated = np.array([entry[2:] for entry in rows], dtype=float).T
    if (negative := value < 0).any():
        notes.append(f"{rows[int(negative.argmax())].place}: negative values of '{name}' are taken as missing.")
    if (repeated := np.flatnonzero(np.diff(time) < SAME_TIME)).size:
        first, second = rows[repeated[0]], rows[repeated[0] + 1]
        raise InputError(f"{second.place}: '{name}' has a second value at {second.time:g}, after {first.place}.")
    value, factor = np.where(negative, np.nan, value), np.where(factor > 0, factor, 1.0)
    if not is_total:
        return Timed(time + np.nan_to_num(stated) / 2, np.zeros(len(time)), value, factor)
    time, stated = _on_whole_months(time), _on_whole_months(stated)
    duration = np.where(np.isnan(stated), _usual_durations(time), stated)
    for row, length, gap in zip(rows, duration, np.diff(time, append=np.inf), strict=True):
        if not 0 < length <= gap + SAME_TIME:
            raise InputError(f"{row.place}: the interval of '{name}' must end after it starts, and by the next one.")
    if np.isnan(stated).any() and (duration != 1).any():
        notes.append(_durations_in_words(name, time, duration))
    elif np.isnan(stated).any() and (time % 1 > SAME_TIME).all():
        notes.append(
            f"The time of '{name}' is when its year starts, so the first value covers {time[0]:g} to {time[0] + 1:g}. "
            f"For a calendar year write {int(time[0])}."
        )
    return Timed(time, duration, value, factor)


def _on_whole_months(times: Array) -> Array:
    months = np.round(times * 12) / 12
    return months if not (np.abs(months - times) > ROUNDED_MONTH).any() else times


def _usual_durations(time: Array) -> Array:
    """The smallest gap, so that a missing value leaves a hole. A run of whole years may adjoin shorter intervals."""
    gaps = np.diff(time)
    smallest = float(_on_whole_months(gaps).min()) if gaps.size else 1.0
    after, before = np.append(gaps, np.inf), np.append(np.inf, gaps)
    is_alone = (after > 1 - SAME_TIME) & (np.abs(time - np.round(time)) < SAME_TIME)
    in_a_run = (np.abs(after - 1) < SAME_TIME) | (np.abs(before - 1) < SAME_TIME)
    beside_another = np.append(is_alone[1:], False) | np.append(False, is_alone[:-1])
    return np.where(is_alone & in_a_run & beside_another, 1.0, round(smallest, 12))


def _durations_in_words(name: str, time: Array, duration: Array) -> str:
    parts = [f"{12 * length:.3g} months in {spans(time[duration == length])}" for length in np.unique(duration)]
    return (
        f"Going by the gaps between its times, each value of '{name}' is taken as the total of {' and '.join(parts)}. "
        "A column 'duration', in years, can say otherwise."
    )
