"""Which format a topic's records are in, and the messages that they hold."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from consumer.connections.registry import PREFIX, Registry
from consumer.connections.registry_supply import MISSES_IN_BATCH, SchemaSupply
from consumer.ingest.draft.document import Choice, Choices, Document
from consumer.ingest.formats import MESSAGE_FORMATS, format_of
from consumer.ingest.formats.framed import schema_id
from consumer.ingest.formats.line_protocol import LineProtocol
from consumer.ingest.formats.payload import key_as_text
from consumer.ingest.network import no_sites
from consumer.ingest.refusal import Refusal
from consumer.ingest.schema_file import catalogue_of
from consumer.pipeline.windows.records import stamp_of
from schemas.catalogue import RegisteredSchema
from schemas.errors import UserError
from schemas.messages.reading import Rejection
from schemas.network import Network, topics_of
from schemas.settings.input import KAFKA_KEY, KAFKA_TIMESTAMP

Message = dict[Any, Any]
# Stand-ins for the paths that are yet to be found. With the key as the site, a bare number is read.
_UNMAPPED = {"input.site": Choice(KAFKA_KEY), "input.value": Choice("value")}


def parsed_sample(
    topic: str, records: Sequence[Any], path: Path, document: Document
) -> tuple[Choices, list[Message]]:
    """The choice of format, and each message with its record's key and time. Raises UserError."""

    def read_as(choices: Choices) -> tuple[list[Message], Counter[str]]:
        settings = document.settings(_UNMAPPED | choices)
        catalogue, sites = catalogue_of(path, settings), no_sites(path, settings)
        network = Network(path, settings, sites, topics_of(path, settings), catalogue=catalogue)
        return _messages(network, records)

    messages, faults = read_as(choices := {})
    if not document.states("input.format"):
        name = None
        if 2 * faults.total() > len(records):
            name = _registered_format(topic, records) or "line"
        elif 2 * sum("v" in each and "n" in each for each in messages) > len(messages):
            name = "senml"
        if name:
            tried = {"input.format": Choice(name, "What the topic's records are in.")}
            if len((found := read_as(tried))[0]) >= len(messages) / 2 and found[0]:
                choices, messages = tried, found[0]
            elif MESSAGE_FORMATS[name] is not LineProtocol:
                faults = found[1]
    if not messages:
        cause = faults.most_common(1)[0][0] if faults else "none holds a map"
        raise UserError(f"no record of the topic {topic} can be read: {cause}")
    return choices, messages


def _registered_format(topic: str, records: Sequence[Any]) -> str | None:
    """That of the commonest schema, if most records name one."""
    ids = Counter(schema_id(record.value) for record in records)
    if 2 * ids.pop(None, 0) > len(records):
        return None
    if registry := Registry.from_environment():
        for number, _ in ids.most_common(MISSES_IN_BATCH):
            if isinstance(schema := registry.schema(number or 0), RegisteredSchema):
                return schema.kind.lower() if schema.kind.lower() in MESSAGE_FORMATS else None
    raise UserError(
        f"the records of {topic} name schemas, such as {ids.most_common(1)[0][0]}; set {PREFIX} "
        "to the registry that has them, or give --set input.format and --set input.schema"
    )


def _messages(network: Network, records: Sequence[Any]) -> tuple[list[Message], Counter[str]]:
    """With how often each fault was met."""
    SchemaSupply(network).fetch(records)
    reader, messages, faults = format_of(network.settings)(network), [], Counter[str]()
    for record in (record for record in records if record.value):
        stamp = stamp_of(record)
        try:
            found = reader.messages(reader.parse(reader.unpacked(record.value)), stamp)
        except Refusal as refusal:
            found = [refusal.rejection]
        try:
            key = record.key and key_as_text(reader.key(record.key))
        except Refusal:
            key = None
        faults.update(each.detail for each in found if isinstance(each, Rejection))
        beside = {KAFKA_KEY: key, KAFKA_TIMESTAMP: stamp}
        messages += [each | beside for each in found if type(each) is dict]
    return messages, faults
