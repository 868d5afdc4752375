"""What a message format is."""

from typing import Any, ClassVar

from consumer.ingest.formats.logical import as_connect_says, with_decimals
from consumer.ingest.formats.payload import bare_number, decompressed, parse, unframed
from schemas.network import Network
from schemas.settings.input import KAFKA_KEY, Paths, each_path


class MessageFormat:
    """From a record's value to maps, in which `[input]` then finds the readings.

    This one reads JSON and msgpack, and the others override what differs. A method raises Refusal
    for a fault of the whole record, and lists a Rejection in place of one faulty map.
    """

    paths: ClassVar[dict[str, Paths]] = {"site": "site", "time": "time", "id": "id"}
    """Where each field is, unless `[input]` says."""
    required: ClassVar[dict[str, str]] = {}
    """The keys of `[input]` that must be set, each with an example."""
    own_settings: ClassVar[tuple[str, ...]] = ()
    """The keys of `[input]` that mean something only to some formats, this one among them."""
    line_pattern: ClassVar[str | None] = None
    """What is found in a file's first line if it is such a message, and is not JSON."""
    array_is_one_message: ClassVar = False

    def __init__(self, network: Network) -> None:
        """Where a format compiles its schema. It may not fetch one: the pipeline does no I/O."""
        settings = network.settings.input
        self._decimals = settings.decimals
        self._site_is_key = KAFKA_KEY in each_path(settings.site)

    def unpacked(self, value: bytes) -> bytes:
        """A record's value, gunzipped and within the size limit."""
        return decompressed(value)

    def parse(self, value: bytes) -> Any:
        """What an unpacked value holds. It still has any framing."""
        payload = unframed(value)
        if self._site_is_key and (number := bare_number(payload)) is not None:
            return number
        return parse(payload)

    def key(self, key: bytes) -> bytes:
        """A record's key as text, for `kafka:key`."""
        return key

    def messages(self, parsed: Any, timestamp: float | None) -> list[Any]:
        """The maps in what `parse` gave, or in a file's JSON document."""
        if type(parsed) is dict:
            if "schema" in parsed and "payload" in parsed:
                (parsed["payload"],) = as_connect_says(parsed["schema"], [parsed["payload"]])
        elif self._site_is_key and type(parsed) in (int, float):
            parsed = {"value": parsed}
        if self._decimals:
            parsed = with_decimals(self._decimals, parsed)
        return parsed if type(parsed) is list else [parsed]
