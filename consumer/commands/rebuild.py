"""`fieldwatch rebuild`."""

from typing import Annotated

import typer

from consumer.commands import NetworkFile, Overrides
from consumer.connections.flags import KafkaServers, RedisUrl


def command(
    network_file: NetworkFile,
    overrides: Overrides = None,
    accept_loss: Annotated[
        bool,
        typer.Option(
            "--accept-loss", help="Go on past readings or estimates that Kafka no longer holds."
        ),
    ] = False,
    kafka: KafkaServers = None,
    redis: RedisUrl = None,
) -> None:
    """Refit from the published estimates after a change of model or sites. Publishes nothing."""
    from consumer.service.maintenance import rebuild
    from consumer.service.servers import Servers
    from schemas.network import load_network

    network = load_network(network_file, overrides)
    servers = Servers.from_environment(kafka, redis)
    with servers.explained():
        checkpoint = rebuild(servers, network, accept_loss)
    print(
        f"{network.name} is fitted to {checkpoint.steps - checkpoint.first_step} published "
        f"periods; `fieldwatch run` will go on from step {checkpoint.steps}."
    )
