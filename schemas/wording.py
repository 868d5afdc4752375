"""Users' text: how it is compared, and how messages quote it."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

_CONTROLS = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f-\x9f]")


def shown(value: object) -> str:
    """A user's value for a message: short, on one line, with control characters escaped."""
    if isinstance(value, dict | list):
        return "a map" if isinstance(value, dict) else "a list"
    if isinstance(value, str | bytes):
        return repr(value[:60]) + ("..." if len(value) > 60 else "")
    if isinstance(value, int) and abs(value) >= 10**30:
        return "a number of over 30 digits"
    if isinstance(value, int | float):
        return str(value).lower().removesuffix(".0")
    return "null" if value is None else f"a value of type {type(value).__name__}"


def listed(values: Iterable[object], limit: int = 12) -> str:
    """The first few of a user's values."""
    first = [shown(value) for value in islice(values, limit + 1)]
    return ", ".join(first[:limit]) + (", ..." if len(first) > limit else "")


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is probably a slip for."""
    folded = {name.casefold(): name for name in known}
    matches = get_close_matches(word.casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def tidied(text: str) -> str:
    """Text without padding, seen or unseen, and with its spaces and accents stored in one way."""
    bare = text.strip().strip("\0\u200b\ufeff").strip()
    return unicodedata.normalize("NFC", bare.replace("\xa0", " "))


def one_line(text: str) -> str:
    """A name that is safe in a sentence: no line breaks, colour codes or other controls."""
    return " ".join(_CONTROLS.sub(" ", text).split())


def counted(count: int, noun: str) -> str:
    """`1 site`, `1,200 sites`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
