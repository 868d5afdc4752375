"""Writing TOML with a comment above each key, which the standard library cannot."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any


def render(document: Mapping[str, Any], comments: Mapping[str, str]) -> str:
    """`comments` go by dotted key."""
    return "\n".join(_table(document, comments, ())) + "\n"


def _table(
    table: Mapping[str, Any], comments: Mapping[str, str], path: tuple[str, ...]
) -> Iterator[str]:
    keys = [key for key, value in table.items() if not isinstance(value, dict)]
    if path and keys:
        yield f"\n[{'.'.join(map(_key, path))}]"
    for key in keys:
        if comment := comments.get(".".join((*path, key))):
            yield f"# {comment}"
        yield f"{_key(key)} = {_value(table[key])}"
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _table(value, comments, (*path, key))


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)
