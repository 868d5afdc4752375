"""Periods, numbered along a network's local calendar."""

from datetime import UTC, date, datetime, time, timedelta
from typing import get_args
from zoneinfo import ZoneInfo

from schemas.durations import months, seconds
from schemas.settings.window import DAY, Weekday, WindowSettings

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONDAY = date(1970, 1, 5)


class Calendar:
    """Maps times, in epoch seconds, to period numbers and back.

    Periods of whole days or months run from local midnight, so they follow clock changes. Shorter
    ones all have the same length, and line up with midnight in standard time.
    """

    def __init__(self, window: WindowSettings) -> None:
        self.length = seconds(window.period)
        """In seconds. For months it is their mean length."""
        self.reach = self.length * (24 if self.length < DAY else 7)
        """The longest gap, in seconds, that one site is taken at its word for."""
        self.zone = ZoneInfo(window.timezone)
        self._days, self._months = int(self.length // DAY), months(window.period)
        weekday = 0 if self._days % 7 else get_args(Weekday).index(window.week_start)
        self._first_day = _MONDAY + timedelta(days=weekday)
        # A fixed date, so that a period's number never depends on when it is asked for.
        winter_and_summer = (datetime(2025, month, 1, tzinfo=self.zone) for month in (1, 7))
        self._offset = min(_offset(moment) for moment in winter_and_summer)

    def index(self, moment: float) -> int:
        """The period that holds `moment`."""
        if not self._days:
            return int((moment + self._offset) // self.length)
        day = self.local(moment).date()
        if self._months:
            index = (12 * (day.year - 1970) + day.month - 1) // self._months
        else:
            index = (day - self._first_day).days // self._days
        # Where the clock goes back across midnight, a date recurs after the next has begun.
        return index + (moment >= self.start(index + 1))

    def start(self, index: int) -> float:
        """When period `index` begins, and the one before it ends."""
        if not self._days:
            return index * self.length - self._offset
        if self._months:
            years, month = divmod(index * self._months, 12)
            return self.midnight(date(1970 + years, month + 1, 1))
        return self.midnight(self._first_day + timedelta(days=index * self._days))

    def midnight(self, day: date) -> float:
        """The first instant of a local date."""
        return datetime.combine(day, time(), self.zone).timestamp()

    def local(self, moment: float) -> datetime:
        """`moment` on the network's clock."""
        return (_EPOCH + timedelta(seconds=moment)).astimezone(self.zone)

    def stamp(self, moment: float) -> datetime:
        """`moment` as it is published: local, unless RFC 3339 cannot spell the zone's offset."""
        local = self.local(moment)
        return local.astimezone(UTC) if _offset(local) % 60 else local

    def spell(self, moment: float) -> str:
        """`moment` for a person to read."""
        return self.stamp(moment).isoformat(timespec="seconds")

    def day(self, index: int) -> float:
        """The period's start in local days since 1970-01-01, for the calendar covariates."""
        start = self.start(index)
        return (start + _offset(self.local(start))) / DAY


def _offset(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()).total_seconds()
