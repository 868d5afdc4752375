"""Files of readings: CSV or JSON lines."""

import csv
import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from schemas.decoder import Decoder
from schemas.errors import UserError
from schemas.inputs.left_out import LeftOut
from schemas.inputs.sorting import in_time_order
from schemas.network import Network
from schemas.reading import Decoded

__all__ = ["LeftOut", "in_time_order", "read_readings"]


def read_readings(path: Path, network: Network) -> Iterator[tuple[int, Decoded]]:
    """Each row's line number and result, in the file's order. `-` is standard input."""
    decoder = Decoder(network)
    try:
        file = sys.stdin if str(path) == "-" else path.open(encoding="utf-8-sig", newline="")
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    with file:
        first = file.readline()
        lines = chain([first], file)
        if first.startswith(("{", "[")):
            for number, line in enumerate(lines, 1):
                if line.strip():
                    yield from (
                        (number, each) for each in decoder.decode(line.encode(), None, None)
                    )
            return
        rows = csv.DictReader(lines)
        for row in rows:
            yield rows.line_num, decoder.read({k: v for k, v in row.items() if v}, None, None)[0]
