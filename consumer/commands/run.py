"""`fieldwatch run`."""

import logging
import os
import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from consumer.commands import Overrides
from consumer.connections.flags import KafkaServers, RedisUrl
from schemas.durations import seconds
from schemas.errors import UserError


def command(
    network_files: Annotated[
        list[Path], typer.Argument(metavar="NETWORK.toml...", help="The network files.")
    ],
    overrides: Overrides = None,
    kafka: KafkaServers = None,
    redis: RedisUrl = None,
    listen: Annotated[
        str | None,
        typer.Option(
            envvar="FIELDWATCH_LISTEN",
            metavar="HOST:PORT",
            help="Where to serve the status page, /metrics, /healthz and /readyz. "
            "Port 0 picks a free one.",
            show_default="127.0.0.1:9464, or a free port if that is taken",
        ),
    ] = None,
    group: Annotated[
        str,
        typer.Option(envvar="FIELDWATCH_GROUP", help="The Kafka group that assigns the networks."),
    ] = "fieldwatch",
    session_timeout: Annotated[
        str,
        typer.Option(
            envvar="FIELDWATCH_SESSION_TIMEOUT",
            help="How long a replica may be silent before its networks go to the others.",
        ),
    ] = "10s",
    stall_timeout: Annotated[
        str,
        typer.Option(
            envvar="FIELDWATCH_STALL_TIMEOUT",
            help="How long a network may make no progress before /healthz fails. "
            "A call to Kafka gets half of it, from 2s to 5m.",
        ),
    ] = "30s",
    step_timeout: Annotated[
        str,
        typer.Option(
            envvar="FIELDWATCH_STEP_TIMEOUT",
            help="How long one filter step may take before /healthz fails.",
        ),
    ] = "15m",
    site_metrics: Annotated[
        bool,
        typer.Option(
            "--site-metrics", envvar="FIELDWATCH_SITE_METRICS", help="Serve metrics for each site."
        ),
    ] = False,
) -> None:
    """Turn readings on Kafka into estimates. Start more replicas for standbys and capacity."""
    from consumer.logs import start_logging
    from consumer.service.group.replica import Replica
    from consumer.service.options import Options
    from consumer.service.servers import Servers

    start_logging()
    options = Options(
        listen=listen,
        group=group,
        session_timeout=_timeout("FIELDWATCH_SESSION_TIMEOUT", session_timeout),
        stall_timeout=_timeout("FIELDWATCH_STALL_TIMEOUT", stall_timeout),
        step_timeout=_timeout("FIELDWATCH_STEP_TIMEOUT", step_timeout),
        site_metrics=site_metrics,
    )
    servers = Servers.from_environment(kafka, redis, options.call_timeout)
    _allow_many_files()
    replica = Replica(servers, options)

    def stop(*_: object) -> None:
        replica.stop()
        if not replica.joined:
            raise SystemExit(0)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    replica.run(network_files, overrides)
    if replica.busy:
        # A step cannot be interrupted, and the interpreter must not be torn down beneath it.
        logging.shutdown()
        os._exit(0)


def _timeout(name: str, text: str) -> float:
    length = seconds(text, name, UserError)
    if not 1 <= length <= 7 * 86400:
        raise UserError(f"{name}: {text!r} must be between 1s and 7d")
    return length


def _allow_many_files() -> None:
    """Each network holds about a dozen descriptors, and the usual soft limit is 1,024."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
