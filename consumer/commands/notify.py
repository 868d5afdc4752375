"""`fieldwatch notify`."""

import signal
import threading
from pathlib import Path
from typing import Annotated

import typer

from consumer.commands import Overrides
from consumer.connections.flags import KafkaServers
from schemas.durations import seconds
from schemas.errors import UserError

_ALERTMANAGER, _WEBHOOK = "FIELDWATCH_ALERTMANAGER", "FIELDWATCH_WEBHOOK"


def command(
    network_files: Annotated[
        list[Path], typer.Argument(metavar="NETWORK.toml...", help="The network files.")
    ],
    alertmanager: Annotated[
        str | None,
        typer.Option(metavar="URL", help=f"The Alertmanager to deliver to. Or {_ALERTMANAGER}."),
    ] = None,
    webhook: Annotated[
        str | None, typer.Option(metavar="URL", help=f"The webhook to deliver to. Or {_WEBHOOK}.")
    ] = None,
    group: Annotated[
        str | None,
        typer.Option(
            help="The Kafka group GROUP.NAME remembers what has been delivered.",
            show_default="fieldwatch-alertmanager or fieldwatch-webhook",
        ),
    ] = None,
    from_start: Annotated[
        bool,
        typer.Option("--from-start", help="On a first run, also deliver what is already over."),
    ] = False,
    until_end: Annotated[
        bool, typer.Option("--until-end", help="Stop once all is delivered, rather than follow.")
    ] = False,
    hold: Annotated[
        str,
        typer.Option(help="How long Alertmanager fires a notice that cleared before it was sent."),
    ] = "6m",
    servers: KafkaServers = None,
    overrides: Overrides = None,
) -> None:
    """Deliver alerts to Alertmanager or a webhook: one notice for each cluster."""
    from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

    from consumer.connections.admin import Admin
    from consumer.connections.endpoint import Endpoint
    from consumer.connections.environment import Variables
    from consumer.connections.kafka import KafkaConnection
    from consumer.ingest.network import load_network
    from consumer.logs import start_logging
    from consumer.notify.notifier import Notifier, Options
    from consumer.notify.receivers import Alertmanager, Receiver, Webhook

    if not (alertmanager or webhook):
        alertmanager, webhook = Variables(_ALERTMANAGER).text(), Variables(_WEBHOOK).text()
    receiver: Receiver
    if alertmanager and not webhook:
        endpoint = Endpoint("Alertmanager", alertmanager, Variables(_ALERTMANAGER))
        receiver = Alertmanager(endpoint, seconds(hold, "--hold", UserError))
    elif webhook and not alertmanager:
        receiver = Webhook(Endpoint("the webhook", webhook, Variables(_WEBHOOK)))
    else:
        raise UserError(
            f"name one receiver, with --alertmanager or --webhook, or in {_ALERTMANAGER} or "
            f"{_WEBHOOK}; for two, run the command twice"
        )
    networks = {n.name: n for n in (load_network(path, overrides) for path in network_files)}
    if len(networks) < len(network_files):
        raise UserError("two of the network files have the same name; give each network once")
    kafka = KafkaConnection.from_environment(servers)
    with kafka.explained(), Admin(kafka) as admin:
        admin.brokers()  # A wrong address or login is a mistake now, and only later an outage.

    start_logging()
    group = group or f"fieldwatch-{'webhook' if webhook else 'alertmanager'}"
    options, stop = (
        Options(group=group, from_start=from_start, until_end=until_end),
        threading.Event(),
    )
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    with ThreadPoolExecutor(len(networks)) as threads:
        notifiers = [Notifier(kafka, each, receiver, options, stop) for each in networks.values()]
        runs = [threads.submit(each.run) for each in notifiers]
        if not until_end:
            wait(runs, return_when=FIRST_EXCEPTION)
            stop.set()
    for run in runs:
        run.result()
