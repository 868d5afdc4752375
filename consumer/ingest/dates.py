"""Dates and times in spellings other than ISO 8601.

A lenient parser fills in what it does not find and guesses the order of day and month. This one
accounts for every word and number, or refuses.
"""

import re
import unicodedata
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

ChooseOrder = Callable[[str, str | None], str]
"""Given a date and the order that it shows, if any: "dmy", "mdy" or "ymd"."""

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, None)
}
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_FILLERS = {name[:length] for name in _WEEKDAYS.split() for length in (3, 4, None)}
_FILLERS |= {"t", "at", "of", "st", "nd", "rd", "th", "年", "月", "日", "년", "월", "일"}

_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r"|(?= ?[ap]\.?m\b))(?!\d)(?: ?(?P<half>[ap])\.?m\b\.?)?"
    r"(?: ?(?P<name>[a-z]{1,5})(?![a-z/]))?"
    r"(?: ?(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>00|30|45))?(?![\d:])(?: [a-z]{3,5}$)?)?",
    re.IGNORECASE,
)
_REGION = re.compile(r"[ \[]((?:[A-Z][A-Za-z_-]+/){1,2}[A-Z][A-Za-z_-]+|(?<=\[)UTC)\]?$")
_REMARK = re.compile(r"(?<=[+-]\d{4}) \([\w ]+\)$")
_TOKENS = re.compile(r"\d+|[^\W\d_]+|[^\s,./:_-]")
_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)")


def parse_spelling(text: str, zone: tzinfo, choose_order: ChooseOrder) -> datetime:
    """The instant that `text` spells, in `zone` unless it names its own. Raises ValueError."""
    text = _REMARK.sub("", unicodedata.normalize("NFKC", text).replace("\u2212", "-"))
    if region := _REGION.search(text):
        text, zone = text[: region.start()], _region(region[1])
    clock = _CLOCK.search(text)
    rest = f"{text[: clock.start()]} {text[clock.end() :]}" if clock else text
    day = _date(rest.strip().lower(), lambda shows: choose_order(text, shows))
    midnight = datetime(day.year, day.month, day.day, tzinfo=zone)
    return _in_its_zone(midnight + _time_of_day(clock), clock) if clock else midnight


def _date(text: str, choose_order: Callable[[str | None], str]) -> date:
    if week := _WEEK.fullmatch(text):
        return date.fromisocalendar(int(week[1]), int(week[2]), 1)
    tokens = [token for token in _TOKENS.findall(text) if token not in _FILLERS]
    numbers = [token for token in tokens if token.isdecimal()]
    months = [MONTHS[token] for token in tokens if token in MONTHS]
    if len(tokens) == 1 and len(text := "".join(numbers)) == 8:
        return date.fromisoformat(text)
    if len(tokens) != 3 or len(numbers) + len(months) != 3 or len(months) > 1:
        raise ValueError
    if months:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return date(_year(year), months[0], int(day))
    first, second, third = numbers
    order = "ymd" if len(first) == 4 else choose_order(_order_shown(int(first), int(second)))
    parts = dict(zip(order, (first, second, third), strict=True))
    return date(_year(parts["y"]), int(parts["m"]), int(parts["d"]))


def _order_shown(first: int, second: int) -> str | None:
    if min(first, second) > 12 or min(first, second) < 1:
        return "neither"
    if first == second:
        return "either"
    return "dmy" if first > 12 else "mdy" if second > 12 else None


def _year(text: str) -> int:
    if len(text) == 2:
        return int(text) + (2000 if int(text) < 69 else 1900)
    if len(text) != 4:
        raise ValueError
    return int(text)


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hour, minute, second = (int(clock[name] or 0) for name in ("hour", "minute", "second"))
    micros = int((clock["part"] or "").ljust(6, "0")[:6])
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + (12 if clock["half"] in "pP" else 0)
    if second == 60:
        second, micros = 59, 999_999  # A leap second stays in its own day.
    if minute > 59 or second > 59 or (hour, minute, second, micros) > (24, 0, 0, 0):
        raise ValueError
    return timedelta(hours=hour, minutes=minute, seconds=second, microseconds=micros)


def _in_its_zone(local: datetime, clock: re.Match[str]) -> datetime:
    name = (clock["name"] or "").upper()
    universal = name in ("Z", "UT", "UTC", "GMT")
    if clock["sign"] and (universal or not name):
        offset = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        return local.replace(tzinfo=timezone(-offset if clock["sign"] == "-" else offset))
    if universal or not name:
        return local.replace(tzinfo=UTC) if name else local
    # CST and IST each name several zones, so only the zone's own abbreviations are believed.
    for probe in (local, local.replace(month=1, day=15), local.replace(month=7, day=15)):
        if probe.tzname() == name and not clock["sign"]:
            return local.replace(tzinfo=timezone(probe.utcoffset() or timedelta()))
    raise ValueError


def _region(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, OSError):
        raise ValueError from None
