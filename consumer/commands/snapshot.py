"""`fieldwatch snapshot`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from consumer.commands import NetworkFile, Overrides
from consumer.connections.flags import KafkaServers, RedisUrl
from schemas.errors import UserError

command = typer.Typer(help="Inspect, export or import a network's snapshot.", no_args_is_help=True)

SnapshotFile = Annotated[Path, typer.Argument(metavar="FILE", help="The snapshot as a file.")]


@command.command()
def inspect(
    network_file: NetworkFile,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="An exported snapshot to inspect instead."),
    ] = None,
    overrides: Overrides = None,
    kafka: KafkaServers = None,
    redis: RedisUrl = None,
) -> None:
    """Check the last commit's snapshot and describe it as JSON. Exits 1 if it cannot be used."""
    from consumer.ingest.network import load_network
    from consumer.service.recovery import inspection
    from consumer.service.servers import Servers

    network = load_network(network_file, overrides)
    if file is None:
        servers = Servers.from_environment(kafka, redis)
        with servers.explained():
            checkpoint, snapshot = inspection.last_snapshot(servers, network)
    else:
        snapshot = inspection.read_file(file)
        checkpoint = snapshot.checkpoint
    description = inspection.describe(network, checkpoint, snapshot)
    print(json.dumps(description, indent=2))
    if description["problem"]:
        raise typer.Exit(1)


@command.command()
def export(
    network_file: NetworkFile,
    file: SnapshotFile,
    overrides: Overrides = None,
    kafka: KafkaServers = None,
    redis: RedisUrl = None,
) -> None:
    """Write the last commit's snapshot to a file."""
    from consumer.ingest.network import load_network
    from consumer.service.recovery import inspection
    from consumer.service.servers import Servers

    network = load_network(network_file, overrides)
    servers = Servers.from_environment(kafka, redis)
    with servers.explained():
        checkpoint, snapshot = inspection.last_snapshot(servers, network)
    if isinstance(snapshot, Exception):
        raise UserError(
            f"cannot export snapshot {checkpoint.snapshot}: {snapshot}; "
            f"`fieldwatch rebuild {network_file}` writes a new one"
        )
    inspection.write_file(file, snapshot)
    print(f"Wrote {network.name} at step {checkpoint.steps} to {file}.")


@command.command("import")
def import_(
    network_file: NetworkFile,
    file: SnapshotFile,
    overrides: Overrides = None,
    kafka: KafkaServers = None,
    redis: RedisUrl = None,
) -> None:
    """Load an exported snapshot, into a new Redis or on to a new Kafka cluster."""
    from consumer.ingest.network import load_network, ready_to_filter
    from consumer.service.recovery.inspection import read_file
    from consumer.service.recovery.maintenance import import_snapshot
    from consumer.service.servers import Servers

    network, snapshot = ready_to_filter(load_network(network_file, overrides)), read_file(file)
    servers = Servers.from_environment(kafka, redis)
    with servers.explained():
        outcome = import_snapshot(servers, network, snapshot)
    print(f"Imported {network.name} at step {snapshot.checkpoint.steps}: {outcome}.")
