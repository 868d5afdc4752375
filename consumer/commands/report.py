"""`fieldwatch report`."""

import sys
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from consumer.commands import NetworkFile, Overrides
from consumer.connections.flags import KafkaServers
from consumer.outputs import created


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
    from consumer.view.sources import from_file, from_topic, some
    from schemas.messages.alert import Alert
    from schemas.messages.estimate import Estimate
    from schemas.messages.maps import FieldMap

    network = load_network(network_file, overrides)
    kafka = None if estimates else KafkaConnection.from_environment(servers)

    def read(file: Path | None, topic: str, kind: type[Any]) -> Iterable[Any]:
        if file:
            return from_file(file, kind, network)
        return from_topic(kafka, topic, kind, network) if kafka else ()

    topics = network.topics
    empty = f"{estimates or topics.estimates} has no estimates; `replay` and `run` make them"
    page = report_page(
        network,
        some(read(estimates, topics.estimates, Estimate), empty),
        read(alerts, topics.alerts, Alert),
        read(maps, topics.maps, FieldMap) if maps or network.settings.maps.wanted else (),
        unit=unit,
        last=last,
        until=until and until.date(),
    )
    inputs = filter(None, (network_file, network.sites.path, estimates, alerts, maps))
    with created(output, inputs) as file:
        file.write(page)
    print(f"wrote {output} ({len(page) / 1e6:.1f} MB)", file=sys.stderr)
