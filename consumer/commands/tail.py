"""`fieldwatch tail`."""

import sys
from collections.abc import Callable
from contextlib import closing
from enum import StrEnum
from functools import partial
from typing import Annotated, Any

import typer

from consumer.commands import NetworkFile, Overrides
from consumer.connections.flags import KafkaServers
from schemas.errors import UserError


class TopicChoice(StrEnum):
    ESTIMATES = "estimates"
    REJECTED = "rejected"
    ALERTS = "alerts"
    MAPS = "maps"
    PROVISIONAL = "provisional"
    REVISIONS = "revisions"


class OutputFormat(StrEnum):
    JSON = "json"
    CSV = "csv"
    TEXT = "text"


_FORMAT_HELP = "csv, for estimates, has a row for each period and site. text is for reading."


def command(
    network_file: NetworkFile,
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Begin with the oldest message, not the next.")
    ] = False,
    until_end: Annotated[
        bool, typer.Option("--until-end", help="Stop at the present end, rather than follow.")
    ] = False,
    topic: Annotated[
        TopicChoice, typer.Option(help="Which of the network's topics.")
    ] = TopicChoice.ESTIMATES,
    unrevised: Annotated[
        bool,
        typer.Option(
            "--unrevised", help="Print old estimates as first published, not their latest versions."
        ),
    ] = False,
    form: Annotated[OutputFormat, typer.Option("--format", help=_FORMAT_HELP)] = OutputFormat.JSON,
    servers: KafkaServers = None,
    overrides: Overrides = None,
) -> None:
    """Print committed estimates, or another topic's messages, as JSON lines."""
    from consumer.connections.kafka import KafkaConnection
    from consumer.connections.reader import read_topic
    from consumer.ingest.network import load_network
    from consumer.service.recovery.published import read_published
    from consumer.service.recovery.versions import label_of
    from schemas.messages.codec import decode, encode
    from schemas.messages.estimate import Estimate
    from schemas.messages.maps import FieldMap
    from schemas.messages.parts import Joiner

    network = load_network(network_file, overrides)
    write = _writer(topic, form, several=len(network.topics.inputs) > 1)
    name = getattr(network.topics, topic)
    kafka = KafkaConnection.from_environment(servers)
    if from_start:
        records = read_published(kafka, network, topic, until_end=until_end, revised=not unrevised)
    else:
        records = read_topic(kafka, name, from_start=False, until_end=until_end)
    joiner: Joiner[Any] = Joiner(lambda gap: print(f"{name}: {gap}", file=sys.stderr))
    kind = FieldMap if topic is TopicChoice.MAPS else Estimate
    record = None
    with kafka.explained(), closing(records):
        for record in records:
            try:
                value = record.value or b""
                if (label := label_of(record, network.name)) is None or label.parts is None:
                    write(value)
                elif whole := joiner.add(decode(value, kind)):
                    write(encode(whole))
            except UserError as error:
                print(f"{name}: offset {record.offset} is {error}", file=sys.stderr)
    joiner.finish()
    if record is None:
        hint = "" if from_start else " after its end; add --from-start"
        print(f"{name} has no messages{hint}", file=sys.stderr)


def _writer(topic: TopicChoice, form: OutputFormat, several: bool) -> Callable[[bytes], None]:
    """`several` says whether the network reads more than one topic."""
    from consumer.tidy import TidyWriter
    from schemas.messages.codec import decode
    from schemas.messages.estimate import Estimate

    if form is OutputFormat.JSON:
        return _write_json
    if form is OutputFormat.TEXT and topic is not TopicChoice.MAPS:
        return partial(_write_text, topic, several)
    if topic is TopicChoice.ESTIMATES:
        rows = TidyWriter(sys.stdout)
        return lambda value: rows.write(decode(value, Estimate))
    suited = "estimates" if form is OutputFormat.CSV else "estimates, alerts and rejected readings"
    raise UserError(f"--format {form} is for {suited}; leave it out to read {topic}")


def _write_json(value: bytes) -> None:
    """Print the message with any fields that a later release has added."""
    import msgspec

    decode = msgspec.json.decode if value.startswith(b"{") else msgspec.msgpack.decode
    try:
        message = decode(value)
        line = isinstance(message, dict) and "schema" in message and msgspec.json.encode(message)
    except (ValueError, TypeError, RecursionError, msgspec.MsgspecError):
        line = False
    if not line:
        raise UserError("not a fieldwatch message")
    sys.stdout.buffer.write(line + b"\n")
    sys.stdout.buffer.flush()


def _write_text(topic: TopicChoice, several: bool, value: bytes) -> None:
    from schemas.messages.alert import Alert
    from schemas.messages.codec import decode
    from schemas.messages.estimate import Estimate
    from schemas.messages.rejected import Rejected
    from schemas.wording import counted, one_line

    if topic is TopicChoice.ALERTS:
        alert = decode(value, Alert)
        when = alert.as_of or alert.start
        line = f"{when:%Y-%m-%d %H:%M} {alert.event} {alert.kind}: {alert.message}"
    elif topic is TopicChoice.REJECTED:
        rejected = decode(value, Rejected)
        place = f"partition {rejected.origin.partition} offset {rejected.origin.offset}"
        place = f"{rejected.origin.topic} {place}" if several else place
        line = f"{place} {rejected.reason.value}: {rejected.detail}"
    else:
        estimate = decode(value, Estimate)
        heard = estimate.diagnostics
        top = max(estimate.sites, key=lambda site: site.rate.mean, default=None)
        version = f", revision {estimate.revision}" if estimate.revision else ""
        version += f", as of {estimate.as_of:%Y-%m-%d %H:%M}" if estimate.as_of else ""
        line = (
            f"{estimate.start:%Y-%m-%d %H:%M} step {estimate.step}{version}: "
            f"{counted(heard.readings, 'reading')} from {counted(heard.sites_reporting, 'site')}"
        )
        line += f"; the highest rate is {top.rate.mean:.4g}, at {top.site}" if top else ""
    sys.stdout.buffer.write(f"{one_line(line)}\n".encode(sys.stdout.encoding, "replace"))
    sys.stdout.buffer.flush()
