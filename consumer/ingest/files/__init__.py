"""Files of readings. parts.py unpacks them, reader.py reads them, and `audit` doubts them."""

from collections.abc import Iterator
from contextlib import contextmanager

from consumer.ingest.files.parts import Paths, opened_parts
from consumer.ingest.files.reader import FileReader
from consumer.ingest.files.sorting import in_time_order
from consumer.ingest.left_out import LeftOut
from schemas.messages.reading import Decoded
from schemas.network import Network

__all__ = ["LeftOut", "in_time_order", "read_readings", "reader_of"]


def read_readings(
    paths: Paths, network: Network, left_out: LeftOut | None = None
) -> Iterator[tuple[int, Decoded]]:
    """Each reading's line and result, in the files' order. `-` is standard input.

    At the end it logs the audit's doubts. `left_out` is only told the files' names, to go with
    their lines. Raises UserError for a fault of a whole file.
    """
    with reader_of(paths, network) as reader:
        if left_out is not None:
            left_out.files = reader.labels
        yield from reader
        reader.warn()


@contextmanager
def reader_of(paths: Paths, network: Network) -> Iterator[FileReader]:
    """A reader of files, folders and archives. Raises UserError."""
    sites = network.sites
    with opened_parts(paths, network.settings.input.files, {*sites.ids, *sites.names}) as parts:
        yield FileReader(parts, network)
