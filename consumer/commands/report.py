"""`fieldwatch report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from consumer.commands import EstimatesFile, NetworkFile, Overrides, Until
from consumer.connections.flags import KafkaServers
from consumer.outputs import created
from schemas.errors import UserError


def command(
    network_file: NetworkFile,
    estimates: EstimatesFile = None,
    alerts: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Alerts as JSON lines, for their sentences.")
    ] = None,
    maps: Annotated[Path | None, typer.Option(metavar="FILE", help="Maps as JSON lines.")] = None,
    revisions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Revisions as JSON lines.")
    ] = None,
    provisional: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Provisional estimates as JSON lines.")
    ] = None,
    picks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="What `place` printed, to draw on the maps.")
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write the report.")
    ] = Path("report.html"),
    unit: Annotated[
        str | None, typer.Option(metavar="TEXT", help='The rate\'s unit, such as "people an hour".')
    ] = None,
    last: Annotated[
        int, typer.Option(min=1, metavar="N", help="Draw only the last N periods.")
    ] = 1000,
    max_values: Annotated[
        int,
        typer.Option(min=1, metavar="N", help="Above 1000 sites, the most sites times periods."),
    ] = 1_000_000,
    until: Until = None,
    servers: KafkaServers = None,
    overrides: Overrides = None,
) -> None:
    """Draw a network's maps, forecasts, alerts and parameters in one HTML file."""
    from consumer.ingest.network import load_network
    from consumer.view.inputs import Inputs
    from consumer.view.picks import read_picks
    from consumer.view.report import report_page
    from schemas.messages.alert import Alert
    from schemas.messages.estimate import Estimate
    from schemas.messages.maps import FieldMap

    network = load_network(network_file, overrides)
    versions = (estimates, revisions, provisional)
    if not estimates and any(versions):
        raise UserError("--revisions and --provisional go with a file of estimates; name that too")
    inputs = Inputs.of(network, bool(estimates), servers)
    page = report_page(
        network,
        inputs.required(Estimate, *versions),
        inputs.read(Alert, alerts),
        inputs.read(FieldMap, maps),
        picks=read_picks(picks, network) if picks else (),
        unit=unit,
        last=last,
        max_values=max_values,
        until=until and until.date(),
    )
    with created(output, filter(None, (*network.files, *versions, alerts, maps, picks))) as file:
        file.write(page)
    print(f"wrote {output} ({len(page) / 1e6:.1f} MB)", file=sys.stderr)
