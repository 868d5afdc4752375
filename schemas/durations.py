"""Lengths of time as people write them: `500ms`, `10s`, `15m`, `1h`, `1d`, `1w`."""

import re

_SECONDS = {"ms": 0.001, "s": 1.0, "m": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0}
_DURATION = re.compile(r"\s*(\d{1,9}(?:\.\d+)?)\s*(ms|s|m|h|d|w)\s*")


def seconds(text: str, name: str = "", error: type[Exception] = ValueError) -> float:
    """The length of `text` in seconds. Raises `error`, which starts with the setting's `name`."""
    match = _DURATION.fullmatch(text)
    if match is None:
        fix = 'write a number and a unit (ms, s, m, h, d or w), such as "15m"'
        raise error(f"{name and f'{name}: '}{text!r} is not a duration; {fix}")
    return float(match[1]) * _SECONDS[match[2]]
