"""From a Protobuf schema, as a registry or protoc gives it, to descriptors of its messages."""

import re
from base64 import b64decode
from collections.abc import Iterable, Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

from google.protobuf.descriptor_pb2 import FieldDescriptorProto as Field
from google.protobuf.descriptor_pb2 import FileDescriptorProto as File
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from consumer.extras import imported
from consumer.ingest.formats.framed import SchemaError
from schemas.catalogue import RegisteredSchema
from schemas.errors import UserError
from schemas.limits import SCHEMA_FIELDS
from schemas.messages.reading import Reason
from schemas.wording import listed, shown

_COMPILE = "protoc --include_imports --descriptor_set_out=FILE"
_GOOGLE = re.compile(r"google/(protobuf|type)/([a-z_]+)\.proto")
_DECIMAL_FIELDS = {
    "value": Field.TYPE_BYTES,
    "precision": Field.TYPE_UINT32,
    "scale": Field.TYPE_INT32,
}
Types = dict[tuple[int, ...], Any]
"""A file's message types, each by its position and those of the types around it."""


def registered_types(schema: RegisteredSchema) -> Types:
    """Raises SchemaError."""
    files = []
    for name, text in (*schema.references, ("the registered schema", schema.text)):
        try:
            files.append(File.FromString(b64decode(text, validate=True)))
            files[-1].name = name
        except (ValueError, DecodeError):
            raise SchemaError(
                "did not come from the registry as a descriptor, and .proto text is not read; "
                f"run {_COMPILE}, and name that file in input.schema"
            ) from None
    return _types(_pool(files), files[-1])


def local_type(content: bytes, name: str | None) -> Any:
    """The message type `name` in a descriptor set, or its only one. Raises SchemaError."""
    try:
        files = list(FileDescriptorSet.FromString(content).file)
    except DecodeError:
        files = []
    if not files:
        raise SchemaError(f"is not a descriptor set; make one with {_COMPILE}")
    pool = _pool(files)
    if name is None:
        found = [each for at, each in _types(pool, files[-1]).items() if len(at) == 1]
        fitting = found
    else:
        found = [each for file in reversed(files) for each in _types(pool, file).values()]
        fitting = [each for each in found if name in (each.full_name, each.name)]
    if len(fitting) != 1:
        names = listed((each.full_name for each in fitting or found), 6) or "none"
        raise SchemaError(f"has the messages {names}; name one in input.message")
    return fitting[0]


def _pool(files: Sequence[File]) -> Any:
    fields = sum(1 + len(each.field) for f in files for _, _, each in _messages(f.message_type))
    if fields > SCHEMA_FIELDS:
        raise SchemaError(f"has over {SCHEMA_FIELDS:,} fields and types", Reason.TOO_LARGE)
    by_name, pending = {file.name: file for file in files}, list(files)
    for file in pending:
        for name in file.dependency:
            if name not in by_name:
                by_name[name] = _well_known(name)
                pending.append(by_name[name])
    pool = DescriptorPool()
    try:
        order = TopologicalSorter({name: file.dependency for name, file in by_name.items()})
        for name in order.static_order():
            pool.AddSerializedFile(by_name[name].SerializeToString())
    except CycleError:
        raise SchemaError("has files that import each other") from None
    except (TypeError, ValueError) as error:
        raise SchemaError(f"is not valid Protobuf: {shown(str(error)[-60:])}") from None
    return pool


def _well_known(name: str) -> File:
    """One of the files that serializers take for granted, and do not register."""
    if name == "confluent/meta.proto":
        return File(name=name)  # It only adds options, which nothing here reads.
    if name in ("confluent/type/decimal.proto", "confluent/types/decimal.proto"):
        file = File(name=name, package="confluent.type", syntax="proto3")
        decimal = file.message_type.add(name="Decimal")
        for number, (field, kind) in enumerate(_DECIMAL_FIELDS.items(), 1):
            decimal.field.add(name=field, number=number, type=kind, label=Field.LABEL_OPTIONAL)
        return file
    try:
        if match := type(name) is str and _GOOGLE.fullmatch(name):
            module = imported(f"google.{match[1]}.{match[2]}_pb2", "protobuf", "it")
            return File.FromString(module.DESCRIPTOR.serialized_pb)
    except UserError:
        pass
    raise SchemaError(f"imports {shown(name)}, which did not come with it")


def _types(pool: Any, file: File) -> Types:
    messages = _messages(file.message_type, f"{file.package}." if file.package else "")
    try:
        return {indexes: pool.FindMessageTypeByName(name) for indexes, name, _ in messages}
    except KeyError:
        raise SchemaError("has two files of one name") from None


def _messages(
    messages: Iterable[Any], prefix: str = "", around: tuple[int, ...] = ()
) -> Iterator[tuple[tuple[int, ...], str, Any]]:
    """The indexes, full name and definition of each message type, at any depth."""
    for index, message in enumerate(messages):
        indexes, name = (*around, index), f"{prefix}{message.name}"
        yield indexes, name, message
        yield from _messages(message.nested_type, f"{name}.", indexes)
