"""The table in a Parquet file, a few thousand rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from consumer.extras import imported
from consumer.ingest.files import limits
from consumer.ingest.files.save_sheets import spelt
from consumer.ingest.files.table import IsHeader, Row, Table
from consumer.ingest.files.text import InputFile
from schemas.errors import UserError
from schemas.limits import NESTING
from schemas.wording import one_line, tidied

_CELLS_AT_ONCE = 100_000
_LONGEST_CELL = 1000


def is_parquet(file: InputFile) -> bool:
    """Whether a file starts as Parquet does."""
    return not file.is_text and file.head.startswith(b"PAR1")


def read_parquet(file: InputFile, _: IsHeader) -> Table:
    """A row's line is its number, from 1. Raises UserError."""
    purpose = f"{file.name} is Parquet, and reading it"
    arrow, parquet = (imported(name, "parquet", purpose) for name in ("pyarrow", "pyarrow.parquet"))
    with _blaming(file, arrow), parquet.ParquetFile(file.path) as source:
        metadata = source.metadata
        _check_size(file, metadata)
        header = [tidied(name) for name, _ in _columns(source.schema_arrow.empty_table(), arrow)]
        texts = [each.path for each in source.schema if each.physical_type == "BYTE_ARRAY"]

    def rows() -> Iterator[Row]:
        line, size = 1, max(1, _CELLS_AT_ONCE // max(1, metadata.num_columns))
        # As dictionaries, a long text that is in every row is held only once.
        with _blaming(file, arrow), parquet.ParquetFile(file.path, read_dictionary=texts) as source:
            for batch in source.iter_batches(size, use_threads=False):
                table = arrow.Table.from_batches([batch])
                columns = [_cells(each.chunk(0), arrow) for _, each in _columns(table, arrow)]
                yield from enumerate(map(list, zip(*columns, strict=True)), line)
                line += batch.num_rows

    return Table(file.name, 1, header, rows)


@contextmanager
def _blaming(file: InputFile, arrow: Any) -> Iterator[None]:
    try:
        yield
    except (arrow.ArrowException, OSError, ValueError, IndexError) as error:
        cause = one_line(str(error)).encode("ascii", "replace").decode()[:100]
        raise UserError(f"{file.name}: the Parquet is damaged or cut short ({cause})") from None


def _check_size(file: InputFile, metadata: Any) -> None:
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    sizes = [group.total_byte_size for group in groups]
    # A run of equal values takes no room, so each cell counts as a byte.
    cells = sum(group.num_rows for group in groups) * metadata.num_columns
    if max(sum(sizes), cells) > limits.room_for(file.packed_size):
        raise file.expands_too_far()
    if max(sizes, default=0) > limits.ROW_GROUP_BYTES:
        raise UserError(
            f"{file.name} has a row group of over {limits.ROW_GROUP_BYTES:,} bytes; "
            "write it with smaller ones"
        )
    if any(column.path.count(".") > NESTING for column in metadata.schema):
        raise UserError(f"{file.name} has a column nested over {NESTING} deep")


def _columns(table: Any, arrow: Any) -> list[tuple[str, Any]]:
    """A struct's fields are columns of their own, such as `place.lat`. Lists are left out."""
    while any(arrow.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    named = zip(table.column_names, table.columns, strict=True)
    return [(name, each) for name, each in named if not arrow.types.is_nested(each.type)]


def _cells(column: Any, arrow: Any) -> list[str]:
    kinds = arrow.types
    if kinds.is_dictionary(column.type):
        used = column.indices.unique().drop_null()
        texts = _cells(column.dictionary.take(used), arrow)
        cells = dict(zip(used.to_pylist(), texts, strict=True))
        return [cells.get(index, "") for index in column.indices.to_pylist()]
    if "binary" in str(column.type):
        return [
            (each or b"")[:_LONGEST_CELL].decode(errors="replace") for each in column.to_pylist()
        ]
    if kinds.is_duration(column.type):
        return ["" if each is None else f"{each.total_seconds()}s" for each in column.to_pylist()]
    if isinstance(column.type, arrow.BaseExtensionType):
        return ["" if each is None else str(each)[:_LONGEST_CELL] for each in column.to_pylist()]
    texts = column.cast(arrow.string()).fill_null("").to_pylist()
    if kinds.is_floating(column.type) or kinds.is_decimal(column.type):
        return [spelt(float(text)) if text[-4:-3] == "." else text for text in texts]
    return [text[:_LONGEST_CELL] for text in texts]
