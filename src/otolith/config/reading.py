"""Finding the data that a path or its assessment.toml names, and reading them as its `data` section says."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from otolith.config.sections import read_settings
from otolith.data import BiomassSeries, Dataset, Indicators, Stock
from otolith.data.checking import checked
from otolith.data.settings import DataSettings, SurveySettings
from otolith.errors import InputError, suggest
from otolith.readers.dataset import read_dataset
from otolith.readers.decoding import Reading
from otolith.readers.gathering import SavedSettings
from otolith.settings import SETTINGS_FILE, SettingError, merge, takes_settings

if TYPE_CHECKING:
    # Only the files say which kind of data they hold. A union of the kinds would make a type checker refuse
    # `stock.catch`, so it is shown a class with the attributes of all three. With `Any` beside that, it still follows
    # every branch of an `isinstance` test, and lets the same variable take other data.
    class AnyKindOfData(Stock, BiomassSeries, Indicators):  # type: ignore[misc]
        """A `Stock`, a `BiomassSeries` or `Indicators`, whichever the files hold."""

    DataAsRead: TypeAlias = AnyKindOfData | Any
else:
    DataAsRead = Dataset


@dataclass(frozen=True)
class Files:
    """All that the files hold, before any is trimmed.

    Attributes:
        saved: the model settings in the files.
        own: the `data` section of a folder that `data.path` names. Any other settings override it.
        doubtful_plus_groups: as in `Parts`.
    """

    data: Dataset
    saved: SavedSettings
    own: dict[str, Any]
    doubtful_plus_groups: dict[str, bool]

    def selected(self, given: dict[str, Any]) -> Dataset:
        settings = data_settings(merge(self.own, given))
        data = checked(self.data, settings)
        notes = list(self._overruled_plus_groups(data, settings)) if isinstance(data, Stock) else []
        return replace(data, warnings=(*data.warnings, *notes)) if notes else data

    def _overruled_plus_groups(self, stock: Stock, settings: DataSettings) -> Iterator[str]:
        """Where a survey's oldest age was taken otherwise than its file states, and no setting says so."""
        gathered_at = None if isinstance(settings.plus_group, bool) else settings.plus_group
        for survey in stock.surveys:
            stated = self.doubtful_plus_groups.get(survey.name)
            is_settled = settings.survey.get(survey.name, SurveySettings()).plus_group is not None
            if stated in (None, survey.plus_group) or is_settled:
                continue
            age = self.data.survey(survey.name).ages[-1]
            if age not in (survey.ages[-1], gathered_at):  # cut off or summed, whichever it is
                continue
            if stated:
                yield (
                    f"{survey.place} states a plus group at age {age}, but FLR does so by default, and it is taken as "
                    "a true age. If it holds all older fish, set data.survey.NAME.plus_group=true."
                )
            else:
                yield (
                    f"{survey.place} states no plus group at age {age}, but is taken to share the stock's. "
                    "If that is a true age, set data.survey.NAME.plus_group=false."
                )


@takes_settings(DataSettings)
def read(path: str | PathLike[str], **settings: Any) -> DataAsRead:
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
    data, parts = read_dataset(path, settings, checksums)
    return Files(data, parts.saved if settings.saved_settings else SavedSettings(), own, parts.doubtful_plus_groups)
