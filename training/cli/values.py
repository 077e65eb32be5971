"""Numbers and lists as people type them. A comma separates entries wherever it can."""

import argparse
import re
import tomllib
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any

_WORDS = {"none": None, "true": True, "false": False}
_TYPOGRAPHY = str.maketrans("−–⁄“”‘’()", "--/\"\"''[]")
_SUFFIXES = {"%": -2, "k": 3, "K": 3, "M": 6}  # Powers of ten.
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_NUMBER = re.compile(
    rf"(?<![\w.])(?P<digits>{_DECIMAL})(?: */ *(?P<divisor>{_DECIMAL})| ?(?P<suffix>[%kKM]))?"
    r"(?![\w.])",
    re.ASCII,
)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3}){1,5}(?:\.\d+)?", re.ASCII)


def whole_number(text: str) -> int:
    """A flag's value, such as 1000, 1e3, 1,000 or 1k."""
    with suppress(ValueError):
        return int(text)
    text = _tidy(text)
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        raise argparse.ArgumentTypeError(
            f"{text!r} is ambiguous. If the point separates thousands, write "
            f"{text.replace('.', '')}."
        )
    number = _parse(text.replace(",", "") if _THOUSANDS.fullmatch(text) else text)
    if type(number) not in (int, float) or number % 1 != 0:
        raise argparse.ArgumentTypeError(
            f"{text!r:.60} is not a whole number. Write it like 20000, 2e4 or 20k."
        )
    return int(number)


def read(name: str, text: str, accepts: Callable[[Any], bool]) -> Any:
    """A TOML value; failing that a fraction, a percentage, a list without brackets, or a word.

    `accepts` says whether the keyword `name` can take a value, which settles what a comma means.
    """
    text = text.strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    tidy = _tidy(text)
    if _THOUSANDS.fullmatch(tidy):
        return _number_or_list(name, tidy, accepts)
    if re.search(r"\d,0\d\d(?!\d)", tidy):
        raise ValueError(
            f"{name}={text!r:.80} is ambiguous: a comma may separate entries or thousands. "
            "Write the list in brackets and its numbers without commas, like [500, 1500]."
        )
    value = _parse(text)
    if re.fullmatch(r"-?\d+,\d+", tidy) and not accepts(value):
        decimal = tidy.replace(",", ".")
        if accepts(float(decimal)):
            raise ValueError(
                f"{name}={text}: should be one number. For a decimal, write {decimal}."
            )
    return value


def _number_or_list(name: str, text: str, accepts: Callable[[Any], bool]) -> Any:
    """The meaning of text such as "1,500": two entries, 1500, or 1.5 with a decimal comma."""
    parts, joined = text.split(","), text.replace(",", "")
    number, entries = _parse(joined), _parse(f"[{text}]")
    if not any(part.startswith("0") for part in parts) and accepts(entries):
        return entries
    decimal = ".".join(parts)
    # Only a keyword that takes fractions can have been given a decimal comma.
    if (len(parts) == 2 and "." not in text) and any(
        accepts(value) or accepts([value]) for value in (number + 0.5, float(decimal) + 1e-4)
    ):
        raise ValueError(
            f"{name}={text} is ambiguous. Write {name}={joined} for one number, or "
            f"{name}={float(decimal):g} if the comma is a decimal point."
        )
    return number


def _tidy(text: str) -> str:
    """Undo what word processors do to spaces, minus signs and quotes."""
    text = "".join(" " if unicodedata.category(c) == "Zs" else c for c in text)
    return text.translate(_TYPOGRAPHY).strip()


def _parse(text: str) -> Any:
    spelled = _NUMBER.sub(_as_toml, _tidy(text))
    for attempt in (text, spelled, f"[{spelled}]") if text else ():
        with suppress(ValueError, RecursionError):
            if (table := tomllib.loads(f"value = {attempt}")).keys() == {"value"}:
                return table["value"]
    return text


def _as_toml(match: re.Match[str]) -> str:
    digits, divisor, suffix = match.groups()
    if divisor:
        return repr(float(digits) / float(divisor)) if float(divisor) else match[0]
    if digits.isdigit() and not suffix:
        return digits.lstrip("0") or "0"
    return repr(float(Decimal(digits).scaleb(_SUFFIXES.get(suffix, 0))))
