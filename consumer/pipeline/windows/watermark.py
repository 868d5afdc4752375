"""A network's watermark: the event time before which no more readings are expected.

It takes two sites to move it and two to hold it back, and it never passes the wall clock.
docs/time.md gives the rules.
"""

from collections import deque
from collections.abc import Collection, Iterable
from math import inf

from consumer.pipeline.windows.calendar import Calendar
from consumer.pipeline.windows.idleness import Idleness
from consumer.pipeline.windows.witness import CLAIM, EMPTY, FIRST, LAST, SITE, STEPS, Panel, extend
from schemas.durations import seconds
from schemas.settings.window import WindowSettings

_SIGHTINGS = 16


class Watermark:
    """Event times are epoch seconds; `now` is any monotonic count of seconds.

    With `trusting`, one site's word is enough: there is no other, or the input is sorted.
    """

    def __init__(self, window: WindowSettings, calendar: Calendar, trusting: bool) -> None:
        self.reached: dict[int, float] = {}
        """On each partition, the latest time that two of its sites have reached."""
        self.panels: dict[int, Panel] = {}
        self.latest = -inf
        """The latest time that is believed, on any partitions."""
        self.latest_stamp: float | None = None
        """The Kafka timestamp when `latest` was reached."""
        self.stamp: float | None = None
        """The Kafka timestamp of the last reading counted."""
        self.quiet = 0.0
        """Seconds of silence since `latest`, not counting time spent stopped."""
        self.delay = inf
        """The least that `latest` has ever been behind the wall clock."""
        self.wall = inf
        self.drained: Collection[int] = ()
        self.trusting, self.idle = trusting, seconds(window.idle)
        self.period, self.reach = calendar.length, calendar.reach
        self._long_run = max(window.max_open // 2, 1)
        self._idleness = Idleness(self.idle)
        self._tracked: dict[int, float] = {}
        self._ticked: float | None = None
        self._movers: set[int] = set()
        self._sightings: deque[tuple[float, float]] = deque()
        self._sighted = -inf
        self._excused: dict[int, float] = {}

    def track(self, partitions: Iterable[int], now: float) -> None:
        """Wait for these partitions too: the topic's at first, and then any that is added."""
        for partition in partitions:
            self.reached.setdefault(partition, -inf)
            self.panels.setdefault(partition, EMPTY)
            self._tracked.setdefault(partition, now)

    def wait_for(self, partition: int, now: float) -> None:
        """Do not excuse a partition for another `idle`."""
        self._tracked[partition] = now

    def observe(self, partition: int, site: int, time: float) -> bool:
        """Take a counted reading's word on the time. Returns whether its partition has moved on."""
        newest, second, third = self.panels[partition]
        if site == newest[SITE]:
            run = extend(newest, time, self.period, self.reach)
            self.panels[partition] = (run, second, third)
            if not self.trusting:
                return False
            time = run[CLAIM]
        else:
            same, other = (second, third) if site == second[SITE] else (third, second)
            if time == same[LAST] and site == same[SITE]:
                # A clock that stands still says nothing, and does not break another's run.
                return False
            self.panels[partition] = ((site, time, time, time, 0), newest, other)
            # The median of three. Only a run's first reading votes, so that one site's batch or
            # whole history waits for the next site's.
            low, high = newest[FIRST], other[FIRST]
            if low > high:
                low, high = high, low
            if not self.trusting:
                time = low if time < low else high if time > high else time
        if time <= self.reached[partition]:
            return False
        self.reached[partition] = time
        if time > self.latest:
            self.believe(time)
        return True

    def believe(self, time: float) -> None:
        """Move `latest` on. The silence that it spans must not be counted twice."""
        if time > self.latest:
            self.quiet = max(0.0, self.quiet - (time - self.latest))
            self.latest, self.latest_stamp = time, self.stamp

    def settle(self) -> None:
        """All that the witnesses have said so far is old news, and ends no silence."""
        for partition, panel in self.panels.items():
            self._idleness.know(partition, panel)

    def pass_time(self, now: float) -> None:
        """Count the silence up to `now`."""
        if self._ticked is not None:
            self.quiet += now - self._ticked
        self._ticked = now

    def tick(self, now: float, drained: Collection[int]) -> None:
        """Let time pass. `drained` holds the partitions that have been read to their end."""
        self.drained = drained
        self.pass_time(now)
        # An earlier release may have left these in the future.
        self.latest = min(self.latest, self.wall)
        ranked = self.claims()
        if len(ranked) > 1:
            self.believe(ranked[1][0])
        for partition, panel in self.panels.items():
            self.reached[partition] = min(self.reached[partition], self.wall)
            self._movers |= self._idleness.observe(partition, panel, self.latest, now)
        if len(self._movers) >= (1 if len(ranked) == 1 else 2):
            self._movers, self.quiet = set(), 0.0
        if self.wall < inf:
            self.delay = min(self.delay, self.wall - self.latest)
        on_time = (claim for claim, _ in ranked if claim <= self.present + self.idle)
        self._excuse(now, max(self.latest, next(on_time, -inf)))

    @property
    def present(self) -> float:
        """How far real time alone has carried the network, whether or not the service ran."""
        return self.wall - self.delay if self.wall < inf else -inf

    def claims(self) -> list[tuple[float, int]]:
        """The time that each witness vouches for and its site, the latest first."""
        # In rising order, so that each site keeps its highest.
        runs = sorted((run[CLAIM], run[SITE]) for panel in self.panels.values() for run in panel)
        highest = {site: claim for claim, site in runs if claim > -inf}
        return sorted(((claim, site) for site, claim in highest.items()), reverse=True)

    def all_in(self, partitions: Collection[int]) -> bool:
        """Whether `partitions` includes every partition of the network."""
        return bool(self.reached) and all(partition in partitions for partition in self.reached)

    def is_alone(self, partition: int) -> bool:
        """Whether no second site has been heard on a partition."""
        return self.panels[partition][1][SITE] < 0

    def lone_claim(self, partition: int) -> float:
        """The time of a site that has a partition to itself, unless others may be behind it."""
        run = self.panels[partition][0]
        nobody_behind = partition in self.drained and self.is_alone(partition)
        return run[CLAIM] if nobody_behind or run[STEPS] >= self._long_run else -inf

    def passed(self, partition: int) -> float:
        """The time that a partition has passed, or is excused from."""
        lone = min(self.lone_claim(partition), self.latest)
        return max(self.reached[partition], lone, self._excused.get(partition, -inf))

    def value(self) -> float:
        """The time that every partition has passed, or is excused from."""
        return min(min(map(self.passed, self.reached), default=-inf), self.wall)

    def end_tick(self) -> None:
        """More readings may come, so no partition is known to be drained any longer."""
        self.drained, self._excused = (), {}

    def expected(self, stamp: float | None) -> float:
        """The latest that the network's own time may be, as it keeps running through an outage."""
        outage = max(0.0, stamp - self.latest_stamp) if stamp and self.latest_stamp else 0.0
        furthest = max((claim for claim, _ in self.claims()), default=-inf)
        return max(self.latest + outage, self.present, furthest)

    def _excuse(self, now: float, believed: float) -> None:
        # A partition is excused only from times that the others reached a whole `idle` ago.
        # Otherwise, when a backfill resumes, the first partition to wake would make the rest late.
        sightings = self._sightings
        if not sightings or now - sightings[-1][0] >= self.idle / _SIGHTINGS:
            sightings.append((now, believed))
        while sightings and now - sightings[0][0] >= self.idle:
            self._sighted = sightings.popleft()[1]
        # Real time runs on from there, or a site left alone would stay a whole report behind.
        self.quiet = max(self.quiet, self._sighted - self.latest)
        # A partition that is paused far ahead is never drained, and must not stop the watermark.
        excused = {p: self.lone_claim(p) for p in self.reached}
        for partition, tracked in self._tracked.items():
            if partition in self.drained and now - tracked >= self.idle:
                excused[partition] = self._idleness.hold(partition, self.panels[partition], now)
        limit = self.latest + self.quiet if self.quiet >= self.idle else -inf
        limit = max(limit, self._sighted)
        self._excused = {partition: min(time, limit) for partition, time in excused.items()}
