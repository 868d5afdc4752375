"""From a Kafka record to readings, and from a reading to a record."""

from collections.abc import Container
from dataclasses import replace
from datetime import datetime
from operator import attrgetter
from typing import Any

import msgspec
from msgspec import convert, structs

from consumer.ingest.formats import format_of
from consumer.ingest.formats.framed import FRAME_BYTES, FramedFormat
from consumer.ingest.formats.mapping import Mapping
from consumer.ingest.formats.payload import parse, surely_shallow
from consumer.ingest.refusal import Refusal
from filtercore.model.families import FAMILIES
from schemas.limits import MESSAGE_BYTES, NESTING
from schemas.messages.plain import Plain, plain_type
from schemas.messages.reading import Decoded, Reading, Reason, Rejection
from schemas.network import Network
from schemas.settings.input import InputSettings

_OPEN_BRACE = ord("{")
_NOT_PLAIN = (msgspec.DecodeError, ValueError, KeyError, TypeError, OverflowError, Refusal)
# The first key of a reading that `send` has already put through the network's `[input]`.
_MARK = "fieldwatch"
_PACKED_MARK = msgspec.msgpack.encode(_MARK)
_NO_READINGS = Rejection(Reason.EMPTY, "the record holds no readings")

_JSON: dict[str, Any] = {"format": "auto", "schema": None, "message": None, "framed": True}
_HARMLESS = ("files", "deduplicate", "date_order", "unknown_sites")
_mapping_of = attrgetter(*(key for key in InputSettings.__struct_fields__ if key not in _HARMLESS))
_NO_MAPPING = _mapping_of(InputSettings())


class Decoder:
    """Reads one network's messages. The result depends on nothing but the record."""

    def __init__(self, network: Network, gaps: Container[str] = ()) -> None:
        """`gaps` is for files: see `Mapping`."""
        settings = network.settings
        self.format = format_of(settings)(network)
        self._mapping = self._unmapped = Mapping(network, gaps)
        if _is_mapped(settings.input):
            bare = structs.replace(settings, input=InputSettings())
            self._unmapped = Mapping(replace(network, settings=bare))
        self._uses_key = settings.input.uses_key
        has_codes = gaps and settings.input.files.missing
        is_simple = not (settings.model.varying or has_codes or settings.discovery.enabled)
        self._plain = is_simple and self._mapping is self._unmapped
        as_json = structs.replace(settings.input, **_JSON)
        self._plain_fields, self._readers = False, {}
        if isinstance(self.format, FramedFormat):
            self._plain_fields = is_simple and not _is_mapped(as_json)
            self._readers = self.format.readers
        family = FAMILIES[settings.model.family]
        plain = plain_type(discrete=family.discrete, trials=family.trials, positive=family.positive)
        self._plain_json = msgspec.json.Decoder(plain).decode
        self._plain_msgpack = msgspec.msgpack.Decoder(plain).decode
        self._plain_type = plain
        self._rows = self._mapping.sites.rows
        self._time, self._time_text = self._mapping.times.read, self._mapping.times.from_text

    def decode(
        self, value: bytes | None, key: bytes | None, timestamp: float | None
    ) -> list[Decoded]:
        """One result for each reading in the record. Never raises, and is never empty."""
        if not value:
            cause = "has no value (a tombstone)" if value is None else "has an empty value"
            return [Rejection(Reason.EMPTY, f"the record {cause}")]
        # This shortcut sets the service's throughput. It only ever accepts: whatever it doubts
        # goes the long way, which has the reasons.
        if self._plain and (
            len(value) <= NESTING or (len(value) <= MESSAGE_BYTES and surely_shallow(value))
        ):
            try:
                is_json = value[0] == _OPEN_BRACE
                return self._of(self._plain_json(value) if is_json else self._plain_msgpack(value))
            except _NOT_PLAIN:
                pass
        try:
            # The same for Avro and Protobuf, once their schema has been compiled.
            if (reader := self._readers.get(value[:FRAME_BYTES])) and len(value) <= MESSAGE_BYTES:
                parsed = reader(value[FRAME_BYTES:])
            elif (payload := self.format.unpacked(value)).startswith(_PACKED_MARK, 1):
                return self._unmapped.readings([parse(payload)], None, None)
            else:
                parsed = self.format.parse(payload)
            if self._plain_fields and type(parsed) is dict:
                try:
                    return self._of(convert(parsed, self._plain_type))
                except _NOT_PLAIN:
                    pass
            items = self.format.messages(parsed, timestamp)
            if key and self._uses_key:
                key = self.format.key(key)
            return self._mapping.readings(items, key, timestamp) or [_NO_READINGS]
        except Refusal as refusal:
            return [refusal.rejection]

    def read(self, message: Any, key: bytes | None, timestamp: float | None) -> list[Decoded]:
        """`decode` for a value that has been parsed."""
        try:
            items = self.format.messages(message, timestamp)
            return self._mapping.readings(items, key, timestamp) or [_NO_READINGS]
        except Refusal as refusal:
            return [refusal.rejection]

    def _of(self, plain: Plain) -> list[Decoded]:
        """The end of the shortcut. Raises one of _NOT_PLAIN."""
        time = plain.time
        if type(time) is str:
            time = self._time_text(time)
        else:
            seconds = time.timestamp() if type(time) is datetime else time
            time = seconds if type(seconds) is float and 1e9 < seconds < 1e10 else self._time(time)
        return [Reading(self._rows[plain.site], time, plain.value, plain.exposure, plain.id)]


def encode_reading(reading: Reading, network: Network) -> bytes:
    """What `send` publishes: a message that decodes to `reading`, whatever `[input]` says."""
    settings = network.settings
    message: dict[str, object] = {_MARK: 1} if _is_mapped(settings.input) else {}
    message["site"] = network.sites.name_of(reading)
    message["time"] = reading.time
    message["value"] = f"<{reading.value!r}" if reading.below else reading.value
    message["exposure"] = reading.exposure
    if reading.place is not None:
        axes = ("lat", "lon") if network.sites.on_globe else ("x", "y")
        message.update(zip(axes, reading.place, strict=True))
    optional = ("id", reading.id), *zip(settings.model.varying, reading.varying, strict=False)
    message.update((name, value) for name, value in optional if value is not None)
    return msgspec.msgpack.encode(message)


def _is_mapped(settings: InputSettings) -> bool:
    """Whether a plain reading would be read as anything other than what it says."""
    return bool(_mapping_of(settings) != _NO_MAPPING)
