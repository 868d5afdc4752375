"""What Avro and Protobuf share: Confluent's framing, and a compiled reader for each schema.

A framed value is a zero byte, a schema's id in four bytes, and the message. The id is looked up in
the network's catalogue, which the shell has filled from the registry. A local schema serves every
id instead, and can also read values that have no frame.
"""

import json
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, NoReturn

from consumer.extras import imported
from consumer.ingest.formats.base import MessageFormat
from consumer.ingest.formats.payload import GZIP, bare_number, decompressed, parse
from consumer.ingest.refusal import Refusal
from schemas.catalogue import RegisteredSchema
from schemas.errors import UserError
from schemas.limits import CONTAINERS_IN_RECORD, MESSAGE_BYTES
from schemas.messages.reading import Reason, Rejection
from schemas.network import Network
from schemas.wording import one_line, shown

FRAME_BYTES = 5
SCHEMAS_KEPT = 1000
Reader = Callable[[bytes], Any]
"""From a message, less its frame, to what JSON would have held. Raises Refusal."""


class SchemaError(Exception):
    """A schema cannot be used. The text goes on from its name: `is not JSON`."""

    def __init__(self, text: str, reason: Reason = Reason.UNDECODABLE) -> None:
        super().__init__(one_line(text).encode(errors="replace").decode()[:250])
        self.reason = reason


class FramedFormat(MessageFormat):
    """JSON is still read, so that producers can change over one by one, and files be replayed."""

    own_settings: ClassVar[tuple[str, ...]] = ("schema",)
    kind: ClassVar[str]
    """The registry's name for the format."""
    library: ClassVar[str]

    def __init__(self, network: Network) -> None:
        """Raises UserError."""
        super().__init__(network)
        settings, content = network.settings.input, network.catalogue.local
        imported(self.library, settings.format, f'input.format = "{settings.format}"')
        self._registered, self._framed = network.catalogue.registered, settings.framed
        self.readers: dict[bytes, Reader] = {}
        """The registry's schemas that have been compiled, by the frame that names each."""
        try:
            self._local = None if content is None else self.compile_file(content, network)
        except SchemaError as error:
            name = shown(settings.schema)
            raise UserError(f"{network.path}: input.schema: {name} {error}") from None

    def compile(self, schema: RegisteredSchema) -> Reader:
        """Raises SchemaError."""
        raise NotImplementedError

    def compile_file(self, content: bytes, network: Network) -> Reader:
        """The same for the file `input.schema`."""
        raise NotImplementedError

    def unpacked(self, value: bytes) -> bytes:
        try:
            return decompressed(value)
        except Refusal as refusal:
            # With no frame, a message may happen to start as gzip does.
            if self._framed or refusal.rejection.reason is Reason.TOO_LARGE:
                raise
            return value

    def parse(self, value: bytes) -> Any:
        if self._framed and len(value) >= FRAME_BYTES and value[0] == 0:
            return self._read(value)
        if self._framed or self._local is None:
            try:
                return super().parse(value)
            except Refusal as refusal:
                if refusal.rejection.reason is Reason.TOO_LARGE or value.startswith(b'{"'):
                    raise
            raise Refusal(
                Reason.UNDECODABLE,
                f"{shown(value)} does not start with a schema's id; "
                "for such messages set input.schema, and input.framed = false",
            )
        if value.startswith((b"{", b"[")):
            with suppress(Refusal):
                return parse(value)
        return self._local(value)

    def key(self, key: bytes) -> bytes:
        """A key that has a schema gives its one field, or else all of them as JSON."""
        if self._local is not None or not schema_id(key):
            return key
        found = self._read(key)
        while type(found) is dict and len(found) == 1:
            (found,) = found.values()
        if found is None or type(found) is bytes:
            return found or b""
        text = found if type(found) is str else json.dumps(found, default=str)
        return text.encode(errors="replace")

    def _read(self, value: bytes) -> Any:
        frame = value[:FRAME_BYTES]
        reader = self._local or self.readers.get(frame) or self._reader(frame)
        return reader(value[FRAME_BYTES:])

    def _reader(self, frame: bytes) -> Reader:
        number = int.from_bytes(frame)
        schema = self._registered.get(number)
        if schema is None:
            raise Refusal(Reason.UNKNOWN_SCHEMA, f"no registry was asked for schema {number}")
        if isinstance(schema, Rejection):
            raise Refusal(schema.reason, schema.detail)
        if len(self.readers) >= SCHEMAS_KEPT:
            self.readers.clear()
        try:
            if schema.kind not in (self.kind, "JSON"):
                raise SchemaError(f"is {shown(schema.kind)}, which is not what input.format says")
            self.readers[frame] = _json if schema.kind == "JSON" else self.compile(schema)
        except SchemaError as error:
            self.readers[frame] = partial(_refuse, error.reason, f"schema {number} {error}")
        return self.readers[frame]


def schema_id(value: bytes | None) -> int | None:
    """The id in a value's frame, if it has one."""
    if value and value.startswith(GZIP):
        try:
            value = zlib.decompressobj(wbits=31).decompress(value, FRAME_BYTES)
        except zlib.error:
            return None
    if value and value[0] == 0 and len(value) >= FRAME_BYTES:
        return int.from_bytes(value[:FRAME_BYTES])
    return None


def longest_message(containers_per_byte: float) -> int:
    """The most bytes that cannot expand past the limit, which is checked before they are read."""
    if containers_per_byte * MESSAGE_BYTES <= CONTAINERS_IN_RECORD:
        return MESSAGE_BYTES
    return int(CONTAINERS_IN_RECORD / containers_per_byte)


def too_long(longest: int) -> Refusal:
    return Refusal(
        Reason.TOO_LARGE,
        f"under its schema a message of over {longest:,} bytes could hold over "
        f"{CONTAINERS_IN_RECORD:,} maps and lists; send fewer readings at once",
    )


def _json(message: bytes) -> Any:
    number = bare_number(message)
    return parse(message) if number is None else number


def _refuse(reason: Reason, detail: str, _: bytes) -> NoReturn:
    raise Refusal(reason, detail)
