"""The table in a CSV file: its delimiter, its header and its rows."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import islice

from consumer.ingest.files.text import TextFile
from schemas.errors import UserError
from schemas.wording import listed, shown, tidied

_DELIMITERS = ",;\t| "
_LINES_SEARCHED = 200
_ROWS_SAMPLED = 1000
_UNIT = re.compile(r"[(\[][^(\[]*[)\]]$")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)


@lru_cache(maxsize=1024)
def column_key(name: str) -> str:
    """A column's name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def find_column(header: Sequence[str], names: Iterable[str]) -> list[int]:
    """The columns that have one of `names`, best first. A unit in brackets may follow a name."""
    keys = [column_key(cell) for cell in header]
    bare = [column_key(_UNIT.sub("", cell.strip())) for cell in header]
    found = (
        column
        for key in filter(None, map(column_key, names))
        for spelling in (keys, bare)
        if key in spelling
        for column, each in enumerate(spelling)
        if each == key
    )
    return list(dict.fromkeys(found))


def is_remark(cells: Sequence[str]) -> bool:
    """Whether a row that could not be read is a comment, a code fence or a total."""
    first = next(filter(None, map(str.strip, cells)), "")
    return first.startswith(("#", "```")) or _TOTAL.fullmatch(first) is not None


def is_units(cells: Sequence[str]) -> bool:
    """Whether the first row could only be giving units: no cell starts like a number."""
    return not any(re.match(r"\W*\d", cell) for cell in cells)


class Table:
    """Finds the header below any title. `is_header` recognises it by its cells."""

    def __init__(self, file: TextFile, is_header: Callable[[list[str]], bool]) -> None:
        self._file, self.name = file, file.name
        self._held: list[tuple[int, list[str]]] | None = None
        head = list(islice(file.lines(), _LINES_SEARCHED))
        if not any(tidied(line) for line in head):
            raise UserError(f"{self.name} is empty")
        self.delimiter, self.header_line, cells = _find_header(head, is_header)
        self.header = [tidied(cell) for cell in cells]
        self._first_line = self.header_line + sum(cell.count("\n") for cell in cells) + 1
        self.sample = [cells for _, cells in islice(self.rows(), _ROWS_SAMPLED)]
        """The first rows, as wide as the header."""
        if self._has_row_names():
            self.header.insert(0, "")
        width = len(self.header)
        self.sample = [(cells + [""] * width)[:width] for cells in self.sample]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The line number and cells of each row that is not blank. Raises UserError."""
        return self._read_rows() if self._held is None else iter(self._held)

    def hold(self, rows: list[tuple[int, list[str]]]) -> None:
        """Serve these rows from now on, so that the table outlives its file."""
        self._held = rows

    def _read_rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = islice(self._file.lines(), self._first_line - 1, None)
        reader, before = _reader(lines, self.delimiter), self._first_line - 1
        line = before + 1
        try:
            for cells in reader:
                following = before + reader.line_num + 1  # type: ignore[attr-defined]
                if following > line + 1 and self._swallowed_rows(cells):
                    raise csv.Error
                if (cells and cells[0] > " ") or "".join(cells).strip(" \t\xa0\0\x1a"):
                    yield line, cells
                line = following
        except csv.Error:
            raise UserError(
                f"{self.name}, line {line}: a quote is never closed, or a cell has over "
                f"{csv.field_size_limit():,} characters; close or remove the quote"
            ) from None

    def column(self, names: Iterable[str]) -> int | None:
        """The column with the earliest of `names`. Raises UserError if two could be meant."""
        found = find_column(self.header, names)
        if not found:
            return None
        first, key = found[0], column_key(self.header[found[0]])
        for twin in found[1:]:
            differs = any(cells[first] != cells[twin] for cells in self.sample)
            if differs and column_key(self.header[twin]) == key:
                raise self.error(f"two columns are named {shown(self.header[first])}; rename one")
        return first

    def lacks(self, what: str, mend: str) -> UserError:
        """The error for a column that cannot be found."""
        return self.error(f"no column for {what} among {listed(filter(None, self.header))}; {mend}")

    def error(self, problem: str, line: int | None = None) -> UserError:
        """A mistake on a line, by default the header's."""
        return UserError(f"{self.name}, line {line or self.header_line}: {problem}")

    def is_index(self, column: int) -> bool:
        """Whether a column only numbers the rows."""
        cells = [cells[column].strip() for cells in self.sample]
        return any(cells == [str(n) for n in range(at, at + len(cells))] for at in (0, 1))

    def _has_row_names(self) -> bool:
        """R's write.table gives its column of row numbers no heading at all."""
        wider = all(len(cells) == len(self.header) + 1 and cells[-1] for cells in self.sample)
        return len(self.sample) > 1 and wider and self.is_index(0)

    def _swallowed_rows(self, cells: list[str]) -> bool:
        """Whether a cell of several lines is rows of the table, taken in by a stray quote."""
        for cell in cells:
            inside = cell.split("\n")[1:]
            rows = sum(line.count(self.delimiter) >= len(self.header) - 1 for line in inside)
            if rows > 1 or (rows and (len(cells) != len(self.header) or not inside[-1])):
                return True
        return False


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_header(
    head: list[str], is_header: Callable[[list[str]], bool]
) -> tuple[str, int, list[str]]:
    """The delimiter, and the header's line and cells."""
    declared = re.fullmatch(r'"?sep=([,;\t|:])"?\s*', head[0])
    delimiters = declared[1] if declared else _DELIMITERS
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
    delimiter, width = max(shapes, key=shapes.__getitem__, default=(",", 1))
    filled = [sum(map(bool, row)) if len(row) == width else 0 for row in parsed[delimiter]]
    line = next((n for n, count in enumerate(filled) if count >= max(1, max(filled) - 1)), 0)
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
