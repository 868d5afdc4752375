"""What a message format is."""

from typing import Any, ClassVar

from consumer.ingest.formats.payload import parse, unframed
from schemas.network import Network
from schemas.settings.input import Paths


class MessageFormat:
    """From a record's value to maps, in which `[input]` then finds the readings.

    This one reads JSON and msgpack, and the others override what differs. A method raises Refusal
    for a fault of the whole record, and lists a Rejection in place of one faulty map.
    """

    paths: ClassVar[dict[str, Paths]] = {"site": "site", "time": "time", "id": "id"}
    """Where each field is, unless `[input]` says."""
    required: ClassVar[dict[str, str]] = {}
    """The keys of `[input]` that must be set, each with an example."""
    line_pattern: ClassVar[str | None] = None
    """What is found in a file's first line if it is such a message, and is not JSON."""
    array_is_one_message: ClassVar = False

    def __init__(self, network: Network) -> None:
        """Where a format compiles its schema. It may not fetch one: the pipeline does no I/O."""

    def parse(self, value: bytes) -> Any:
        """What a value holds. It is gunzipped and within the size limit, but keeps any framing."""
        return parse(unframed(value))

    def messages(self, parsed: Any, timestamp: float | None) -> list[Any]:
        """The maps in what `parse` gave, or in a file's JSON document."""
        return parsed if type(parsed) is list else [parsed]
