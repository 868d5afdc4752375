"""Where a new network starts: with the honest data, not with a sensor whose clock has reset."""

from collections.abc import Collection, Iterator
from math import inf
from typing import NamedTuple

from consumer.pipeline.records import Source
from consumer.pipeline.windows import Windows
from schemas.network import Network
from schemas.reading import Reading, Reason, Rejection
from schemas.settings.window import DAY

HELD_LIMIT = 10_000
"""The most readings that a new network looks at before it decides where it starts."""

# Where clocks land when they lose power: the starts of NTP, Unix and GPS time, and 2000.
_RESETS = (-2208988800.0, 0.0, 315964800.0, 946684800.0)
_SOON_AFTER = 7 * DAY

Held = list[tuple[Source, Reading]]


class _Era(NamedTuple):
    """Readings with no long gap between them. Of two eras, the greater is the more believable."""

    credible: bool
    sites: int
    readings: int
    earliness: float
    last: float

    @property
    def first(self) -> float:
        return -self.earliness


class Opening:
    """Holds a new network's first readings, and then sets its clock by them."""

    def __init__(self, network: Network, windows: Windows) -> None:
        self.held: Held = []
        self._windows, self._sites = windows, len(network.sites.ids)
        self._start_is_stated = network.settings.window.start is not None
        self._era: _Era | None = None

    def hold(self, source: Source, reading: Reading) -> None:
        """Keep a reading until `release`."""
        self.held.append((source, reading))
        self._era = None

    def is_due(self, drained: Collection[int], idle: Collection[int]) -> bool:
        """Whether there is nothing left to read, and waiting for more would delay a period."""
        clock, calendar = self._windows.clock, self._windows.calendar
        if not (self.held and clock.all_in(drained)):
            return False
        era = self._likeliest()
        reached = era.last + (clock.quiet if clock.all_in(idle) else 0.0)
        due = calendar.start(calendar.index(era.first) + 1) + self._windows.grace
        return era.credible and reached >= due

    def release(self, *, final: bool = False) -> Iterator[tuple[Source, Reading | Rejection]]:
        """Start the clock, and give up each reading, or the reason why it is not believed.

        Readings that look like a reset clock start nothing, unless they are `final`: all there is.
        """
        era, windows = self._likeliest(), self._windows
        held, self.held = self.held, []
        if not (era.credible or final):
            mend = "looks like a reset clock; set window.start if the network really begins then"
            for source, reading in held:
                detail = f"{windows.spell(reading.time)} {mend}"
                yield source, Rejection(Reason.OUT_OF_RANGE, detail)
            return
        stamp = next(source.stamp for source, reading in held if reading.time == era.last)
        windows.clock.latest, windows.clock.latest_stamp = min(era.last, stamp or inf), stamp
        for source, reading in held:
            believed = era.first <= reading.time <= era.last
            yield source, reading if believed else windows.too_far(reading.time, era.first)

    def _likeliest(self) -> _Era:
        if self._era is None:
            readings = [reading for _, reading in self.held]
            era = _likeliest_era(readings, self._windows.max_gap, self._sites)
            self._era = era._replace(credible=era.credible or self._start_is_stated)
        return self._era


def _likeliest_era(readings: list[Reading], max_gap: float, sites: int) -> _Era:
    """Split the readings at gaps over `max_gap`, and pick the part that most sites agree on."""
    ordered = sorted(readings, key=lambda reading: reading.time)
    groups = [[ordered[0]]]
    for reading in ordered[1:]:
        if reading.time - groups[-1][-1].time > max_gap:
            groups.append([])
        groups[-1].append(reading)
    return max(_describe(group, sites) for group in groups)


def _describe(group: list[Reading], sites: int) -> _Era:
    first, last = group[0].time, group[-1].time
    reporting = len({reading.site for reading in group})
    looks_reset = any(-DAY <= first - reset < _SOON_AFTER for reset in _RESETS)
    # Real archives do begin on 2000-01-01, but then most sites say so, and go on saying so.
    credible = not looks_reset or (2 * reporting > sites and last - first >= _SOON_AFTER)
    return _Era(credible, reporting, len(group), -first, last)
