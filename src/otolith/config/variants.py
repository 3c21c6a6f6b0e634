"""The section `variants`: named changes to the settings, each of which is run beside the base case."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from otolith.config.sections import checked_sections
from otolith.diagnostics.settings import BASE
from otolith.errors import InputError
from otolith.settings import merge
from otolith.storage.output import FOLDER_NAMES, is_folder_name

MOST_VARIANTS = 49


@contextmanager
def naming_variant(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Variant '{name}': {error}") from None


def checked_variants(section: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """By name, each variant's sections. A name becomes that of a folder, on any system."""
    if len(section) > MOST_VARIANTS:
        raise InputError(f"{len(section)} variants are more than the limit of {MOST_VARIANTS}.")
    variants, taken = {}, {BASE}
    for name, changes in section.items():
        place = f"Variant '{name}'"
        if not is_folder_name(name):
            raise InputError(f"{place}: name it with {FOLDER_NAMES}.")
        if name.casefold() in taken:
            raise InputError(f"{place}: the base case or another variant has that name, capitals aside. Rename it.")
        if not isinstance(changes, Mapping) or not changes:
            raise InputError(f"{place}: give it settings to change, as in variants.NAME.data.natural_mortality=0.3.")
        taken.add(name.casefold())
        variants[name] = checked_sections(changes, place)
        for unused in ("variants", "evaluation", "robustness"):
            if unused in variants[name]:
                raise InputError(f"{place}: a variant cannot have the section '{unused}'.")
    return variants


def on_top_of(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A variant's changed cells and dropped surveys add to those of the base's `data`. An empty list undoes them."""
    own = changes.get("data", {})
    added = {
        key: [*_listed(data.get(key, [])), *_listed(own[key])] for key in ("cells", "drop_surveys") if own.get(key)
    }
    return merge(changes, {"data": added}) if added else dict(changes)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
