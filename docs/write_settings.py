"""Writes settings.md from the settings' own definitions. Run it with `make docs`."""

from pathlib import Path

from otolith.advice.settings import ProductionRule
from otolith.config.template import SHARED_SECTIONS, toml_value
from otolith.models import MODELS, model_class
from otolith.settings import described

INTRODUCTION = """# Settings

`make docs` writes this page from the definitions in the source. [Files and formats](formats.md#settings) says where
settings go. A dash means no fixed default. The section [`variants`](comparing.md#variants) takes any of these.
"""


def table(title: str, kind: type) -> str:
    rows = [
        f"| `{name}` | {'–' if default is None else f'`{toml_value(default)}`'} | {description} |"
        for name, default, description in described(kind)
    ]
    return "\n".join([f"\n## {title}\n", "| setting | default | meaning |", "|---|---|---|", *rows, ""])


def page() -> str:
    models = {name: model_class(name) for name in MODELS}
    sections = [
        table(name, kind) for name, kind in (SHARED_SECTIONS | {"advice.production": ProductionRule} | models).items()
    ]
    designs = [table(f"Study design: {name}", kind.design) for name, kind in models.items() if kind.design]
    return "".join([INTRODUCTION, *sections, *designs])


if __name__ == "__main__":
    Path(__file__).with_name("settings.md").write_text(page(), encoding="utf-8", newline="\n")
