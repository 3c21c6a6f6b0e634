"""Settings from assessment.toml and from the command line, as nested dictionaries."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from otolith.errors import InputError, suggest
from otolith.models import MODELS
from otolith.readers.decoding import Reading
from otolith.settings import SETTINGS_FORMAT, merge

SECTIONS = ("data", "diagnostics", "advice", "robustness", "evaluation", "variants", *MODELS)


def read_toml(path: Path, reading: Reading | None = None) -> dict[str, Any]:
    text = (reading or Reading()).text(path)
    try:
        return tomllib.loads(text.replace("\u00a0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " Write Windows paths with / or inside single quotes." if "\\" in text else ""
        hint += ' Use straight quotes (").' if re.search("[“”‘’]", text) else ""
        raise InputError(f"{path.name}: not valid TOML: {error}.{hint}") from None


def read_settings(path: Path, reading: Reading | None = None) -> dict[str, Any]:
    """The sections of a settings file, and its `models` and `seed`."""
    settings = read_toml(path, reading)
    version = settings.pop("format_version", SETTINGS_FORMAT)
    if version != SETTINGS_FORMAT:
        raise InputError(
            f"{path.name} has format_version {version!r}; this Otolith reads {SETTINGS_FORMAT}. Upgrade it."
        )
    return checked_sections(settings, path.name)


def checked_sections(settings: Mapping[str, Any], place: str) -> dict[str, Any]:
    """Sections under their proper names; `state_space` is taken for `state-space`."""
    checked: dict[str, Any] = {}
    for key, value in settings.items():
        name = key.lower().replace("_", "-")
        if name not in (*SECTIONS, "models", "seed"):
            raise InputError(f"{place}: there is no section '{key}'. {suggest(key, (*SECTIONS, 'models', 'seed'))}")
        if name in SECTIONS and not isinstance(value, Mapping):
            raise InputError(f"{place}: '{key}' is a section; name a setting in it, as in {name}.KEY=VALUE.")
        checked = merge(checked, {name: value})
    return checked


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`SECTION.KEY=VALUE` strings. The value is TOML, but bare words are strings, in lists too."""
    settings: dict[str, Any] = {}
    for assignment in assignments:
        match = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^=])+)=(.*)""", assignment, re.DOTALL)
        keys = dotted(match[1]) if match else []
        if not match or (len(keys) < 2 and keys not in (["models"], ["seed"])):
            raise InputError(f"--set {assignment}: write SECTION.KEY=VALUE, as in data.last_year=2014.")
        settings = merge(settings, checked_sections(nested(keys, _value(match[2].strip())), f"--set {assignment}"))
    return settings


def dotted(key: str) -> list[str]:
    return [part.strip().strip("\"'") for part in re.findall(r"""\s*"[^"]*"|\s*'[^']*'|[^.]+""", key)]


def nested(keys: list[str], value: Any) -> dict[str, Any]:
    return {keys[0]: nested(keys[1:], value) if keys[1:] else value}


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text.lower() in ("true", "false"):
            return text.lower() == "true"
        if not text.startswith(("[", "{")):
            return text
    # Windows shells strip quotes, so quote the bare words inside a list or table and try again.
    item = re.compile(r""""[^"]*"|'[^']*'|[^\s\[\]{},="'][^\[\]{},=]*""")
    quoted = item.sub(
        lambda m: f"'{m[0].strip()}'" if isinstance(_value(m[0]), str) and m[0][0] not in "\"'" else m[0], text
    )
    try:
        return tomllib.loads(f"value = {quoted}")["value"]
    except tomllib.TOMLDecodeError:
        raise InputError(f"--set: '{text}' is not a valid list or table; check its brackets and commas.") from None
