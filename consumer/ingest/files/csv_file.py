"""The table in a CSV file, whatever its delimiter, and below any title."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from consumer.ingest.files.table import IsHeader, NoSuchTable, Row, Table, is_units
from consumer.ingest.files.text import InputFile
from schemas.errors import UserError
from schemas.wording import tidied

_DELIMITERS = ",;\t| "
_LINES_SEARCHED = 200


def read_csv(file: InputFile, is_header: IsHeader) -> Table:
    """Raises UserError."""
    head = list(islice(file.lines(), _LINES_SEARCHED))
    if not any(tidied(line) for line in head):
        raise NoSuchTable(f"{file.name} is empty")
    delimiter, header_line, headings = _find_header(head, is_header, file.delimiter)
    header = [tidied(cell) for cell in headings]
    before = header_line + sum(cell.count("\n") for cell in headings)

    def rows() -> Iterator[Row]:
        reader, line = _reader(islice(file.lines(), before, None), delimiter), before + 1
        try:
            for cells in reader:
                following = before + reader.line_num + 1  # type: ignore[attr-defined]
                if following > line + 1 and _swallowed_rows(cells, delimiter, len(header)):
                    raise csv.Error
                if (cells and cells[0] > " ") or "".join(cells).strip(" \t\xa0\0\x1a"):
                    yield line, cells
                line = following
        except csv.Error:
            raise UserError(
                f"{file.name}, line {line}: a quote is never closed, or a cell has over "
                f"{csv.field_size_limit():,} characters; close or remove the quote"
            ) from None

    return Table(file.name, header_line, header, rows, delimiter)


def _swallowed_rows(cells: list[str], delimiter: str, width: int) -> bool:
    """Whether a cell of several lines is rows of the table, taken in by a stray quote."""
    for cell in cells:
        inside = cell.split("\n")[1:]
        rows = sum(line.count(delimiter) >= width - 1 for line in inside)
        if rows > 1 or (rows and (len(cells) != width or not inside[-1])):
            return True
    return False


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_header(
    head: list[str], is_header: IsHeader, known: str | None
) -> tuple[str, int, list[str]]:
    """The delimiter, and the header's line and cells."""
    declared = re.fullmatch(r'"?sep=([,;\t|:])"?\s*', head[0])
    delimiters = known or (declared[1] if declared else _DELIMITERS)
    parsed = {delimiter: list(_each_line(head, delimiter)) for delimiter in delimiters}
    found = [
        (_misfit(rows, line), line, place, delimiter)
        for place, (delimiter, rows) in enumerate(parsed.items())
        for line in islice((n for n, row in enumerate(rows) if len(row) > 1 and is_header(row)), 9)
    ]
    if found:
        # A title in words splits at its spaces into anything, so spaces come last.
        _, line, _, delimiter = min(found, key=lambda each: (each[3] == " ", each))
        return delimiter, line + 1, parsed[delimiter][line]
    # Unknown names: take the first full row of the shape that most rows have.
    shapes = Counter(
        (delimiter, len(row))
        for delimiter in sorted(parsed, key=",".__eq__)
        for row in parsed[delimiter]
        if len(row) > 1 and delimiter != " "
    )
    delimiter, width = max(shapes, key=shapes.__getitem__, default=(delimiters[0], 1))
    filled = [sum(map(bool, row)) if len(row) == width else 0 for row in parsed[delimiter]]
    line = next((n for n, count in enumerate(filled) if count >= max(1, max(filled) - 1)), 0)
    # Rows often leave off their empty cells at the end, and are then narrower than their header.
    above = parsed[delimiter][line - 1] if line else []
    if sum(map(bool, above)) > width and is_units(above) and not is_units(parsed[delimiter][line]):
        line -= 1
    return delimiter, line + 1, parsed[delimiter][line]


def _misfit(rows: list[list[str]], line: int) -> bool:
    """Whether the rows below a would-be header mostly have another width."""
    below = [len(row) for row in rows[line + 1 :] if any(row)]
    return 2 * sum(0 <= width - len(rows[line]) <= 1 for width in below) < len(below)


def _each_line(head: list[str], delimiter: str) -> Iterator[list[str]]:
    """The row that starts on each line, so that a stray quote in a title hides nothing."""
    for start in range(len(head)):
        row: list[str] = []
        with suppress(csv.Error):
            row = next(_reader(head[start : start + 20], delimiter), [])
        yield row
