"""The ways in which a table spreads a time over its columns, or shortens it."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

from consumer.ingest.dates import MONTHS
from consumer.ingest.files.table import column_key, words_of
from schemas.settings import Settings

WEEKS = ("week", "wk", "epiweek", "woche", "kw", "semana", "semaine")
MONTH_NAMES = ("month", "monat", "mes", "mois")
DAYS_OF_YEAR = ("doy", "day of year", "julian day", "yday")
SPREADSHEET_DAY = re.compile(r"[2-6][0-9]{4}")

_HOUR_OR_SPAN = re.compile(r"(\d\d?)(?::?(\d\d))?(?: ?[-\u2013] ?\d\d?(?::\d\d)?)?")
_FLOAT = re.compile(r"[0-9]{1,4}([.,][0-9]{1,20})?([eE]\+?0?[0-3])?")
_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?$")
_MONTH = re.compile(r"(?i)((?:19|20)\d\d)(?:[-/.m]|-m|(?=\d\d$))(0?[1-9]|1[0-2])")
_MONTH_FIRST = re.compile(r"(?i)([a-z]{3,9}|0?[1-9]|1[0-2])[-/ ]((?:19|20)\d\d)")
_QUARTER = re.compile(r"(?i)((?:19|20)\d\d)[- ]?q([1-4])")
_TO_THE_HOUR = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])")
_YEAR_AND_WEEK = re.compile(r"(?i)((?:19|20)\d\d)[- ]?w?(\d\d)")


class Form(NamedTuple):
    """A description for the user, and a function from cells to text that `Times` reads."""

    name: str
    spell: Callable[[list[str]], str]


ISO_WEEKS, SUNDAY_WEEKS = "ISO weeks, from Monday", "MMWR weeks, from Sunday"


def form_of(headings: Sequence[str], sample: list[list[str]], settings: Settings) -> Form:
    """The form that the time's headings and first cells show."""
    words = {word for heading in headings for word in words_of(heading)}
    last = set(words_of(headings[-1]))
    sundays = bool(words & {"mmwr", "epi", "epiweek"}) or settings.window.week_start == "sunday"
    weeks = SUNDAY_WEEKS if sundays else ISO_WEEKS
    if len(headings) > 2:
        return Form("", lambda cells: _from_parts(list(map(_whole, cells))))
    # Each different cell counts once, so that one time in many rows proves nothing by itself.
    firsts = {cells[0] for cells in sample if re.search(r"\d", cells[0])}

    def mostly(fits: Callable[[str], object]) -> bool:
        return 2 * sum(bool(fits(cell)) for cell in firsts) > len(firsts)

    years = any(re.fullmatch(r"\d{4}", _whole(cell)) for cell in firsts)
    if len(headings) == 2:
        if years and not last.isdisjoint(WEEKS):
            return Form(
                weeks,
                lambda cells: _week(*(_whole(c.lstrip("Ww")) for c in cells), sundays=sundays),
            )
        if years and not last.isdisjoint(MONTH_NAMES):
            return Form("months", lambda cells: _from_parts([*map(_whole, cells), "01"]))
        if years and column_key(headings[1]) in map(column_key, DAYS_OF_YEAR):
            return Form("days of the year", lambda cells: _day_of_year(*map(_whole, cells)))
        is_excel = settings.input.time_unit == "excel"
        return Form("", lambda cells: _date_and_clock(cells[0], cells[1], is_excel))
    if settings.input.time_unit == "auto" and not settings.input.time_format:
        if not last.isdisjoint(WEEKS) and mostly(_YEAR_AND_WEEK.fullmatch):
            return Form(weeks, lambda cells: _numbered_week(cells[0], sundays))
        # As seconds since 1970 these would be in the 2030s, and only one in a hundred would fit.
        if mostly(_TO_THE_HOUR.fullmatch):
            return Form("YYYYMMDDHH", lambda cells: _to_the_hour(cells[0]))
        # 200301 could as well be 1 March 2020, unless the heading says that it is a month.
        monthly = not last.isdisjoint((*MONTH_NAMES, "yyyymm", "yearmonth"))
        if mostly(lambda cell: (monthly or not cell.isdecimal()) and month_of(cell)):
            return Form("months", lambda cells: month_of(cells[0]) or cells[0])
        if years and "year" in last:
            return Form("years", lambda cells: f"{_whole(cells[0])}-01-01")
    return Form("", lambda cells: cells[0])


def month_of(text: str) -> str | None:
    """The first day of a month or a quarter, such as `2026-03`, `Mar 2026` or `2026Q1`."""
    if found := _MONTH.fullmatch(text):
        return f"{found[1]}-{found[2]:0>2}-01"
    if found := _QUARTER.fullmatch(text):
        return f"{found[1]}-{3 * int(found[2]) - 2:02}-01"
    if (found := _MONTH_FIRST.fullmatch(text)) and (
        found[1].isdigit() or found[1].lower() in MONTHS
    ):
        return f"{found[2]}-{MONTHS.get(found[1].lower(), found[1]):0>2}-01"
    return None


def _whole(cell: str) -> str:
    """`2024.0` as `2024`: one gap makes pandas save a whole column so."""
    if _FLOAT.fullmatch(cell) and (number := float(cell.replace(",", "."))).is_integer():
        return str(int(number))
    return cell


def _from_parts(cells: list[str]) -> str:
    if len(cells) == 3:
        return "-".join(cells)
    hour, minute = [*cells[3:], "0"][:2]
    return f"{'-'.join(cells[:3])} {hour}:{minute.zfill(2)}"


def _date_and_clock(day: str, clock: str, is_excel: bool) -> str:
    if SPREADSHEET_DAY.fullmatch(day):
        if not is_excel:
            # Alone, it is refused with the setting that reads it.
            return day
        day = (date(1899, 12, 30) + timedelta(days=int(day))).isoformat()
    clock = re.sub(r"^(\d\d?)[.,]0$", r"\1", clock)
    if found := _HOUR_OR_SPAN.fullmatch(clock):
        clock = f"{found[1]:0>2}:{found[2] or '00'}"
    return f"{_MIDNIGHT.sub('', day)} {clock}"


def _to_the_hour(cell: str) -> str:
    found = _TO_THE_HOUR.fullmatch(cell)
    # Any other cell must be refused, and not read as seconds.
    return found.expand(r"\1-\2-\3 \4:00") if found else f"{cell} (YYYYMMDDHH)"


def _numbered_week(cell: str, sundays: bool) -> str:
    found = _YEAR_AND_WEEK.fullmatch(cell)
    return _week(found[1], found[2], sundays=sundays) if found else cell


def _week(year: str, week: str, *, sundays: bool) -> str:
    """In both systems, a week belongs to the year that has at least four of its days."""
    if not sundays:
        return f"{year}-W{week:0>2}"
    with suppress(ValueError, OverflowError):
        fourth = date(int(year), 1, 4)
        start = fourth + timedelta(days=7 * (int(week) - 1) - fourth.isoweekday() % 7)
        if (start + timedelta(days=3)).year == fourth.year:
            return start.isoformat()
    return f"MMWR week {week} of {year}"


def _day_of_year(year: str, number: str) -> str:
    with suppress(ValueError, OverflowError):
        day = date(int(year), 1, 1) + timedelta(days=int(number) - 1)
        if day.year == int(year):
            return day.isoformat()
    return f"day {number} of {year}"
