"""Bringing saved results of an earlier format up to the present one, before they are decoded."""

from typing import Any

from otolith.errors import InputError
from otolith.models import model_class
from otolith.storage.codec import decode, encode

FORMAT_VERSION = 3


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    version = content["format_version"]
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"it has format {version}, and this Otolith reads up to {FORMAT_VERSION}. Upgrade it.")
    if version < 2:
        content = _with_old_defaults(content)
    return {"variants": []} | content if version < 3 else content


def _with_old_defaults(value: Any) -> Any:
    """Format 1 stored only the settings that were set, so the others get the defaults of that time."""
    if isinstance(value, list):
        return [_with_old_defaults(item) for item in value]
    if not isinstance(value, dict) or value.get("type") == "array":
        return value
    if value.get("type") == "model":
        settings = {**model_class(value["name"]).format_1_defaults, **decode(value["settings"])}
        return value | {"settings": encode(settings)}
    return {key: _with_old_defaults(item) for key, item in value.items()}
