"""Data and settings together, from a path, a configuration file and overrides."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from otolith.config import sam_config, sam_entries
from otolith.config.reading import Files, data_settings, locate, read_files
from otolith.config.sam_entries import Entry
from otolith.config.sections import checked_sections, read_settings
from otolith.data import Dataset, Stock
from otolith.data.conversions import converted
from otolith.data.selection import select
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
        refusals: by model name, why the run that the files describe cannot be repeated.
    """

    data: Dataset
    sections: dict[str, Any]
    inputs: tuple[Path, ...] = ()
    refusals: Mapping[str, str] = field(default_factory=dict)

    def section(self, name: str, kind: type[Section]) -> Section:
        try:
            return kind(**self.sections.get(name, {}))
        except SettingError as error:
            raise error.under(name) from None

    def model(self, name: str) -> Model:
        return self.section(name, model_class(name))

    def prepared(self, model: Model) -> Dataset:
        """The data as the model would use them, or an `InputError` that says why it cannot run."""
        if model.name in self.refusals:
            raise InputError(self.refusals[model.name])
        return model.prepared(self.data)


def load_setup(path: Path, config: Path | None = None, overrides: Mapping[str, Any] | None = None) -> Setup:
    """Later sources win: a data file's own, an assessment.toml at `path`, `config` (TOML or .cfg), `overrides`."""
    base, sections, checksums = locate(path)
    overrides = checked_sections(overrides or {}, "The settings")
    reading = Reading(checksums=checksums)
    entries = None
    if config is not None and (config.suffix.lower() == ".cfg" or reading.text(config).lstrip().startswith("$")):
        entries = sam_entries.parse(config, reading)
    elif config is not None:
        given = read_settings(config, reading)
        given.get("data", {}).pop("path", None)  # the path on the command line says where the data are
        sections = merge(sections, given)
    data_section = merge(sections, overrides).get("data", {})
    files = read_files(base, data_section, reading.checksums)
    saved, refusals = files.saved.sections, dict(files.saved.refusals)
    if config is not None and entries is not None:
        sections = merge(sections, _from_sam(entries, config.name, files, data_section))
    elif files.saved.sam and not refusals:
        files.selected(data_section)  # a fault of the data or their settings stops everything, and not one model
        try:
            entries = sam_entries.of_saved(files.saved.sam, files.saved.source)
            saved = _from_sam(entries, files.saved.source, files, data_section)
            del saved["data"]  # the reader has applied it
        except InputError as error:
            refusals["state-space"] = f"{error} Set data.saved_settings=false to fit with Otolith's defaults."
    sections = merge(merge(saved, sections), overrides)
    named = data_settings(sections.get("data", {})).path
    inputs = [path, base / named if named and base.is_dir() else base, *filter(None, [config])]
    return Setup(files.selected(sections.get("data", {})), sections, tuple(inputs), refusals)


def _from_sam(entries: dict[str, Entry], source: str, files: Files, data: dict[str, Any]) -> dict[str, Any]:
    """The configuration has a row for each survey in the data, including those that the settings then leave out."""
    settings, used = data_settings(merge(files.own, data)), files.selected(data)
    if not isinstance(used, Stock):
        raise InputError(f"{source} configures a stock by age, and '{used.name}' is not one.")
    if used.fleets and "keyLogFsta" in entries and len(entries["keyLogFsta"].rows) > 1 + len(files.data.surveys):
        raise InputError(f"{source} fits {len(used.fleets)} catch fleets apart, and state-space fits their sum.")
    every = settings.replace(surveys=None, drop_surveys=(), first_year=None, last_year=None)
    whole, untrimmed = (select(converted(files.data), chosen) for chosen in (every, every.replace(survey={})))
    assert isinstance(whole, Stock)
    kept = [survey.name for survey in used.surveys]
    sections = sam_config.translate(entries, whole.with_series({"catch": used.catch}), kept)
    if sections["data"].get("plus_group") and settings.last_age is not None and not used.plus_group:
        raise InputError(f"{source} has a plus group, and data.last_age leaves none. Use data.plus_group instead.")
    if not isinstance(settings.plus_group, bool) and sections["data"].pop("plus_group", True) is False:
        raise InputError(f"{source} has no plus group, and data.plus_group makes one. Use data.last_age instead.")
    for name in kept:  # a survey whose older ages are trimmed ends at a true age
        if used.survey(name).ages[-1] < untrimmed.survey(name).ages[-1]:
            sections["data"]["survey"][name].pop("plus_group", None)
    return sections
