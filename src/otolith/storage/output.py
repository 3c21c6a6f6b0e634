"""An output folder: Otolith replaces what it wrote there before, all at once, and touches nothing else."""

import json
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

import pandas as pd

from otolith.errors import InputError
from otolith.storage.atomic import staged_folder
from otolith.storage.writer import csv_text

MANIFEST = ".otolith-files.json"
Files = Mapping[str, str | bytes]
"""Contents by path within the folder, with / between parts."""


def table_text(table: pd.DataFrame) -> str:
    return csv_text([table.columns, *table.itertuples(index=False, name=None)])


def written_before(folder: Path) -> set[str]:
    try:
        names = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        return {
            name for name in names if all(part.strip(".") and not set(part) & set("\\:") for part in name.split("/"))
        }
    except (OSError, ValueError, TypeError, AttributeError):
        return set()


def check_destination(folder: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, to write over an input or over files that are not Otolith's."""
    blocker = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not blocker.is_dir():
        raise InputError(f"Cannot write results to {folder}: {blocker} is a file. Choose another folder with --out.")
    ours = written_before(folder)
    replaced = {(folder / name).resolve() for name in ours} | {(folder / name.split("/")[0]).resolve() for name in ours}
    for path in inputs:
        if path.resolve() in replaced:
            raise InputError(f"{path} is an input, and writing to {folder} would replace it. Choose another --out.")
    for name in names:
        target = folder / name
        if (target.exists() and name not in ours) or target.parent.is_file():
            target = target if target.exists() else target.parent
            raise InputError(
                f"{target} exists and is not from an earlier Otolith run. Move it, or choose another --out."
            )


def publish(folder: Path, files: Files, keeping: Iterable[str] = ()) -> None:
    """Replace the files written before, except those in `keeping`, with these."""
    check_destination(folder, files)
    before, kept = written_before(folder), set(keeping)
    tops = {name.split("/")[0] for name in (*(before - kept), *files)}
    with staged_folder(folder, tops) as staging:
        for top in tops:  # a folder is swapped whole, so carry over what is to stay in it
            for path in (folder / top).rglob("*") if (folder / top).is_dir() else ():
                name = path.relative_to(folder).as_posix()
                if path.is_file() and (name not in before or name in kept):
                    (staging / name).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy2(path, staging / name)
        for name, content in {**files, MANIFEST: json.dumps(sorted({*files, *(kept & before)}), indent=0)}.items():
            path = staging / PurePosixPath(name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode("utf-8") if isinstance(content, str) else content)
