"""`fieldwatch export`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from consumer.commands import NetworkFile, Overrides, Until
from consumer.connections.flags import KafkaServers


def command(
    network_file: NetworkFile,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...",
            help="JSON lines from replay or tail; - is standard input.",
            show_default="the network's topics",
        ),
    ] = None,
    maps: Annotated[bool, typer.Option("--maps", help="Export maps, not estimates.")] = False,
    last: Annotated[int, typer.Option(min=1, metavar="N", help="Export the last N periods.")] = 1,
    until: Until = None,
    servers: KafkaServers = None,
    overrides: Overrides = None,
) -> None:
    """Print a network's estimates or maps as GeoJSON, for QGIS and the like."""
    from consumer.ingest.network import load_network
    from consumer.view.geojson import collection, map_features, site_features
    from consumer.view.inputs import Inputs
    from consumer.view.periods import latest_periods
    from schemas.messages.estimate import Estimate
    from schemas.messages.maps import FieldMap

    network = load_network(network_file, overrides)
    inputs = Inputs.of(network, bool(files), servers)
    kind: type[Any] = FieldMap if maps else Estimate
    messages = inputs.required(kind, *files or ())
    periods, _ = latest_periods(messages, lambda each: each, lambda _: last, until and until.date())
    features = (
        feature
        for each in periods
        for feature in (map_features(each) if maps else site_features(network, each))
    )
    sys.stdout.buffer.writelines(collection(network.name, features))
    if not network.sites.on_globe:
        print("The places are x and y, not degrees: set the layer's CRS by hand.", file=sys.stderr)
