"""What the words of a column's heading say. A heading is always taken whole, brackets included."""

import re
from typing import Literal

ErrorKind = Literal["se", "cv"]

_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])|(?<=\d)(?=\D)|(?<=\D)(?=\d)")
_RELATIVE_ERRORS = {"cv", "cvs", "rse", "sdlog", "logsd", "logse", "selog"}
_ERRORS = {"se", "sd", "stderr", "stdev", "stddev", "sdev", "sigma", "error", "err"}
_PERCENT = {"percent", "pct", "perc"}
_LIMITS = {"lower", "upper", "low", "high", "lo", "hi", "lcl", "ucl", "lci", "uci", "lwr", "upr", "min", "max", "ci"}
_VARIANCES = {"var", "variance"}
_ERRORS_OF_THE_MEAN = {"sem", "smd"}
_CATCH = {"catch", "catches", "yield"}
_RATES = {"rate", "rates", "cpue", "lpue", "survey", "mean", "avg", "average", "standardised", "standardized"}
_PER_EFFORT = re.compile(
    r"(/|\bper\b)\s*(\d+\s*)?(h|hr|hour|haul|tow|d|day|trip|set|hook|km|nm|boat|vessel|unit|effort|trap|pot|net|kw|min|"
    r"station|angler|rod|night|lance|fisher)s?\d?\b"
)
_PLANS = {"limit", "quota", "tac", "advice", "advised", "target", "agreed"}
_DATES = {"time", "date", "year", "yr"}
_YEAR_WORDS = {"year", "years", "yr", "år", "aar", "ár", "année", "annee", "año", "ano", "jahr", "jaar", "год", "年"}
GEARS = {
    *("fleet", "trawl", "trawls", "trawlers", "otter", "beam", "pelagic", "demersal", "seine", "seines", "purse"),
    *("longline", "longlines", "line", "lines", "hook", "gillnet", "gillnets", "net", "nets", "pot", "pots", "trap"),
    *("traps", "commercial", "recreational", "artisanal", "industrial", "foreign", "other", "others"),
}
_NOT_INDICES = {
    *_LIMITS,
    *_VARIANCES,
    *("n", "hauls", "n hauls", "nhauls", "tows", "stations", "samples", "trips", "n trips", "ntrips"),
    *("tac", "quota", "advice", "discards", "effort", "season", "quarter", "month", "f", "fbar"),
    *("days", "hours", "vessels", "boats", "fishing days", "days at sea"),
}
MASS_UNITS = {"t", "kt", "mt", "kg", "g", "tonnes", "tons", "tonne", "lb", "lbs", "weight", "wt", "1000", "000", "in"}
TOTALS = {"total", "all", "sum", "grand"}
VALUE_NAMES = {"index", "indices", "ind", "idx", "i", "cpue", "lpue", "survey", "value", "obs", "observed"}
"""Words that say 'these are the values', without saying whose."""
ESTIMATES = {*VALUE_NAMES, "mean", "est", "estimate", "biomass", "abundance", "bt"}


def keyword(cell: str) -> str:
    """A label without case, units in brackets, or punctuation: 'Year (calendar)' is 'year'."""
    return re.sub(r"[\W_]+", "_", without_brackets(cell).lower()).strip("_")


def is_year_word(cell: str) -> bool:
    return keyword(cell) in _YEAR_WORDS


def without_brackets(heading: str) -> str:
    return _BRACKETS.sub("", heading)


def words(name: str) -> tuple[str, ...]:
    """Every word and number of a name, in lower case: 'catchDAB (2)' has catch, dab and 2."""
    return tuple(word.lower() for word in _WORD_BREAK.split(name) if word)


def error_of(heading: str) -> tuple[ErrorKind, tuple[str, ...]] | None:
    """If this heads a column of errors: their kind, and the words that say whose they are.

    An error in logs counts as a CV, which it nearly equals.
    """
    spelled = re.sub(r"\b(std|standard) (error|err|deviation|dev)\b", "se", " ".join(words(heading)))
    said = spelled.replace("per cent", "pct").split()
    marks = [word for word in said if word in _RELATIVE_ERRORS | _ERRORS]
    if not marks:
        return None
    mark = next((word for word in marks if word in _RELATIVE_ERRORS), marks[-1])
    said.remove(mark)
    relative = mark in _RELATIVE_ERRORS or "log" in said or "ln" in said
    owner = tuple(word for word in said if word not in {*_PERCENT, "log", "ln", "of"})
    return "cv" if relative else "se", owner


def is_sd_factor(heading: str) -> bool:
    """Whether it heads factors for a standard deviation, which SPiCT calls stdevfac."""
    return bool(re.search("sdfactor|stdevfac", "".join(words(heading))))


def says_percent(heading: str) -> bool:
    return bool(re.search("%|per ?cent|pct", heading.lower()))


def limit_of(heading: str) -> tuple[str, ...] | None:
    """If this could head a confidence limit or a variance, the words that say whose."""
    said = words(heading)
    if not set(said) & (_LIMITS | _VARIANCES):
        return None
    return tuple(word for word in said if word not in {*_LIMITS, *_VARIANCES, "80", "90", "95"})


def is_catch(heading: str) -> bool:
    """Whether it heads a yearly catch or landings, of one fleet or of all, and not a catch rate."""
    said = words(heading)
    if said in (("ct",), ("c", "t"), ("obs", "c")):
        return True
    return bool(set(said) & {*_CATCH, "landings"}) and not _is_rate(heading) and not set(said) & _PLANS


def is_effort(heading: str) -> bool:
    return words(heading) == ("obs", "e") or ("effort" in words(heading) and not _is_rate(heading))


def _is_rate(heading: str) -> bool:
    return bool(set(words(heading)) & _RATES) or bool(_PER_EFFORT.search(heading.lower().replace("_", " ")))


def catch_qualifier(heading: str) -> tuple[str, ...]:
    """The words that tell one catch column from another. The whole catch has none, and all landings 'landings'."""
    plain = {*_CATCH, *MASS_UNITS, *TOTALS, "obs", "observed", "ct", "c"}
    heading = re.sub(r"(?i)(/|per)[ _]*(a|y|yr|year|annum)\b", "", heading)
    return tuple(word for word in words(heading) if word not in plain)


def is_index(heading: str) -> bool:
    """Whether a column could be an index of abundance, unlike a TAC, a count of hauls or a confidence limit."""
    said = [word for word in words(without_brackets(heading)) if not word.isdigit() and word not in MASS_UNITS]
    is_date = bool(set(said) & _DATES) and set(said) <= {*_DATES, *VALUE_NAMES, "c", "e", "catch"}
    is_plan = bool(_PLANS & set(said)) and set(said) <= {*_PLANS, *_CATCH}
    is_other = is_date or is_plan or is_effort(heading) or bool({"tac", "discards"} & set(said))
    is_spread = len(said) > 1 and bool(set(said) & _ERRORS_OF_THE_MEAN)
    return " ".join(said) not in _NOT_INDICES and not (is_other or is_spread)
