"""The formats of files. A file's content shows which it is in, and its name plays no part."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from consumer.ingest.files import message_files
from consumer.ingest.files.csv_file import read_csv
from consumer.ingest.files.geojson import is_geojson, read_geojson
from consumer.ingest.files.parquet import is_parquet, read_parquet
from consumer.ingest.files.table import IsHeader, Table
from consumer.ingest.files.text import InputFile
from schemas.messages.reading import Decoded
from schemas.network import Network


class TableFormat(NamedTuple):
    """Cells under a header. Such a file may hold readings, sites or a map's targets."""

    recognises: Callable[[InputFile], bool]
    read: Callable[[InputFile, IsHeader], Table]


class ReadingsFormat(NamedTuple):
    """Any other file of readings. `read` gives each one's line and result."""

    recognises: Callable[[InputFile, Network], bool]
    read: Callable[[InputFile, Network], Iterator[tuple[int, Decoded]]]


# The first to recognise a file reads it. Any text passes for CSV, so that comes last.
FILE_FORMATS: dict[str, TableFormat | ReadingsFormat] = {
    "json": ReadingsFormat(message_files.holds_documents, message_files.read_documents),
    "lines": ReadingsFormat(message_files.holds_messages, message_files.read_lines),
    "geojson": TableFormat(is_geojson, read_geojson),
    "parquet": TableFormat(is_parquet, read_parquet),
    "csv": TableFormat(lambda file: file.is_text, read_csv),
}


def message_format(file: InputFile, network: Network) -> ReadingsFormat | None:
    """The format of a file of readings, unless it is a table."""
    for entry in FILE_FORMATS.values():
        if isinstance(entry, ReadingsFormat) and entry.recognises(file, network):
            return entry
        if isinstance(entry, TableFormat) and entry.recognises(file):
            break
    return None


def table_in(file: InputFile, is_header: IsHeader) -> Table:
    """Raises UserError."""
    for entry in FILE_FORMATS.values():
        if isinstance(entry, TableFormat) and entry.recognises(file):
            return entry.read(file, is_header)
    raise file.unreadable()
