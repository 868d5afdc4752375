"""`fieldwatch place`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from consumer.commands import EstimatesFile, NetworkFile, Overrides
from consumer.connections.flags import KafkaServers
from schemas.errors import UserError


def command(
    network_file: NetworkFile,
    estimates: EstimatesFile = None,
    add: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Pick places for N new sensors.")
    ] = None,
    drop: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Pick the N sites that are needed least.")
    ] = None,
    candidates: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Where a sensor could stand.", show_default="the map's points"
        ),
    ] = None,
    variance: Annotated[
        bool, typer.Option("--variance", help="Judge by the map's variance, despite a threshold.")
    ] = False,
    last: Annotated[
        int, typer.Option(min=1, metavar="N", help="Judge by the last N periods.")
    ] = 30,
    servers: KafkaServers = None,
    overrides: Overrides = None,
) -> None:
    """Say where new sensors would help the map most, or which sensors it needs least."""
    from consumer.ingest.files.sites import read_sites
    from consumer.ingest.network import load_network, ready_to_filter
    from consumer.view.inputs import Inputs
    from consumer.view.placing import Planner
    from schemas.messages.codec import encode
    from schemas.messages.estimate import Estimate
    from schemas.wording import counted

    if (add is None) == (drop is None):
        raise UserError("give either --add N or --drop N")
    if candidates and drop:
        raise UserError("--candidates goes with --add; --drop chooses among the sites")
    network = ready_to_filter(load_network(network_file, overrides))
    offered = (
        read_sites(candidates, network.settings.input, require_ids=False) if candidates else None
    )
    found = Inputs.of(network, bool(estimates), servers).required(Estimate, estimates)
    planner = Planner(network, found, last, by_variance=variance)
    picks = planner.drop(drop) if drop else planner.add(add or 0, offered)
    sys.stdout.buffer.writelines(encode(pick) + b"\n" for pick in picks)
    sys.stdout.buffer.flush()

    rate, change = planner.threshold, picks[-1].change
    measure = "variance" if rate is None else f"doubt about a rate above {rate:g}"
    effect = "Dropping {} would raise" if drop else "Adding {} would cut"
    print(
        f"{effect.format(counted(len(picks), 'sensor'))} the map's {measure} by about "
        f"{float(f'{100 * abs(change):.2g}'):g}%, over {counted(len(planner.targets), 'point')}. "
        "Save these lines, and `fieldwatch report --picks FILE` will draw them.",
        file=sys.stderr,
    )
