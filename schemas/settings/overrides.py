"""`--set KEY=VALUE`: changes to the network file, made on the command line."""

import tomllib
from typing import Any

import msgspec.inspect as kinds

from schemas.errors import UserError
from schemas.settings.shape import ROOT, kind_at, options, takes_list
from schemas.wording import shown


def apply_override(document: dict[str, Any], override: str) -> tuple[str, ...]:
    """Change `document` in place, and return the key. An empty value restores the default."""
    name, equals, text = (part.strip() for part in override.partition("="))
    key = tuple(step.strip() for step in name.split("."))
    if not equals or not all(key):
        raise UserError(f"--set {shown(override)}: write KEY=VALUE, such as filter.seed=2")
    table = document
    for step in key[:-1]:
        if not isinstance(table.get(step), dict):
            table[step] = {}
        table = table[step]
    kind = kind_at(ROOT, key)
    if text or kind is None:
        table[key[-1]] = _value(text, kind or kinds.AnyType())
    else:
        table.pop(key[-1], None)
    return key


def _value(text: str, kind: kinds.Type) -> object:
    """TOML, or else bare text. The setting's type tells `a,b` from "a,b", and 7 from "7"."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = text
    if isinstance(value, list | dict):
        return value
    scalars = [option for option in options(kind) if not takes_list(option)]
    if takes_list(kind) and (not scalars or (value == text and "," in text)):
        # A shell strips the quotes from ["a","b"].
        items = text.removeprefix("[").removesuffix("]").split(",")
        item_kind = kind_at(kind, [0]) or kinds.AnyType()
        return [_value(item.strip(), item_kind) for item in items if item.strip()]
    wants_text = all(isinstance(option, kinds.StrType) for option in scalars)
    return text if wants_text and not isinstance(value, str) else value
