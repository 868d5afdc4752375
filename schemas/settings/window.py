"""`[window]`: how readings fall into periods, and when a period closes."""

from datetime import date
from difflib import get_close_matches
from math import ceil
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from schemas.durations import months, seconds
from schemas.settings.section import Count, Section

DAY = 86400.0
_MOST_LOOKS = 288
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


class WindowSettings(Section, frozen=True, kw_only=True):
    """How readings fall into periods, and when a period closes."""

    period: str = "1d"
    timezone: str = "UTC"
    week_start: Weekday = "monday"
    grace: str = "10m"
    idle: str = "1m"
    max_ahead: str = "1h"
    max_gap: str = "366d"
    max_open: Count = 10_000
    max_remembered: Count = 1_000_000
    start: date | None = None
    provisional: str | None = None
    lateness: str | None = None

    def __post_init__(self) -> None:
        for key in ("grace", "idle", "max_ahead", "max_gap"):
            seconds(getattr(self, key), key)
        length = seconds(self.period, "period")
        uneven = length < 1 or length % 1 or (length % DAY if length > DAY else DAY % length)
        if uneven and not months(self.period):
            raise ValueError(
                f"period: {self.period!r} must be whole days, or whole seconds that divide a day, "
                "or whole months"
            )
        if self.lateness is not None:
            seconds(self.lateness, "lateness")
        if self.provisional is not None:
            part = seconds(self.provisional, "provisional")
            whole = DAY if months(self.period) else length
            if part < 1 or part % 1 or whole % part or not 2 <= length / part <= _MOST_LOOKS:
                raise ValueError(
                    f"provisional: {self.provisional!r} must be whole seconds that divide the "
                    f"period, {self.period!r}, into 2 to {_MOST_LOOKS} equal parts"
                )
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            nearest = get_close_matches(self.timezone, available_timezones(), n=1)
            hint = nearest[0] if nearest else "Europe/Paris"
            raise ValueError(
                f"timezone: {self.timezone!r} is unknown; use an IANA name, such as {hint!r}"
            ) from None

    @property
    def late_periods(self) -> int:
        """How many of the latest closed periods a late reading may amend, at most."""
        shortest = 28 * DAY * (months(self.period) or 0) or seconds(self.period)
        return ceil(seconds(self.lateness or "0s") / shortest)
