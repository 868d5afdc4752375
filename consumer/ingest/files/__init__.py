"""Files of readings, in any of the formats in formats.py."""

from collections.abc import Iterator
from pathlib import Path

from consumer.ingest.files.formats import FILE_FORMATS, ReadingsFormat, TableFormat
from consumer.ingest.files.rows import Rows
from consumer.ingest.files.sorting import in_time_order
from consumer.ingest.files.text import InputFile, opened
from consumer.ingest.left_out import LeftOut
from schemas.messages.reading import Decoded
from schemas.network import Network

__all__ = ["LeftOut", "in_time_order", "read_readings", "readings_in"]


def read_readings(path: Path, network: Network) -> Iterator[tuple[int, Decoded]]:
    """Each reading's line and result, in the file's order. `-` is standard input.

    Raises UserError for a fault of the whole file.
    """
    sites, encoding = network.sites, network.settings.input.files.encoding
    with opened(path, encoding, {*sites.ids, *sites.names}) as file:
        yield from readings_in(file, network)


def readings_in(file: InputFile, network: Network) -> Iterator[tuple[int, Decoded]]:
    """`read_readings` for an open file, which can be read again."""
    for entry in FILE_FORMATS.values():
        if isinstance(entry, ReadingsFormat) and entry.recognises(file, network):
            return entry.read(file, network)
        if isinstance(entry, TableFormat) and entry.recognises(file):
            break
    return iter(Rows(file, network))
