"""Records in; closed periods and rejected readings out."""

from collections.abc import Collection, Container, Iterable
from math import inf, isfinite
from typing import Self

from msgspec import msgpack

from consumer.pipeline import saving
from consumer.pipeline.ledger import Ledger
from consumer.pipeline.opening import HELD_LIMIT, Opening
from consumer.pipeline.records import Record, Source, source_of, stamp_of
from consumer.pipeline.saved import Bookmark, SavedIntake
from consumer.pipeline.tally import ClosedPeriod
from consumer.pipeline.windows import Windows
from schemas.decoder import Decoder
from schemas.durations import seconds
from schemas.network import Network
from schemas.reading import Decoded, Reading, Reason, Rejection


class Intake:
    """Accounts for every reading: each is counted, rejected with its origin, or skipped.

    `now` is any monotonic count of seconds. `grace` overrides the setting, for sorted input.
    """

    def __init__(self, network: Network, grace: float | None = None) -> None:
        window = network.settings.window
        self._network = network
        self._decode = Decoder(network).decode
        self._windows = Windows(network, seconds(window.grace) if grace is None else grace)
        self._clock = self._windows.clock
        self._max_ahead = seconds(window.max_ahead)
        self._floor = self._windows.calendar.midnight(window.start) if window.start else -inf
        self._opening, self._ledger = Opening(network, self._windows), Ledger(network)
        self.take_rejected, self.take_counts = self._ledger.take_rejected, self._ledger.take_counts
        self.watermark: float | None = None
        """The furthest that the network's clock has come."""

    def track(self, partitions: Iterable[int], now: float) -> None:
        """Name the partitions of the readings topic, at first and whenever one is added."""
        self._clock.track(partitions, now)

    def add(self, partition: int, records: Iterable[Record], now: float) -> None:
        """Take in one partition's next records."""
        decode, count, floor, counted = self._decode, self._windows.add, self._floor, 0
        started, max_ahead = self._started, self._max_ahead
        for record in records:
            stamp, index = stamp_of(record), -1
            for item in decode(record.value, record.key, stamp):
                index += 1
                # The usual case of `take`, inlined because it sets the service's throughput.
                if started and stamp and type(item) is Reading:  # noqa: SIM102
                    if floor <= item.time <= stamp + max_ahead:
                        rejection = count(item, partition, record.offset, stamp)
                        if rejection is None:
                            counted += 1
                            continue
                        item = rejection
                self.take(item, source_of(partition, record, index), now)
                started = self._started
        if counted:
            self._ledger.count(counted)
            self._clock.hear(partition, now)

    def take(self, item: Decoded, source: Source, now: float) -> None:
        """Take in one decoded reading."""
        if isinstance(item, Rejection):
            self._ledger.reject(source, item)
        elif not isinstance(item, Reading):
            self._ledger.skip()
        elif rejection := self._impossible(item.time, source.stamp):
            self._ledger.reject(source, rejection)
        elif not self._started:
            self._clock.hear(source.partition, now)
            self._opening.hold(source, item)
            if len(self._opening.held) >= HELD_LIMIT:
                self._start()
        elif self._count(source, item):
            self._clock.hear(source.partition, now)

    def tick(self, now: float, drained: Collection[int]) -> None:
        """Let time pass. `drained` holds the partitions that have been read to their end."""
        idle = self._clock.tick(now, drained)
        if self._opening.is_due(drained, idle):
            self._start()
        self._windows.advance(idle)
        if isfinite(watermark := self._clock.watermark(idle)):
            self.watermark = max(watermark, self.watermark or -inf)

    def finish(self) -> None:
        """The input has ended for good: close every period that has a reading."""
        if self._opening.held:
            self._start(final=True)
        if self._windows.open:
            self._windows.close_before(max(self._windows.open) + 1)

    @property
    def backlog(self) -> int:
        """How many closed periods wait to be published."""
        return len(self._windows.waiting)

    def peek(self) -> ClosedPeriod | None:
        """The oldest closed period that is not yet published."""
        return self._windows.peek()

    def pop(self) -> None:
        """The period from `peek` has been published."""
        self._windows.pop()

    def ahead(self) -> set[int]:
        """The partitions to pause until the others catch up."""
        return self._windows.ahead()

    def bookmark(self) -> Bookmark:
        """What `recover` needs besides the input."""
        return saving.bookmark_of(self._windows, self._opening.held)

    def dump(self) -> bytes:
        """All that has been taken in and not published, apart from `take_rejected`."""
        return msgpack.encode(saving.save(self._network, self._windows, self._opening.held))

    @classmethod
    def load(cls, network: Network, data: bytes) -> Self:
        """The intake that `dump` saved."""
        intake, saved = cls(network), msgpack.decode(data, type=SavedIntake)
        saving.restore(network, intake._windows, saved)
        for source, item in saving.held_in(network, saved):
            if isinstance(item, Reading):
                intake._opening.hold(source, item)
            else:
                intake._ledger.reject(source, item)
        return intake

    @classmethod
    def recover(
        cls,
        network: Network,
        bookmark: Bookmark,
        records: Iterable[tuple[int, Record]],
        rejected: Container[tuple[int, int, int]],
    ) -> Self:
        """The intake at `bookmark`, from the records that it had read from `reread_from` on.

        Lateness depends on timing, which is gone; `rejected`, the partition, offset and index of
        each reading on the rejected topic, stands in for it.
        """
        intake = cls(network)
        saving.move_to(intake._windows, bookmark)
        for partition, record in records:
            items = intake._decode(record.value, record.key, stamp_of(record))
            for index, item in enumerate(items):
                if not isinstance(item, Reading) or (partition, record.offset, index) in rejected:
                    continue
                if intake._started:
                    intake._windows.recount(item, partition, record.offset)
                else:
                    intake._opening.hold(source_of(partition, record, index), item)
        return intake

    @property
    def _started(self) -> bool:
        return self._clock.latest > -inf

    def _start(self, *, final: bool = False) -> None:
        for source, item in self._opening.release(final=final):
            if isinstance(item, Reading):
                self._count(source, item)
            else:
                self._ledger.reject(source, item)

    def _impossible(self, time: float, stamp: float | None) -> Rejection | None:
        spell, window = self._windows.spell, self._network.settings.window
        if stamp is not None and time > stamp + self._max_ahead:
            return Rejection(
                Reason.FUTURE,
                f"{spell(time)} is over {window.max_ahead} after its Kafka timestamp, "
                f"{spell(stamp)}; check the sensor's clock and time zone",
            )
        if time < self._floor:
            return Rejection(
                Reason.OUT_OF_RANGE, f"{spell(time)} is before window.start, {window.start}"
            )
        return None

    def _count(self, source: Source, reading: Reading) -> bool:
        rejection = self._windows.add(reading, source.partition, source.offset, source.stamp)
        if rejection:
            self._ledger.reject(source, rejection)
        else:
            self._ledger.count()
        return rejection is None
