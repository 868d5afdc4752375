"""Which columns of a table of readings hold the time."""

import re
from collections.abc import Callable

from consumer.ingest.files.table import Table, find_column, mostly, with_word, words_of
from consumer.ingest.files.time_forms import (
    DAYS_OF_YEAR,
    MONTH_NAMES,
    SPREADSHEET_DAY,
    WEEKS,
    month_of,
)
from consumer.ingest.times import Times
from schemas.settings import Settings

TIME_NAMES = (
    *("time", "timestamp", "date time", "time utc", "timestamp utc", "date time utc", "date"),
    *("observed at", "measured at", "recorded at", "captured at", "phenomenon time", "ts"),
    *("start", "start time", "day", "week", "epoch", "datum", "zeit", "fecha"),
)
DATES = ("date", "datum", "fecha", "day")
CALENDAR = ("year", "month", "day", "hour", "minute", "week", "weekday")
ENDS = ("end", "ending", "ended", "he")
CLOCK = re.compile(r"\s*\d\d?:\d\d")

_CLOCKS = ("time", "hour", "time of day", "time utc", "zeit", "uhrzeit", "heure", "hora")
_HOURS = {"hour", "hr", "hh", "he", "stunde"}
# A heading such as "time of max" has other words, and is about the value.
_CLOCK_WORDS = {
    *(*_HOURS, *ENDS, "time", "start", "starting", "begin", "beginning", "from", "of", "day"),
    *("local", "utc", "gmt", "lst", "sample", "reading", "interval", "period", "clock"),
}
_YEARS = ("year", "yr", "jahr", "ano", "año", "année")
_PARTS = (_YEARS, MONTH_NAMES, ("day", "tag", "dia", "día", "jour"), _HOURS, ("minute",))
_BOOKKEEPING = ("change", "changed", "updated", "modified", "created", "inserted", "loaded")


def time_columns(
    table: Table, named: int | None, is_time: Callable[[str], bool]
) -> tuple[int, ...] | None:
    """`named` is the column with a time's name, if there is one. None if it cannot be told."""
    header = table.header

    def holds_times(column: int) -> bool:
        cells = (row[column].strip() for row in table.sample[:20])
        return mostly(
            [is_time(cell) or (not cell.isdigit() and bool(month_of(cell))) for cell in cells]
        )

    for date in find_column(header, DATES):
        clock = next((c for c in find_column(header, _CLOCKS) if c != date), None)
        if holds_times(date) and clock is not None:
            cells = [row[clock].strip() for row in table.sample]
            if mostly([len(x) < 5 or ":" in x[:3] or "m" in x.lower()[:5] for x in cells]):
                return date, clock
    parts = [table.column(names) for names in _PARTS]
    if None not in parts[:3] and named in (None, parts[2]):
        return tuple(c for c in parts[: [*parts, None].index(None)] if c is not None)
    if named is not None and (holds_times(named) or named not in with_word(header, WEEKS)):
        return _with_clock(table, named)
    dated = [column for column in range(len(header)) if named is None and holds_times(column)]
    if dated:
        dated = _narrowed(header, dated)
        return _with_clock(table, dated[0]) if len(dated) == 1 else None
    years = with_word(header, _YEARS)
    weeks = [named] if named is not None else with_word(header, WEEKS)
    for finer in (weeks, find_column(header, DAYS_OF_YEAR), with_word(header, MONTH_NAMES)):
        if len(finer) == 1:
            whole = [
                year
                for year in years
                if year not in finer and year not in find_column(header, DAYS_OF_YEAR)
            ]
            return (*whole[:1], *finer)
    compact = find_column(header, ("yyyymmddhh", "yyyymm")) or years
    return (compact[0],) if len(compact) == 1 else None


def time_test(settings: Settings) -> Callable[[str], bool]:
    """Tells whether a cell spells a time, with its day and month in either order."""
    times = Times(settings, lambda _, shows: "mdy" if shows == "mdy" else "dmy")

    def is_time(cell: str) -> bool:
        if settings.input.time_unit == "excel" and SPREADSHEET_DAY.fullmatch(cell):
            return True
        try:
            return 5 < len(cell) < 100 and bool(times.spelt(cell.strip()))
        except (ValueError, OverflowError):
            return False

    return is_time


def names_time(header: list[str]) -> bool:
    """Whether a row has a heading such as `MMWR Year`, which is part of a time."""
    return bool(with_word(header, _YEARS)) and bool(with_word(header, (*WEEKS, *MONTH_NAMES)))


def _narrowed(header: list[str], columns: list[int]) -> list[int]:
    """Of several times: not the record's own, the start and not the end, and the one in UTC."""
    for words, wanted in ((_BOOKKEEPING, False), (ENDS, False), (("utc", "gmt"), True)):
        having = with_word(header, words)
        columns = [column for column in columns if (column in having) == wanted] or columns
    return columns


def _with_clock(table: Table, date: int) -> tuple[int, ...]:
    """A column of bare dates goes with the one that has their times of day."""
    days = [row[date].strip() for row in table.sample]
    if any(re.search(r":(?!00(:00)?$)|[1-9]0?:|\d{9}", day) for day in days):
        return (date,)
    own, clocks = set(words_of(table.header[date])), []
    for column, heading in enumerate(table.header):
        words = set(words_of(heading))
        if column != date and words and words <= _CLOCK_WORDS:
            pattern = r"\s*[0-2]?\d\s*$|" * bool(words & _HOURS) + CLOCK.pattern
            if mostly([bool(re.match(pattern, row[column])) for row in table.sample]):
                clocks.append((not words.isdisjoint(ENDS), -len(words & own), column))
    return (date, min(clocks)[2]) if clocks else (date,)
