"""Times and sites in the cells of a table, where the rest of the file can settle a doubt."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta, timezone
from functools import cached_property

from consumer.ingest.files.columns import ColumnRoles
from consumer.ingest.files.table import Table, column_key
from consumer.ingest.refusal import Refusal
from consumer.ingest.site_index import SiteIndex
from consumer.ingest.times import ORDER_FIX, Times, order_of_one
from schemas.messages.reading import Reason
from schemas.settings import Settings
from schemas.wording import shown

log = logging.getLogger(__name__)

_SMALL_NUMBER = re.compile(r"\s*[0-9]{1,6}([.,][0-9]*)?\s*")
_ROUNDED = re.compile(r"\s*[0-9][.,][0-9]{1,5}E\+[0-9]{2}\s*")
_HOUR_OR_SPAN = re.compile(r"(\d\d?)(?::?(\d\d))?(?: ?[-\u2013] ?\d\d?(?::\d\d)?)?")
_MIDNIGHT = re.compile(r"[ T]00:00(:00)?$")
_OFFSET = re.compile(
    r"(?:(?<![a-z])(?:utc|gmt)|UTC|GMT)(?: ?([+-])(1[0-4]|0?[0-9])(?::?(00|30|45))?)?(?![a-z0-9])"
)


class TimeCells:
    """Reads a table's times. All its dates have the same order."""

    def __init__(self, table: Table, columns: Sequence[int], settings: Settings) -> None:
        self._table, self._columns, self._settings = table, columns, settings
        self._by_week = len(columns) == 2 and column_key(table.header[columns[1]]) == "week"
        self._times = Times(settings, self._choose_order, _zone_in(table, columns))
        self._declared = settings.input.time_unit != "auto" or settings.input.time_format
        self._line = 0
        self._first: tuple[str, str, int] | None = None
        """The order, and the date and line that first showed it."""

    def text(self, cells: list[str]) -> str:
        """A row's time, put together if it is spread over columns."""
        parts = [cells[column].strip() for column in self._columns]
        if len(parts) > 2:
            hour, minute = [*parts[3:], "0", "0"][:2]
            return f"{'-'.join(parts[:3])} {hour}:{minute.zfill(2)}"
        if self._by_week:
            return f"{parts[0]}-W{parts[1].lstrip('Ww'):0>2}"
        if len(parts) == 2:
            parts[0] = _MIDNIGHT.sub("", parts[0])
            if clock := _HOUR_OR_SPAN.fullmatch(parts[1]):
                parts[1] = f"{clock[1]:0>2}:{clock[2] or '00'}"
        return " ".join(parts)

    def read(self, text: str, line: int) -> float:
        """Raises Refusal, or UserError if the file does not show the order of its dates."""
        if len(text) < 20 and not self._declared and _SMALL_NUMBER.fullmatch(text):
            raise Refusal(
                Reason.BAD_TIME,
                f"{shown(text)} is too small for an epoch time; "
                'for a spreadsheet\'s day numbers set input.time_unit = "excel"',
            )
        if "E" in text and _ROUNDED.fullmatch(text):
            fix = "save the column as a number with all its digits"
            raise Refusal(Reason.BAD_TIME, f"{shown(text)} was rounded by a spreadsheet; {fix}")
        self._line = line
        return self._times.from_text(text)

    def _choose_order(self, text: str, shows: str | None) -> str:
        if shows in ("dmy", "mdy"):
            order, example, line = self._first = self._first or (shows, text, self._line)
            if order != shows:
                raise self._table.error(
                    f"{shown(text)} and {shown(example)} on line {line} put day and month in "
                    f"different orders; fix one, or {ORDER_FIX}",
                    self._line,
                )
        elif shows is None and (first := self._first or self._first_in_file):
            return first[0]
        try:
            return order_of_one(text, shows)
        except Refusal as refusal:
            raise self._table.error(refusal.rejection.detail, self._line) from None

    @cached_property
    def _first_in_file(self) -> tuple[str, str, int] | None:
        shown_so_far: list[str | None] = []

        def note(_: str, shows: str | None) -> str:
            shown_so_far.append(shows)
            return "mdy" if shows == "mdy" else "dmy"

        times = Times(self._settings, note)
        for line, cells in _full_rows(self._table, max(self._columns)):
            shown_so_far.clear()
            with suppress(Refusal):
                times.from_text(text := self.text(cells))
                for order in {"dmy", "mdy"}.intersection(shown_so_far):
                    self._first = (order, text, line)
                    return self._first
        return None


class SiteCells:
    """Reads a table's sites, allowing for what spreadsheets do to ids."""

    def __init__(self, table: Table, columns: ColumnRoles, index: SiteIndex) -> None:
        self._table, self._columns, self._index = table, columns, index
        self._warned = False

    def find(self, cell: str) -> int | None:
        """The row of a site. `7` stands for `007` only in a file that never says `007`."""
        row = self._index.find(cell)
        if row is not None:
            return row
        row = self._index.resembling(cell)
        if row is None or row in self._named_exactly:
            return None
        if not self._warned:
            self._warned = True
            log.warning(
                f"{self._table.name}: {shown(cell)} is taken for the site "
                f"{shown(self._index.ids[row])}, and likewise any others"
            )
        return row

    @cached_property
    def _named_exactly(self) -> set[int | None]:
        column = self._columns.site
        if column is None:
            return {self._index.find(self._table.header[each]) for each in self._columns.wide}
        return {self._index.find(cells[column]) for _, cells in _full_rows(self._table, column)}


def _zone_in(table: Table, columns: Sequence[int]) -> timezone | None:
    """The offset that a heading such as `Time (UTC)` or `Date Time, GMT-05:00` states."""
    headings = " ".join(table.header[column] for column in columns).replace("\u2212", "-")
    if not (stated := _OFFSET.search(headings)):
        return None
    sign, hours, minutes = stated.groups("0")
    offset = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-offset if sign == "-" else offset)


def _full_rows(table: Table, column: int) -> Iterator[tuple[int, list[str]]]:
    return (row for row in table.rows() if column < len(row[1]))
