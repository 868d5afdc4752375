"""From a record's bytes to the maps and lists in it, within the limits."""

import json
import re
import zlib
from typing import Any

import msgpack
import msgspec

from consumer.ingest.refusal import Refusal
from schemas.limits import ID_CHARACTERS, MESSAGE_BYTES, NESTING, READINGS_IN_RECORD
from schemas.messages.reading import Reason
from schemas.wording import shown

GZIP = b"\x1f\x8b"
_MSGPACK_OPENERS = bytes([*range(0x80, 0xA0), *range(0xDC, 0xE0)])
_OTHER_BYTES = bytes(set(range(256)) - {*_MSGPACK_OPENERS, *b"[{"})
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_BARE_NUMBER = re.compile(rb'\s*("?)([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)\1[\s\0]*')
_MALFORMED = (ValueError, TypeError, OverflowError, msgspec.DecodeError, msgpack.UnpackException)
_json, _msgpack = msgspec.json.Decoder(), msgspec.msgpack.Decoder()


def decompressed(value: bytes) -> bytes:
    """A record's value, gunzipped if need be. Raises Refusal."""
    if len(value) > MESSAGE_BYTES:
        raise _too_large(f"the value has {len(value):,} bytes; the limit is {MESSAGE_BYTES:,}")
    return _gunzip(value) if value.startswith(GZIP) else value


def unframed(value: bytes) -> bytes:
    """Text or msgpack, less a byte-order mark or Confluent's framing of JSON. Raises Refusal."""
    if len(value) > 5 and value[0] == 0:
        value = value[5:].lstrip()
        if not value.startswith((b"{", b"[")):
            raise Refusal(
                Reason.UNDECODABLE,
                "the value starts like Confluent's framing, but holds no JSON; "
                'set input.format to "avro" or "protobuf"',
            )
    return value.removeprefix(_BYTE_ORDER_MARK)


def parse(payload: bytes) -> Any:
    """What JSON or msgpack holds. Several documents in a row give a list. Raises Refusal."""
    is_json = payload[:1] == b"{" or payload.lstrip().startswith((b"{", b"["))
    if not is_json and payload[:1] not in _MSGPACK_OPENERS:
        fix = 'for line protocol set input.format = "line"'
        if bare_number(payload) is not None:
            fix = 'for a bare number set input.site = "kafka:key"'
        raise Refusal(
            Reason.UNDECODABLE, f"{shown(payload)} is not a JSON or msgpack map or array; {fix}"
        )
    try:
        message = _parse_json(payload) if is_json else _parse_msgpack(payload)
        too_deep = len(payload) > NESTING and not surely_shallow(payload) and _too_deep(message)
    except (RecursionError, msgpack.StackError):
        too_deep = True
    except _MALFORMED as error:
        cause = f"is broken JSON: {error}" if is_json else "is neither JSON nor msgpack"
        raise Refusal(Reason.UNDECODABLE, f"the value {cause}") from None
    if too_deep:
        raise _too_large(f"the value is nested over {NESTING} deep")
    return message


def bare_number(payload: bytes) -> float | None:
    """The number, if that is all there is, as MQTT bridges send it."""
    match = _BARE_NUMBER.fullmatch(payload) if len(payload) <= ID_CHARACTERS else None
    return float(match[2]) if match else None


def key_as_text(key: bytes | None) -> str | None:
    """A Kafka key as text, without Confluent's framing or the quotes of a JSON string."""
    if not key:
        return None
    if key[0] == 0 and key[5:6] == b'"':
        key = key[5:]
    text = key[: 4 * ID_CHARACTERS].decode(errors="replace")
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


def surely_shallow(payload: bytes) -> bool:
    """Whether too few bytes could open a map or a list for the nesting to pass its limit."""
    return len(payload.translate(None, _OTHER_BYTES)) <= NESTING


def check_count(readings: int) -> None:
    """Raises Refusal."""
    if readings > READINGS_IN_RECORD:
        raise _too_large(f"the record has over {READINGS_IN_RECORD:,} readings; send fewer at once")


def _parse_json(payload: bytes) -> Any:
    try:
        return _json.decode(payload)
    except _MALFORMED:
        pass
    try:
        return _json.decode_lines(payload)
    except _MALFORMED:
        # Python's producers write NaN, which should spoil one reading and not its neighbours.
        return json.loads(payload.decode(errors="replace"))


def _parse_msgpack(payload: bytes) -> Any:
    try:
        return _msgpack.decode(payload)
    except _MALFORMED:
        pass
    # Telegraf's batches are maps in a row. This reader also survives a timestamp out of range.
    unpacker = msgpack.Unpacker(max_buffer_size=len(payload))
    unpacker.feed(payload)
    documents: list[Any] = []
    while unpacker.tell() < len(payload):
        documents.append(unpacker.unpack())
        check_count(len(documents))
        if len(documents) > 1 and not isinstance(documents[-1], dict):
            raise ValueError
    return documents[0] if len(documents) == 1 else documents


def _too_deep(message: Any) -> bool:
    level = [message]
    for _ in range(NESTING):
        level = [
            child
            for node in level
            for child in (node.values() if type(node) is dict else node)
            if type(child) is dict or type(child) is list
        ]
        if not level:
            return False
    return True


def _gunzip(value: bytes) -> bytes:
    stream = zlib.decompressobj(wbits=31)
    try:
        payload = stream.decompress(value, MESSAGE_BYTES + 1)
    except zlib.error:
        payload = b""
    if len(payload) > MESSAGE_BYTES:
        raise _too_large(f"the value gunzips to over {MESSAGE_BYTES:,} bytes")
    if not stream.eof or stream.unused_data:
        raise Refusal(Reason.UNDECODABLE, "the value is not one whole gzip stream")
    return payload


def _too_large(detail: str) -> Refusal:
    return Refusal(Reason.TOO_LARGE, detail)
