"""R's serialised objects (R Internals, "Serialization Formats"), as plain data.

Functions, byte code and pointers are read past. Nothing in a file is ever run.
"""

import bz2
import gzip
import io
import lzma
import struct
import zlib
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from otolith.data.limits import MAX_UNPACKED_BYTES
from otolith.errors import InputError

MAX_DEPTH = 1000
MAX_OBJECTS = 1_000_000
_MAX_DICTIONARY_BYTES = 300_000_000

_SYMBOL, _PAIRS, _CLOSURE, _ENVIRONMENT, _PROMISE, _CALL, _SPECIAL, _BUILTIN, _TEXT, _LOGICAL = range(1, 11)
_INTEGER, _REAL, _COMPLEX, _STRINGS, _DOTS = range(13, 18)
_LIST, _EXPRESSION, _BYTE_CODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = range(19, 26)
_COMPACT, _PAIRS_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _REPEAT, _REPEATED = 238, 239, 240, 243, 244
_NAMED_ELSEWHERE = (247, 248, 249)  # persistent names, packages and namespaces
_WITHOUT_CONTENT = (0, 241, 242, 250, 251, 252, 253, 254)  # NULL and R's own environments
_REFERENCE = 255
_LINKED = (_PAIRS, _CLOSURE, _PROMISE, _CALL, _DOTS)
_CODE_CELLS = (_PAIRS, _CALL, _PAIRS_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _REPEAT, _REPEATED)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_NA_INTEGER = -(2**31)

Step = Generator[Any, Any, Any]
"""Reads one thing. It yields a further step for each thing inside, so that nesting needs no recursion."""


@dataclass(eq=False, repr=False)
class RObject:
    """`value` is an array of numbers, a list of strings or of objects, or None for anything else."""

    value: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def attribute(self, name: str) -> "RObject":
        """An attribute, which is also how an S4 object keeps a slot. An absent one is empty."""
        return self.attributes.get(name) or RObject()

    @property
    def numbers(self) -> np.ndarray:
        """As floats with NaN for NA; empty if it is not numeric."""
        if not isinstance(self.value, np.ndarray):
            return np.zeros(0)
        is_whole = self.value.dtype.kind == "i"
        with np.errstate(invalid="ignore"):
            return np.where((self.value == _NA_INTEGER) if is_whole else np.isnan(self.value), np.nan, self.value)

    @property
    def strings(self) -> list[str]:
        """Text, the levels of a factor, or numbers as R would print them."""
        if isinstance(self.value, np.ndarray):
            levels = [level for level in self.attribute("levels").children if isinstance(level, str)]
            codes = self.numbers[:MAX_OBJECTS]
            if levels:
                return [levels[int(code) - 1] if 1 <= code <= len(levels) else "NA" for code in codes]
            return ["NA" if np.isnan(code) else f"{code:.15g}" for code in codes]
        return [item for item in self.children if isinstance(item, str)]

    @property
    def children(self) -> list[Any]:
        return self.value if isinstance(self.value, list) else []

    def items(self) -> list[tuple[str, "RObject"]]:
        """A list's elements with their names, which may be empty."""
        elements = [item for item in self.children if isinstance(item, RObject)]
        names = self.attribute("names").strings
        return list(zip(names if len(names) == len(elements) else [""] * len(elements), elements, strict=True))

    def __getitem__(self, name: str) -> "RObject":
        """A list's element, or an environment's variable. An absent one is empty."""
        return next((item for key, item in self.items() if key == name), RObject())


def is_r_data(start: bytes) -> bool:
    return start[:3] in (b"RDX", b"RDB", b"RDA") and start[3:5] in (b"2\n", b"3\n")


def unpacked(raw: bytes, name: str) -> bytes:
    """The content, decompressed no further than the limit."""
    try:
        if raw.startswith(b"\xfd7zXZ\0"):
            content = lzma.LZMADecompressor(memlimit=_MAX_DICTIONARY_BYTES).decompress(raw, MAX_UNPACKED_BYTES + 1)
        elif raw.startswith((b"\x1f\x8b", b"BZh")):
            with (bz2 if raw.startswith(b"BZh") else gzip).open(io.BytesIO(raw)) as stream:
                content = stream.read(MAX_UNPACKED_BYTES + 1)
        else:
            content = raw
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{name}: this R data file is damaged ({error}). Save it again from R.") from None
    if len(content) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name}: unpacked, this R data file is over the limit of {MAX_UNPACKED_BYTES / 1e6:.0f} MB. "
            "Save the stock or the fit by itself."
        )
    return content


def load(raw: bytes, name: str) -> dict[str, RObject]:
    """The objects of an .RData file by name, or the one of an .rds file under an empty name."""
    content = unpacked(raw, name)
    is_workspace = is_r_data(content)
    top = _Reader(content, 5 if is_workspace else 0, name).read()
    return dict(top.items()) if is_workspace else {"": top}


class _Reader:
    def __init__(self, content: bytes, start: int, name: str) -> None:
        self.content, self.position, self.name = memoryview(content), start, name
        self.references: list[RObject] = []
        self.objects, self.expanded_bytes = 0, 0.0
        form = bytes(self.take(2))
        if form not in (b"X\n", b"B\n"):
            how = (
                "is saved as text. Save it with ascii = FALSE"
                if form[:1] == b"A"
                else "has an unknown form or compression. Save it with gzip, bzip2 or xz"
            )
            raise InputError(f"{name}: this R data file {how}.")
        self.order = ">" if form == b"X\n" else "<"
        self.unpack = struct.Struct(f"{self.order}i").unpack
        version, _, _ = self.integer(), self.integer(), self.integer()
        if version not in (2, 3):
            raise self.fail(f"has version {version}, and Otolith reads 2 and 3")
        if version == 3:
            self.take(self.integer())  # the encoding of the machine that wrote it

    def fail(self, cause: str) -> InputError:
        return InputError(f"{self.name}: this R data file {cause}. Save the stock or the fit again from R, by itself.")

    def take(self, size: int) -> memoryview:
        if not 0 <= size <= len(self.content) - self.position:
            raise self.fail("is damaged or cut short")
        self.position += size
        return self.content[self.position - size : self.position]

    def integer(self) -> int:
        return self.unpack(self.take(4))[0]

    def length(self) -> int:
        length = self.integer()
        return (self.integer() << 32) + self.integer() if length == -1 else length

    def count(self, more: int) -> int:
        self.objects += max(more, 0)
        if self.objects > MAX_OBJECTS:
            raise self.fail(f"holds more than the limit of {MAX_OBJECTS:,} objects")
        return more

    def read(self) -> RObject:
        steps, result = [self.item()], None
        while steps:
            try:
                steps.append(steps[-1].send(result))
                result = None
            except StopIteration as done:
                steps.pop()
                result = done.value
            if len(steps) > MAX_DEPTH:
                raise self.fail(f"is nested deeper than the limit of {MAX_DEPTH:,} levels")
        assert isinstance(result, RObject)
        return result

    def item(self, flags: int | None = None) -> Step:
        flags = self.integer() if flags is None else flags
        kind = flags & 255
        self.count(1)
        if kind in _WITHOUT_CONTENT:
            return RObject()
        if kind == _REFERENCE:
            number = flags >> 8 or self.integer()
            if not 0 < number <= len(self.references):
                raise self.fail("is damaged")
            return self.references[number - 1]
        if kind in _LINKED:
            return (yield from self.linked(flags))
        if kind in (_SYMBOL, _ENVIRONMENT, *_NAMED_ELSEWHERE):
            return (yield from self.referred_to(kind))
        if kind == _COMPACT:
            return (yield from self.compact())
        found = RObject((yield from self.content_of(kind, flags)))
        if flags & _HAS_ATTRIBUTES:
            found.attributes = dict((yield self.item()).items())
        return found

    def content_of(self, kind: int, flags: int) -> Step:
        if kind in (_LOGICAL, _INTEGER, _REAL):
            dtype = np.dtype(self.order + ("f8" if kind == _REAL else "i4"))
            return np.frombuffer(self.take(self.length() * dtype.itemsize), dtype)
        if kind == _TEXT:
            return [self.text(flags)]
        if kind == _STRINGS:
            return self.texts(self.length())
        if kind in (_LIST, _EXPRESSION):
            elements = []
            for _ in range(self.length()):
                elements.append((yield self.item()))
            return elements
        if kind in (_COMPLEX, _RAW, _SPECIAL, _BUILTIN):
            self.take(self.length() * (16 if kind == _COMPLEX else 1))
        elif kind in (_POINTER, _WEAK_REFERENCE):
            self.references.append(RObject())
            for _ in range(2 if kind == _POINTER else 0):
                yield self.item()
        elif kind == _BYTE_CODE:
            self.integer()
            yield self.byte_code()
        elif kind != _S4:
            raise self.fail(f"is damaged, or holds an object of the unknown type {kind}")
        return None

    def text(self, flags: int) -> str:
        size = self.integer()
        if size == -1:
            return "NA"
        raw = bytes(self.take(size)[:10_000])
        try:
            return raw.decode("latin-1" if flags >> 12 & 4 else "utf-8")
        except UnicodeError:
            return raw.decode("cp1252", errors="replace")

    def texts(self, count: int) -> list[str]:
        return [self.text(self.integer()) for _ in range(self.count(count))]

    def linked(self, flags: int) -> Step:
        """A chain of cells, as a named list. Of a promise, only a value that R had already worked out is kept."""
        kind = flags & 255
        names, elements = [], []
        while flags & 255 in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                yield self.item()
            tag = (yield self.item()).children if flags & _HAS_TAG else []
            names.append(tag[0] if tag and isinstance(tag[0], str) else "")
            elements.append((yield self.item()))
            flags = self.integer()
        yield self.item(flags)
        if kind == _PAIRS:
            return RObject(elements, {"names": RObject(names)})
        return elements[0] if kind == _PROMISE else RObject()

    def referred_to(self, kind: int) -> Step:
        """What later parts of the file may point back to. An environment keeps its variables as a named list."""
        found = RObject()
        self.references.append(found)
        if kind == _SYMBOL:
            found.value = [self.text(self.integer())]
        elif kind == _ENVIRONMENT:
            self.integer()  # whether it is locked
            yield self.item()  # the enclosing environment
            frame, table = (yield self.item()), (yield self.item())
            yield self.item()  # its attributes
            chains = [frame, *(chain for _, chain in table.items())]
            variables = [pair for chain in chains if "environment" not in chain.attributes for pair in chain.items()]
            self.count(len(variables))
            found.value = [variable for _, variable in variables]
            found.attributes = {"names": RObject([name for name, _ in variables]), "environment": RObject()}
        else:
            self.integer()
            self.texts(self.integer())
        return found

    def compact(self) -> Step:
        """A vector that R keeps in a short form: a sequence, numbers yet to become text, or a wrapped vector."""
        about, state, attributes = (yield self.item()), (yield self.item()), (yield self.item())
        form = "".join(item.children[0] for _, item in about.items()[:1] if item.strings)
        inner = next((item for _, item in state.items()), RObject())
        value = None
        if form in ("compact_intseq", "compact_realseq") and len(state.numbers) == 3:
            count, start, step = state.numbers
            self.expanded_bytes += 8 * count if count >= 0 else np.inf
            if not self.expanded_bytes <= MAX_UNPACKED_BYTES:
                raise self.fail(f"is, unpacked, over the limit of {MAX_UNPACKED_BYTES / 1e6:.0f} MB")
            with np.errstate(all="ignore"):
                value = start + step * np.arange(int(count))
        elif form == "deferred_string":
            self.count(len(inner.numbers))
            value = RObject(inner.value).strings
        elif form.startswith("wrap_"):
            value = inner.value
        return RObject(value, dict(attributes.items()))

    def byte_code(self) -> Step:
        yield self.item()
        for _ in range(self.integer()):
            kind = self.integer()
            self.count(1)
            yield self.byte_code() if kind == _BYTE_CODE else self.code_cell(kind)

    def code_cell(self, kind: int) -> Step:
        """A constant of byte code. Calls among them are chains with a layout of their own."""
        while kind in _CODE_CELLS:
            self.count(1)
            if kind in (_REPEAT, _REPEATED):
                self.integer()
                if kind == _REPEAT:
                    return
                kind = self.integer()
            if kind in (_PAIRS_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES):
                yield self.item()
            yield self.item()  # the tag
            yield self.code_cell(self.integer())
            kind = self.integer()
        yield self.item()
