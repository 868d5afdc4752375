"""One module for each subcommand, and the arguments that they share.

A command imports what it needs when it runs, so that `--help` is instant.
"""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

NetworkFile = Annotated[Path, typer.Argument(metavar="NETWORK.toml", help="The network file.")]
ReadingsFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...", help="Files, folders or zips of readings; - is standard input."
    ),
]
EstimatesFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="[ESTIMATES]",
        help="JSON lines from replay or tail; - is standard input.",
        show_default="the network's topics",
    ),
]
Until = Annotated[
    datetime | None,
    typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="Leave out later days."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting, such as filter.seed=2."),
]
