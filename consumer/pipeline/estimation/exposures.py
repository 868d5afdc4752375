"""Counters and events, whose readings are not yet the counts and exposure that the filter takes."""

from collections.abc import Mapping, Sequence
from math import fsum

import numpy as np

from consumer.pipeline.estimation.counters import Booking, Counters, booked
from consumer.pipeline.windows.calendar import Calendar
from consumer.pipeline.windows.due import ClosedPeriod
from filtercore.numerics.arrays import Floats
from schemas.durations import seconds
from schemas.messages.estimate import Counter
from schemas.settings import Settings


class Exposures:
    """Fills in a period's `y`, `exposure` and `slots`."""

    def __init__(self, settings: Settings) -> None:
        self._calendar, self._unit = (
            Calendar(settings.window),
            seconds(settings.input.exposure_unit),
        )
        self._cut = seconds(settings.window.provisional or settings.window.period)

    def of_counters(self, period: ClosedPeriod, last: Counters) -> tuple[ClosedPeriod, Counters]:
        """The period with each site's counter differenced, and the counters after it."""
        latest, parts = list(last), {}
        for site, samples in period.counters.items():
            bookings, latest[site] = booked(samples, last[site])
            parts[site] = [(bookings, samples[0][2])]
        return self._summed(period, parts), tuple(latest)

    def of_journeys(
        self, period: ClosedPeriod, last: Mapping[str, Counter]
    ) -> tuple[ClosedPeriod, dict[str, Counter]]:
        """The same for mobile devices. A rise is booked to the cell in which it was read."""
        latest = dict(last)
        parts: dict[int, list[tuple[Sequence[Booking], float]]] = {}
        for device, (samples, rows) in sorted((period.journeys or {}).items()):
            bookings, latest[device] = booked(samples, last.get(device))
            # Where a value that was held over from an earlier period was read is not kept.
            first = rows[min(rows)]
            for each in bookings:
                parts.setdefault(rows.get(each.time, first), []).append(([each], samples[0][2]))
        return self._summed(period, parts), latest

    def of_events(self, period: ClosedPeriod, sensitivity: Floats, end: float) -> ClosedPeriod:
        """Every site was watched from the period's start to `end`, whether or not it reported."""
        start, close = (self._calendar.start(period.number + edge) for edge in (0, 1))
        slots = period.slots
        if slots is not None:
            edges = np.minimum(self._cut * np.arange(slots.shape[1] + 1), close - start)
            slots = np.array([slots[0], np.outer(np.diff(edges) / (close - start), sensitivity)])
        return period._replace(
            exposure=sensitivity * ((end - start) / (close - start)), slots=slots
        )

    def _summed(
        self, period: ClosedPeriod, parts: Mapping[int, Sequence[tuple[Sequence[Booking], float]]]
    ) -> ClosedPeriod:
        """`parts` has each site's bookings, with the sensitivity of the counter that made them."""
        y, exposure = period.y.copy(), period.exposure.copy()
        slots = None if period.slots is None else period.slots.copy()
        start = self._calendar.start(period.number)
        for site, groups in parts.items():
            y[site] = fsum(each.rise for bookings, _ in groups for each in bookings)
            exposure[site] = fsum(
                fsum(each.seconds for each in bookings) / self._unit * sensitivity
                for bookings, sensitivity in groups
            )
            if slots is not None:
                for bookings, sensitivity in groups:
                    for time, count, span in bookings:
                        slot = max(int((time - start) // self._cut), 0)
                        slots[:, slot, site] += count, span / self._unit * sensitivity
        return period._replace(y=y, exposure=exposure, slots=slots)
