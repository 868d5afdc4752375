"""When an open period is looked at: at the end of each `window.provisional` but the last."""

from math import ceil, inf

from consumer.pipeline.windows.calendar import Calendar
from schemas.durations import seconds
from schemas.settings.window import WindowSettings


class Looks:
    """Cuts periods into slots of elapsed time, so a day of 25 hours has 25 hourly slots."""

    def __init__(self, window: WindowSettings, calendar: Calendar) -> None:
        self.cut = seconds(window.provisional) if window.provisional else None
        self._calendar = calendar
        self.passed = -inf
        """The start of the latest slot that the watermark, less the grace, has reached."""
        self.taken = -inf
        """The `as_of` of the last look that was published."""

    def slot(self, period: int, time: float) -> tuple[int, float, float]:
        """The number, start and end of the slot that holds a time in `period`."""
        start, end = self._calendar.start(period), self._calendar.start(period + 1)
        if self.cut is None:
            return 0, start, end
        number = int((time - start) // self.cut)
        start += number * self.cut
        return number, start, min(start + self.cut, end)

    def slots_before(self, period: int, time: float) -> int:
        """How many of a period's slots begin before a time."""
        return ceil((time - self._calendar.start(period)) / self.cut) if self.cut else 1

    def due(self, period: int, first_slot: int) -> float | None:
        """The `as_of` of a period's next look, if it has come. None is before `first_slot` ends."""
        assert self.cut is not None
        start, end = self._calendar.start(period), self._calendar.start(period + 1)
        as_of = self.slot(period, max(self.taken, start + first_slot * self.cut))[2]
        return as_of if self.taken < as_of < end and as_of <= self.passed else None
