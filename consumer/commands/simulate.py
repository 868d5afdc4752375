"""`fieldwatch simulate`."""

import math
import signal
import sys
import time
from contextlib import ExitStack, suppress
from datetime import date, datetime
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from consumer.commands import NetworkFile, Overrides
from consumer.connections.flags import KafkaServers
from consumer.outputs import created
from schemas.durations import seconds
from schemas.errors import UserError

_PERIODS, _START = 100, date(2026, 1, 1)


def command(
    network_file: NetworkFile,
    periods: Annotated[
        int | None, typer.Option(min=1, help="How many periods: 100, or endless with --live.")
    ] = None,
    start: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"], metavar="DATE", help="The first day: 2026-01-01, or now if live."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other data.")] = 0,
    parameter: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="alpha, phi, a variance or a coefficient."),
    ] = None,
    exposure: Annotated[float, typer.Option(help="Each reading's exposure.")] = 1.0,
    missing: Annotated[
        float, typer.Option(min=0, max=1, help="The share of readings that are left out.")
    ] = 0.0,
    truth: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the true field and parameters as JSON lines."),
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Send to Kafka as time passes.")] = False,
    pace: Annotated[
        str, typer.Option(metavar="DURATION", help="With --live, the least time between periods.")
    ] = "1s",
    servers: KafkaServers = None,
    overrides: Overrides = None,
) -> None:
    """Draw readings from a network's model, and print them as CSV."""
    import numpy as np

    from consumer.ingest.network import load_network
    from consumer.local.simulated.drawing import draw, true_parameters
    from consumer.local.simulated.writing import ReadingsWriter, truth_line
    from consumer.pipeline.windows.calendar import Calendar
    from filtercore.model.families import FAMILIES

    network, rng = load_network(network_file, overrides), np.random.default_rng(seed)
    if network.settings.input.kind != "count":
        raise UserError(f"{network_file}: simulate draws counts only; add --set input.kind=count")
    if not 0 < exposure < 1e15 or (FAMILIES[network.settings.model.family].trials and exposure % 1):
        raise UserError("--exposure: give a number above 0, and a whole one for binomial trials")
    interval = seconds(pace, "--pace", UserError)
    parameters = true_parameters(network, dict(map(_assignment, parameter or ())))

    calendar, sites = Calendar(network.settings.window), len(network.sites.ids)
    begins = time.time() if live and not start else calendar.midnight(start or _START)
    steps = count() if live and not periods else range(periods or _PERIODS)
    exposures = (np.where(rng.random(sites) < missing, 0.0, exposure) for _ in steps)
    drawn = draw(network, parameters, calendar.index(begins), exposures, rng)

    with ExitStack() as stack:
        truth_file = truth and stack.enter_context(created(truth, keep=network.files))
        writer = None if live else ReadingsWriter(network, sys.stdout)
        if live:
            from consumer.connections.kafka import KafkaConnection
            from consumer.local.simulated.live import sent

            drawn = sent(network, drawn, KafkaConnection.from_environment(servers), interval)
            print(f"sending simulated readings to {network.topics.readings}", file=sys.stderr)
            # Being stopped is how an endless feed ends, and no failure.
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.enter_context(suppress(KeyboardInterrupt))
        for step, period in enumerate(drawn):
            if writer:
                writer.write(period.readings)
            if truth_file:
                truth_file.write(truth_line(network, parameters, step, period))
    sys.stdout.flush()


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    with suppress(ValueError):
        if name and math.isfinite(float(value)):
            return name.strip(), float(value)
    raise UserError(f"--parameter: {text!r} is not a name and a number, such as alpha=0.9")
