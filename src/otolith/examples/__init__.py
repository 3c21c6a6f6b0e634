"""Data, settings and study files that come with Otolith."""

from importlib.resources import files
from os import PathLike
from pathlib import Path

from otolith.errors import InputError, suggest

EXAMPLES = {
    "whiting": "a simulated age-structured stock, as Lowestoft files",
    "yellowfin": "catch and an index of yellowfin tuna (Kimura, Balsiger & Ito 1996)",
    "salmon": "four indicators of a salmon run (Myers & Rosenberg 1985)",
    "studies": "simulation studies, for otolith study",
}


def copy_example(name: str, folder: str | PathLike[str]) -> Path:
    """Copy a bundled example into a new or empty folder, and return the folder."""
    from otolith.storage.writer import write_new_folder

    if name not in EXAMPLES:
        raise InputError(f"There is no example '{name}'. {suggest(name, EXAMPLES)}")
    entries = (entry for entry in (files(__package__) / name).iterdir() if entry.is_file())
    write_new_folder(Path(folder), {entry.name: entry.read_text(encoding="utf-8") for entry in entries})
    return Path(folder)
