"""Times as they come, as seconds since 1970."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import msgpack

from consumer.ingest.dates import ChooseOrder, parse_spelling
from consumer.ingest.refusal import Refusal
from schemas.limits import EARLIEST, ID_CHARACTERS, LATEST
from schemas.messages.reading import Reason
from schemas.settings import Settings
from schemas.wording import shown

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# As seconds this is the year 5138, and as milliseconds 1973; so on for each finer unit.
_NEXT_UNIT_FROM = 10**11
_NUMBER = re.compile(r"[+-]?[0-9]+(?:[.,][0-9]+)?(?:[eE][+-]?[0-9]{1,3})?")
_COMPACT = re.compile(r"(?:19|20)\d{6}(?:\d{4}|\d{6})?")
# fromisoformat takes any character for the T, so it would read a date's offset as a time of day.
_SEPARATORS = ("T", " ", "")
_COMPACT_ISO = re.compile(r"\d{8}T|\d{4}-?W\d\d-?\d?(?:T|$)")
_INTERVAL = re.compile(r"(\d{4}-[^/]{5,})/(?:\d{4}-|PT?\d).*")
_DOTTED = re.compile(r"\d\d?\. ?\d\d?\. ?\d\d")
ORDER_FIX = 'set input.date_order to "dmy" or "mdy"'


def order_of_one(text: str, shows: str | None) -> str:
    """The order of a date that has no others to be compared with. Raises Refusal."""
    if shows in ("dmy", "mdy"):
        return shows
    if shows or _DOTTED.search(text):
        return "dmy"
    raise Refusal(Reason.BAD_TIME, f"{shown(text)} could be day or month first; {ORDER_FIX}")


class Times:
    """Reads one network's times."""

    def __init__(
        self,
        settings: Settings,
        choose_order: ChooseOrder = order_of_one,
        zone: tzinfo | None = None,
    ) -> None:
        """`zone` is that of times that name none, if it is not the network's."""
        self._zone = zone or ZoneInfo(settings.window.timezone)
        self._unit = settings.input.time_unit
        self._format = settings.input.time_format
        order = settings.input.date_order
        self._choose_order: ChooseOrder = (lambda *_: order) if order else choose_order
        self.from_text = lru_cache(maxsize=4096)(self._from_text)
        """`read` for text. Sensors tend to report at the same instants."""

    def read(self, time: object) -> float:
        """Raises Refusal."""
        if type(time) is str:
            return self.from_text(time)
        if type(time) is int and self._format:
            return self.from_text(shown(time))
        if type(time) is int or type(time) is float:
            return _in_range(self._from_number(time), time)
        if type(time) is datetime:
            return _in_range(time.timestamp(), time.isoformat())
        if isinstance(time, msgpack.Timestamp):
            return _in_range(time.to_unix(), time.seconds)
        raise Refusal(Reason.BAD_TIME, f"the time cannot be {shown(time)}")

    def spelt(self, text: str) -> datetime:
        """The instant in text that is not a bare number, with its zone. Raises ValueError."""
        if text[10:11] in _SEPARATORS or _COMPACT_ISO.match(text):
            try:
                return self._zoned(datetime.fromisoformat(text))
            except ValueError:
                pass
        if interval := _INTERVAL.fullmatch(text):
            return self.spelt(interval[1])
        return parse_spelling(text, self._zone, self._choose_order)

    def _from_text(self, original: str) -> float:
        text = original.strip()
        try:
            if len(original) > ID_CHARACTERS:
                raise ValueError
            if self._format and (declared := self._by_format(text, self._format)):
                seconds = declared.timestamp()
            elif text[4:5] == "-" or not _NUMBER.fullmatch(text):
                seconds = self.spelt(text).timestamp()
            elif self._format:
                raise ValueError
            else:
                number = int(text) if text.isdecimal() else float(text.replace(",", "."))
                seconds = self._from_number(number)
        except (ValueError, OverflowError):
            fix = "write it like 2026-03-01T12:00:00Z, or describe it in input.time_format"
            raise Refusal(Reason.BAD_TIME, f"{shown(text)} is not a time; {fix}") from None
        return seconds if EARLIEST <= seconds < LATEST else _in_range(seconds, text)

    def _by_format(self, text: str, pattern: str) -> datetime | None:
        try:
            return self._zoned(datetime.strptime(text, pattern))  # noqa: DTZ007
        except ValueError:
            return None

    def _from_number(self, number: float) -> float:
        size = abs(number)
        if not size < 1e21:
            return LATEST
        if self._unit == "excel":
            if not 0 < number < 1e6:
                return LATEST
            day_zero = datetime(1899, 12, 30, tzinfo=self._zone)
            return (day_zero + timedelta(seconds=round(number * 86400))).timestamp()
        if self._unit != "auto":
            per_second = _PER_SECOND[self._unit]
        elif 1e8 <= size < _NEXT_UNIT_FROM:
            return float(number)
        else:
            if (size < 1e12 or 1e13 < size < 1e14) and _COMPACT.fullmatch(digits := str(number)):
                with suppress(ValueError):
                    return self.spelt(f"{digits[:8]}T{digits[8:] or '00'}").timestamp()
            per_second = 1
            while per_second < 10**9 and size >= _NEXT_UNIT_FROM * per_second:
                per_second *= 1000
        # Rounding the last nanosecond of a day to a float would carry it into the next.
        return number // 1000 / 10**6 if per_second == 10**9 else number / per_second

    def _zoned(self, instant: datetime) -> datetime:
        return instant if instant.tzinfo else instant.replace(tzinfo=self._zone)


def _in_range(seconds: float, time: object) -> float:
    if not EARLIEST <= seconds < LATEST:
        raise Refusal(Reason.BAD_TIME, f"the time {shown(time)} is not in the years 1000 to 4999")
    return seconds
