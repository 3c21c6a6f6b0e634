"""What a Lowestoft index file says of the files that it lists."""

from pathlib import PureWindowsPath
from typing import NamedTuple

from otolith.errors import InputError
from otolith.readers.conventions import INDEX_ORDER, kinds_by_name
from otolith.readers.documents import Document
from otolith.readers.folder import Folder


class Listed(NamedTuple):
    """`kind` is what its position means. It is None past the usual eight, or if lines may have been left out."""

    document: Document
    kind: str | None
    place: str
    is_needed: bool


def listed_in(index: Document, folder: Folder, warnings: list[str]) -> list[Listed]:
    entries = index.listed_files()
    names = [PureWindowsPath(text.strip('"')) for _, text in entries]
    named = kinds_by_name(name.stem for name in names)
    listed = []
    for position, ((line, text), name) in enumerate(zip(entries, names, strict=True)):
        if set(text) == {"*"}:
            continue
        place = f"{index.source}, line {line}"
        by_position = INDEX_ORDER[position] if position < len(INDEX_ORDER) else None
        expected = named[name.stem].kind if name.stem in named else by_position
        try:
            documents = folder.open(folder.find(name.as_posix(), place))
        except InputError as error:
            if expected not in (None, "landings"):
                raise
            warnings.append(str(error))
            continue
        kind = by_position if len(entries) >= len(INDEX_ORDER) else None
        listed += [Listed(document, kind, place, by_position is not None) for document in documents[:1]]
    return listed
