"""`fieldwatch init`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from consumer.commands import Overrides
from consumer.connections.flags import KafkaServers
from schemas.errors import UserError


def command(
    sites: Annotated[
        Path | None,
        typer.Argument(
            metavar="SITES", help="Site ids and coordinates, or readings that have their places."
        ),
    ] = None,
    readings: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[READINGS]...", help="Readings to suit the settings to."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file to write; - is standard output.")
    ] = Path("network.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    quick: Annotated[
        bool, typer.Option("--quick", help="Choose the model by rules, and try no forecasts.")
    ] = False,
    topic: Annotated[
        str | None, typer.Option(help="Go by a Kafka topic's latest messages, and commit nothing.")
    ] = None,
    servers: KafkaServers = None,
    overrides: Overrides = None,
) -> None:
    """Write a network file that suits your sites and readings."""
    from consumer.ingest.draft import draft
    from consumer.ingest.files.parts import named

    to_file = str(output) != "-"
    if to_file and output.exists() and not force:
        raise UserError(f"{output} exists; add --force to replace it, or name another with -o")
    if topic and not readings:
        from consumer.ingest.topic import draft_from_topic

        drafted = draft_from_topic(output, sites, topic, servers, overrides or ())
    elif sites and not topic:
        drafted = draft(output, [sites, *(readings or ())], overrides or (), trials=not quick)
    else:
        raise UserError("name the sites, with either files of readings or --topic")
    data, written = drafted.text.encode(errors="replace"), []
    if drafted.sites_text is not None:
        written.append(_saved(drafted.sites_path, drafted.sites_text.encode()))
    if to_file:
        written.append(_saved(output, data))
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()
    if drafted.account:
        _say(f"\nHow {named(drafted.readings)} is read:", *(f"  {x}" for x in drafted.account))
    if drafted.evidence:
        _say("", *drafted.evidence)
    if written:
        files = map(str, drafted.readings or [Path("READINGS")])
        words = ["check", str(output)] if topic else ["replay", str(output), *files]
        following = f" Next: {shlex.join(['fieldwatch', *words])}"
        _say(f"\nWrote {' and '.join(written)}.{following * to_file}")


def _saved(path: Path, data: bytes) -> str:
    try:
        path.write_bytes(data)
    except OSError as error:
        raise UserError(f"{path}: cannot be written: {error.strerror}") from None
    return str(path)


def _say(*lines: str) -> None:
    print(*lines, sep="\n", file=sys.stderr)
