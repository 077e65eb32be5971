"""An agent's label, which also names a folder on any operating system."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from training.settings import ALGORITHMS

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]) *(\..*)?", re.I)
_JOINERS = "\u200c\u200d"  # Part of the spelling in Persian and in Indic scripts.


def _is_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN" or character in "_" + _JOINERS


def from_name(name: str) -> str:
    """The label of an agent that was given none."""
    marked = "".join(c if _is_letter(c) or c in ".+-" else "\0" for c in name)
    return re.sub("\0+", ".", marked)


def checked(label: object) -> str:
    """The label, with each accent composed so that one spelling gives one folder."""
    text = unicodedata.normalize("NFC", label) if isinstance(label, str) else ""
    fits = 0 < len(text) <= 100 and len(text.encode(errors="replace")) <= 255
    if not (fits and _is_letter(text[0]) and all(_is_letter(c) or c in " .+-" for c in text)):
        raise ValueError(
            f"label={label!r:.80} names a folder too. Use up to 100 letters, digits, spaces and "
            ". + - _, and begin with a letter or a digit."
        )
    if text in ALGORITHMS:
        raise ValueError(f"label={text!r} is one of our algorithms. Choose another.")
    return text


def require_portable(label: str, parents: Iterable[Path]) -> None:
    """Refuse a label that macOS or Windows would confuse, in folders that do not have it yet."""
    others = {path.name for parent in parents if parent.is_dir() for path in parent.iterdir()}
    if label in others:
        return
    for other in sorted({*others, *ALGORITHMS}):
        if unicodedata.normalize("NFC", other).casefold() == label.casefold():
            if unicodedata.normalize("NFC", other) == label:  # macOS may store accents apart.
                return
            raise ValueError(
                f"label={label!r} and {other!r} differ only in case, so on macOS and Windows they "
                "would share a folder. Choose another."
            )
    if _WINDOWS_DEVICES.fullmatch(label) or label[-1] in " .":
        raise ValueError(f"label={label!r} cannot name a folder on Windows. Choose another.")
