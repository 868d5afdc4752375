"""The periods of a network that has started: which are open, and what each has counted."""

from collections import Counter
from collections.abc import Collection
from math import inf

from consumer.pipeline.windows.aggregate import ClosedPeriod, WindowAggregate, mark
from consumer.pipeline.windows.calendar import Calendar
from consumer.pipeline.windows.quota import Quota
from consumer.pipeline.windows.watermark import Watermark
from consumer.pipeline.windows.witness import FIRST, SITE
from schemas.durations import seconds
from schemas.messages.reading import Reading, Reason, Rejection
from schemas.network import Network
from schemas.settings.window import DAY

_LONG_AGO = -1e18
_NOWHERE = (inf, inf, -1, WindowAggregate(0))
# How many periods a site must have to itself before it is followed through a backfill.
_LONE_PERIODS = 4
# Seconds that a sensor may be ahead of the service's clock without remark.
_SKEW = 60.0


class Windows:
    """Sums readings into periods, and closes each when the clock has passed its end and grace."""

    def __init__(self, network: Network, grace: float, is_sorted: bool = False) -> None:
        self._window = window = network.settings.window
        self.calendar = Calendar(window)
        self.clock = Watermark(window, trusting=is_sorted or len(network.sites.ids) == 1)
        self.grace = grace
        self.max_gap = seconds(window.max_gap)
        self.open: dict[int, WindowAggregate] = {}
        self.closed: dict[int, WindowAggregate] = {}
        """Closed but not yet published. An empty period has no entry."""
        self.closed_before: int | None = None
        self.next_period: int | None = None
        """The first period not yet published; None until one has been."""
        self.redo: dict[int, int] = {}
        """After a rewind, the offset that each partition has yet to be read again up to."""
        self.redo_from = -inf
        """Readings before this time were dealt with when they were first read."""
        self._quota: Quota | None = None
        self._drained: Collection[int] = ()
        self._max_remembered = window.max_remembered
        self._fast: dict[int, float] = {}
        self._sites = network.sites.ids
        self._covariates = len(network.settings.model.varying)
        self._by_time = network.settings.input.deduplicate == "site-time"
        self._is_counter = network.settings.input.kind == "counter"
        self._next_close = _LONG_AGO
        # The last period used: start, end, partition and tally. The next reading is usually in it.
        self._recent = _NOWHERE

    def add(
        self, reading: Reading, partition: int, offset: int, stamp: float | None
    ) -> Rejection | None:
        """Count a reading and move the clock, or say why not. `stamp` is its Kafka timestamp."""
        time = reading.time
        start, end, recent_partition, tally = self._recent
        if not (start <= time < end and partition == recent_partition):
            index = self.calendar.index(time)
            if rejection := self._refusal(index, reading, stamp):
                return rejection
            tally = self._tally(self.open, index, partition, offset)
            start, end = self.calendar.start(index), self.calendar.start(index + 1)
            self._recent = (start, end, partition, tally)
        remembered = reading.id is not None or self._by_time or self._is_counter
        if remembered and (rejection := self._remember(tally, reading, self._max_remembered)):
            return rejection
        tally.add(reading, self._is_counter)

        # A clock that runs fast vouches for no more than the time that it really is.
        clock = self.clock
        if time > clock.wall:
            if time > clock.wall + _SKEW:
                self._fast[reading.site] = time
            time = clock.wall
        if stamp is not None and stamp < time:
            time = stamp
        clock.stamp, before = stamp, clock.reached[partition]
        # Closing here, not between batches, makes lateness independent of the batching.
        if (
            clock.observe(partition, reading.site, time)
            and before < self._next_close <= clock.reached[partition]
        ):
            self.advance()
        return None

    def recount(self, reading: Reading, partition: int, offset: int) -> None:
        """Count again a reading that was accepted before its tally was lost."""
        index = self.calendar.index(reading.time)
        if self.next_period is None or index >= self.next_period:
            tally = self._tally(self.shelf(index), index, partition, offset)
            if reading.id is not None or self._by_time or self._is_counter:
                self._remember(tally, reading, limit=inf)
            tally.add(reading, self._is_counter)

    def advance(self) -> None:
        """Close whatever the clock has passed."""
        if self.redo and len(self.open) < self._window.max_open // 2:
            return
        watermark = self.clock.watermark()
        if watermark >= self._next_close:
            self.close_before(self.calendar.index(watermark - self.grace))

    def _follow_lone_site(self) -> None:
        """Believe the one site that is still reporting, as far as it has gone step by step."""
        clock, index = self.clock, self.calendar.index
        (claim, site), *others = clock.claims() or [(-inf, -1)]
        if claim <= clock.latest or not clock.all_in({*clock.drained, *self.ahead()}):
            return
        if not others:
            clock.believe(claim)
            return
        followed = others[0][0] <= clock.latest - _LONE_PERIODS * clock.period
        if not followed and clock.quiet < clock.idle:
            return
        # After a long silence, a gap is more likely an outage than a clock's leap.
        reach = inf if clock.quiet >= max(clock.reach, DAY) else clock.reach
        # A site that was already far ahead while others were heard has a fast clock.
        runs = (run for panel in clock.panels.values() for run in panel if run[SITE] == site)
        if min(run[FIRST] for run in runs) > clock.latest + reach:
            return
        last, steps = index(clock.latest), 0
        for number in sorted(n for n in self.open.keys() | self.closed.keys() if n > last):
            if number > index(claim) or (number - last) * clock.period > reach:
                break
            if site in self.shelf(number)[number].sites:
                last, steps = number, steps + 1
        if steps >= (1 if followed else _LONE_PERIODS):
            clock.believe(claim if last == index(claim) else self.calendar.start(last))

    def take_fast(self) -> dict[int, float]:
        """The sites that were counted though ahead of the wall clock, and a time of each."""
        fast, self._fast = self._fast, {}
        return fast

    def strays(self) -> dict[int, float]:
        """The sites in the last open period, if that is far beyond the network's own time."""
        clock, last = self.clock, max(self.open, default=None)
        if last is None or self.calendar.start(last) <= clock.latest + clock.quiet + clock.reach:
            return {}
        return dict.fromkeys(self.open[last].sites, self.calendar.start(last))

    def close_before(self, index: int) -> None:
        """Close every period before `index`."""
        if self.closed_before is not None and index <= self.closed_before:
            return
        self.closed_before = index
        self._next_close = self.calendar.start(index + 1) + self.grace
        self._recent, self._quota = _NOWHERE, None
        for number in [number for number in self.open if number < index]:
            self.closed[number] = self.open.pop(number)

    def shelf(self, index: int) -> dict[int, WindowAggregate]:
        """Where the tally of period `index` belongs."""
        is_closed = self.closed_before is not None and index < self.closed_before
        return self.closed if is_closed else self.open

    @property
    def waiting(self) -> range:
        """The closed periods that are not yet published."""
        first = self.next_period
        if first is None:
            first = min(self.closed, default=None)
        if first is None or self.closed_before is None:
            return range(0)
        return range(first, self.closed_before)

    def peek(self) -> ClosedPeriod | None:
        """The oldest period in `waiting`."""
        for number in self.waiting:
            tally = self.closed.get(number) or WindowAggregate(len(self._sites))
            return tally.close(number, self._covariates)
        return None

    def pop(self) -> None:
        """Forget the oldest period in `waiting`, which has been published."""
        number = self.waiting[0]
        self.closed.pop(number, None)
        self.next_period = number + 1

    def ahead(self) -> set[int]:
        """The partitions that would open too many periods if they were read any further."""
        oldest = min(self.open, default=None) if self.next_period is None else self.closed_before
        if oldest is None or (self.redo and len(self.open) < self._window.max_open // 2):
            return set()
        limit = self.calendar.start(oldest + 2 + self._window.max_open // 10) + self.grace
        clock = self.clock
        agreed = {partition for partition, time in clock.reached.items() if time > limit}
        alone = {partition for partition in clock.reached if clock.lone_claim(partition) > limit}
        # One site's word pauses its neighbours' readings only while there are others to read.
        if clock.all_in({*self._drained, *agreed, *alone}):
            alone = set(filter(clock.is_alone, alone))
        return agreed | alone

    def tick(self, now: float, drained: Collection[int]) -> float:
        """Let time pass, and close what is due. Returns the watermark."""
        self._drained = drained
        self.redo = {p: offset for p, offset in self.redo.items() if p not in drained}
        self.clock.tick(now, drained)
        self._follow_lone_site()
        self.advance()
        return self.clock.watermark()

    def _tally(
        self, shelf: dict[int, WindowAggregate], index: int, partition: int, offset: int
    ) -> WindowAggregate:
        if index not in shelf:
            shelf[index], self._quota = WindowAggregate(len(self._sites)), None
        shelf[index].first_offsets.setdefault(partition, offset)
        return shelf[index]

    def _refusal(self, index: int, reading: Reading, stamp: float | None) -> Rejection | None:
        if index in self.open:
            return None
        time = reading.time
        if time > self.clock.latest + self.max_gap and (
            time > self.clock.expected(stamp) + self.max_gap
        ):
            return self.too_far(time, self.clock.latest)
        if self.closed_before is None:
            oldest = self.calendar.start(min(self.open, default=index))
        else:
            oldest = self.calendar.start(self.closed_before)
        if time < oldest - self.max_gap:
            return self.too_far(time, oldest)
        if self.shelf(index) is self.closed:
            return Rejection(
                Reason.LATE,
                f"the period of {self.spell(time)} has closed (window.grace is "
                f"{self._window.grace})",
            )
        if self._is_full(reading.site):
            return Rejection(
                Reason.TOO_LARGE, f"{len(self.open)} periods are open already (window.max_open)"
            )
        return None

    def _is_full(self, site: int) -> bool:
        """Whether a site may open no more periods."""
        limit = self._window.max_open
        ranked = self.clock.claims() if len(self.open) >= limit else []
        if [heard for _, heard in ranked] == [site]:
            # There is nobody else to wait for.
            self.clock.believe(ranked[0][0])
            self.advance()
        if len(self.open) < limit:
            return False
        if self._quota is None:
            reporting = (tally.sites for tally in self.open.values())
            self._quota = Quota(Counter(min(sites) for sites in reporting if len(sites) == 1))
        return self._quota.used(len(self.open), site) >= limit

    def _remember(self, tally: WindowAggregate, reading: Reading, limit: float) -> Rejection | None:
        if self._by_time:
            identity, shared = f"@{float(reading.time)!r}", "time"
        elif reading.id is not None:
            identity, shared = f"#{reading.id}", "id"
        else:
            identity, shared = "", ""
        seen = mark(self._sites[reading.site], identity) if identity else None
        if seen in tally.marks:
            return Rejection(Reason.DUPLICATE, f"a reading with this site and {shared} was counted")
        kept = tally.readings if self._is_counter else len(tally.marks)
        if kept >= limit:
            tally.quota = tally.quota or Quota(tally.remembered)
            if tally.quota.used(kept, reading.site) >= limit:
                return Rejection(
                    Reason.TOO_LARGE,
                    f"the period remembers {kept} readings already (window.max_remembered)",
                )
        tally.remembered[reading.site] += 1
        if seen is not None:
            tally.marks.add(seen)
        return None

    def too_far(self, time: float, own_time: float) -> Rejection:
        """The rejection of a reading that is nowhere near the network's own time."""
        return Rejection(
            Reason.OUT_OF_RANGE,
            f"{self.spell(time)} is over {self._window.max_gap} from the network's own time, "
            f"{self.spell(own_time)}; check the sensor's clock, or raise window.max_gap",
        )

    def spell(self, time: float) -> str:
        """A time, for a message."""
        return self.calendar.stamp(time).isoformat(timespec="seconds")
