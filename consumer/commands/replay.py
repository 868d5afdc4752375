"""`fieldwatch replay`."""

import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from consumer.commands import NetworkFile, Overrides, ReadingsFiles
from consumer.commands.tail import OutputFormat
from consumer.outputs import created
from schemas.errors import UserError


def command(
    network_file: NetworkFile,
    readings: ReadingsFiles,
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
    provisional: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the provisional estimates here, as JSON lines."),
    ] = None,
    revisions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the revisions here, as JSON lines.")
    ] = None,
    as_arrived: Annotated[
        bool,
        typer.Option("--as-arrived", help="Take rows in the file's order, so some may be late."),
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Filter a file of readings with no servers, and print each period's estimate."""
    from msgspec import structs

    from consumer.ingest.files import LeftOut, in_time_order, read_readings
    from consumer.ingest.files.parts import named
    from consumer.ingest.network import load_network, ready_to_filter
    from consumer.pipeline.replay import replay
    from consumer.progress import ReplayProgress
    from consumer.tidy import TidyWriter
    from schemas.messages.codec import encode
    from schemas.settings.maps import MapSettings

    network, left_out = load_network(network_file, overrides), LeftOut()
    keep = [*network.files, *readings]
    if maps and not network.settings.maps.wanted:
        raise UserError(f"{network_file}: --maps needs a map; add --set 'maps.grid=[60, 40]'")
    window = network.settings.window
    if provisional and not window.provisional:
        raise UserError(
            f"{network_file}: --provisional needs looks; add --set window.provisional=1h"
        )
    if revisions and not window.lateness:
        raise UserError(f"{network_file}: --revisions needs lateness; add --set window.lateness=7d")
    if revisions and not as_arrived:
        raise UserError("--revisions needs --as-arrived, since in time order no reading is late")
    if not maps:
        # Maps do not affect the estimates, and can cost more than they do.
        network = replace(network, settings=structs.replace(network.settings, maps=MapSettings()))
    network = ready_to_filter(network)

    with ExitStack() as stack:
        paths = {"maps": maps, "alerts": alerts, "provisional": provisional, "revisions": revisions}
        files = {}
        for kind, path in paths.items():
            if path:
                files[kind] = stack.enter_context(created(path, keep))
                keep = [*keep, path]
        tidy = TidyWriter(sys.stdout) if layout is OutputFormat.CSV else None
        progress = stack.enter_context(ReplayProgress(network))
        rows = progress.reading(read_readings(readings, network, left_out))
        rows = rows if as_arrived else in_time_order(rows)
        # A period may have dozens of looks, and they do not change its numbers.
        looks = bool(provisional or alerts)
        for output in replay(network, rows, left_out, as_arrived, looks):
            if output.kind != "estimates":
                if output.kind in files:
                    files[output.kind].write(encode(output.estimate) + b"\n")
            elif tidy:
                tidy.write(output.estimate)
            else:
                sys.stdout.buffer.write(encode(output.estimate) + b"\n")
                sys.stdout.buffer.flush()
            if maps and output.map:
                files["maps"].write(encode(output.map) + b"\n")
            if alerts:
                files["alerts"].writelines(encode(alert) + b"\n" for alert in output.alerts)
            progress.note(output)
    if not progress.periods:
        raise left_out.nothing_usable(named(readings))
    for line in (*progress.report(), *left_out.report()):
        print(line, file=sys.stderr)
