"""Published messages as JSON or msgpack, which hold the same values."""

from typing import Literal, TypeVar

import msgspec

from schemas.errors import UserError

Message = TypeVar("Message", bound=msgspec.Struct)


def encode(message: msgspec.Struct, encoding: Literal["json", "msgpack"] = "json") -> bytes:
    """The message's bytes. Times are RFC 3339 text in both encodings."""
    if encoding == "json":
        return msgspec.json.encode(message)
    return msgspec.msgpack.encode(msgspec.to_builtins(message, builtin_types=(bytes,)))


def decode(data: bytes, kind: type[Message]) -> Message:
    """Read a message in either encoding."""
    try:
        if data.lstrip()[:1] == b"{":
            return msgspec.json.decode(data, type=kind)
        return msgspec.msgpack.decode(data, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        newer = " (written by a later release?)" if "$.schema" in str(error) else ""
        raise UserError(f"not a fieldwatch {kind.__name__.lower()}{newer}: {error}") from None
