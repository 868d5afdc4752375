"""The audit of a file's readings, for signs that the file was misread.

Reading a file takes guesses: which columns matter, and what their cells mean. A wrong one leaves
traces in the result, and in the columns that were left out. The audit watches both as the rows
pass, in bounded memory, and changes nothing itself.
"""

import re
import time as clock
from collections import Counter
from collections.abc import Generator, Iterator
from operator import itemgetter

from consumer.ingest.files.audit.codes import Extremes
from consumer.ingest.files.audit.doubt import Doubt, or_trust, toml
from consumer.ingest.files.audit.flags import doubts_of_column
from consumer.ingest.files.audit.twins import Seen, Twins
from consumer.ingest.files.columns import FILE_NAME, holds_numbers
from consumer.ingest.files.layout import unused_columns
from consumer.ingest.files.rows import Rows
from consumer.ingest.files.table import column_key, find_column
from consumer.ingest.files.time_forms import SUNDAY_WEEKS
from filtercore.model.families import FAMILIES
from schemas.durations import seconds
from schemas.messages.reading import Decoded, Reading
from schemas.network import Network
from schemas.wording import listed, shown

__all__ = ["Audit", "Doubt"]

_BATCH, _MOST_KINDS = 1000, 200
_YEAR = 365.25 * 86400
_BARE = re.compile(r"(?!(19|20)\d{6}(\d{4}|\d{6})?$)[\d.]+")
"""A number that is not a compact date."""
_AVERAGES = ("mean", "average", "avg", "median")
_Results = Iterator[tuple[int, Decoded]]


class Audit:
    """Pass each file's results through `watch`, and then ask for `doubts`."""

    def __init__(self, network: Network, files: int) -> None:
        self._files = files
        self._settings = settings = network.settings
        self._trusted = set(map(column_key, settings.input.files.trust))
        self._extremes, self._twins = Extremes(), Twins()
        self._kinds: dict[str, Counter[str]] = {}
        """The cells of each unused column, while it has few different ones."""
        self._varied: set[str] = set()
        self._of_tables: dict[str, Doubt] = {}
        self._values: dict[str, str] = {}
        """Each heading that was taken for the value, with its first file."""
        self._time: list[str] = []

    def watch(
        self, results: _Results, label: str, rows: Rows | None
    ) -> Generator[tuple[int, Decoded], None, None]:
        """The same results. `rows` is where they come from, if that is a table."""
        unused = self._unused(rows) if rows else {}
        extremes, twins = self._extremes, self._twins
        can_tell_apart = bool(unused) or self._files > 1
        batch: list[list[str]] = []
        cells: list[str] = []
        times: list[float] = []
        try:
            for result in results:
                if type(reading := result[1]) is Reading:
                    if not extremes.low < reading.value < extremes.high:
                        extremes.note(reading.value)
                    if unused and rows and rows.cells is not cells:
                        batch.append(cells := rows.cells)
                        if len(batch) == _BATCH:
                            self._count(batch, unused)
                    if can_tell_apart:
                        # The low bits of a tuple's hash are not well mixed.
                        key = hash((reading.site, reading.time, reading.place or 0)) >> 16
                        if not key % twins.stride:
                            twins.note(key, Seen(label, reading.value, unused, cells))
                    if len(times) < _BATCH:
                        times.append(reading.time)
                yield result
        finally:
            self._count(batch, unused)
            if rows and times:
                self._note_table(rows, label, unused, sorted(times)[len(times) // 2])

    def doubts(self) -> list[Doubt]:
        """Those of the files as a whole."""
        given, found = self._settings.input, list(self._of_tables.values())
        if len(self._values) > 1:
            fix = "name one in input.files.columns.value, or choose files with input.files.only"
            found.append(Doubt(f"the files' values are headed {listed(self._values)}", fix))
        value = next(iter(self._values), "value")
        is_scaled = given.sensitivity and not FAMILIES[self._settings.model.family].discrete
        if given.kind in ("count", "counter") and not is_scaled and not self._trusts(value):
            found += self._extremes.doubts(value)
        twins: list[Doubt] = []
        # Two events may well happen at once.
        if given.kind != "event":
            twins += self._twins.of_columns(self._kinds, self._time)
            if given.deduplicate == "id" and not self._trusts(FILE_NAME):
                found += self._twins.of_files()
        dropped = set(map(column_key, given.files.drop))
        for name, cells in self._kinds.items():
            doubts = doubts_of_column(name, cells, column_key(name) in dropped)
            # Several quantities show in their units too, and one doubt says it all.
            found += (each for each in doubts if not (twins and "input.where" in each.fix))
        return twins + found

    def _trusts(self, heading: str) -> bool:
        return column_key(heading) in self._trusted

    def _unused(self, rows: Rows) -> dict[str, int]:
        header, axes = rows.table.header, rows.columns.axes
        return {
            header[column]: column
            for column in unused_columns(rows, self._settings)[:_MOST_KINDS]
            if not self._trusts(header[column]) and not (axes and header[column] in axes.names)
        }

    def _count(self, batch: list[list[str]], unused: dict[str, int]) -> None:
        for name, column in unused.items():
            if name not in self._varied:
                self._kinds.setdefault(name, Counter()).update(map(itemgetter(column), batch))
                if len(self._kinds[name]) > _MOST_KINDS:
                    self._varied.add(name)
                    del self._kinds[name]
        batch.clear()

    def _note_table(self, rows: Rows, label: str, unused: dict[str, int], typical: float) -> None:
        header, roles = rows.table.header, rows.columns
        self._time = [header[column] for column in roles.time]
        if roles.value is not None:
            value = header[roles.value]
            if all(column_key(value) != column_key(each) for each in self._values):
                self._values[value] = label
        found = {
            "value": self._of_value(rows, unused),
            "decimal": self._of_decimals(rows),
            "dates": self._of_dates(rows, typical),
            "weeks": self._of_weeks(rows),
        }
        self._of_tables = {kind: doubt for kind, doubt in found.items() if doubt} | self._of_tables

    def _of_value(self, rows: Rows, unused: dict[str, int]) -> Doubt | None:
        """A column called `count` may be the number of samples behind another."""
        table, column, given = rows.table, rows.columns.value, self._settings.input
        if column is None or given.value or given.files.columns.value:
            return None
        name = table.header[column]
        if column_key(name) not in ("count", "counts") or self._trusts(name):
            return None

        def is_steady(column: int) -> bool:
            cells = Counter(row[column] for row in table.sample)
            usual, count = cells.most_common(1)[0]
            return usual.strip("0. ") != "" and count > max(1, 0.7 * cells.total())

        varied = [c for c in unused.values() if holds_numbers(table, c) and not is_steady(c)]
        averages = [c for c in find_column(table.header, _AVERAGES) if c in varied]
        if not averages and not (varied and is_steady(column)):
            return None
        other = table.header[(averages or varied)[0]]
        is_sure = is_steady(column) and len(averages or varied) == 1
        return Doubt(
            f"{shown(name)} may be the number of samples behind {shown(other)}",
            f"set input.files.columns.value to {toml(other)} or {toml(name)}",
            {"input.files.columns.value": other} if is_sure else {},
        )

    def _of_decimals(self, rows: Rows) -> Doubt | None:
        if (example := rows.numbers.assumed) is None:
            return None
        fix = 'set input.files.decimal to the decimal mark, "." or ","'
        return Doubt(f"{shown(example)} could be thousands or decimals", fix)

    def _of_dates(self, rows: Rows, typical: float) -> Doubt | None:
        given, name = self._settings.input, self._time[0]
        if given.time_unit != "auto" or given.time_format or self._trusts(name):
            return None
        example = rows.table.sample[len(rows.table.sample) // 2][rows.columns.time[0]].strip()
        # A number's unit is a guess, where a date that is spelt out can only have an odd year.
        is_number = len(self._time) == 1 and not rows.times.form and _BARE.fullmatch(example)
        earliest, ahead = (5 * _YEAR, 2 * _YEAR) if is_number else (-400 * _YEAR, 30 * _YEAR)
        if earliest < typical < clock.time() + ahead:
            return None
        year = 1970 + int(typical // _YEAR)
        return Doubt(
            f"times such as {shown(example)} in {shown(name)} fall around the year {year}",
            f"describe them in input.time_format or input.time_unit, {or_trust(name)}",
        )

    def _of_weeks(self, rows: Rows) -> Doubt | None:
        window = self._settings.window
        is_weekly = not seconds(window.period) % seconds("1w")
        if rows.times.form != SUNDAY_WEEKS or not is_weekly or window.week_start == "sunday":
            return None
        problem = f"its weeks start on Sunday, and the network's on {window.week_start.title()}"
        return Doubt(problem, 'set window.week_start = "sunday"', {"window.week_start": "sunday"})
