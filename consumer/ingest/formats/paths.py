"""Finding a field in a message, by a path such as `uplink.rx[0].time`."""

import re
from collections.abc import Callable, Sequence
from typing import Any

Finder = Callable[[dict[Any, Any]], Any]
"""Gives a message's field, or None."""


def finder(paths: Sequence[str]) -> Finder:
    """Finds the first of `paths` that is neither absent, null nor empty text."""
    finders = [_finder(path) for path in paths]
    if len(finders) == 1:
        return finders[0]

    def first(message: dict[Any, Any]) -> Any:
        for find in finders:
            if (found := find(message)) is not None and found != "":
                return found
        return None

    return first


def steps_of(path: str) -> list[str]:
    """The keys and list positions along a path."""
    return re.sub(r"\[(\d+)\]", r".\1", path.removeprefix("$.")).split(".")


def _finder(path: str) -> Finder:
    steps = steps_of(path)
    if len(steps) == 1:
        (key,) = steps
        return lambda message: message.get(key)

    def find(message: dict[Any, Any]) -> Any:
        node: Any = message
        try:
            for step in steps:
                node = node[step]
        except (KeyError, TypeError):
            return _search(message, steps)
        return node

    return find


def _search(node: Any, steps: list[str]) -> Any:
    """The slow way, which allows for lists and for dots within a key, as in `fields.pm2.5`."""
    if not steps:
        return node
    if isinstance(node, list) and steps[0].isdecimal() and int(steps[0]) < len(node):
        return _search(node[int(steps[0])], steps[1:])
    if isinstance(node, dict):
        for taken in range(1, len(steps) + 1):
            key = ".".join(steps[:taken])
            if key in node and (found := _search(node[key], steps[taken:])) is not None:
                return found
    return None
