"""The public interface of the code on the path, as tests/data/released/interface.json holds it."""

import inspect
from enum import EnumType
from typing import get_type_hints

from typer.main import get_command

import filtercore
from consumer.cli import build_app


def commands(command=None, name="fieldwatch"):
    """Each command's parameters, by its first flag or else by its position."""
    command = command or get_command(build_app())
    found = {name: {}}
    for place, each in enumerate(sorted(command.params, key=lambda p: p.opts[0][0] == "-")):
        kind = get_type_hints(command.callback)[each.name]
        found[name][each.opts[0] if each.opts[0][0] == "-" else f"argument {place + 1}"] = {
            "flags": [flag for flag in each.opts if flag[0] == "-"],
            "choices": [str(choice) for choice in kind] if isinstance(kind, EnumType) else [],
            "default": None if each.default is None else str(each.default),
            "variable": each.envvar,
            "required": each.required,
            "repeats": each.multiple or each.nargs == -1,
            "switch": getattr(each, "is_flag", False),
        }
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{name} {word}")
    return found


def signatures():
    """The parameters of each public class and of Filter's methods, as [name, kind, default]."""
    public = {name: getattr(filtercore, name) for name in filtercore.__all__}
    del public["ModelError"]  # An exception has no signature.
    for name in ("step", "run", "save", "load"):
        public[f"Filter.{name}"] = getattr(filtercore.Filter, name)
    return {
        name: [
            [each.name, each.kind.name, _default(each)]
            for each in inspect.signature(thing).parameters.values()
        ]
        for name, thing in public.items()
    }


def _default(parameter):
    if parameter.default is parameter.empty:
        return None
    # A default such as Prior() is described under its own class, which may gain fields.
    kind = type(parameter.default)
    return kind.__name__ if kind.__name__ in filtercore.__all__ else repr(parameter.default)
