"""`fieldwatch demo`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[
        Path | None,
        typer.Option(
            help="Where to leave the network, its readings and the results.",
            show_default="fieldwatch-demo",
        ),
    ] = None,
    days: Annotated[int, typer.Option(min=2, max=1000, help="How many days to simulate.")] = 146,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other data.")] = 0,
    in_process: Annotated[
        bool, typer.Option("--in-process", help="Run the pipeline with no Kafka or Redis.")
    ] = False,
) -> None:
    """Stream a simulated radiation network through a local service, beside the truth."""
    from consumer.local.demo import run_demo

    run_demo(folder, days=days, seed=seed, servers=not in_process)
