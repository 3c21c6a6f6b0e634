"""Sorting the columns of one table into its catch, its indices and their errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np

from otolith.data import headings
from otolith.data.conversions import as_fraction
from otolith.data.decisions import Log
from otolith.data.fleets import are_copies, total_among, yearly_total
from otolith.data.headings import ErrorKind, words
from otolith.data.survey import Survey
from otolith.data.table import AgeTable, without_codes
from otolith.errors import InputError, first_few, suggest
from otolith.settings import SettingError

_BY_SETTING = "data.columns says so"
_NOT_FLEETS = {
    "n",
    "numbers",
    "number",
    "old",
    "new",
    "est",
    "estimated",
    "pred",
    "fit",
    "official",
    "ices",
    "reported",
}
_USUAL_INDICES = ("index", "indices", "idx", "cpue", "lpue", "surv", "biomass", "abund", "ssb", "trawl", "acoustic")


@dataclass
class Columns:
    """A table's columns by what they hold. Each index has its heading as its name."""

    catch: AgeTable | None = None
    effort: AgeTable | None = None
    indices: list[Survey] = field(default_factory=list)


def sort_columns(
    columns: Mapping[str, AgeTable], log: Log, stated: Mapping[str, str] | None = None, *, holds: str = "anything"
) -> Columns:
    """Sort by the setting `stated`, and then by the headings.

    Args:
        holds: "catch" if the table is known to hold catches, "indices" if it holds none, or "anything".
    """
    roles = {heading: (stated or {}).get(heading) or _role(heading, columns, holds) for heading in columns}
    by_setting = set(stated or {})
    catches = {heading: table for heading, table in columns.items() if roles[heading] == "catch"}
    if by_setting & set(catches):
        for heading in set(catches) - by_setting:
            log.skipped_column(catches.pop(heading).source, heading, "data.columns names another as the catch")
    found = Columns(catch=_catch(catches, by_setting, log) if catches else None)
    for heading, table in columns.items():
        if roles[heading] == "index":
            found.indices.append(Survey(heading, table))
        elif roles[heading] == "doubtful":
            owners = [other for other in columns if words(other) == words(heading)[:-1]]
            _refuse(table.source, heading, "se", "could be a standard deviation or a standardised index", owners)
        elif roles[heading] == "ignore":
            log.left_out(table.source, _BY_SETTING, heading)
        elif roles[heading] == "limit":
            log.skipped_column(table.source, heading, "it is a confidence limit or a variance")
        elif roles[heading] == "sd factor":
            reason = "sd factors go in a table of series,time,value,sd_factor, or in surplus-production.sd_factors"
            log.skipped_column(table.source, heading, reason)
        elif roles[heading] == "other":
            log.skipped_column(table.source, heading, "its heading names neither a catch nor an index")
    _attach_errors(found, columns, roles, log)
    if found.catch is not None and (effort := _effort(columns, roles, by_setting)):
        log.took(columns[effort].source, "effort", _BY_SETTING if effort in by_setting else "its heading", effort)
        found.effort = without_codes(columns[effort], every_negative=True)
        found.indices = [survey for survey in found.indices if survey.name != effort]
    return found


def _effort(columns: Mapping[str, AgeTable], roles: dict[str, str], by_setting: set[str]) -> str | None:
    """The whole fishery's effort. Beside an index it takes a setting, since the index may be catch over effort."""
    if len(stated := [heading for heading in columns if roles[heading] == "effort"]) > 1:
        raise SettingError("data.columns", f"only one column can be the effort, not {first_few(stated, 6)}.")
    if stated:
        return stated[0]
    series = [h for h in columns if roles[h] == "index" and np.isfinite(columns[h].values).any()]
    efforts = [heading for heading in series if headings.is_effort(heading) and heading not in by_setting]
    has_index = any(headings.is_index(heading) or heading in by_setting for heading in series)
    return efforts[0] if len(efforts) == 1 and not has_index else None


def _role(heading: str, columns: Mapping[str, AgeTable], holds: str) -> str:
    others = [other for other in columns if other != heading]
    if headings.is_sd_factor(heading):
        return "sd factor"
    is_country = holds == "catch" and heading == "SE" and len(others) > 1
    if headings.error_of(heading) and not (is_country or _names_an_area(heading, others)):
        return "error"
    if words(heading)[-1:] == ("std",) and words(heading)[:-1] in map(words, others):
        return "doubtful"
    owner = headings.limit_of(heading)
    if owner and _owners(owner, [other for other in others if headings.limit_of(other) is None]):
        return "limit"
    if holds == "catch":
        if _is_usual_index(heading) and not set(words(heading)) & headings.GEARS and not headings.is_catch(heading):
            return "index"
        return "catch" if headings.is_index(heading) or "discards" in words(heading) else "other"
    return "catch" if holds == "anything" and _is_the_catch(heading, columns) else "index"


def _is_the_catch(heading: str, columns: Mapping[str, AgeTable]) -> bool:
    """Whether it is the catch or a part of it. 'River catch' may instead be an indicator of abundance."""
    if not headings.is_catch(heading):
        return False
    catches = [other for other in columns if headings.is_catch(other)]
    totals = [c for c in catches if set(headings.catch_qualifier(headings.without_brackets(c))) <= {"landings"}]
    said = words(heading)
    if heading in totals or "landings" in said or said[0] in ("catch", "catches"):
        return bool(totals) or any(_is_usual_index(other) for other in columns if other not in catches)
    if totals:
        part, whole = columns[heading], columns[totals[0]]
        return bool((part.values > whole.on(part.years, part.ages)).mean() < 0.5)
    return bool(set(said) & headings.GEARS) and any(_is_usual_index(c) for c in columns if c not in catches)


def _is_usual_index(heading: str) -> bool:
    return words(heading)[:1] in (("i",), ("ind",), ("bt",)) or any(part in heading.lower() for part in _USUAL_INDICES)


def _names_an_area(heading: str, others: list[str]) -> bool:
    """'Trawl SE' beside 'Trawl NW' is a place, and so is Baltic subdivision 'SD 25'."""
    said = " ".join(words(heading))
    padded = f" {said} "
    siblings = {f" {' '.join(words(other))} " for other in others}
    compass = " se " in padded and any(padded.replace(" se ", f" {p} ") in siblings for p in ("ne", "nw", "sw"))
    return compass or (any(f" sd {number} " in padded for number in range(21, 33)) and "cv" not in words(heading))


def _catch(catches: dict[str, AgeTable], by_setting: set[str], log: Log) -> AgeTable:
    """One column that is the whole catch, or else the sum of the fleets'."""
    source = next(iter(catches.values())).source
    qualifiers = {heading: headings.catch_qualifier(heading) for heading in catches}
    whole = [h for h in catches if not qualifiers[h]] or [h for h in catches if qualifiers[h] == ("landings",)]
    if by_setting & set(catches):
        chosen, reason = list(catches), _BY_SETTING
    elif len(catches) == 1:
        chosen, reason = list(catches), "it is the only column of catches"
    elif total := total_among(catches):
        chosen, reason = [total], "it is the sum of the other columns of catches"
    elif len(whole) == 1 and not any("discards" in words(h) and qualifiers[whole[0]] for h in catches):
        chosen, reason = whole, "its heading names the whole catch"
    elif len(whole) > 1 or any(set(q) & _NOT_FLEETS for q in qualifiers.values()) or are_copies(catches.values()):
        raise InputError(
            f"{source}: more than one column could be the catch ({first_few(list(catches), 8)}). "
            f'Set data.columns."{next(iter(catches))}"="catch" for each that should be summed into it.'
        )
    else:
        chosen, reason = list(catches), "its heading names one part of the catch"
    for heading in catches:
        if heading in chosen:
            log.took(source, "catch" if len(chosen) == 1 else "catch of one fleet", reason, heading)
        else:
            log.skipped_column(source, heading, f"the catch is '{chosen[0]}'")
    return yearly_total({heading: catches[heading] for heading in chosen}, log.warnings)


def _owners(owner: tuple[str, ...], candidates: list[str]) -> list[str]:
    """The columns that these words name. The closest kind of match that finds any is taken."""

    def own(said: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(word for word in said if word not in headings.ESTIMATES)

    def unitless(said: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(word for word in own(said) if word not in headings.MASS_UNITS)

    matches = (
        [c for c in candidates if sorted(words(c)) == sorted(owner)],
        [c for c in candidates if words(headings.without_brackets(c)) == owner],
        [c for c in candidates if own(owner) and own(words(c)) == own(owner)],
        [c for c in candidates if unitless(owner) and unitless(words(c)) == unitless(owner)],
    )
    return next((found for found in matches if found), [])


def _attach_errors(found: Columns, columns: Mapping[str, AgeTable], roles: dict[str, str], log: Log) -> None:
    """`NAME_cv` and `cv (NAME)` belong to NAME, and a bare `cv` to every index of this table that has no other."""
    indices = {survey.name: survey for survey in found.indices}
    errors = [heading for heading, role in roles.items() if role == "error" or role.split(":")[0] in ("cv", "se")]
    plain = [heading for heading in columns if heading not in errors and roles[heading] != "limit"]
    claims = {heading: _claim(heading, roles, plain, columns[heading].source) for heading in errors}
    given: dict[tuple[str, str], str] = {}
    for heading in sorted(errors, key=lambda heading: claims[heading][1] is None):
        (kind, named), table = claims[heading], columns[heading]
        if named is None:
            bare = {name for (name, k), by in given.items() if k == kind and claims[by][1] is None}
            owners = [name for name in indices if headings.is_index(name) and ((name, kind) not in given or bare)]
        else:
            owners = [named] if named in indices else []
        headed_as_values = [name for name in owners if set(words(name)) <= headings.VALUE_NAMES]
        if kind == "se" and len(headed_as_values) == 1 and sum(map(_is_usual_index, owners)) <= 1:
            owners = headed_as_values
        if not owners:
            log.skipped_column(table.source, heading, f"it is the error of {repr(named) if named else 'no index'}")
            continue
        if kind == "se" and len(owners) > 1:
            _refuse(table.source, heading, kind, f"could be the error of any of {first_few(owners, 6)}", owners)
        for owner in owners:
            if (owner, kind) in given:
                _refuse(table.source, heading, kind, f"and '{given[owner, kind]}' both give its {kind}", owners)
            given[owner, kind] = heading
            change: dict[str, Any] = {kind: as_fraction(heading, table, log.warnings) if kind == "cv" else table}
            indices[owner] = replace(indices[owner], **change)
        what = f"{'CV' if kind == 'cv' else 'standard error'} of {first_few([repr(name) for name in owners], 6)}"
        log.took(table.source, what, "its heading says so" if roles[heading] == "error" else _BY_SETTING, heading)
    found.indices = list(indices.values())


def _claim(heading: str, roles: dict[str, str], plain: list[str], source: str) -> tuple[ErrorKind, str | None]:
    """The kind of error, and the column whose it is; None if the heading names no column."""
    if roles[heading] != "error":
        word, _, named = roles[heading].partition(":")
        if named and named not in plain:
            raise SettingError(f"data.columns.{heading}", f"there is no column '{named}'. {suggest(named, plain)}")
        return "cv" if word == "cv" else "se", named or None
    kind, owner = headings.error_of(heading) or ("se", ())
    indices = [name for name in plain if roles[name] == "index" and headings.is_index(name)]
    owners = _owners(owner, plain) if owner else []
    if len(owners) == 1:
        return kind, owners[0]
    if not owners and headings.is_catch(" ".join(owner)):
        return kind, "the catch"
    if not indices:
        return kind, None
    if owners or not set(owner) <= headings.ESTIMATES | headings.MASS_UNITS:
        _refuse(source, heading, kind, "looks like an error, but its heading does not match one column", indices)
    order = list(roles)
    before = order[: order.index(heading)]
    if before and roles[before[-1]] == "catch" and not set(before) & set(indices):
        _refuse(source, heading, kind, "stands between the catch and the index, and could belong to either", indices)
    return kind, None


def _refuse(source: str, heading: str, kind: str, cause: str, indices: list[str]) -> NoReturn:
    raise InputError(
        f"{source}: column '{heading}' {cause}. Rename it, or set data.columns.\"{heading}\" to "
        f'"{kind}:{indices[0]}" (the error of that index), "index" or "ignore".'
    )


def beside_a_catch(indices: list[Survey], log: Log, stated: Mapping[str, str] | None = None) -> list[Survey]:
    """The columns that can be indices of a fished stock: not a TAC, an effort or a count of hauls, nor empty."""
    kept = []
    for survey in indices:
        if not np.isfinite(survey.index.values).any():
            log.skipped_column(survey.index.source, survey.name, "it is empty")
        elif headings.is_index(survey.name) or survey.name in (stated or {}):
            kept.append(survey)
        elif headings.is_effort(survey.name):
            reason = (
                "it is an effort, and no index. If it is the whole fishery's, and no index is worked out from it, "
                f'surplus-production can fit it with data.columns."{survey.name}"="effort"'
            )
            log.skipped_column(survey.index.source, survey.name, reason)
        else:
            reason = f'its heading does not name an index. If it is one, set data.columns."{survey.name}"="index"'
            log.skipped_column(survey.index.source, survey.name, reason)
    return kept


def as_biomass(indices: list[Survey], log: Log) -> list[Survey]:
    """The indices of a biomass series, pointing out any whose name stands out from the others'."""
    unusual = [survey.name for survey in indices if not _is_usual_index(survey.name)]
    if 0 < len(unusual) < len(indices):
        log.warnings.append(
            f"Taken as indices of biomass: {', '.join(unusual)}. List any that is not in data.drop_surveys."
        )
    return [replace(survey, measures=survey.measures or "biomass") for survey in indices]
