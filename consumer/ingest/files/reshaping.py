"""Tables of other shapes, turned into one header with a row for each reading."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from consumer.ingest.dates import MONTHS
from consumer.ingest.files.table import IsHeader, Row, Table, column_key
from consumer.ingest.files.time_forms import month_of
from schemas.limits import SITES
from schemas.wording import tidied

_HOUR = re.compile(
    r"(?i)(?:he?|hr|hour|hora|x)?[ _.]?(\d\d?(?::\d\d){0,2})h?(?: ?[-\u2013] ?[\d:]+)?"
)
_DAY = re.compile(r"(?i)(?:d|day|dia|x)?[ _.]?(\d\d?)")
_YEAR = re.compile(r"(?:19|20)\d\d")
_HAS_LETTER = re.compile(r"[^\W\d_]")


def following_headers(table: Table, is_header: IsHeader) -> Table:
    """The table of exports that were joined end to end, each under a header of its own.

    Cells are moved to the columns of the first header, which grows if a later one has more.
    """
    header, source = table.header, table.rows
    first = list(header)
    words = {name for name in first if _HAS_LETTER.search(name)}
    words |= {spelling for name in words for spelling in (name.lower(), name.upper(), name.title())}
    columns = {key: column for column, key in enumerate(_keys(first))}

    def is_another(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell.strip()]
        known = sum((column_key(cell), 0) in columns for cell in filled)
        return len(filled) > 1 and (known == len(filled) or is_header(cells))

    def rows() -> Iterator[Row]:
        order: list[int] | None = None
        for line, cells in source():
            if not words.isdisjoint(cells) and is_another(cells):
                keys = _keys([tidied(cell) for cell in cells])
                for key, cell in zip(keys, cells, strict=True):
                    if columns.setdefault(key, len(header)) == len(header):
                        header.append(tidied(cell))
                if len(header) > 2 * SITES:
                    raise table.error(f"the headers have over {2 * SITES:,} columns in all", line)
                order = [columns[key] for key in keys]
                order = None if order == list(range(len(header))) else order
                yield line, list(header)
            elif order is None:
                yield line, cells
            else:
                moved = [""] * len(header)
                for column, cell in zip(order, cells, strict=False):
                    moved[column] = cell
                yield line, moved + cells[len(order) :]

    return replace(table, header=header, rows=rows)


def _keys(header: list[str]) -> list[tuple[str, int]]:
    """Each heading's key, and how many before it have the same."""
    seen: dict[str, int] = {}
    keys = []
    for key in map(column_key, header):
        seen[key] = seen.get(key, -1) + 1
        keys.append((key, seen[key]))
    return keys


class Across(NamedTuple):
    """Columns of values that are headed by their time."""

    kind: str
    """What the headings are: a value of `input.files.headings`."""
    times: dict[int, str]


def times_across(
    header: list[str], is_time: Callable[[str], bool], kind: str | None
) -> Across | None:
    """The columns that are headed by dates, hours, days of the month or months, if any are."""
    keys = set(map(column_key, header))
    by_month = bool(keys & {"month", "mes"}) and not keys & {"day", "dia", "date"}

    def date(heading: str) -> str | None:
        # R puts an X before a name that starts with a digit.
        text = re.sub(r"^X(?=\d)", "", heading)
        return (
            f"{text}-01-01"
            if _YEAR.fullmatch(text)
            else month_of(text) or (text if is_time(text) else None)
        )

    readers: dict[str, tuple[int, Callable[[str], str | None]]] = {
        "date": (2, date),
        "month": (6, lambda heading: heading if heading.lower() in MONTHS else None),
        "day": (28, lambda heading: (day := _DAY.fullmatch(heading)) and day[1]),
        "hour": (6, lambda heading: (hour := _HOUR.fullmatch(heading)) and hour[1]),
    }
    for name, (fewest, read) in readers.items():
        if name == kind or (kind is None and (name != "day" or by_month)):
            times = {c: text for c, heading in enumerate(header) if (text := read(heading))}
            if len(times) >= (1 if kind else fewest):
                return Across(name, _with_last_midnight(times) if name == "hour" else times)
    return None


def _with_last_midnight(hours: dict[int, str]) -> dict[int, str]:
    """In 01:00, ..., 23:00, 00:00 the last is the day's end."""
    last = max(hours)
    ends_day = len(hours) > 1 and not hours[last].strip("0:")
    return hours | {last: "24:00"} if ends_day else hours


def melted(table: Table, find: Callable[[list[str]], Across | None]) -> Table:
    """A row for each cell under a time: the other columns, the time, `value` and any `flag`."""
    across = find(table.header)
    assert across is not None
    # As in H01,V01,H02,V02, where each value has its flag beside it.
    flagged = len(across.times) > 2 and all(b - a == 2 for a, b in pairwise(across.times))
    flagged = flagged and max(across.times) + 1 < len(table.header)
    spread = {*across.times, *(column + 1 for column in across.times if flagged)}
    kept = [column for column in range(len(table.header)) if column not in spread]
    header = [*(table.header[c] for c in kept), across.kind, "value", *["flag"] * flagged]

    def rows() -> Iterator[Row]:
        times, width = across.times, 0
        for line, cells in table.rows():
            if width != len(table.header):
                width, times = len(table.header), (find(table.header) or across).times
            if cells == table.header:
                yield line, list(header)
            elif "".join(cells[width:]).strip():
                # Left too wide, so that it is rejected as such.
                yield line, [""] * (len(header) + 1 - len(cells)) + cells
            else:
                cells += [""] * (width + 1 - len(cells))
                shared = [cells[column] for column in kept]
                for column, time in times.items():
                    yield line, [*shared, time, *cells[column : column + 1 + flagged]]

    return replace(table, header=header, rows=rows)


def with_column(table: Table, heading: str, cell: str) -> Table:
    """With a first column that is the same in every row."""

    def rows() -> Iterator[Row]:
        for line, cells in table.rows():
            yield line, [heading if cells == table.header else cell, *cells]

    return replace(table, header=[heading, *table.header], rows=rows)
