"""Lengths of time as people write them: `500ms`, `10s`, `15m`, `1h`, `1d`, `1w`, `1mo`."""

import re

MONTH = 365.2425 * 86400 / 12
"""The mean month, in seconds. As a period, a month follows the calendar."""

_SECONDS = {"ms": 0.001, "s": 1.0, "m": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0, "mo": MONTH}
_DURATION = re.compile(r"\s*(\d{1,9}(?:\.\d+)?)\s*(ms|s|m|h|d|w|mo)\s*")


def seconds(text: str, name: str = "", error: type[Exception] = ValueError) -> float:
    """The length of `text` in seconds. Raises `error`, which starts with the setting's `name`."""
    match = _DURATION.fullmatch(text)
    if match is None:
        fix = 'write a number and a unit (ms, s, m, h, d, w or mo), such as "15m"'
        raise error(f"{name and f'{name}: '}{text!r} is not a duration; {fix}")
    return float(match[1]) * _SECONDS[match[2]]


def months(text: str) -> int:
    """The number in a duration of whole months, and 0 for any other."""
    match = _DURATION.fullmatch(text)
    return int(match[1]) if match and match[2] == "mo" and match[1].isdecimal() else 0
