"""The one place that turns input files into text."""

import codecs
import hashlib
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from otolith.data.limits import MAX_FILE_BYTES
from otolith.errors import InputError
from otolith.settings import SettingError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass
class Reading:
    """One reading of some files: how to decode them, and the warnings and checksums it gathers."""

    encoding: str | None = None
    decimal: str | None = None
    warnings: list[str] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)

    def content(self, path: Path) -> bytes:
        try:
            if not path.is_file():
                raise InputError(f"{path}: there is no such file.")
            if (size := path.stat().st_size) > MAX_FILE_BYTES:
                raise InputError(f"{path}: {size / 1e6:.0f} MB is over the limit of {MAX_FILE_BYTES / 1e6:.0f} MB.")
            raw = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
        self.checksums[path.name] = hashlib.sha256(raw).hexdigest()
        return raw

    def text(self, path: Path) -> str:
        """The file's text, with plain line ends and no invisible marks."""
        text = self._decode(self.content(path), path.name).split("\x1a")[0].rstrip("\0")
        if "\0" in text:
            raise InputError(f"{path.name}: this is not a text file.")
        return re.sub(r"\r*\n|\r", "\n", unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text)))

    def _decode(self, raw: bytes, name: str) -> str:
        encoding = next((codec for mark, codec in _MARKS.items() if raw.startswith(mark)), None)
        if encoding is None and raw[:200].count(0) > len(raw[:200]) / 4:
            encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
        encoding = encoding or self.encoding
        try:
            return raw.decode(encoding or "utf-8")
        except LookupError:
            raise SettingError("data.encoding", f"'{encoding}' is not an encoding; try \"cp1252\".") from None
        except UnicodeError as error:
            if encoding:
                raise InputError(f"{name}: the text is not valid {encoding} ({error}).") from None
        mixed = raw.decode("utf-8", errors="surrogateescape")
        if len(re.findall("[\x80-\u024f]", mixed)) > len(
            re.findall("[\udc80-\udcff]", mixed)
        ):  # UTF-8 with stray bytes
            return re.sub("[\udc80-\udcff]", lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), mixed)
        encoding = _code_page(raw)
        self.warnings.append(f"{name} is not UTF-8 and was read as {encoding}. If names look wrong, set data.encoding.")
        return raw.decode(encoding, errors="replace")


def _code_page(raw: bytes) -> str:
    """Western text has accented letters singly or in pairs; longer runs mean another script."""
    if not re.search(rb"[\x80-\xff]{4}", raw):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^\n,;\t]*[\x80-\xff][^\n,;\t]*", raw[:100_000]))
    best = from_bytes(words, cp_isolation=["cp1251", "cp932", "gbk", "cp949", "cp1253", "cp1250", "cp1252"]).best()
    return best.encoding if best else "cp1252"
