"""Avro. A message is read with the schema that wrote it, so fields may come and go."""

from io import BytesIO
from json import detect_encoding
from typing import Any

from consumer.ingest.formats.avro_schema import CONVERTED, Tamed, converted, tamed
from consumer.ingest.formats.framed import FramedFormat, Reader, longest_message, too_long
from consumer.ingest.refusal import Refusal
from schemas.catalogue import RegisteredSchema
from schemas.messages.reading import Reason
from schemas.network import Network

_MALFORMED = (EOFError, LookupError, ValueError, OverflowError)


class Avro(FramedFormat):
    """Gives a record's fields by name. A union is the value that it holds."""

    kind, library = "AVRO", "fastavro"

    def compile(self, schema: RegisteredSchema) -> Reader:
        references = [text for _, text in schema.references]
        return _reader(tamed(schema.text, references), "the schema that it names")

    def compile_file(self, content: bytes, network: Network) -> Reader:
        other = "input.schema; check that and input.framed"
        return _reader(tamed(content.decode(detect_encoding(content), "replace"), []), other)


def _reader(schema: Tamed, which: str) -> Reader:
    from fastavro import parse_schema, schemaless_reader
    from fastavro.read import LOGICAL_READERS

    for kind in ("null", "int", "long", "float", "bytes", "fixed"):
        LOGICAL_READERS[f"{kind}-{CONVERTED}"] = converted
    # fastavro would parse any other kind of schema anew for each message.
    is_record = type(schema.tree) is dict and schema.tree["type"] == "record"
    wrapped = {"type": "record", "name": "whole", "fields": [{"name": "it", "type": schema.tree}]}
    parsed = parse_schema(schema.tree if is_record else wrapped)
    longest = longest_message(schema.containers_per_byte)

    def read(message: bytes) -> Any:
        if len(message) > longest:
            raise too_long(longest)
        stream = BytesIO(message)
        try:
            found: Any = schemaless_reader(stream, parsed, None, handle_unicode_errors="replace")
            # Avro has no tags, so bytes left over are the only sign of a wrong schema.
            if stream.tell() == len(message):
                return found if is_record else found["it"]
        except _MALFORMED:
            pass
        raise Refusal(Reason.UNDECODABLE, f"the value is not Avro of {which}")

    return read
