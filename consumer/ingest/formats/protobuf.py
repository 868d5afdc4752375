"""Protobuf. After the frame comes a list of indexes, which picks a message type from the schema."""

from functools import lru_cache
from typing import Any

from consumer.ingest.formats.framed import FramedFormat, Reader
from consumer.ingest.refusal import Refusal
from schemas.catalogue import RegisteredSchema
from schemas.limits import NESTING
from schemas.messages.reading import Reason
from schemas.network import Network

_FIRST = (0,)


class Protobuf(FramedFormat):
    """Gives a message's fields by their names in the .proto file."""

    own_settings = ("schema", "message")
    kind, library = "PROTOBUF", "google.protobuf"

    def compile(self, schema: RegisteredSchema) -> Reader:
        from consumer.ingest.formats.protobuf_schema import registered_types
        from consumer.ingest.formats.protobuf_values import Readers

        types, readers = registered_types(schema), Readers()

        @lru_cache(maxsize=100)
        def reader_at(indexes: tuple[int, ...]) -> Reader:
            if indexes not in types:
                raise Refusal(Reason.UNDECODABLE, "the value picks a message that its schema lacks")
            return readers.of(types[indexes], "the schema that it names")

        def read(message: bytes) -> Any:
            if message and message[0] == 0:
                return reader_at(_FIRST)(message[1:])
            indexes, start = _indexes(message)
            return reader_at(indexes)(message[start:])

        return read

    def compile_file(self, content: bytes, network: Network) -> Reader:
        from consumer.ingest.formats.protobuf_schema import local_type
        from consumer.ingest.formats.protobuf_values import Readers

        settings = network.settings.input
        which = "input.schema; check that, input.message and input.framed"
        read = Readers().of(local_type(content, settings.message), which)
        # The indexes count in the producer's file, which ours need not match.
        return (lambda message: read(message[_indexes(message)[1] :])) if settings.framed else read


def _indexes(message: bytes) -> tuple[tuple[int, ...], int]:
    """The indexes, and where they end. They are zigzag varints, and the first counts the rest."""
    numbers: list[int] = []
    number = shift = 0
    for end, byte in enumerate(message[: 3 * NESTING], 1):
        number, shift = number | (byte & 127) << shift, shift + 7
        if byte < 128:
            if number & 1:
                break
            numbers.append(number >> 1)
            if len(numbers) > numbers[0]:
                return tuple(numbers[1:]) or _FIRST, end
            number = shift = 0
    raise Refusal(Reason.UNDECODABLE, "the value has no Protobuf message indexes after its frame")
