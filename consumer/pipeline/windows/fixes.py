"""Where a site's readings of one period were taken, in little memory and whatever their order."""

from bisect import insort
from statistics import median_low

from msgspec import Struct

from schemas.messages.reading import Place

# Enough for a median to outvote the wild first fixes of a receiver that has just been started.
_KEPT = 5


class Whereabouts(Struct, frozen=True, gc=False):
    """What a period says of where a site is."""

    place: Place | None
    low: Place | None = None
    high: Place | None = None
    """The lowest and highest coordinates in its readings; None if they had none."""


class Fixes(Struct, array_like=True, gc=False):
    """The earliest few places with their times, and the box around them all."""

    earliest: list[tuple[float, Place]]
    low: Place
    high: Place

    def add(self, time: float, place: Place) -> None:
        if len(self.earliest) < _KEPT or (time, place) < self.earliest[-1]:
            insort(self.earliest, (time, place))
            del self.earliest[_KEPT:]
        (first, second), low, high = place, self.low, self.high
        if not (low[0] <= first <= high[0] and low[1] <= second <= high[1]):
            self.low = (min(low[0], first), min(low[1], second))
            self.high = (max(high[0], first), max(high[1], second))

    def before(self, end: float) -> Whereabouts | None:
        """By the readings dated before `end`, though the box is that of them all."""
        first_time, place = self.earliest[0]
        if first_time >= end:
            return None
        if self.low != self.high:
            first, second = zip(*(each for time, each in self.earliest if time < end), strict=True)
            place = median_low(first), median_low(second)
        return Whereabouts(place, self.low, self.high)
