"""The end of a file, where one site's fast clock leaves rows long after all the others."""

from collections.abc import Iterable, Iterator, Mapping
from math import inf

from consumer.pipeline.windows.aggregate import WindowAggregate
from consumer.pipeline.windows.bootstrap import LONE_LIMIT
from consumer.pipeline.windows.calendar import Calendar
from schemas.messages.reading import Decoded, Reading, Reason, Rejection
from schemas.network import Network


def without_strays(
    network: Network, rows: Iterable[tuple[int, Decoded]]
) -> Iterator[tuple[int, Decoded]]:
    """The rows, but that those after a last long gap are rejected if nothing bears them out.

    They are borne out by a second site, or by filling half the time since the gap began.
    """
    calendar = Calendar(network.settings.window)
    tail: list[tuple[int, Reading]] = []
    sites: set[int] = set()
    first, last, filled, usual = inf, inf, 0.0, calendar.reach
    for line, item in rows:
        if not isinstance(item, Reading):
            yield line, item
        elif not tail and item.time - last <= usual:
            first, last = min(first, item.time), item.time
            sites.add(item.site)
            yield line, item
        else:
            before = tail[-1][1] if tail else item
            if item.time - before.time <= usual:
                filled += item.time - before.time
            tail.append((line, item))
            if (
                item.site != before.site
                or 2 * filled >= item.time - last
                or len(tail) >= LONE_LIMIT
                # There is no other site to go by, or no history.
                or (sites == {item.site} and (filled >= calendar.length or len(tail) > 2))
                or (len(sites) == 1 and last == first)
            ):
                # The gap was real, so one as long is no longer strange.
                if last > first:
                    usual = max(usual, min(tail[0][1].time - last, 4 * calendar.reach))
                sites.update(reading.site for _, reading in tail)
                yield from tail
                tail, last, filled = [], item.time, 0.0
    for line, reading in tail:
        yield line, stray(calendar, reading.time, last, network.sites.name_of(reading))


def stray_periods(calendar: Calendar, periods: Mapping[int, WindowAggregate]) -> list[int]:
    """For a file that was not sorted: the last periods, if one sensor has them after a long gap."""
    numbers, sensors, found = sorted(periods), set(), []
    for place in range(len(numbers) - 1, 0, -1):
        sensors |= periods[numbers[place]].sensors
        if len(sensors) > 1:
            break
        gap = numbers[place] - numbers[place - 1]
        if gap * calendar.length > calendar.reach and gap > len(numbers) - place:
            found = numbers[place:]
    return found


def stray(calendar: Calendar, time: float, end: float, sensor: str) -> Rejection:
    """The rejection of a reading at `time`, in a file that otherwise ends at `end`."""
    return Rejection(
        Reason.OUT_OF_RANGE,
        f"{calendar.spell(time)} is long after the rest of the file, which ends at "
        f"{calendar.spell(end)}; check the clock of site {sensor}",
    )
