"""Files of readings: CSV, JSON or line protocol."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path

from consumer.ingest.files.message_files import holds_messages, read_messages
from consumer.ingest.files.rows import Rows
from consumer.ingest.files.sorting import in_time_order
from consumer.ingest.files.text import TextFile, opened
from consumer.ingest.left_out import LeftOut
from schemas.messages.reading import Decoded
from schemas.network import Network
from schemas.settings import Settings
from schemas.sites import Sites

__all__ = ["LeftOut", "in_time_order", "open_readings", "read_readings", "readings_in"]


def read_readings(path: Path, network: Network) -> Iterator[tuple[int, Decoded]]:
    """Each reading's line and result, in the file's order. `-` is standard input.

    Raises UserError for a fault of the whole file.
    """
    with open_readings(path, network.settings, network.sites) as file:
        yield from readings_in(file, network)


def open_readings(path: Path, settings: Settings, sites: Sites) -> AbstractContextManager[TextFile]:
    """A file for `readings_in`, which may read it more than once."""
    return opened(path, settings.input.files.encoding, {*sites.ids, *sites.names})


def readings_in(file: TextFile, network: Network) -> Iterator[tuple[int, Decoded]]:
    """`read_readings` for an open file."""
    if holds_messages(file, network):
        return read_messages(file, network)
    return iter(Rows(file, network))
