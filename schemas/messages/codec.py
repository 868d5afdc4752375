"""Published messages as JSON or msgpack, which hold the same values."""

from typing import Literal, TypeVar

import msgspec

from schemas.errors import UserError

Message = TypeVar("Message", bound=msgspec.Struct)

ALWAYS_1: Literal[1] = msgspec.field(default_factory=lambda: 1)
"""The default of `schema`. Unlike a plain 1, it is written where other defaults are left out."""


def encode(message: object, encoding: Literal["json", "msgpack"] = "json") -> bytes:
    """The message's bytes. Times are RFC 3339 text in both encodings."""
    if encoding == "json":
        return msgspec.json.encode(message)
    return msgspec.msgpack.encode(msgspec.to_builtins(message, builtin_types=(bytes,)))


def decode(data: bytes, kind: type[Message]) -> Message:
    """Read a message in either encoding."""
    try:
        codec = msgspec.json if data.lstrip()[:1] == b"{" else msgspec.msgpack
        return codec.decode(data, type=kind)  # type: ignore[no-any-return]
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        newer = " (written by a later release?)" if "$.schema" in str(error) else ""
        raise UserError(f"not a fieldwatch {kind.__name__.lower()}{newer}: {error}") from None
