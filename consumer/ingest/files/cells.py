"""Times and sites in the cells of a table, where the rest of the file can settle a doubt."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import timedelta, timezone
from functools import cached_property
from itertools import islice

from consumer.ingest.files.columns import ColumnRoles
from consumer.ingest.files.table import Table, words_of
from consumer.ingest.files.time_columns import ENDS
from consumer.ingest.files.time_forms import form_of
from consumer.ingest.refusal import Refusal
from consumer.ingest.site_index import SiteIndex
from consumer.ingest.times import ORDER_FIX, Times, order_of_one
from schemas.messages.reading import Reason
from schemas.settings import Settings
from schemas.wording import shown

log = logging.getLogger(__name__)

_SMALL_NUMBER = re.compile(r"\s*[0-9]{1,6}([.,][0-9]*)?\s*")
_ROUNDED = re.compile(r"\s*[0-9][.,][0-9]{1,5}E\+[0-9]{2}\s*")
_HOUR = re.compile(r"(?<![\d:+-])(\d\d?):(\d\d)")
_ROWS_FOR_MIDNIGHT = 100_000
_OFFSET = re.compile(
    r"(?:(?<![a-z])(?:utc|gmt)|UTC|GMT)(?: ?([+-])(1[0-4]|0?[0-9])(?::?(00|30|45))?)?(?![a-z0-9])"
)


class TimeCells:
    """Reads a table's times. All its dates have the same order."""

    def __init__(
        self,
        table: Table,
        columns: Sequence[int],
        settings: Settings,
        order_elsewhere: Callable[[], str | None],
    ) -> None:
        self._table, self._columns, self._settings = table, columns, settings
        self._order_elsewhere = order_elsewhere
        sample = [[cells[column].strip() for column in columns] for cells in table.sample]
        self.form, self._spell = form_of([table.header[c] for c in columns], sample, settings)
        self.zone = _zone_in(table, columns)
        self._times = Times(settings, self._choose_order, self.zone)
        self._declared = settings.input.time_unit != "auto" or settings.input.time_format
        self._line = 0
        self._first: tuple[str, str, int] | None = None
        """The order, and the date and line that first showed it."""
        self.order: str | None = None
        """The order of day and month, once a date has called for it."""
        self.stamps, is_clocked = self._stamps()
        """Whether times mark the "start" or the "end" of their intervals, if that is known."""
        # An interval's last second is in the right period, however long the interval is.
        self._shift = 1.0 if self.stamps == "end" and is_clocked else 0.0

    def text(self, cells: list[str]) -> str:
        """A row's time, put together if it is spread over columns."""
        return self._spell([cells[column].strip() for column in self._columns])

    def order_in_file(self) -> str | None:
        """The order of the first date that shows one."""
        return self._first_in_file and self._first_in_file[0]

    def read(self, cells: list[str], line: int) -> float:
        """Raises Refusal, or UserError if the file does not show the order of its dates."""
        text = self.text(cells)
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
        return self._times.from_text(text) - self._shift

    def _stamps(self) -> tuple[str | None, bool]:
        """Also whether there are times of day. A week that ends on a date includes that date."""
        stamps: str | None = self._settings.input.files.stamps
        if not set(words_of(self._table.header[self._columns[-1]])).isdisjoint(ENDS):
            stamps = stamps or "end"
        texts = (self.text(cells) for cells in self._table.sample)
        is_clocked = any(_HOUR.search(text) or re.match(r"\d{9}", text) for text in texts)
        if stamps == "start" or (stamps == "end") == is_clocked:
            return stamps, is_clocked
        # Hours that run from 1 to 24 are ends. And a spreadsheet writes midnight as a bare date.
        for _, cells in islice(_full_rows(self._table, max(self._columns)), _ROWS_FOR_MIDNIGHT):
            if clock := _HOUR.search(self.text(cells)):
                if stamps or clock.groups() == ("24", "00"):
                    return "end", True
                if int(clock[1]) == int(clock[2]) == 0:
                    break
            elif not stamps:
                break
        return stamps, is_clocked

    def _choose_order(self, text: str, shows: str | None) -> str:
        order = self._order_of(text, shows)
        self.order = order if shows in (None, "dmy", "mdy") else self.order
        return order

    def _order_of(self, text: str, shows: str | None) -> str:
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
        elif shows is None and (elsewhere := self._order_elsewhere()):
            return elsewhere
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
