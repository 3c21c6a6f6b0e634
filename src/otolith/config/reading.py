"""Reading a dataset from any supported path."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from otolith.config.sections import read_settings
from otolith.data import Dataset, Stock
from otolith.data.oddities import examined
from otolith.data.selection import select
from otolith.data.settings import DataSettings
from otolith.errors import InputError, suggest
from otolith.readers.folder import read_file, read_folder
from otolith.readers.parts import Parts
from otolith.readers.text import Reading
from otolith.settings import SETTINGS_FILE, SettingError, merge


def read(path: str | PathLike[str], **settings: Any) -> Dataset:
    """Read a folder of Lowestoft or CSV files, an index file, a CSV file, a workbook or an assessment.toml.

    Args:
        settings: any `data` settings, such as `last_year=2014`. They override those of an assessment.toml.

    Returns:
        A `Stock`, `BiomassSeries` or `Indicators`, whichever the files hold.
    """
    base, saved, checksums = locate(Path(path))
    return read_data(base, data_settings(merge(saved.get("data", {}), settings)), checksums)


def locate(path: Path) -> tuple[Path, dict[str, Any], dict[str, str]]:
    """Where the data are, the settings kept with them, and the checksum of that settings file."""
    path = path.expanduser()
    if not path.exists():
        beside = [entry.name for entry in path.parent.iterdir()][:500] if path.parent.is_dir() else []
        hint = suggest(path.name, beside)
        raise InputError(f"{path}: there is no such file or folder." + f" {hint}" * hint.startswith("Did"))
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


def read_data(base: Path, settings: DataSettings, checksums: dict[str, str]) -> Dataset:
    """Read the data at `base`, or at `settings.path` relative to it, and apply the settings."""
    path = base
    if settings.path:
        path = (base if base.is_dir() else base.parent) / Path(settings.path.replace("\\", "/")).expanduser()
        if not path.exists():
            raise SettingError("data.path", f"there is no file or folder {path}.")
        if path.is_dir() and path.resolve() != base.resolve():  # a folder's own settings say how to read it
            _, own, its_checksum = locate(path)
            checksums = checksums | {f"{path.name}/{file}": checksum for file, checksum in its_checksum.items()}
            own = own.get("data", {})
            settings = data_settings(merge(own, settings.model_dump(exclude_unset=True)))
            path = path / own.get("path", "")
    parts = Parts(Reading(settings.encoding, settings.decimal, checksums=dict(checksums)), settings)
    if path.is_dir():
        read_folder(path, parts)
        name = path.resolve().name
    else:
        name = read_file(path, parts)
    data = select(parts.dataset(name, str(path)), settings)
    if isinstance(data, Stock):
        data = replace(data, fbar_ages=settings.fbar_ages)  # by default, chosen from the years and ages kept
    return examined(data)
