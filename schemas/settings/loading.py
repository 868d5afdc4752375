"""From the text of a network file to Settings, or to one message that says what to fix."""

import math
import re
import tomllib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import msgspec

from schemas.errors import UserError
from schemas.settings import Settings
from schemas.settings.overrides import apply_override
from schemas.settings.shape import ROOT, Key, all_keys, children, describe, kind_at
from schemas.wording import listed, nearest, shown

_BEFORE_VALUE = re.compile(r"""(?m)^[^"'\n]+""")
_PATH_SETTING = re.compile(r'(?m)^[ \t]*(?:sites|(?:maps\.)?targets)[ \t]*=[ \t]*"[^"\n]*')
_LONE_BACKSLASH = re.compile(r"(?<!\\)\\(?!\\|u[0-9a-fA-F]{4})")
_CONNECTIONS = {"kafka", "redis", "bootstrap_servers", "brokers", "listen"}


def parse_settings(
    text: str, source: str, overrides: Sequence[str], check: Callable[[Settings], object]
) -> Settings:
    """The settings in `text`, with `overrides` applied. `source` names the file in messages.

    `check` looks up names that this package cannot know, and raises ValueError as a Section does.
    """
    text = _as_meant(text)
    document = _parse_toml(text, source)
    overridden = [apply_override(document, override) for override in overrides]
    try:
        key = next(_not_finite(document, ()), None)
        if key is None:
            check(settings := msgspec.convert(document, Settings))
            return settings
        problem = f"{_dotted(key)} must be a finite number"
    except (msgspec.ValidationError, ValueError) as error:
        key, problem = _explain(str(error), document)
    if key and any(all(a == b for a, b in zip(key, each, strict=False)) for each in overridden):
        raise UserError(f"{source}, with --set: {problem}")
    line = _line_of(text, key)
    raise UserError(f"{source}, line {line}: {problem}" if line else f"{source}: {problem}")


def _as_meant(text: str) -> str:
    """Fix no-break spaces copied from a web page, and Windows paths in double quotes."""
    text = _BEFORE_VALUE.sub(lambda match: match[0].replace("\xa0", " "), text)
    # In "data\new.csv" TOML sees a line feed, which no one wants in a path.
    return _PATH_SETTING.sub(lambda match: _LONE_BACKSLASH.sub("/", match[0]), text)


def _parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r" \(at line (\d+), column \d+\)", str(error))
        if place is None:
            raise UserError(f"{source}: not valid TOML: {error}") from None
        line = text.split("\n")[int(place[1]) - 1].strip()
        if "\\" in line:
            fix = "write a path with forward slashes, or in 'single quotes'"
        elif re.search("[\u2018\u2019\u201c\u201d]", line):
            fix = 'replace the curly quotes with "straight" ones'
        else:
            fix = 'write each key once, as key = value, with text in "quotes"'
        cause = str(error)[: place.start()].lower()
        raise UserError(
            f"{source}, line {place[1]}: {shown(line)} is not valid TOML ({cause}); {fix}"
        ) from None


def _not_finite(value: object, key: Key) -> Iterator[Key]:
    if isinstance(value, float) and not math.isfinite(value):
        yield key
    elif isinstance(value, dict | list) and len(key) < 8:
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _not_finite(item, (*key, step))


def _explain(error: str, document: dict[str, Any]) -> tuple[Key, str]:
    """The key that msgspec's message is about, and the problem in the file's own terms."""
    message, _, path = error.partition(" - at `$")
    steps = re.findall(r"\.(\w+)|\[(\d+)\]", path.partition("[...]")[0])
    key: Key = [name or int(index) for name, index in steps]
    if found := re.fullmatch(r"Object contains unknown field `(.*)`", message, re.DOTALL):
        return [*key, found[1]], _unknown(key, found[1])
    if found := re.fullmatch(r"Object missing required field `(.*)`", message):
        name = found[1]
        wanted = kind_at(ROOT, [*key, name])
        examples = {"name": 'name = "my-network"', "sites": 'sites = "sites.csv"'}
        fix = f"{examples[name]} at the top" if not key else wanted and describe(wanted)
        return key, f"{_dotted([*key, name])} is missing; add {fix}"
    if not message.startswith(("Expected ", "Invalid ", "Number ")):
        # A section's own check, which starts with the key that it is about.
        if found := re.match(r"([\w.]+): ", message):
            return [*key, *found[1].split(".")], _dotted([*key, message])
        return key, f"{_dotted(key)}: {message}" if key else message
    while (kind := kind_at(ROOT, key)) is None:
        key = key[:-1]
    value: Any = document
    for step in key:
        value = value[step]
    wanted_text = describe(kind)
    if key == ["name"]:
        wanted_text = "up to 200 letters, digits, '.', '_' and '-', as it names Kafka topics"
    if "[...]" in path:
        return key, f"{_dotted(key)} has a wrong entry: {message.replace('`', '').lower()}"
    return key, f"{_dotted(key)} is {shown(value)}, but must be {wanted_text}"


def _unknown(table: Key, name: str) -> str:
    problem = f"unknown key {shown(_dotted([*table, name]))}"
    if name in _CONNECTIONS:
        return f"{problem}; connections are set by flags, FIELDWATCH_KAFKA and FIELDWATCH_REDIS"
    siblings = children(kind_at(ROOT, table) or ROOT)
    elsewhere = [key for key in all_keys(ROOT) if key.rpartition(".")[2] == name.lower()]
    close = nearest(name, siblings)
    if close and (not elsewhere or close == name.lower()):
        return f"{problem}; did you mean {_dotted([*table, close])}?"
    if elsewhere:
        top = "" if "." in elsewhere[0] else ", above the first [table]"
        return f"{problem}; did you mean {' or '.join(elsewhere)}{top}?"
    return f"{problem}; the keys here are {listed(siblings, 40)}"


def _dotted(key: Key) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in key)[1:]


def _line_of(text: str, key: Key) -> int | None:
    """The line that sets `key`, or else the closest table around it. tomllib keeps no lines."""
    wanted = [step for step in key if isinstance(step, str)]
    table: list[str] = []
    best, depth = None, 0
    for number, line in enumerate(text.split("\n"), 1):
        found = re.match(r"""\s*(?:\[+([^]]+)\]|([\w."' -]+)=)""", line)
        if found is None:
            continue
        steps = [step.strip("\"' ") for step in (found[1] or found[2]).split(".")]
        if found[1]:
            table, steps = steps, []
        here = table + steps
        shared = min(len(here), len(wanted))
        if shared > depth and here[:shared] == wanted[:shared]:
            best, depth = number, shared
    return best
