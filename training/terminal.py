"""Sharing a terminal: text that it can show whatever its encoding, and the command line."""

import codecs
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_PLAIN = dict(zip("–—−×·•“”‘’", "---x**\"\"''", strict=True))
_PLAIN |= {"±": "+-", "≤": "<=", "≥": ">=", "→": "->", "√": "sqrt", "²": "^2"}


def printable(text: object) -> str:
    """A label or a path may hold an escape sequence, which a terminal would obey."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def _spelled(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        word = name.split()[-1]
        return word.title() if "CAPITAL" in name else word.lower()
    if name.startswith("BOX DRAWINGS"):
        return "-"
    if unicodedata.combining(character):
        return "_" if "LOW LINE" in name else ""
    parts = unicodedata.normalize("NFKD", character)
    bare = "".join(_PLAIN.get(part, part) for part in parts).encode("ascii", "ignore").decode()
    return _PLAIN.get(character) or bare or ascii(character)[1:-1]


def _spell_out(error: Any) -> tuple[str, int]:
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def tolerate_any_encoding() -> None:
    """Have standard output spell out what its encoding lacks, as a Windows code page does much."""
    codecs.register_error("capenvs", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="capenvs")


@contextmanager
def no_arguments() -> Iterator[None]:
    """Hide our command line from a module that parses its own when it is imported."""
    words, sys.argv = sys.argv, sys.argv[:1]
    try:
        yield
    finally:
        sys.argv = words
