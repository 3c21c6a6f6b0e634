"""What the columns of a yearly table hold, going by their headings."""

import re
from typing import Any

from otolith.data.survey import Survey
from otolith.data.table import AgeTable

_ERRORS = {"cv": "cv", **dict.fromkeys(("se", "sd", "stderr", "stdev", "std_error", "std_dev"), "se")}
_LIMITS = ("lower", "upper", "low", "high", "lo", "hi", "lcl", "ucl", "lci", "uci", "lwr", "upr", "min", "max", "ci")
_NOT_INDICES = {*_LIMITS, "n", "hauls", "n_hauls", "tows", "stations", "samples", "tac", "quota", "discards", "effort"}
_USUAL = re.compile(r"ind|idx|cpue|lpue|surv|biomass|abund|ssb|trawl|acoustic|^i\d*$")


def keyword(cell: str) -> str:
    """A heading or file name without case, units in brackets, or punctuation: 'Catch (t)' is 'catch'."""
    return re.sub(r"[\W_]+", "_", re.sub(r"[(\[].*?[)\]]", "", cell.lower())).strip("_")


def error_kind(heading: str) -> str | None:
    """'se' or 'cv', if the heading names one of them."""
    return _ERRORS.get(keyword(heading))


def as_fraction(heading: str, table: AgeTable) -> AgeTable:
    """A CV headed as a percentage, made a fraction."""
    return table.with_values(table.values / 100) if re.search("%|per ?cent|pct", heading.lower()) else table


def is_index(heading: str) -> bool:
    """Whether a column could be an index of abundance, unlike a TAC, a count of hauls or a confidence limit."""
    return keyword(heading).rstrip("_0123456789") not in _NOT_INDICES


def _companion(word: str, others: set[str]) -> tuple[str, str] | None:
    """The column that this one describes ('' for all), and whether it is its 'se', 'cv' or 'limit'."""
    word = re.sub("_(percent|pct)$", "", word)
    if word in _ERRORS:
        return "", _ERRORS[word]
    for affix in (*_ERRORS, *_LIMITS):
        for owner in (word.removesuffix(f"_{affix}"), word.removeprefix(f"{affix}_"), word.replace(affix, "index", 1)):
            if owner != word and owner in others:
                return owner, _ERRORS.get(affix, "limit")
    return None


def surveys_from_columns(
    columns: dict[str, AgeTable], notes: list[str], *, indices: bool = False, **details: Any
) -> tuple[Survey, ...]:
    """A survey per column. `NAME_cv` and `NAME_se` belong to NAME, and a bare `cv` or `se` to all.

    With `indices`, the columns stand beside a catch, so those with names such as TAC or hauls are left out.
    """
    words = {keyword(name) for name in columns}
    errors: dict[tuple[str, str], AgeTable] = {}
    kept = {}
    for name, table in columns.items():
        word = keyword(name)
        companion = _companion(word, words)
        if companion and companion[1] != "limit":
            errors[companion] = as_fraction(name, table) if companion[1] == "cv" else table
        elif companion or (indices and len(columns) > 1 and not is_index(name)):
            notes.append(f"{table.source}: '{name}' is not used. Rename it if it is an index.")
        else:
            kept[name] = table
    unusual = [name for name in kept if not _USUAL.search(name.lower())]
    if details.get("measures") and 0 < len(unusual) < len(kept):
        notes.append(f"Taken as indices of biomass: {', '.join(unusual)}. List any that is not in data.drop_surveys.")
    return tuple(
        Survey(
            name,
            table,
            cv=errors.get((keyword(name), "cv"), errors.get(("", "cv"))),
            se=errors.get((keyword(name), "se"), errors.get(("", "se"))),
            **details,
        )
        for name, table in kept.items()
    )
