"""The flags that say where the servers are."""

from typing import Annotated

import typer

KafkaServers = Annotated[
    str | None,
    typer.Option(
        "--kafka", metavar="HOST:PORT,...", envvar="FIELDWATCH_KAFKA", help="Bootstrap servers."
    ),
]
RedisUrl = Annotated[
    str | None,
    typer.Option("--redis", metavar="URL", envvar="FIELDWATCH_REDIS", help="The Redis server."),
]
