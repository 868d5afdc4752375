"""The periods of a network that has started: which are open, and what each has counted."""

from collections import ChainMap, Counter
from collections.abc import Collection
from math import inf

from consumer.pipeline.windows.aggregate import Slot, WindowAggregate, mark
from consumer.pipeline.windows.calendar import Calendar
from consumer.pipeline.windows.discovery import Discovery
from consumer.pipeline.windows.due import ClosedPeriod
from consumer.pipeline.windows.lone_site import follow_lone_site
from consumer.pipeline.windows.looks import Looks
from consumer.pipeline.windows.quota import Quota
from consumer.pipeline.windows.sensors import Sensors
from consumer.pipeline.windows.watermark import Watermark
from schemas.durations import seconds
from schemas.messages.reading import Reading, Reason, Rejection
from schemas.network import Network

_LONG_AGO = -1e18
_NOWHERE = (inf, inf, -1, 0, WindowAggregate(), Slot())
# Seconds that a sensor may be ahead of the service's clock without remark.
_SKEW = 60.0
MOST_NAMED = 10
"""The most sites whose clocks are doubted at once, since each is a series in Prometheus."""


class Windows:
    """Sums readings into periods, and closes each when the watermark passes its end and grace."""

    def __init__(self, network: Network, grace: float, is_sorted: bool = False) -> None:
        self._window = window = network.settings.window
        self.calendar = Calendar(window)
        self.looks, self.sensors = Looks(window, self.calendar), Sensors(network)
        self.discovery = Discovery(network) if network.settings.discovery.enabled else None
        self.watermark = Watermark(window, self.calendar, is_sorted or self.sensors.is_single)
        self.grace = grace
        self.max_gap = seconds(window.max_gap)
        self.open: dict[int, WindowAggregate] = {}
        self.closed: dict[int, WindowAggregate] = {}
        """Not yet published, or still open to late readings. An empty period has no entry."""
        self.closed_before: int | None = None
        self.next_period: int | None = None
        """The first period not yet published; None until one has been."""
        self.kept_from: int | None = None
        """The first period whose readings are all still here; None if none has been dropped."""
        self.amended: int | None = None
        """The first published period that has had a late reading since it was last published."""
        self.amendments = 0
        """How many late readings have been counted. It is not saved."""
        self.redo: dict[int, int] = {}
        """After a rewind, the offset that each partition has yet to be read again up to."""
        self.redo_from = -inf
        """Readings before this time were dealt with when they were first read."""
        self.fast: dict[str, float] = {}
        """The sites that were counted though ahead of the wall clock, and a time of each."""
        self._quota: Quota[str] | None = None
        self._drained: Collection[int] = ()
        self._limit = window.max_remembered
        self._lateness, self._late_periods = seconds(window.lateness or "0s"), window.late_periods
        self._sites = network.sites.ids
        self._covariates = len(network.settings.model.varying)
        self._by_time = network.settings.input.deduplicate == "site-time"
        self._is_counter = network.settings.input.kind == "counter"
        self._next_close = _LONG_AGO
        # The slot last used, with its times, partition and period. The next reading is often in it.
        self._recent: tuple[float, float, int, int, WindowAggregate, Slot] = _NOWHERE

    def add(
        self, reading: Reading, partition: int, offset: int, stamp: float | None
    ) -> Rejection | None:
        """Count a reading and move the watermark, or say why not. `stamp` is Kafka's timestamp."""
        time, witness, discovery = reading.time, reading.site, self.discovery
        sensor = reading.name or self._sites[witness]
        start, end, recent_partition, index, aggregate, slot = self._recent
        is_recent = start <= time < end and partition == recent_partition
        if not is_recent:
            index = self.calendar.index(time)
            if rejection := self._refusal(index, sensor, time, stamp):
                return rejection
        if discovery is not None:
            present = index if self.closed_before is None else self.closed_before + 1
            if rejection := discovery.refusal(sensor, reading, index, present):
                return rejection
            witness = self.sensors.witness(reading, discovery)
        if not is_recent:
            aggregate = self._aggregate(index, partition, offset)
        remembered = reading.id is not None or self._by_time or self._is_counter
        if remembered and (rejection := self._remember(aggregate, sensor, reading, self._limit)):
            return rejection
        if not is_recent:
            number, start, end = self.looks.slot(index, time)
            slot = aggregate.slots[number]
        slot.add(reading.cell or sensor, reading, self._is_counter)
        if discovery is not None:
            discovery.note(aggregate, sensor, reading, index)
        if not is_recent:
            if index in self.closed:
                # It says nothing of the present, so the watermark does not hear of it.
                self._amend(index)
                return None
            self._recent = (start, end, partition, index, aggregate, slot)

        # A clock that runs fast vouches for no more than the time that it really is.
        watermark = self.watermark
        if time > watermark.wall:
            if time > watermark.wall + _SKEW and len(self.fast) < MOST_NAMED:
                self.fast[sensor] = time
            time = watermark.wall
        if stamp is not None and stamp < time:
            time = stamp
        watermark.stamp, before = stamp, watermark.reached[partition]
        # Closing here, not between batches, makes lateness independent of the batching.
        if (
            watermark.observe(partition, witness, time)
            and before < self._next_close <= watermark.reached[partition]
        ):
            self.advance()
        return None

    def recount(self, reading: Reading, partition: int, offset: int) -> None:
        """Count again a reading that was accepted before its aggregate was lost."""
        index = self.calendar.index(reading.time)
        if self.kept_from is None or index >= self.kept_from:
            sensor = reading.name or self._sites[reading.site]
            aggregate = self._aggregate(index, partition, offset)
            if reading.id is not None or self._by_time or self._is_counter:
                self._remember(aggregate, sensor, reading, limit=inf)
            slot = aggregate.slots[self.looks.slot(index, reading.time)[0]]
            slot.add(reading.cell or sensor, reading, self._is_counter)
            if self.discovery is not None:
                self.discovery.note(aggregate, sensor, reading, index)

    def advance(self) -> None:
        """Close whatever the watermark has passed."""
        if self.redo and len(self.open) < self._window.max_open // 2:
            return
        passed = self.watermark.value()
        if passed >= self._next_close:
            self.reach(passed - self.grace)

    def reach(self, time: float) -> None:
        """No more readings are waited for before `time`."""
        if time < self.looks.passed:
            return
        index = self.calendar.index(time)
        _, self.looks.passed, end = self.looks.slot(index, time)
        self._next_close = end + self.grace
        if index == self.closed_before:
            return
        self.closed_before = index
        self._recent, self._quota = _NOWHERE, None
        for number in [number for number in self.open if number < index]:
            self.closed[number] = self.open.pop(number)

    def close_before(self, index: int) -> None:
        """Close every period before `index`."""
        self.reach(self.calendar.start(index))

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
        return self.sums(waiting[0]) if (waiting := self.waiting) else None

    def pop(self) -> None:
        """The oldest period in `waiting` has been published."""
        number = self.waiting[0]
        first = number if self.kept_from is None else self.kept_from
        self.next_period = number + 1
        self.keep_from(max(first, self.next_period - self._late_periods))

    def keep_from(self, first: int) -> None:
        """Forget the periods before `first`, which have been published."""
        for number in range(first - 1 if self.kept_from is None else self.kept_from, first):
            self.closed.pop(number, None)
        self.kept_from = first
        if self.discovery is not None:
            self.discovery.forget_before(first)

    def sums(self, number: int, as_of: float | None = None) -> ClosedPeriod:
        """A period's sums: of all its readings, or of those before the end of one of its slots."""
        aggregate = self.shelf(number).get(number) or WindowAggregate(self.looks.cut)
        end = self.calendar.start(number + 1) if as_of is None else as_of
        slots = self.looks.slots_before(number, end) if self.is_cut(number) else None
        if self.discovery is None:
            return aggregate.close(number, self.sensors.rows, self._covariates, slots, end)
        sites = sorted(aggregate.sites(slots or inf))
        rows = {site: row for row, site in enumerate(sites)}
        period = aggregate.close(number, rows, self._covariates, slots, end)
        return period._replace(heard=self.discovery.whereabouts(aggregate, sites, end))

    def is_cut(self, number: int) -> bool:
        """Whether a period has slots. It has none if `window.provisional` changed during it."""
        aggregate, cut = self.shelf(number).get(number), self.looks.cut
        return cut is not None and (aggregate is None or aggregate.cut == cut)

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
            periods = ChainMap(self.open, self.closed)
            follow_lone_site(self.watermark, self.calendar, periods, self.sensors)
        self.advance()
        return self.watermark.value()

    def _aggregate(self, index: int, partition: int, offset: int) -> WindowAggregate:
        shelf = self.shelf(index)
        if index not in shelf:
            shelf[index], self._quota = WindowAggregate(self.looks.cut), None
        shelf[index].first_offsets.setdefault(partition, offset)
        return shelf[index]

    def _amend(self, index: int) -> None:
        self.amendments += 1
        if self.next_period is not None and index < self.next_period:
            self.amended = index if self.amended is None else min(self.amended, index)

    def _refusal(
        self, index: int, sensor: str, time: float, stamp: float | None
    ) -> Rejection | None:
        if index in self.open:
            return None
        if time > self.watermark.latest + self.max_gap and (
            time > self.watermark.expected(stamp) + self.max_gap
        ):
            return self.too_far(time, self.watermark.latest)
        first = min(self.open, default=index) if self.closed_before is None else self.closed_before
        oldest = self.calendar.start(first)
        if time < oldest - self.max_gap:
            return self.too_far(time, oldest)
        if self.shelf(index) is self.closed:
            return self._too_late(index, time)
        if self._is_full(sensor):
            return Rejection(
                Reason.TOO_LARGE, f"{len(self.open)} periods are open already (window.max_open)"
            )
        return None

    def _too_late(self, index: int, time: float) -> Rejection | None:
        """The rejection of a reading whose period has closed, unless it may still be amended."""
        window, why = self._window, f"has closed (window.grace is {self._window.grace})"
        if self._lateness:
            passed = max(self.watermark.value() - self.grace, self.looks.passed)
            if passed >= self.calendar.start(index + 1) + self._lateness:
                why = f"closed over {window.lateness} ago (window.lateness)"
            elif self.kept_from is not None and index < self.kept_from:
                why = "is before the first that can be revised"
            else:
                return None
        return Rejection(Reason.LATE, f"the period of {self.calendar.spell(time)} {why}")

    def _is_full(self, site: str) -> bool:
        """Whether a site may open no more periods."""
        limit = self._window.max_open
        ranked = self.watermark.claims() if len(self.open) >= limit else []
        if [heard for _, heard in ranked] == [self.sensors.number(site)]:
            # There is nobody else to wait for.
            self.watermark.believe(ranked[0][0])
            self.advance()
        if len(self.open) < limit:
            return False
        if self._quota is None:
            reporting = (aggregate.sensors for aggregate in self.open.values())
            self._quota = Quota(Counter(min(sites) for sites in reporting if len(sites) == 1))
        return self._quota.used(len(self.open), site) >= limit

    def _remember(
        self, aggregate: WindowAggregate, sensor: str, reading: Reading, limit: float
    ) -> Rejection | None:
        identity = None if reading.id is None else f"#{reading.id}"
        if self._by_time:
            identity = f"@{float(reading.time)!r}"
        seen = mark(sensor, identity) if identity else None
        if seen in aggregate.marks:
            shared = "time" if self._by_time else "id"
            return Rejection(Reason.DUPLICATE, f"a reading with this site and {shared} was counted")
        kept = aggregate.kept
        if reading.cell is not None and self.discovery is not None:
            sensor = self.discovery.told_apart(aggregate, sensor)
        if kept >= limit:
            aggregate.quota = aggregate.quota or Quota(aggregate.remembered)
            if aggregate.quota.used(kept, sensor) >= limit:
                detail = f"the period remembers {kept} readings already (window.max_remembered)"
                return Rejection(Reason.TOO_LARGE, detail)
        aggregate.remembered[sensor] += 1
        aggregate.kept += 1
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
