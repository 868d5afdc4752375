"""The limits on archives, workbooks, Parquet and GeoJSON. docs/files.md lists them."""

from schemas.limits import GZIP_RATIO, WHOLE_FILE_BYTES

PARTS = 20_000
"""The files and sheets that are read as one."""
ARCHIVE_DEPTH = 3
"""Archives within archives. A workbook counts as one."""
WORKBOOK_MEMORY = 2 * 2**30
"""The bytes that reading one sheet may take."""
ROW_GROUP_BYTES = 2**30
"""A row group of Parquet, once it is decompressed."""
PROPERTIES = 1000
"""The different names of properties in a GeoJSON file."""


def room_for(size: int) -> int:
    """The bytes that a packed file of this size may expand to."""
    return max(WHOLE_FILE_BYTES, GZIP_RATIO * size)
