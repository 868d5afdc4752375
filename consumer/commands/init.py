"""`fieldwatch init`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from consumer.commands import Overrides


def command(
    sites: Annotated[
        Path, typer.Argument(metavar="SITES", help="A CSV file of site ids and coordinates.")
    ],
    readings: Annotated[
        Path | None,
        typer.Argument(metavar="[READINGS]", help="Readings to suit the settings to."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file to write; - is standard output.")
    ] = Path("network.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    overrides: Overrides = None,
) -> None:
    """Write a network file that suits your sites and readings."""
    from consumer.ingest.draft import draft_network
    from consumer.ingest.files import LeftOut
    from schemas.errors import UserError

    to_file = str(output) != "-"
    if to_file and output.exists() and not force:
        raise UserError(f"{output} exists; add --force to replace it, or name another with -o")
    if not sites.is_file():
        raise UserError(f"{sites} is not a file; name the CSV file of the sites")
    left_out = LeftOut()
    text = draft_network(output, sites, readings, overrides or (), left_out)
    data = text.encode(errors="replace")
    if to_file:
        try:
            output.write_bytes(data)
        except OSError as error:
            raise UserError(f"{output}: cannot be written: {error.strerror}") from None
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()
    for line in left_out.report():
        print(f"{readings}: {line}", file=sys.stderr)
    if to_file:
        following = shlex.join(["fieldwatch", "replay", str(output), str(readings or "READINGS")])
        print(f"\nWrote {output}. Next: {following}", file=sys.stderr)
