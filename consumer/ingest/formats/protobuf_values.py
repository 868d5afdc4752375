"""From a Protobuf message's bytes to what JSON would have held.

Protobuf leaves a zero off the wire, so a plain field that is absent is 0 or empty, and not missing.
One that can tell (`optional`, a `oneof`, a message, any in proto2) is null, or its stated default.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.unknown_fields import UnknownFieldSet

from consumer.ingest.formats import logical
from consumer.ingest.formats.framed import Reader, longest_message, too_long
from consumer.ingest.refusal import Refusal
from schemas.limits import EXPANSION, NESTING
from schemas.messages.reading import Reason

Convert = Callable[[Any], Any]
_WRAPPERS = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
# What each well-known type stands for, given its fields.
_WELL_KNOWN: dict[str, Convert] = {
    **{f"google.protobuf.{kind}Value": lambda f: f["value"] for kind in _WRAPPERS},
    "google.protobuf.Duration": lambda f: f"{f['seconds'] + f['nanos'] / 1e9:.9f}s",
    "google.protobuf.Struct": lambda f: f["fields"],
    "google.protobuf.ListValue": lambda f: f["values"],
    "google.protobuf.Value": lambda f: next(
        (each for name, each in f.items() if each is not None and name != "null_value"), None
    ),
    "google.type.Date": lambda f: f"{f['year']:04}-{f['month']:02}-{f['day']:02}",
    "google.type.Decimal": lambda f: f["value"],
    "confluent.type.Decimal": lambda f: logical.decimal(f["scale"], f["value"] or b"\0"),
}
_TIMESTAMP_FIELDS = {
    ("seconds", FieldDescriptor.TYPE_INT64, False),
    ("nanos", FieldDescriptor.TYPE_INT32, False),
}
_FIELDS_IN_CONTAINER = 8
"""A message with many fields takes the memory of several small maps."""


class Readers:
    """Compiles the message types of one schema, each when it is first met."""

    def __init__(self) -> None:
        self._converters: dict[Any, Convert] = {}

    def of(self, descriptor: Any, which: str) -> Reader:
        """`which` names the schema in a rejection."""
        density = _containers_per_byte(descriptor)
        longest = longest_message(density)
        parse, convert = GetMessageClass(descriptor).FromString, self._converter(descriptor)

        def read(message: bytes) -> Any:
            if density > EXPANSION:
                detail = f"the value could expand to over {EXPANSION} values for a byte"
                raise Refusal(Reason.TOO_LARGE, detail)
            if len(message) > longest:
                raise too_long(longest)
            try:
                return convert(parse(message))
            except (DecodeError, LookupError, TypeError, ValueError) as error:
                if "depth" in str(error).lower():
                    detail = f"the value is nested over {NESTING} deep"
                    raise Refusal(Reason.TOO_LARGE, detail) from None
                raise Refusal(Reason.UNDECODABLE, f"the value is not Protobuf of {which}") from None

        return read

    def _converter(self, descriptor: Any) -> Convert:
        if descriptor in self._converters:
            return self._converters[descriptor]
        absent = {field.name: _absent(field) for field in descriptor.fields}
        steps = {field: (field.name, self._of_field(field)) for field in descriptor.fields}
        declared = {field.number for field in descriptor.fields if not field.enum_type}
        meaning = _WELL_KNOWN.get(descriptor.full_name)

        def convert(message: Any) -> Any:
            fields = absent.copy()
            for field, value in message.ListFields():
                if step := steps.get(field):
                    fields[step[0]] = step[1](value) if step[1] else value
            # A field that was sent as another type is set aside, and would pass for a zero.
            unknown: Any = UnknownFieldSet(message)
            if len(unknown) and any(each.field_number in declared for each in unknown):
                raise ValueError
            return meaning(fields) if meaning else fields

        self._converters[descriptor] = convert
        return convert

    def _of_field(self, field: Any) -> Convert | None:
        inner = field.message_type
        if inner and inner.GetOptions().map_entry and _is_repeated(field):
            each = self._of_value(inner.fields[-1]) or (lambda value: value)
            return lambda entries: {str(k): each(entries[k]) for k in sorted(entries)}
        one = self._of_value(field)
        if not _is_repeated(field):
            return one
        return (lambda values: list(map(one, values))) if one else list

    def _of_value(self, field: Any) -> Convert | None:
        if inner := field.message_type:
            if _is_timestamp(inner):
                return lambda time: logical.instant(10**9, time.seconds * 10**9 + time.nanos)
            # Looked up late, since a type may contain itself.
            return lambda message: self._converter(inner)(message)
        if field.enum_type:
            return partial(_symbol, field.enum_type.values_by_number)
        return logical.single if field.type == FieldDescriptor.TYPE_FLOAT else None


def _absent(field: Any) -> Any:
    if _is_repeated(field):
        return []  # Shared between messages, which nothing changes in place.
    if field.message_type or (field.has_presence and not field.has_default_value):
        return None
    if field.enum_type:
        return _symbol(field.enum_type.values_by_number, field.default_value)
    return field.default_value


def _symbol(symbols: Any, number: int) -> Any:
    return symbols[number].name if number in symbols else number


def _is_timestamp(descriptor: Any) -> bool:
    """The name is not enough, since a schema may define anything under it."""
    found = {(field.name, field.type, _is_repeated(field)) for field in descriptor.fields}
    return descriptor.full_name == "google.protobuf.Timestamp" and found == _TIMESTAMP_FIELDS


def _is_repeated(field: Any) -> bool:
    # Later releases of protobuf have only the first, and earlier ones only the second.
    return bool(field.is_repeated if hasattr(field, "is_repeated") else field.label == 3)


def _containers_per_byte(root: Any) -> float:
    """Any message within a message takes two bytes, however many fields its type has."""
    widest, met, pending = 0.0, {root: False}, [root]
    while pending:
        outer = pending.pop()
        for field in outer.fields:
            if (inner := field.message_type) and not met.get(inner):
                met[inner] = many = met[outer] or inner in met or _is_repeated(field)
                widest = max(widest, many * (1 + len(inner.fields) / _FIELDS_IN_CONTAINER))
                pending.append(inner)
    return widest / 2
