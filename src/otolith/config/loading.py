"""Data and settings together, from a path, a configuration file and overrides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from otolith.config import sam_entries, sam_run
from otolith.config.reading import Files, data_settings, locate, read_files
from otolith.config.sections import checked_sections, read_settings
from otolith.config.variants import checked_variants, naming_variant, on_top_of
from otolith.data import Dataset, Stock
from otolith.data.checking import checked_again
from otolith.data.oddities import examined
from otolith.errors import InputError, first_few
from otolith.models import Model, model_class
from otolith.readers.decoding import Reading
from otolith.readers.formats.r_data import R_SUFFIXES
from otolith.readers.gathering import SavedSettings
from otolith.results import Fit
from otolith.settings import SettingError, Settings, merge

Section = TypeVar("Section", bound=Settings)
SAME_OBJECTIVE = 0.01
_FOR_READING = (
    "path",
    "files",
    "columns",
    "stock",
    "indices",
    "unknown_discards",
    "saved_settings",
    "encoding",
    "decimal",
)


@dataclass(frozen=True)
class Setup:
    """What a run starts from.

    Attributes:
        sections: the merged settings, not yet validated apart from `data`.
        inputs: the path given, that of the data, and any configuration file.
        refusals: by model name, why the run that the files describe cannot be repeated.
        saved_objective: the negative log likelihood of the SAM fit that the data came from.
        changed: makes this setup again with further settings.
        classes: by model name, the classes of the models that were given as objects, which may be a user's own.
    """

    data: Dataset
    sections: dict[str, Any]
    inputs: tuple[Path, ...] = ()
    refusals: Mapping[str, str] = field(default_factory=dict)
    saved_objective: float | None = None
    changed: Callable[[Mapping[str, Any]], "Setup"] | None = None
    classes: Mapping[str, type[Model]] = field(default_factory=dict)

    def variants(self) -> dict[str, tuple[dict[str, Any], "Setup"]]:
        """By name, each variant's own sections, and the setup with those laid over all the other settings."""
        found = {}
        for name, sections in checked_variants(self.sections.get("variants", {})).items():
            assert self.changed is not None
            with naming_variant(name):
                found[name] = sections, self.changed(sections)
        return found

    def section(self, name: str, kind: type[Section]) -> Section:
        try:
            return kind(**self.sections.get(name, {}))
        except SettingError as error:
            raise error.under(name) from None

    def model(self, name: str) -> Model:
        return self.section(name, self.classes.get(name) or model_class(name))

    def prepared(self, model: Model) -> Dataset:
        """The data as the model would use them, or an `InputError` that says why it cannot run."""
        if model.name in self.refusals:
            raise InputError(self.refusals[model.name])
        return model.prepared(self.data)

    def beside_saved(self, fit: Fit) -> Fit:
        """A `state-space` fit with the saved SAM fit's objective in its statistics, and a warning if they differ."""
        if self.saved_objective is None or fit.model.name != "state-space":
            return fit
        warnings = fit.warnings
        if not abs(fit.objective - self.saved_objective) < SAME_OBJECTIVE:
            warnings = (
                f"This is not the saved fit: its negative log likelihood is {self.saved_objective:.3f}, and this one's "
                f"is {fit.objective:.3f}. That is expected only if the data or settings were changed.",
                *warnings,
            )
        return replace(fit, statistics={**fit.statistics, "saved_objective": self.saved_objective}, warnings=warnings)


def load_setup(path: Path, config: Path | None = None, overrides: Mapping[str, Any] | None = None) -> Setup:
    """Later sources win: a data file's own settings, an assessment.toml at `path`, `config`, and `overrides`.

    `config` is a TOML file, SAM's model.cfg, or a saved SAM fit whose run is to be repeated on these data.
    """
    base, sections, checksums = locate(path)
    overrides = checked_sections(overrides or {}, "The settings")
    reading = Reading(checksums=checksums)
    earlier, entries = None, None
    if config is not None and config.suffix.lower() in R_SUFFIXES:
        earlier = _saved_fit(config, reading)
    elif config is not None and (config.suffix.lower() == ".cfg" or reading.text(config).lstrip().startswith("$")):
        entries = sam_entries.parse(config, reading)
    elif config is not None:
        given = read_settings(config, reading)
        given.get("data", {}).pop("path", None)  # the path on the command line says where the data are
        sections = merge(sections, given)
    data = merge(sections, overrides).get("data", {})
    files = read_files(base, data, reading.checksums)
    saved, refusals, objective = files.saved.sections, dict(files.saved.refusals), None
    if earlier is not None:
        chosen = sam_run.surveys_of_earlier_fit(earlier, files, data)
        sections = merge(merge(sections, {"data": chosen}), _of_saved_fit(earlier.saved, files, merge(data, chosen)))
    elif config is not None and entries is not None:
        sections = merge(sections, sam_run.sections_for(entries, {}, config.name, files, data))
    elif files.saved.sam and not refusals:
        files.selected(data)  # a fault of the data or their settings stops everything, and not one model
        try:
            saved, objective = _of_saved_fit(files.saved, files, data), files.saved.objective
            del saved["data"]  # the reader has applied it
        except InputError as error:
            refusals["state-space"] = f"{error} Set data.saved_settings=false to fit with Otolith's defaults."
    sections = merge(merge(saved, sections), overrides)
    named = data_settings(sections.get("data", {})).path
    inputs = [path, base / named if named and base.is_dir() else base, *filter(None, [config])]
    selected = files.selected(sections.get("data", {}))
    if entries is not None:
        notes = sam_run.cautions(entries, selected, data_settings(merge(files.own, data)))
    else:
        is_configured = config is not None or bool(sections.get("state-space"))
        notes = [] if is_configured or not isinstance(selected, Stock) else _unused_configurations(inputs[1])
    selected = replace(selected, warnings=(*notes, *selected.warnings))
    changed = partial(_reloaded, path, config, overrides, merge(files.own, sections.get("data", {})))
    return Setup(selected, sections, tuple(inputs), refusals, objective, changed)


def _reloaded(
    path: Path, config: Path | None, overrides: Mapping[str, Any], data: Mapping[str, Any], changes: Mapping[str, Any]
) -> Setup:
    return load_setup(path, config, merge(overrides, on_top_of(data, changes)))


def setup_from(data: Dataset, sections: Mapping[str, Any], changes: Mapping[str, Any] | None = None) -> Setup:
    """For data that are already read."""
    merged = merge(sections, on_top_of(sections.get("data", {}), changes or {}))
    settings = data_settings(merged.get("data", {}))
    if unused := [name for name in _FOR_READING if name in (changes or {}).get("data", {})]:
        raise SettingError(f"data.{unused[0]}", "it says how to read files, so give their path and not the data.")
    chosen = checked_again(data, settings) if "data" in merged else examined(data)
    return Setup(chosen, merged, changed=partial(setup_from, data, merged))


def _unused_configurations(data: Path) -> list[str]:
    folder = data if data.is_dir() else data.parent
    found = [path for pattern in ("*.cfg", "conf/*.cfg") for path in sorted(folder.glob(pattern))]
    names = [path.relative_to(folder).as_posix() for path in found]
    if not names:
        return []
    return [f"NOT USED: {first_few(names, 5)}. state-space has its default settings unless --config names that file."]


def _saved_fit(config: Path, reading: Reading) -> Files:
    earlier = read_files(config, {}, {})
    if not earlier.saved.sam:
        raise InputError(f"{config.name} holds no SAM configuration. Give it as the data, and not with --config.")
    for refusal in earlier.saved.refusals.values():
        raise InputError(refusal)
    reading.checksums |= earlier.data.checksums
    return earlier


def _of_saved_fit(saved: SavedSettings, files: Files, data: dict[str, Any]) -> dict[str, Any]:
    return sam_run.sections_for(sam_entries.of_saved(saved.sam, saved.source), saved.mapped, saved.source, files, data)
