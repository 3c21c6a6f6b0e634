"""Text that prints anywhere. Redirected output on Windows has no Greek letters, nor most of the world's alphabets."""

import codecs
import sys
import unicodedata

SPELLED_OUT = "otolith-spelled-out"
"""The name of an encoding's error handler, which writes a character that it lacks in plain letters."""
_SIGNS = {"−": "-", "–": "-", "—": "-", "≤": "<=", "≥": ">=", "×": "x", "±": "+/-", "²": "^2", "³": "^3"}


def printable(text: str) -> str:
    """The text as standard output can take it, which is usually unchanged."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELLED_OUT).decode(encoding)


def _plain(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and " LETTER " in name:
        letter = name.partition(" LETTER ")[2].split(" WITH ")[0].split()[-1].replace("LAMDA", "LAMBDA")
        return letter.lower() if character.islower() else letter.capitalize()
    without_accent = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return _SIGNS.get(character) or (without_accent or character.encode("ascii", "backslashreplace")).decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


codecs.register_error(SPELLED_OUT, _spell_out)
