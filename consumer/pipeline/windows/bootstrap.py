"""Where a new network starts: with the honest data, not with a sensor whose clock is wrong."""

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import pairwise
from math import inf
from typing import NamedTuple

from consumer.pipeline.windows.records import Source
from consumer.pipeline.windows.tumbling import Windows
from schemas.messages.reading import Reading, Reason, Rejection
from schemas.network import Network
from schemas.settings.window import DAY

HELD_LIMIT = 10_000
"""How many readings a new network looks at before it decides where it starts."""
LONE_LIMIT = 10 * HELD_LIMIT
"""How many it holds at most, while it waits for a second site or for another partition."""

# Where clocks land when they lose power: the starts of NTP, Unix and GPS time, and 2000.
_RESETS = (-2208988800.0, 0.0, 315964800.0, 946684800.0)
_SOON_AFTER = 7 * DAY
# Seconds to wait for a second site, when all that there is is one site's word for one old period.
_STRAY_PATIENCE = 3600.0

Held = list[tuple[Source, Reading]]


class _Era(NamedTuple):
    """Readings with no long gap between them."""

    credible: bool
    sites: int
    readings: int
    first: float
    last: float


class _Start(NamedTuple):
    """The readings from `era.first` to `era.last` are kept, and the watermark is set to `time`."""

    era: _Era
    time: float
    agreed: bool


class Bootstrap:
    """Holds a new network's first readings, and then sets its watermark by them."""

    def __init__(self, network: Network, windows: Windows) -> None:
        self.held: Held = []
        self._windows, self._sites = windows, len(network.sites.ids)
        self._is_single = windows.sensors.is_single
        self._start_is_stated = network.settings.window.start is not None
        self._start: _Start | None = None
        self._by_partition: Counter[int] = Counter()
        self._by_site: Counter[int] = Counter()
        self._delays: dict[int, float] = {}
        self._furthest, self._since = -inf, inf
        self.ahead: set[int] = set()
        """The partitions to pause until the others have had their say."""

    def hold(self, source: Source, reading: Reading) -> bool:
        """Keep a reading until `release`. Returns whether it is the latest so far."""
        self.held.append((source, reading))
        self._by_partition[source.partition] += 1
        self._by_site[reading.site] += 1
        delay = max(self._windows.watermark.wall - reading.time, 0.0)
        self._delays[reading.site] = min(delay, self._delays.get(reading.site, inf))
        self._start, before = None, self._furthest
        self._furthest = max(before, reading.time)
        return reading.time > before

    def is_full(self) -> bool:
        """After a `hold`: whether to decide now, with no more waiting."""
        held = len(self.held)
        return held >= LONE_LIMIT or (held % HELD_LIMIT == 0 and not self._likeliest().era.credible)

    def is_due(self, now: float, drained: Collection[int]) -> bool:
        """Whether every partition has had its say, and waiting for more would delay a period."""
        if not self.held:
            return False
        watermark, calendar = self._windows.watermark, self._windows.calendar
        self._since = min(self._since, now)
        self._measure_delay()
        share = HELD_LIMIT / len(watermark.reached)
        full = {partition for partition, count in self._by_partition.items() if count >= share}
        ready = watermark.all_in(full | set(drained))
        self.ahead = set() if ready else full
        if not ready:
            return False
        if not watermark.all_in(drained):
            # One site's flood must not crowd the others out of the vote.
            others = len(self.held) - max(self._by_site.values())
            return self._is_single or (others >= share / 10 and self._likeliest().agreed)
        era, time, agreed = self._likeliest()
        due = calendar.start(calendar.index(era.first) + 1) + self._windows.grace
        if not agreed:
            is_stray = time < due and time < watermark.wall - watermark.reach
            if now - self._since < max(watermark.idle, _STRAY_PATIENCE if is_stray else 0):
                return False
        reached = min(
            era.last + (watermark.quiet if watermark.quiet >= watermark.idle else 0.0),
            watermark.wall,
        )
        return era.credible and (reached >= due or len(self.held) >= HELD_LIMIT)

    def release(self, *, final: bool = False) -> Iterator[tuple[Source, Reading, Rejection | None]]:
        """Start the watermark, and give up each reading, with the reason if it is not believed.

        Readings that look like a reset clock start nothing, unless they are `final`: all there is.
        """
        (era, time, _), windows = self._likeliest(), self._windows
        held, self.held, self.ahead, spell = self.held, [], set(), windows.calendar.spell
        self._by_partition, self._by_site, self._furthest = Counter(), Counter(), -inf
        if not (era.credible or final):
            fix = "looks like a reset clock; set window.start if the network really begins then"
            for source, reading in held:
                detail = f"{spell(reading.time)} {fix}"
                yield source, reading, Rejection(Reason.OUT_OF_RANGE, detail)
            return
        watermark = windows.watermark
        stamp = next(source.stamp for source, reading in held if reading.time == time)
        watermark.latest, watermark.latest_stamp = min(time, stamp or inf, watermark.wall), stamp
        self._measure_delay()
        if not self._start_is_stated:
            # A slow clock must not move the start afterwards, either.
            windows.close_before(
                windows.calendar.index(min(era.first, watermark.wall) - watermark.reach)
            )
        for source, reading in held:
            rejection = None
            if era.first - windows.max_gap <= reading.time < era.first:
                rejection = Rejection(
                    Reason.OUT_OF_RANGE,
                    f"{spell(reading.time)} is long before most sites begin, at "
                    f"{spell(era.first)}; check the sensor's clock, or set window.start",
                )
            elif not era.first <= reading.time <= era.last:
                rejection = windows.too_far(reading.time, era.first)
            yield source, reading, rejection

    def _measure_delay(self) -> None:
        """It takes two sites to show how timely the readings are. The result outlasts a restart."""
        watermark = self._windows.watermark
        watermark.delay = min([watermark.delay, *sorted(self._delays.values())[1:2]])

    def _likeliest(self) -> _Start:
        if self._start is None:
            ordered = sorted((reading for _, reading in self.held), key=lambda each: each.time)
            eras = [(_describe(e, self._sites), e) for e in _split(ordered, self._windows.max_gap)]
            # The most credible, then the best supported; of equals, `max` takes the earliest.
            era, readings = max(eras, key=lambda each: each[0][:3])
            groups = _split(readings, self._windows.watermark.reach)
            core = self._core(groups)
            if self._start_is_stated:
                era = era._replace(credible=True)
            else:
                era = era._replace(first=groups[_first_kept(groups, core)][0].time)
            lasts = sorted({reading.site: reading.time for reading in groups[core]}.values())
            agreed = len(lasts) > 1 or self._is_single or (era.sites > 2 and era.credible)
            self._start = _Start(era, lasts[-2:][0], agreed)
        return self._start

    def _core(self, groups: list[list[Reading]]) -> int:
        """The first group that most sites heard from are in, or else the best supported."""
        index = self._windows.calendar.index
        heard = len({reading.site for group in groups for reading in group})
        support = [
            (len({reading.site for reading in group}), index(group[-1].time) - index(group[0].time))
            for group in groups
        ]
        for place, (sites, periods) in enumerate(support):
            if 2 * sites > heard and (sites > 1 or periods):
                return place
        return support.index(max(support))


def _split(ordered: list[Reading], gap: float) -> list[list[Reading]]:
    groups = [[ordered[0]]]
    for before, reading in pairwise(ordered):
        if reading.time - before.time > gap:
            groups.append([])
        groups[-1].append(reading)
    return groups


def _first_kept(groups: list[list[Reading]], core: int) -> int:
    """Groups before the core are kept if they fill half the time up to it, or many sites agree."""
    early = {reading.site for group in groups[:core] for reading in group}
    if len(early) > 1 and len(early) >= len({reading.site for reading in groups[core]}):
        return 0
    first, filled = core, 0.0
    for place in reversed(range(core)):
        filled += groups[place][-1].time - groups[place][0].time
        if 2 * filled >= groups[core][0].time - groups[place][0].time:
            first = place
    return first


def _describe(group: list[Reading], sites: int) -> _Era:
    first, last = group[0].time, group[-1].time
    reporting = len({reading.site for reading in group})
    looks_reset = any(-DAY <= first - reset < _SOON_AFTER for reset in _RESETS)
    # Real archives do begin on 2000-01-01, but then most sites say so, and go on saying so.
    credible = not looks_reset or (2 * reporting > sites and last - first >= _SOON_AFTER)
    return _Era(credible, reporting, len(group), first, last)
