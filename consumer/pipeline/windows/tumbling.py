"""The periods of a network that has started: which are open, and what each has counted."""

from collections import ChainMap, Counter
from collections.abc import Collection
from math import inf

from consumer.pipeline.windows.aggregate import ClosedPeriod, WindowAggregate, mark
from consumer.pipeline.windows.calendar import Calendar
from consumer.pipeline.windows.lone_site import follow_lone_site
from consumer.pipeline.windows.quota import Quota
from consumer.pipeline.windows.watermark import Watermark
from schemas.durations import seconds
from schemas.messages.reading import Reading, Reason, Rejection
from schemas.network import Network

_LONG_AGO = -1e18
_NOWHERE = (inf, inf, -1, WindowAggregate(0))
# Seconds that a sensor may be ahead of the service's clock without remark.
_SKEW = 60.0


class Windows:
    """Sums readings into periods, and closes each when the watermark passes its end and grace."""

    def __init__(self, network: Network, grace: float, is_sorted: bool = False) -> None:
        self._window = window = network.settings.window
        self.calendar = Calendar(window)
        self.watermark = Watermark(window, self.calendar, is_sorted or len(network.sites.ids) == 1)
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
        self.fast: dict[int, float] = {}
        """The sites that were counted though ahead of the wall clock, and a time of each."""
        self._quota: Quota | None = None
        self._drained: Collection[int] = ()
        self._limit = window.max_remembered
        self._sites = network.sites.ids
        self._covariates = len(network.settings.model.varying)
        self._by_time = network.settings.input.deduplicate == "site-time"
        self._is_counter = network.settings.input.kind == "counter"
        self._next_close = _LONG_AGO
        # The last start, end, partition and aggregate used. The next reading is usually in it.
        self._recent = _NOWHERE

    def add(
        self, reading: Reading, partition: int, offset: int, stamp: float | None
    ) -> Rejection | None:
        """Count a reading and move the watermark, or say why not. `stamp` is Kafka's timestamp."""
        time = reading.time
        start, end, recent_partition, aggregate = self._recent
        if not (start <= time < end and partition == recent_partition):
            index = self.calendar.index(time)
            if rejection := self._refusal(index, reading, stamp):
                return rejection
            aggregate = self._aggregate(index, partition, offset)
            start, end = self.calendar.start(index), self.calendar.start(index + 1)
            self._recent = (start, end, partition, aggregate)
        remembered = reading.id is not None or self._by_time or self._is_counter
        if remembered and (rejection := self._remember(aggregate, reading, self._limit)):
            return rejection
        aggregate.add(reading, self._is_counter)

        # A clock that runs fast vouches for no more than the time that it really is.
        watermark = self.watermark
        if time > watermark.wall:
            if time > watermark.wall + _SKEW:
                self.fast[reading.site] = time
            time = watermark.wall
        if stamp is not None and stamp < time:
            time = stamp
        watermark.stamp, before = stamp, watermark.reached[partition]
        # Closing here, not between batches, makes lateness independent of the batching.
        if (
            watermark.observe(partition, reading.site, time)
            and before < self._next_close <= watermark.reached[partition]
        ):
            self.advance()
        return None

    def recount(self, reading: Reading, partition: int, offset: int) -> None:
        """Count again a reading that was accepted before its aggregate was lost."""
        index = self.calendar.index(reading.time)
        if self.next_period is None or index >= self.next_period:
            aggregate = self._aggregate(index, partition, offset)
            if reading.id is not None or self._by_time or self._is_counter:
                self._remember(aggregate, reading, limit=inf)
            aggregate.add(reading, self._is_counter)

    def advance(self) -> None:
        """Close whatever the watermark has passed."""
        if self.redo and len(self.open) < self._window.max_open // 2:
            return
        passed = self.watermark.value()
        if passed >= self._next_close:
            self.close_before(self.calendar.index(passed - self.grace))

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
        """Where the aggregate of period `index` belongs."""
        is_closed = self.closed_before is not None and index < self.closed_before
        return self.closed if is_closed else self.open

    @property
    def waiting(self) -> range:
        """The closed periods that are not yet published."""
        first = min(self.closed, default=None) if self.next_period is None else self.next_period
        if first is None or self.closed_before is None:
            return range(0)
        return range(first, self.closed_before)

    def peek(self) -> ClosedPeriod | None:
        """The oldest period in `waiting`."""
        if not (waiting := self.waiting):
            return None
        aggregate = self.closed.get(waiting[0]) or WindowAggregate(len(self._sites))
        return aggregate.close(waiting[0], self._covariates)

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
        watermark = self.watermark
        agreed = {p for p, time in watermark.reached.items() if time > limit}
        alone = {p for p in watermark.reached if watermark.lone_claim(p) > limit}
        # One site's word pauses its neighbours' readings only while there are others to read.
        if watermark.all_in({*self._drained, *agreed, *alone}):
            alone = set(filter(watermark.is_alone, alone))
        return agreed | alone

    def tick(self, now: float, drained: Collection[int]) -> float:
        """Let time pass, and close what is due. Returns the watermark."""
        self._drained = drained
        self.redo = {p: offset for p, offset in self.redo.items() if p not in drained}
        self.watermark.tick(now, drained)
        if self.watermark.all_in({*drained, *self.ahead()}):
            follow_lone_site(self.watermark, self.calendar, ChainMap(self.open, self.closed))
        self.advance()
        return self.watermark.value()

    def _aggregate(self, index: int, partition: int, offset: int) -> WindowAggregate:
        shelf = self.shelf(index)
        if index not in shelf:
            shelf[index], self._quota = WindowAggregate(len(self._sites)), None
        shelf[index].first_offsets.setdefault(partition, offset)
        return shelf[index]

    def _refusal(self, index: int, reading: Reading, stamp: float | None) -> Rejection | None:
        if index in self.open:
            return None
        time = reading.time
        if time > self.watermark.latest + self.max_gap and (
            time > self.watermark.expected(stamp) + self.max_gap
        ):
            return self.too_far(time, self.watermark.latest)
        first = min(self.open, default=index) if self.closed_before is None else self.closed_before
        oldest = self.calendar.start(first)
        if time < oldest - self.max_gap:
            return self.too_far(time, oldest)
        if self.shelf(index) is self.closed:
            return Rejection(
                Reason.LATE,
                f"the period of {self.calendar.spell(time)} has closed (window.grace is "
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
        ranked = self.watermark.claims() if len(self.open) >= limit else []
        if [heard for _, heard in ranked] == [site]:
            # There is nobody else to wait for.
            self.watermark.believe(ranked[0][0])
            self.advance()
        if len(self.open) < limit:
            return False
        if self._quota is None:
            reporting = (aggregate.sites for aggregate in self.open.values())
            self._quota = Quota(Counter(min(sites) for sites in reporting if len(sites) == 1))
        return self._quota.used(len(self.open), site) >= limit

    def _remember(
        self, aggregate: WindowAggregate, reading: Reading, limit: float
    ) -> Rejection | None:
        identity = None if reading.id is None else f"#{reading.id}"
        if self._by_time:
            identity = f"@{float(reading.time)!r}"
        seen = mark(self._sites[reading.site], identity) if identity else None
        if seen in aggregate.marks:
            shared = "time" if self._by_time else "id"
            return Rejection(Reason.DUPLICATE, f"a reading with this site and {shared} was counted")
        kept = aggregate.readings if self._is_counter else len(aggregate.marks)
        if kept >= limit:
            aggregate.quota = aggregate.quota or Quota(aggregate.remembered)
            if aggregate.quota.used(kept, reading.site) >= limit:
                detail = f"the period remembers {kept} readings already (window.max_remembered)"
                return Rejection(Reason.TOO_LARGE, detail)
        aggregate.remembered[reading.site] += 1
        if seen is not None:
            aggregate.marks.add(seen)
        return None

    def too_far(self, time: float, own_time: float) -> Rejection:
        """The rejection of a reading that is nowhere near the network's own time."""
        spell = self.calendar.spell
        return Rejection(
            Reason.OUT_OF_RANGE,
            f"{spell(time)} is over {self._window.max_gap} from the network's own time, "
            f"{spell(own_time)}; check the sensor's clock, or raise window.max_gap",
        )
