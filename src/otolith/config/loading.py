"""Data and settings together, from a path, a configuration file and overrides."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from otolith.config import sam_config, sam_entries
from otolith.config.reading import data_settings, locate, read_data
from otolith.config.sections import checked_sections, read_settings
from otolith.data import Dataset, Stock
from otolith.errors import InputError
from otolith.models import Model, model_class
from otolith.readers.text import Reading
from otolith.settings import SettingError, Settings, merge

Section = TypeVar("Section", bound=Settings)


@dataclass(frozen=True)
class Setup:
    """What a run starts from.

    Attributes:
        sections: the merged settings, not yet validated apart from `data`.
        inputs: the path given, that of the data, and any configuration file.
    """

    data: Dataset
    sections: dict[str, Any]
    inputs: tuple[Path, ...] = ()

    def section(self, name: str, kind: type[Section]) -> Section:
        try:
            return kind(**self.sections.get(name, {}))
        except SettingError as error:
            raise error.under(name) from None

    def model(self, name: str) -> Model:
        return self.section(name, model_class(name))


def load_setup(path: Path, config: Path | None = None, overrides: Mapping[str, Any] | None = None) -> Setup:
    """Later sources win: an assessment.toml at `path`, then `config` (TOML or SAM's .cfg), then `overrides`."""
    base, sections, checksums = locate(path)
    overrides = checked_sections(overrides or {}, "The settings")
    reading = Reading(checksums=checksums)
    if config is not None and (config.suffix.lower() == ".cfg" or reading.text(config).lstrip().startswith("$")):
        sections = merge(sections, _from_sam(config, reading, base, merge(sections, overrides).get("data", {})))
    elif config is not None:
        given = read_settings(config, reading)
        given.get("data", {}).pop("path", None)  # the path on the command line says where the data are
        sections = merge(sections, given)
    sections = merge(sections, overrides)
    settings = data_settings(sections.get("data", {}))
    data = read_data(base, settings, reading.checksums)
    inputs = [path, base / settings.path if settings.path and base.is_dir() else base, *filter(None, [config])]
    return Setup(data, sections, tuple(inputs))


def _from_sam(config: Path, reading: Reading, base: Path, data: dict[str, Any]) -> dict[str, Any]:
    """The file has a row for each survey in the data, including those that the settings then leave out."""
    entries = sam_entries.parse(config, reading)
    settings = data_settings(data)
    used = read_data(base, settings, {})
    if not isinstance(used, Stock):
        raise InputError(f"{config.name} configures a stock by age, and '{used.name}' is not one.")
    every = settings.replace(surveys=None, drop_surveys=(), first_year=None, last_year=None)
    whole, untrimmed = read_data(base, every, {}), read_data(base, every.replace(survey={}), {})
    assert isinstance(whole, Stock)
    kept = [survey.name for survey in used.surveys]
    sections = sam_config.translate(entries, whole.with_series({"catch": used.catch}), kept)
    if sections["data"].get("plus_group") and settings.last_age is not None and not used.plus_group:
        raise InputError(f"{config.name} has a plus group, and data.last_age leaves none. Use data.plus_group instead.")
    if not isinstance(settings.plus_group, bool) and sections["data"].pop("plus_group", True) is False:
        raise InputError(f"{config.name} has no plus group, and data.plus_group makes one. Use data.last_age instead.")
    for name in kept:  # a survey whose older ages are trimmed ends at a true age
        if used.survey(name).ages[-1] < untrimmed.survey(name).ages[-1]:
            sections["data"]["survey"][name].pop("plus_group", None)
    return sections
