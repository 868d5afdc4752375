"""A table of readings or sites: its header, its rows, and its columns by name."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from schemas.errors import UserError
from schemas.wording import listed, shown

Row = tuple[int, list[str]]
"""A row's line number and cells."""
IsHeader = Callable[[list[str]], bool]
"""Tells the header, by its cells, from any title above it."""

_ROWS_SAMPLED, _CELLS_SAMPLED = 1000, 100_000
_UNIT = re.compile(r"[(\[][^(\[]*[)\]]$")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)


class NoSuchTable(UserError):
    """A file lacks the columns that are looked for. Among several, it may be a README."""


@lru_cache(maxsize=2**15)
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


@lru_cache(maxsize=2**15)
def words_of(name: str) -> tuple[str, ...]:
    """The words of a heading such as `Site Latitude`, `qc_flag` or `DatetimeEnd`, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def with_word(header: Sequence[str], words: Iterable[str]) -> list[int]:
    """The columns whose headings have one of `words` in them."""
    wanted = set(words)
    return [column for column, name in enumerate(header) if not wanted.isdisjoint(words_of(name))]


def wordy(cells: list[str]) -> list[str]:
    """Those of a row's first cells that could be a column's name, each once."""
    return [cell for cell in dict.fromkeys(cells[:1000]) if not cell[:1].isdigit()]


def mostly(answers: list[bool]) -> bool:
    """Whether more than half are true."""
    return 2 * sum(answers) > len(answers)


def is_remark(cells: Sequence[str]) -> bool:
    """Whether a row that could not be read is a comment, a code fence or a total."""
    first = next(filter(None, map(str.strip, cells)), "")
    return first.startswith(("#", "```")) or _TOTAL.fullmatch(first) is not None


def is_units(cells: Sequence[str]) -> bool:
    """Whether the first row could only be giving units: no cell starts like a number."""
    return not any(re.match(r"\W*\d", cell) for cell in cells)


@dataclass
class Table:
    """Cells of text under a header, whatever kind of file they came from."""

    name: str
    header_line: int
    header: list[str]
    rows: Callable[[], Iterator[Row]]
    """Gives the rows that are not blank, from the first, at each call. Raises UserError."""
    delimiter: str = ","
    """A hint at the decimal mark, which is a point where the delimiter is a comma."""
    crs: str | None = None
    """The projection of its x and y, if the file's format states one."""

    def __post_init__(self) -> None:
        count = min(_ROWS_SAMPLED, 20 + _CELLS_SAMPLED // (len(self.header) + 1))
        self.sample = [cells for _, cells in islice(self.rows(), count)]
        """The first rows, as wide as the header."""
        if self._has_row_names():
            self.header.insert(0, "")
        width = len(self.header)
        self.sample = [(cells + [""] * width)[:width] for cells in self.sample]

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

    def lacks(self, what: str, fix: str) -> NoSuchTable:
        """The error for a column that cannot be found."""
        problem = f"no column for {what} among {listed(filter(None, self.header))}; {fix}"
        return NoSuchTable(str(self.error(problem)))

    def error(self, problem: str, line: int | None = None) -> UserError:
        """A mistake on a line, by default the header's."""
        return UserError(f"{self.name}, line {line or self.header_line}: {problem}")

    def _has_row_names(self) -> bool:
        """R's write.table gives its column of row numbers no heading at all."""
        wider = all(len(cells) == len(self.header) + 1 and cells[-1] for cells in self.sample)
        firsts = [cells[0].strip() for cells in self.sample]
        counted = any(firsts == [str(n) for n in range(at, at + len(firsts))] for at in (0, 1))
        return len(firsts) > 1 and wider and counted
