"""Records in; rejected readings, and the work that is due, out."""

from collections import Counter
from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from math import inf, isfinite
from typing import Self

from msgspec import msgpack

from consumer.ingest.decoder import Decoder
from consumer.pipeline.windows import saved
from consumer.pipeline.windows.admission import Admitted
from consumer.pipeline.windows.agenda import Agenda
from consumer.pipeline.windows.bootstrap import HELD_LIMIT, Bootstrap
from consumer.pipeline.windows.dead_letters import DeadLetterBuffer
from consumer.pipeline.windows.doubts import Doubts
from consumer.pipeline.windows.due import Due
from consumer.pipeline.windows.records import Record, Source, source_of, stamp_of
from consumer.pipeline.windows.saved import Bookmark, SavedIntake
from consumer.pipeline.windows.strays import stray, stray_periods
from consumer.pipeline.windows.tumbling import Windows
from schemas.durations import seconds
from schemas.messages.reading import Decoded, Reading, Reason, Rejection
from schemas.network import Network

_UNTIMELY = (Reason.LATE, Reason.FUTURE, Reason.OUT_OF_RANGE)
_NOT_LET_IN = (Reason.UNKNOWN_SITE, Reason.TOO_MANY_SITES)


class Intake:
    """Accounts for every reading: each is counted, rejected with its origin, or skipped.

    `now` is any monotonic count of seconds. `grace` overrides the setting, for sorted input,
    in which no site can make another late. With `paced`, the readings that a new network held
    back are counted only as `due` needs them, as if each period were published the moment it
    closed. Such an intake cannot be saved, and must be asked what is due after every reading.
    """

    def __init__(self, network: Network, grace: float | None = None, paced: bool = False) -> None:
        window = network.settings.window
        self._network = network
        self._decode = Decoder(network).decode
        self._is_sorted = grace is not None
        grace = seconds(window.grace) if grace is None else grace
        self._windows = Windows(network, grace, self._is_sorted)
        self._doubts = Doubts(network, self._windows)
        self._heard: set[int] = set()
        self._epoch = inf
        self._watermark = self._windows.watermark
        self._max_ahead = seconds(window.max_ahead)
        self._floor = self._windows.calendar.midnight(window.start) if window.start else -inf
        self._bootstrap = Bootstrap(network, self._windows)
        self._dead_letters = DeadLetterBuffer(network)
        self._agenda, self._is_paced = Agenda(self._windows), paced
        self._releasing: Iterator[bool] | None = None
        self._is_finished, self._amendments = False, 0
        self.done = self._agenda.done
        self.track, self.findings = self._watermark.track, self._doubts.findings
        self.peek, self.pop = self._windows.peek, self._windows.pop
        self.take_rejected = self._dead_letters.take_rejected
        self.take_blamed = self._dead_letters.take_blamed
        self.watermark: float | None = None
        """The furthest that the watermark has come."""

    def synchronise(self, now: float, wall: float) -> None:
        """The wall clock reads `wall`, in epoch seconds, at `now`. Until told, there is none."""
        self._epoch, self._watermark.wall = wall - now, wall

    def add(self, partition: int, records: Iterable[Record], now: float) -> None:
        """Take in one partition's next records."""
        self._watermark.wall = wall = now + self._epoch
        decode, count, floor, counted = self._decode, self._windows.add, self._floor, 0
        if partition in self._windows.redo:
            records = self._redo(partition, records, now)
        started, max_ahead = self._started, self._max_ahead
        ceiling = wall + max_ahead
        for record in records:
            stamp, index = stamp_of(record), -1
            for item in decode(record.value, record.key, stamp):
                index += 1
                # The usual case of `take`, inlined because it sets the service's throughput.
                if started and stamp and type(item) is Reading:  # noqa: SIM102
                    if floor <= item.time <= stamp + max_ahead and item.time <= ceiling:
                        if rejection := count(item, partition, record.offset, stamp):
                            self._count(source_of(partition, record, index), item, rejection, now)
                        else:
                            counted += 1
                        continue
                self.take(item, source_of(partition, record, index), now)
                started = self._started
        if counted:
            self._dead_letters.count("counted", counted)
            self._heard.add(partition)

    def take(self, item: Decoded, source: Source, now: float) -> None:
        """Take in one decoded reading."""
        if isinstance(item, Rejection):
            self._dead_letters.reject(source, item)
        elif not isinstance(item, Reading):
            self._dead_letters.count("skipped")
        elif (rejection := self._impossible(item.time, source.stamp)) or self._started:
            self._count(source, item, rejection, now)
        else:
            self._watermark.wait_for(source.partition, now)
            if self._bootstrap.hold(source, item):
                self._watermark.pass_time(now)
                self._watermark.quiet = 0.0
            # A file has no ticks, so it is asked now and then whether it has shown enough.
            asks = self._is_sorted and len(self._bootstrap.held) % HELD_LIMIT == 0
            if self._bootstrap.is_full() or (asks and self._bootstrap.is_due(now, ())):
                self._start(now)

    def tick(self, now: float, drained: Collection[int]) -> None:
        """Let time pass. `drained` holds the partitions that have been read to their end."""
        self._watermark.wall = now + self._epoch
        if not self._started:
            self._watermark.pass_time(now)
            if self._bootstrap.is_due(now, drained):
                self._start(now)
        if self._started:
            passed = self._windows.tick(now, drained)
            self._doubts.review(now, passed, self._heard)
            self._watermark.end_tick()
            self._agenda.tick(now, drained)
            self._heard = set()
            if isfinite(passed):
                self.watermark = max(passed, self.watermark or -inf)

    def finish(self) -> None:
        """The input has ended for good: close every period that has a reading."""
        if self._bootstrap.held:
            self._start(0.0, final=True)
        self._is_finished = True
        if self._releasing is None:
            self._close_all()

    def due(self) -> Due | None:
        """What the estimator should take next. Pass it to `done` before any more is taken in."""
        while (due := self._agenda.due()) is None and self._releasing is not None:
            if not next(self._releasing, False):
                self._releasing = None
                if self._is_finished:
                    self._close_all()
        return due

    def take_counts(self) -> Counter[tuple[str, str]]:
        """Readings by outcome and reason since the last call. `amended` is late but counted."""
        counts, late = self._dead_letters.take_counts(), self._windows.amendments - self._amendments
        self._amendments += late
        return counts - Counter({("counted", ""): late}) + Counter({("amended", ""): late})

    @property
    def next_period(self) -> int | None:
        """The first period not yet published, once that is settled."""
        return self._windows.next_period

    def resume(
        self, revisable: int, sites: Mapping[str, Admitted], devices: Mapping[str, Admitted]
    ) -> None:
        """After a rebuild: the estimator can revise so many periods, and knows these sites."""
        windows = self._windows
        if windows.discovery is not None:
            windows.discovery.admit(sites, devices)
        if windows.next_period is not None and windows.kept_from is not None:
            windows.keep_from(first := max(windows.kept_from, windows.next_period - revisable))
            if windows.amended is not None:
                windows.amended = max(windows.amended, first) if revisable else None

    @property
    def backlog(self) -> int:
        """How many closed periods wait to be published."""
        return len(self._windows.waiting)

    def ahead(self) -> set[int]:
        """The partitions to pause until the others catch up."""
        return self._windows.ahead() | self._bootstrap.ahead

    def bookmark(self) -> Bookmark:
        """What `recover` needs besides the input."""
        return saved.bookmark_of(self._windows, self._bootstrap.held)

    def dump(self) -> bytes:
        """All that has been taken in and not published, apart from `take_rejected`."""
        return msgpack.encode(saved.save(self._network, self._windows, self._bootstrap.held))

    @classmethod
    def load(cls, network: Network, data: bytes) -> Self:
        """The intake that `dump` saved."""
        intake, stored = cls(network), msgpack.decode(data, type=SavedIntake)
        for source, item in saved.restore(network, intake._windows, stored):
            if isinstance(item, Reading):
                intake._bootstrap.hold(source, item)
            else:
                intake.take(item, source, now=0.0)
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
        saved.move_to(intake._windows, bookmark)
        for partition, record in records:
            items = intake._decode(record.value, record.key, stamp_of(record))
            for index, item in enumerate(items):
                if not isinstance(item, Reading) or (partition, record.offset, index) in rejected:
                    continue
                if intake._started:
                    intake._windows.recount(item, partition, record.offset)
                else:
                    intake._bootstrap.hold(source_of(partition, record, index), item)
        return intake

    @property
    def _started(self) -> bool:
        return self._watermark.latest > -inf

    def _start(self, now: float, *, final: bool = False) -> None:
        releasing = self._release(now, final)
        if self._is_paced:
            self._releasing = releasing
        else:
            for _ in releasing:
                pass

    def _release(self, now: float, final: bool) -> Iterator[bool]:
        for source, reading, rejection in self._bootstrap.release(final=final):
            self._count(source, reading, rejection, now)
            yield True
        self._watermark.settle()

    def _close_all(self) -> None:
        self._agenda.is_settled = True
        if self._is_paced:
            self._drop_strays()
        if self._windows.open:
            self._windows.close_before(max(self._windows.open) + 1)

    def _drop_strays(self) -> None:
        """The service would leave them open. Each period's readings go by its first one's line."""
        periods, calendar = self._windows.open, self._windows.calendar
        strays = {number: periods.pop(number) for number in stray_periods(calendar, periods)}
        for number, aggregate in strays.items():
            times = calendar.start(number), calendar.start(max(periods) + 1)
            source = Source(*min(aggregate.first_offsets.items()), 0, None, None)
            for _ in range(aggregate.readings):
                self._dead_letters.reject(source, stray(calendar, *times, min(aggregate.sensors)))

    def _redo(self, partition: int, records: Iterable[Record], now: float) -> list[Record]:
        """Take again only the readings that a rewind has taken back. Returns the new records."""
        windows, new = self._windows, []
        until = windows.redo[partition]
        for record in records:
            if record.offset >= until:
                windows.redo.pop(partition, None)
                new.append(record)
                continue
            for index, item in enumerate(self._decode(record.value, record.key, stamp_of(record))):
                if isinstance(item, Reading) and item.time >= windows.redo_from:
                    self.take(item, source_of(partition, record, index), now)
        return new

    def _impossible(self, time: float, stamp: float | None) -> Rejection | None:
        spell, window = self._windows.calendar.spell, self._network.settings.window
        for limit, name in ((stamp, "its Kafka timestamp"), (self._watermark.wall, "the present")):
            if limit is not None and time > limit + self._max_ahead:
                return Rejection(
                    Reason.FUTURE,
                    f"{spell(time)} is over {window.max_ahead} after {name}, {spell(limit)}; "
                    "check the sensor's clock and time zone",
                )
        if time < self._floor:
            return Rejection(
                Reason.OUT_OF_RANGE, f"{spell(time)} is before window.start, {window.start}"
            )
        return None

    def _count(self, source: Source, item: Reading, refusal: Rejection | None, now: float) -> None:
        """Count a reading, unless it has been refused already or the windows refuse it."""
        refusal = refusal or self._windows.add(item, source.partition, source.offset, source.stamp)
        if refusal is None:
            self._dead_letters.count("counted")
            return
        # A flood of new ids is likely to be one sensor's doing, so it is blamed on one.
        self._dead_letters.reject(
            source, refusal, -1 if refusal.reason in _NOT_LET_IN else item.site
        )
        if refusal.reason in _UNTIMELY:
            self._doubts.doubt(self._network.sites.name_of(item), refusal.detail, now)
