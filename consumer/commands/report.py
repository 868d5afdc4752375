"""`fieldwatch report`."""

import sys
from collections.abc import Iterator
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from consumer.commands import NetworkFile, Overrides
from consumer.connections.flags import KafkaServers
from consumer.outputs import created
from schemas.errors import UserError


def command(
    network_file: NetworkFile,
    estimates: Annotated[
        Path | None,
        typer.Argument(
            metavar="[ESTIMATES]",
            help="JSON lines from replay or tail; - is standard input.",
            show_default="the network's topics",
        ),
    ] = None,
    alerts: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Alerts as JSON lines, for their sentences.")
    ] = None,
    maps: Annotated[Path | None, typer.Option(metavar="FILE", help="Maps as JSON lines.")] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write the report.")
    ] = Path("report.html"),
    unit: Annotated[
        str | None, typer.Option(metavar="TEXT", help='The rate\'s unit, such as "people an hour".')
    ] = None,
    last: Annotated[
        int, typer.Option(min=1, metavar="N", help="Draw only the last N periods.")
    ] = 1000,
    until: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="Leave out later days."),
    ] = None,
    servers: KafkaServers = None,
    overrides: Overrides = None,
) -> None:
    """Draw a network's maps, forecasts, alerts and parameters in one HTML file."""
    from consumer.connections.kafka import KafkaConnection
    from consumer.ingest.network import load_network
    from consumer.view.report import report_page
    from consumer.view.sources import from_file, from_topic
    from schemas.messages.alert import Alert
    from schemas.messages.estimate import Estimate
    from schemas.messages.maps import FieldMap

    network = load_network(network_file, overrides)
    kafka = None if estimates else KafkaConnection.from_environment(servers)

    def read(file: Path | None, topic: str, kind: type[Any]) -> Iterator[Any]:
        if file:
            return from_file(file, kind, network)
        return from_topic(kafka, topic, kind, network) if kafka else iter(())

    topics = network.topics
    found = read(estimates, topics.estimates, Estimate)
    if (first := next(found, None)) is None:
        source = estimates or topics.estimates
        raise UserError(f"{source} has no estimates; `replay` and `run` make them")
    page = report_page(
        network,
        chain([first], found),
        read(alerts, topics.alerts, Alert),
        read(maps, topics.maps, FieldMap) if maps or network.settings.maps.wanted else (),
        unit=unit,
        last=last,
        until=until and until.date(),
    )
    with created(output, filter(None, (*network.files, estimates, alerts, maps))) as file:
        file.write(page)
    print(f"wrote {output} ({len(page) / 1e6:.1f} MB)", file=sys.stderr)
