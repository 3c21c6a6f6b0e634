"""A commented assessment.toml, made from the settings' own definitions."""

import json
import textwrap
from collections.abc import Mapping
from typing import Any

from otolith.advice import AdviceSettings
from otolith.data import Dataset, Stock
from otolith.data.settings import DataSettings
from otolith.diagnostics import DiagnosticsSettings
from otolith.diagnostics.settings import RobustnessSettings
from otolith.evaluation import EvaluationSettings
from otolith.models import model_class
from otolith.settings import SETTINGS_FORMAT, Settings, described

SHARED_SECTIONS: dict[str, type[Settings]] = {
    "data": DataSettings,
    "diagnostics": DiagnosticsSettings,
    "advice": AdviceSettings,
    "robustness": RobustnessSettings,
    "evaluation": EvaluationSettings,
}
VARIANTS = "Named changes to any of the sections above. `otolith assess` runs each, and compares it with the base case."


def toml_value(value: Any) -> str:
    """On one line."""
    if isinstance(value, Settings):
        return toml_value(value.model_dump(exclude_defaults=True))
    if isinstance(value, Mapping):
        keys = {key: key if str(key).isidentifier() and str(key).isascii() else toml_value(str(key)) for key in value}
        return (
            "{"
            + ", ".join(f"{keys[key]} = {toml_value(item)}" for key, item in value.items() if item is not None)
            + "}"
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return str(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)


def template(data: Dataset, refusals: Mapping[str, str], given: Mapping[str, Any]) -> str:
    """`refusals` has an entry for each model worth a section: why it cannot run yet, or an empty string.

    The settings in `given` are written out, and all others as comments.
    """
    known: dict[str, Any] = {"name": data.name, "first_year": data.years[0], "last_year": data.years[-1]}
    known["surveys"] = [survey.name for survey in data.surveys]
    if isinstance(data, Stock):
        known |= {"first_age": data.ages[0], "fbar_ages": data.fbar_ages}
        known["survey"] = {survey.name: {"timing": survey.timing} for survey in data.surveys[:1]}
    suitable = [name for name, reason in refusals.items() if not reason]
    lines = [
        "# Otolith settings. Each comment shows the default, or what these data have. Uncomment one to change it.",
        f"format_version = {SETTINGS_FORMAT}",
        "",
        "# The models that `otolith assess` fits. Default: all that suit the data.",
        f"models = {toml_value(given['models'])}" if "models" in given else f"# models = {toml_value(suitable)}",
        f"seed = {given['seed']}" if "seed" in given else "# seed = 0",
    ]
    for section, kind in (SHARED_SECTIONS | {name: model_class(name) for name in refusals}).items():
        lines += [
            "",
            f"[{section}]",
            *_comment(f"Cannot run yet. {refusals[section]}" if refusals.get(section) else ""),
        ]
        for name, default, description in described(kind):
            value = known.get(name, default) if section == "data" else default
            setting = f"# {name} = {'' if value is None else toml_value(value)}".rstrip()
            if name in given.get(section, {}):
                setting = f"{name} = {toml_value(given[section][name])}"
            lines += [*_comment(description), setting]
    lines += [
        "",
        "[variants]",
        *_comment(VARIANTS),
        f"# one_year_less = {{data = {{last_year = {data.years[-1] - 1}}}}}",
    ]
    lines += [f"{toml_value(name)} = {toml_value(changes)}" for name, changes in given.get("variants", {}).items()]
    return "\n".join(lines) + "\n"


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 116, initial_indent="## ", subsequent_indent="## ")
