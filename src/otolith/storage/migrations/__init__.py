"""Bringing saved results of an earlier format up to the present one.

There are two stages. `migrated` changes the JSON as far as it must for today's classes to be built from it.
`with_facts` then fills in the fields that those classes have gained since.
"""

from collections.abc import Callable, Mapping
from typing import Any

from otolith.errors import InputError
from otolith.models import model_class
from otolith.outcomes import Outcome
from otolith.storage.codec import decode, encode
from otolith.storage.migrations.advice_facts import with_advice_facts
from otolith.storage.migrations.check_facts import with_check_facts
from otolith.storage.migrations.fit_facts import with_fit_facts, with_quantities

FORMAT_VERSION = 4

_SETTINGS_BEFORE_FORMAT_4: Mapping[str, Mapping[str, Any]] = {
    "kalman-em": {"f_ratio_sd": 0.0},
    "variable-mortality": {"f_ratio_sd": 0.0},
    "delay-difference": {"f_ratio_sd": 0.0},
}
"""By model, the settings that came with format 4 and whose defaults change results, at the values that do not."""

_STEPS_TO_FORMAT_4: tuple[Callable[[Outcome], Outcome], ...] = (with_fit_facts, with_advice_facts, with_check_facts)
"""In order, the steps that give a decoded outcome the facts that earlier formats kept only as text."""


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    """The JSON of a saved file, ready to be decoded."""
    version = content["format_version"]
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"it has format {version}, and this Otolith reads up to {FORMAT_VERSION}. Upgrade it.")
    if version < 2:
        content = _with_settings(content, _defaults_of_format_1)
    if version < 4:
        content = _with_settings(content, _settings_before_format_4)
    return {"variants": []} | content if version < 3 else content


def with_facts(decoded: dict[str, Any], version: int) -> dict[str, Any]:
    """The decoded entries of a saved file of this format, with the facts that it lacked."""
    if version >= 4:
        return decoded
    decoded = dict(decoded)
    if "outcome" in decoded:  # a model's state.json
        for step in _STEPS_TO_FORMAT_4:
            decoded["outcome"] = step(decoded["outcome"])
    if "exhibits" in decoded:  # assessment.json, with the comparisons between models
        decoded["exhibits"] = with_quantities(decoded["exhibits"])
    return decoded


def _defaults_of_format_1(model: str) -> Mapping[str, Any]:
    """Format 1 stored only the settings that were set, so the others get the defaults of that time."""
    return model_class(model).format_1_defaults


def _settings_before_format_4(model: str) -> Mapping[str, Any]:
    return _SETTINGS_BEFORE_FORMAT_4.get(model, {})


def _with_settings(value: Any, lacking: Callable[[str], Mapping[str, Any]]) -> Any:
    """The JSON with each model in it given the settings that it lacks, which `lacking` finds by the model's name."""
    if isinstance(value, list):
        return [_with_settings(item, lacking) for item in value]
    if not isinstance(value, dict) or value.get("type") == "array":
        return value
    if value.get("type") == "model":
        settings = {**lacking(value["name"]), **decode(value["settings"])}
        return value | {"settings": encode(settings)}
    return {key: _with_settings(item, lacking) for key, item in value.items()}
