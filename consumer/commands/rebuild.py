"""`fieldwatch rebuild`."""

from datetime import datetime
from typing import Annotated, Literal

import typer

from consumer.commands import NetworkFile, Overrides
from consumer.connections.flags import KafkaServers, RedisUrl
from schemas.errors import UserError


def command(
    network_file: NetworkFile,
    overrides: Overrides = None,
    accept_loss: Annotated[
        bool,
        typer.Option(
            "--accept-loss", help="Go on past readings or estimates that Kafka no longer holds."
        ),
    ] = False,
    rewind: Annotated[
        bool,
        typer.Option(
            "--rewind",
            help="Take back the periods published before their end, and count their readings anew.",
        ),
    ] = False,
    rewind_to: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Rewind to the period that holds this date or time."),
    ] = None,
    kafka: KafkaServers = None,
    redis: RedisUrl = None,
) -> None:
    """Refit from the published estimates after a change of model or sites. Publishes nothing."""
    from zoneinfo import ZoneInfo

    from consumer.ingest.network import load_network, ready_to_filter
    from consumer.service.recovery.maintenance import rebuild
    from consumer.service.servers import Servers

    network = ready_to_filter(load_network(network_file, overrides))
    target: float | Literal["early"] | None = "early" if rewind else None
    if rewind_to is not None:
        try:
            time = datetime.fromisoformat(rewind_to)
        except ValueError:
            raise UserError(
                f"--rewind-to: {rewind_to!r} is not a time such as 2026-03-01T14:00"
            ) from None
        zone = time.tzinfo or ZoneInfo(network.settings.window.timezone)
        target = time.replace(tzinfo=zone).timestamp()
    servers = Servers.from_environment(kafka, redis)
    with servers.explained():
        checkpoint = rebuild(servers, network, accept_loss, target)
    if target is not None:
        print(
            f"Step {checkpoint.steps} and all after it are taken back, and will be published again."
        )
    print(
        f"{network.name} is fitted to {checkpoint.steps - checkpoint.first_step} published "
        f"periods; `fieldwatch run` will go on from step {checkpoint.steps}."
    )
