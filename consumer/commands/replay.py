"""`fieldwatch replay`."""

import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from consumer.commands import NetworkFile, Overrides, ReadingsFile
from consumer.commands.tail import OutputFormat
from consumer.outputs import created
from schemas.errors import UserError


def command(
    network_file: NetworkFile,
    readings: ReadingsFile,
    layout: Annotated[
        OutputFormat,
        typer.Option("--format", help="JSON lines, or a CSV row for each site and period."),
    ] = OutputFormat.JSON,
    maps: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the maps here, as JSON lines.")
    ] = None,
    alerts: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the alerts here, as JSON lines.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Filter a file of readings with no servers, and print each period's estimate."""
    from msgspec import structs

    from consumer.ingest.files import LeftOut, in_time_order, read_readings
    from consumer.ingest.network import load_network, ready_to_filter
    from consumer.pipeline.replay import replay
    from consumer.progress import ReplayProgress
    from consumer.tidy import TidyWriter
    from schemas.messages.codec import encode
    from schemas.settings.maps import MapSettings

    network, left_out = load_network(network_file, overrides), LeftOut()
    keep = [*network.files, readings]
    if maps and not network.settings.maps.wanted:
        raise UserError(f"{network_file}: --maps needs a map; add --set 'maps.grid=[60, 40]'")
    if not maps:
        # Maps do not affect the estimates, and can cost more than they do.
        network = replace(network, settings=structs.replace(network.settings, maps=MapSettings()))
    network = ready_to_filter(network)

    with ExitStack() as stack:
        maps_file = maps and stack.enter_context(created(maps, keep))
        alerts_file = alerts and stack.enter_context(created(alerts, [*keep, maps or readings]))
        tidy = TidyWriter(sys.stdout) if layout is OutputFormat.CSV else None
        progress = stack.enter_context(ReplayProgress(network))
        rows = in_time_order(progress.reading(read_readings(readings, network)))
        for output in replay(network, rows, left_out):
            if tidy:
                tidy.write(output.estimate)
            else:
                sys.stdout.buffer.write(encode(output.estimate) + b"\n")
                sys.stdout.buffer.flush()
            if maps_file and output.map:
                maps_file.write(encode(output.map) + b"\n")
            if alerts_file:
                alerts_file.writelines(encode(alert) + b"\n" for alert in output.alerts)
            progress.note(output)
    if not progress.periods:
        raise left_out.nothing_usable(readings)
    for line in (*progress.report(), *left_out.report()):
        print(line, file=sys.stderr)
