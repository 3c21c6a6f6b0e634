"""Finding the data that a path or its assessment.toml names, and reading them as its `data` section says."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from otolith.config.sections import read_settings
from otolith.data import Dataset
from otolith.data.checking import checked
from otolith.data.settings import DataSettings
from otolith.errors import InputError, suggest
from otolith.readers.dataset import read_dataset
from otolith.readers.parts import SavedSettings
from otolith.readers.text import Reading
from otolith.settings import SETTINGS_FILE, SettingError, merge


@dataclass(frozen=True)
class Files:
    """All that the files hold, before any is trimmed.

    Attributes:
        saved: the model settings in the files.
        own: the `data` section of a folder that `data.path` names. Any other settings override it.
    """

    data: Dataset
    saved: SavedSettings
    own: dict[str, Any]

    def selected(self, given: dict[str, Any]) -> Dataset:
        return checked(self.data, data_settings(merge(self.own, given)))


def read(path: str | PathLike[str], **settings: Any) -> Dataset:
    """Read a folder, a workbook, an assessment.toml, or one Lowestoft, CSV, R data, ASAP 3 or NOAA VPA file.

    Args:
        settings: any `data` settings, such as `last_year=2014`. They override those of an assessment.toml.

    Returns:
        A `Stock`, `BiomassSeries` or `Indicators`, whichever the files hold.
    """
    base, sections, checksums = locate(Path(path))
    given = merge(sections.get("data", {}), settings)
    files = read_files(base, given, checksums)
    data = files.selected(given)
    if not (files.saved.sam or files.saved.sections or files.saved.refusals):
        return data
    notes = [*files.saved.refusals.values()]
    if files.saved.sam or files.saved.sections:
        notes.append(f"{files.saved.source} also holds model settings, which apply when assess is given its path.")
    return replace(data, warnings=(*data.warnings, *notes))


def locate(path: Path) -> tuple[Path, dict[str, Any], dict[str, str]]:
    """Where the data are, the settings kept with them, and the checksum of that settings file."""
    path = path.expanduser()
    if not path.exists():
        beside = [entry.name for entry in path.parent.iterdir()][:500] if path.parent.is_dir() else []
        hint = suggest(path.name, beside)
        raise InputError(f"{path}: there is no such file or folder." + (f" {hint}" if hint.startswith("Did") else ""))
    file = (
        next((entry for entry in path.iterdir() if entry.name.lower() == SETTINGS_FILE), path)
        if path.is_dir()
        else path
    )
    if file.suffix.lower() != ".toml" or not file.is_file():
        return path, {}, {}
    reading = Reading()
    return file.parent, read_settings(file, reading), reading.checksums


def data_settings(values: dict[str, Any]) -> DataSettings:
    try:
        return DataSettings(**values)
    except SettingError as error:
        raise error.under("data") from None


def read_files(base: Path, given: dict[str, Any], checksums: dict[str, str]) -> Files:
    """Read the files at `base`, or at the `path` of the `given` data settings, relative to it."""
    path, own = base, dict[str, Any]()
    if named := data_settings(given).path:
        path = (base if base.is_dir() else base.parent) / Path(named.replace("\\", "/")).expanduser()
        if not path.exists():
            raise SettingError("data.path", f"there is no file or folder {path}.")
        if path.is_dir() and path.resolve() != base.resolve():  # a folder's own settings say how to read it
            _, sections, its_checksum = locate(path)
            checksums = checksums | {f"{path.name}/{file}": checksum for file, checksum in its_checksum.items()}
            own = sections.get("data", {})
            path = path / own.get("path", "")
    settings = data_settings(merge(own, given))
    data, saved = read_dataset(path, settings, checksums)
    return Files(data, saved if settings.saved_settings else SavedSettings(), own)
