"""The periods of a network that has started: which are open, and what each has counted."""

from collections.abc import Collection
from math import inf

from consumer.pipeline.calendar import Calendar
from consumer.pipeline.clock import Clock
from consumer.pipeline.tally import ClosedPeriod, Tally, mark
from schemas.durations import seconds
from schemas.network import Network
from schemas.reading import Reading, Reason, Rejection

_LONG_AGO = -1e18
_NOWHERE = (inf, inf, -1, Tally(0))


class Windows:
    """Sums readings into periods, and closes each when the clock has passed its end and grace."""

    def __init__(self, network: Network, grace: float) -> None:
        self._window = window = network.settings.window
        self.calendar = Calendar(window)
        self.clock = Clock(seconds(window.idle))
        self.grace = grace
        self.max_gap = seconds(window.max_gap)
        self.open: dict[int, Tally] = {}
        self.closed: dict[int, Tally] = {}
        """Closed but not yet published. An empty period has no entry."""
        self.closed_before: int | None = None
        self.next_period: int | None = None
        """The first period not yet published; None until one has been."""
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
            if rejection := self._refusal(index, time, stamp):
                return rejection
            tally = self._tally(self.open, index, partition, offset)
            start, end = self.calendar.start(index), self.calendar.start(index + 1)
            self._recent = (start, end, partition, tally)
        remembered = reading.id is not None or self._by_time or self._is_counter
        if remembered and (rejection := self._remember(tally, reading)):
            return rejection
        tally.add(reading, self._is_counter)

        # A sensor whose clock runs fast must not close a period on the others.
        if stamp is not None and stamp < time:
            time = stamp
        clock = self.clock
        before = clock.reached[partition]
        if time > before:
            clock.reached[partition] = time
            if time > clock.latest:
                clock.latest, clock.latest_stamp = time, stamp
            # Closing here, not between batches, makes lateness independent of the batching.
            if before < self._next_close <= time:
                self.advance()
        return None

    def recount(self, reading: Reading, partition: int, offset: int) -> None:
        """Count again a reading that was accepted before its tally was lost."""
        index = self.calendar.index(reading.time)
        if self.next_period is None or index >= self.next_period:
            tally = self._tally(self.shelf(index), index, partition, offset)
            self._remember(tally, reading)
            tally.add(reading, self._is_counter)

    def advance(self, idle: Collection[int] = ()) -> None:
        """Close whatever the clock has passed, given the partitions that are idle."""
        watermark = self.clock.watermark(idle)
        if watermark >= self._next_close:
            self.close_before(self.calendar.index(watermark - self.grace))

    def close_before(self, index: int) -> None:
        """Close every period before `index`."""
        if self.closed_before is not None and index <= self.closed_before:
            return
        self.closed_before = index
        self._next_close = self.calendar.start(index + 1) + self.grace
        self._recent = _NOWHERE
        for number in [number for number in self.open if number < index]:
            self.closed[number] = self.open.pop(number)

    def shelf(self, index: int) -> dict[int, Tally]:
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
            tally = self.closed.get(number) or Tally(len(self._sites))
            return tally.close(number, self._covariates)
        return None

    def pop(self) -> None:
        """Forget the oldest period in `waiting`, which has been published."""
        number = self.waiting[0]
        self.closed.pop(number, None)
        self.next_period = number + 1

    def ahead(self) -> set[int]:
        """The partitions that would open too many periods if they were read any further."""
        oldest = min(self.open, default=None) if self.closed_before is None else self.closed_before
        if oldest is None:
            return set()
        limit = self.calendar.start(oldest + 2 + self._window.max_open // 10) + self.grace
        passed = self.clock.reached
        return {partition for partition, time in passed.items() if time > limit}

    def _tally(self, shelf: dict[int, Tally], index: int, partition: int, offset: int) -> Tally:
        if index not in shelf:
            shelf[index] = Tally(len(self._sites))
        shelf[index].first_offsets.setdefault(partition, offset)
        return shelf[index]

    def _refusal(self, index: int, time: float, stamp: float | None) -> Rejection | None:
        if index in self.open:
            return None
        if time > self.clock.expected(stamp) + self.max_gap:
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
        if len(self.open) >= self._window.max_open:
            return Rejection(
                Reason.TOO_LARGE, f"{len(self.open)} periods are open already (window.max_open)"
            )
        return None

    def _remember(self, tally: Tally, reading: Reading) -> Rejection | None:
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
        if kept >= self._window.max_remembered:
            return Rejection(
                Reason.TOO_LARGE,
                f"the period remembers {kept} readings already (window.max_remembered)",
            )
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
