"""Which table a file, sheet or column holds, going by its name."""

import re
from collections.abc import Iterable

from otolith.data import CATCH
from otolith.data.columns import keyword

ALIASES = {
    CATCH: "cn canum caa catch_n catch_numbers catch_number catch_at_age catch_numbers_at_age catches",
    "natural_mortality": "nm natmor m mortality nat_mort",
    "stock_weight": "sw west waa stock_wt stock_weights weight weights weight_at_age",
    "catch_weight": "cw weca catch_wt catch_weights",
    "maturity": "mo matprop maa mat maturity_at_age proportion_mature prop_mature",
    "f_before_spawning": "pf fprop harvest_spwn prop_f",
    "m_before_spawning": "pm mprop m_spwn prop_m",
    "landed_fraction": "lf landing_fraction land_frac",
    "landing_weight": "lw wela landings_wt landing_weights landings_weight",
    "discard_weight": "dw wedi discards_wt discard_weights",
    "landings": "la ca caton laton total_landings",
    "catch_se": "cn_se",
    "catch_cv": "cn_cv",
    "effort": "",
    "exploitation": "",
    "covariates": "environment",
}
"""The first alias is the name Otolith gives a Lowestoft file."""

INDEX_ORDER = (
    "landings",
    CATCH,
    "catch_weight",
    "stock_weight",
    "natural_mortality",
    "maturity",
    "f_before_spawning",
    "m_before_spawning",
)
"""The order of an index file; positions, counted from 1, are also the file-type codes."""

SURVEY_WORDS = ("survey", "surveys", "index", "indices", "fleet", "fleets", "tuning", "tun", "cpue")
_KINDS = {name.replace("_", ""): kind for kind, aliases in ALIASES.items() for name in (kind, *aliases.split())}


def _bare(name: str) -> str:
    """A name's letters and digits. Words in brackets count where they make a known name: 'Weights (catch)'."""
    outside, inside = (keyword(text).replace("_", "") for text in (name, " ".join(re.findall(r"[(\[](\w+)", name))))
    return next((word for word in (outside + inside, inside + outside) if word in _KINDS), outside)


def table_kind(name: str) -> str | None:
    """The table with exactly this name or alias, in any case and punctuation."""
    return _KINDS.get(_bare(name))


def survey_label(name: str) -> str | None:
    """The survey's name if this names a survey table: 'survey_IBTS' gives 'IBTS', and 'index2' itself."""
    for word in sorted(SURVEY_WORDS, key=len, reverse=True):
        if name.lower().startswith(word):
            rest = name[len(word) :]
            if not rest or rest[0].isdigit():
                return name
            if rest[0] in " _-.":
                return rest[1:].strip() or name
    return name if set(keyword(name).split("_")) & set(SURVEY_WORDS) else None


def kinds_by_name(names: Iterable[str]) -> dict[str, str]:
    """The tables among some files' names, allowing for an affix such as the 'hadiv' of 'hadivcn'."""
    bare = {name: _bare(name) for name in names}
    kinds = {name: _KINDS[word] for name, word in bare.items() if word in _KINDS}
    catches = [alias for alias, kind in _KINDS.items() if kind == CATCH]
    affixes = {
        (word[: word.rfind(a)], word[word.rfind(a) + len(a) :]) for word in bare.values() for a in catches if a in word
    }

    def sharing(affix: tuple[str, str]) -> dict[str, str]:
        stems = {
            name: word.removeprefix(affix[0]).removesuffix(affix[1])
            for name, word in bare.items()
            if name not in kinds and word.startswith(affix[0]) and word.endswith(affix[1])
        }
        return {name: _KINDS[stem] for name, stem in stems.items() if stem in _KINDS}

    if CATCH not in kinds.values():
        families = [sharing(affix) for affix in sorted(affixes)]
        largest = max(map(len, families), default=0)
        for family in families:
            if len(family) == largest:
                kinds |= family
    found = set(kinds.values())
    for name in [name for name in bare if name not in kinds]:
        words = keyword(name).split("_")
        distinctive = {"canum", "natmor", "west", "weca", "matprop", "fprop", "mprop", "caton"} & set(words)
        kind = _KINDS[distinctive.pop()] if len(distinctive) == 1 else None
        if kind and kind not in found and survey_label(name) is None:
            kinds[name] = kind
    return kinds
