"""Rewrites an Avro schema so that fastavro can safely be given any bytes with it.

fastavro trusts its input. A list of 2^60 nulls takes ten bytes, and a record that contains itself
can overflow the C stack. So every named type is written out in full, and a part that would pass a
limit becomes a trap, which refuses only a message that reaches it. Logical types get our own
conversions, since fastavro's would refuse a whole message for one odd field.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, NoReturn
from uuid import UUID

from consumer.ingest.formats import logical
from consumer.ingest.formats.framed import SchemaError
from consumer.ingest.refusal import Refusal
from schemas.limits import EXPANSION, NESTING, SCHEMA_FIELDS, SELF_NESTING
from schemas.messages.reading import Reason
from schemas.wording import shown

CONVERTED = "fieldwatch"
"""The logical type of a part whose `convert` is applied to each of its values."""
_FEWEST_BYTES = {"null": 0, "float": 4, "double": 8}
_FEWEST_BYTES |= dict.fromkeys(("boolean", "int", "long", "bytes", "string"), 1)
_NAMED = ("record", "error", "enum", "fixed")
_TICKS = {"millis": 10**3, "micros": 10**6, "nanos": 10**9}
_CONVERSIONS: dict[tuple[str, str], Callable[[Any], Any]] = {
    **{("long", f"timestamp-{u}"): partial(logical.instant, n) for u, n in _TICKS.items()},
    **{("long", f"local-timestamp-{u}"): partial(logical.local_time, n) for u, n in _TICKS.items()},
    **{("int", name): logical.day for name in ("date", *logical.CONNECT_DATES)},
    ("fixed", "uuid"): lambda data: str(UUID(bytes=data)) if len(data) == 16 else data,
}


class Tamed(NamedTuple):
    """A schema for fastavro, and the most maps and lists that a byte can stand for under it."""

    tree: Any
    containers_per_byte: float


class _Part(NamedTuple):
    """A type, with the maps and lists that a value always has and the bytes it always takes."""

    tree: Any
    containers: int
    size: float


def tamed(text: str, references: Sequence[str]) -> Tamed:
    """From a schema's JSON, and that of the schemas it refers to. Raises SchemaError."""
    try:
        *others, schema = map(json.loads, (*references, text))
        tamer = _Tamer(dict(pair for each in (*others, schema) for pair in _named(each, "")))
        whole = tamer.part(schema, "", ())
    except json.JSONDecodeError as error:
        raise SchemaError(f"is not JSON, as an Avro schema is: {error}") from None
    except RecursionError:
        raise SchemaError(f"is nested over {NESTING} deep", Reason.TOO_LARGE) from None
    except (LookupError, TypeError, ValueError, AttributeError):
        raise SchemaError("is JSON, but not an Avro schema") from None
    if whole.containers > EXPANSION * (whole.size + 1):
        raise SchemaError(f"makes over {EXPANSION} values from a byte", Reason.TOO_LARGE)
    return Tamed(whole.tree, tamer.containers_per_byte)


def converted(data: Any, schema: Any, _: Any = None) -> Any:
    """What fastavro calls for the logical type CONVERTED."""
    return schema["convert"](data)


class _Tamer:
    def __init__(self, named: dict[str, Any]) -> None:
        self._named, self._parts = named, 0
        self.containers_per_byte = 0.0

    def part(self, schema: Any, namespace: str, within: tuple[str, ...]) -> _Part:
        """`within` has the name of each record around it, and "" for each list or map."""
        self._parts += 1
        if self._parts > SCHEMA_FIELDS:
            raise SchemaError(f"has over {SCHEMA_FIELDS:,} fields and types", Reason.TOO_LARGE)
        if type(schema) is list:
            # The byte that chooses a branch is shared between the union and that branch.
            branches = [self.part(each, namespace, within) for each in schema]
            if any(type(each.tree) is list for each in branches):
                raise ValueError
            return _Part([self._repeatable(each, 0.5) for each in branches], 0, 0.5)
        schema = schema if type(schema) is dict else {"type": schema}
        kind = schema["type"]
        if type(kind) in (dict, list):
            return self.part(kind, namespace, within)
        if kind in _FEWEST_BYTES:
            return _Part(_primitive(schema), int(kind == "null"), _FEWEST_BYTES[kind])
        if len(within) >= NESTING:
            return _Part(_trap(f"the value is nested over {NESTING} deep"), 0, 1)
        if kind in ("array", "map"):
            key = "items" if kind == "array" else "values"
            item = self.part(schema[key], namespace, (*within, ""))
            return _Part({"type": kind, key: self._repeatable(item, kind == "map")}, 1, 1)
        if kind in _NAMED:
            return self._definition(schema, _full_name(schema, namespace), within)
        for name in (f"{namespace}.{kind}", kind.removeprefix(".")):
            if name in self._named:
                return self._definition(self._named[name], name, within)
        raise SchemaError(f"uses the type {shown(kind)}, which it neither defines nor refers to")

    def _definition(self, schema: Any, name: str, within: tuple[str, ...]) -> _Part:
        tree = {"type": schema["type"], "name": f"part{self._parts}"}
        if schema["type"] == "fixed":
            if type(size := schema["size"]) is not int or not 0 <= size < 2**31:
                raise ValueError
            return _Part(tree | {"size": size} | _conversion(schema), int(not size), size)
        if schema["type"] == "enum":
            # An int is read alike, and spares a copy of the symbols at each use.
            symbol = partial(_symbol, schema["symbols"])
            return _Part({"type": "int", "logicalType": CONVERTED, "convert": symbol}, 0, 1)
        if within.count(name) > SELF_NESTING:
            return _Part(_trap(f"a record lies within its own type over {SELF_NESTING} deep"), 0, 1)
        namespace, within = name.rpartition(".")[0], (*within, name)
        parts = [self.part(field["type"], namespace, within) for field in schema["fields"]]
        fields = [
            {"name": str(field["name"]), "type": part.tree}
            for field, part in zip(schema["fields"], parts, strict=True)
        ]
        containers, size = sum(p.containers for p in parts), sum(p.size for p in parts)
        return _Part(tree | {"type": "record", "fields": fields}, containers + 1, size)

    def _repeatable(self, part: _Part, more_bytes: float) -> Any:
        """The tree of a part that a message may hold any number of times."""
        if part.tree == "null" and more_bytes:
            return part.tree
        size = part.size + more_bytes
        if part.containers > EXPANSION * size:
            return _trap(f"the value would expand to over {EXPANSION} values for a byte")
        self.containers_per_byte = max(self.containers_per_byte, part.containers / size)
        return part.tree


def _named(schema: Any, namespace: str) -> Iterator[tuple[str, Any]]:
    """The full name and definition of each named type in a schema."""
    inner = schema if type(schema) is list else []
    if type(schema) is dict:
        inner = [schema.get(key) for key in ("type", "items", "values")]
        if schema["type"] in _NAMED:
            name = _full_name(schema, namespace)
            yield name, schema
            namespace = name.rpartition(".")[0]
            inner = [field["type"] for field in schema.get("fields", ())]
    for each in inner:
        yield from _named(each, namespace)


def _full_name(schema: Any, namespace: str) -> str:
    name, namespace = schema["name"], schema.get("namespace", namespace)
    return f"{namespace}.{name}" if namespace and "." not in name else name.removeprefix(".")


def _primitive(schema: Any) -> Any:
    conversion = _conversion(schema)
    return {"type": schema["type"]} | conversion if conversion else schema["type"]


def _conversion(schema: Any) -> dict[str, Any]:
    kind, name = schema["type"], schema.get("logicalType") or schema.get("connect.name")
    convert = logical.single if kind == "float" else _CONVERSIONS.get((kind, str(name)))
    if name == "decimal" and kind in ("bytes", "fixed"):
        convert = partial(logical.decimal, schema.get("scale", 0))
    return {"logicalType": CONVERTED, "convert": convert} if convert else {}


def _symbol(symbols: Any, index: int) -> str:
    if index < 0 or type(symbols) is not list or type(symbol := symbols[index]) is not str:
        raise IndexError
    return symbol


def _trap(detail: str) -> Any:
    def refuse(_: None) -> NoReturn:
        raise Refusal(Reason.TOO_LARGE, detail)

    return {"type": "null", "logicalType": CONVERTED, "convert": refuse}
