"""Records in; closed periods and rejected readings out."""

from collections import Counter
from collections.abc import Collection, Container, Iterable
from math import inf, isfinite
from typing import Protocol

from msgspec import msgpack

from consumer.pipeline.opening import Era, likeliest_era
from consumer.pipeline.saved import Bookmark, PartitionMark, SavedIntake, SavedReading, Source
from consumer.pipeline.tally import ClosedPeriod, Tally
from consumer.pipeline.windows import Windows
from schemas.decoder import Decoder
from schemas.durations import seconds
from schemas.network import Network
from schemas.reading import Decoded, Reading, Reason, Rejection
from schemas.rejected import PAYLOAD_LIMIT, Origin, Rejected

HELD_LIMIT = 10_000
"""The most readings that a new network looks at before it decides where it starts."""


class Record(Protocol):
    """The part of a Kafka record that the intake reads."""

    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int | None: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...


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
        self._held: list[tuple[Source, Reading]] = []
        self._era: Era | None = None
        self._rejected: list[Rejected] = []
        self._counts: Counter[tuple[str, str]] = Counter()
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
            millis = record.timestamp
            stamp = millis / 1000 if millis and millis > 0 else None
            index = -1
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
                self.take(item, _source(partition, record, index, stamp), now)
                started = self._started
        if counted:
            self._counts["counted", ""] += counted
            self._clock.hear(partition, now)

    def take(self, item: Decoded, source: Source, now: float) -> None:
        """Take in one decoded reading."""
        if isinstance(item, Rejection):
            self._reject(source, item)
        elif not isinstance(item, Reading):
            self._counts["skipped", ""] += 1
        elif rejection := self._impossible(item.time, source.stamp):
            self._reject(source, rejection)
        elif not self._started:
            self._clock.hear(source.partition, now)
            self._held.append((source, item))
            self._era = None
            if len(self._held) >= HELD_LIMIT:
                self._start(self._likeliest_era())
        elif self._count(source, item):
            self._clock.hear(source.partition, now)

    def tick(self, now: float, drained: Collection[int]) -> None:
        """Let time pass. `drained` holds the partitions that have been read to their end."""
        idle = self._clock.tick(now, drained)
        if self._held and self._clock.all_in(drained):
            # With nothing left to read, start as soon as waiting would delay a period.
            era, calendar = self._likeliest_era(), self._windows.calendar
            reached = era.last + (self._clock.quiet if self._clock.all_in(idle) else 0.0)
            due = calendar.start(calendar.index(era.first) + 1) + self._windows.grace
            if era.credible and reached >= due:
                self._start(era)
        self._windows.advance(idle)
        if isfinite(watermark := self._clock.watermark(idle)):
            self.watermark = max(watermark, self.watermark or -inf)

    def finish(self) -> None:
        """The input has ended for good: close every period that has a reading."""
        if self._held:
            self._start(self._likeliest_era()._replace(credible=True))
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

    def take_rejected(self) -> list[Rejected]:
        """The readings rejected since the last call."""
        rejected, self._rejected = self._rejected, []
        return rejected

    def take_counts(self) -> Counter[tuple[str, str]]:
        """Readings by outcome and reason since the last call."""
        counts, self._counts = self._counts, Counter()
        return counts

    def bookmark(self) -> Bookmark:
        """What `recover` needs besides the input."""
        windows, clock = self._windows, self._clock
        offsets = [(source.partition, source.offset) for source, _ in self._held]
        tallies = (*windows.closed.values(), *windows.open.values())
        for tally in tallies:
            offsets += tally.first_offsets.items()
        lowest = dict(sorted(offsets, reverse=True))
        return Bookmark(
            next_period=windows.next_period,
            closed_before=windows.closed_before,
            latest=_finite(clock.latest),
            latest_stamp=clock.latest_stamp,
            quiet=round(clock.quiet, 3),
            partitions={
                partition: PartitionMark(lowest.get(partition), _finite(reached))
                for partition, reached in clock.reached.items()
            },
            readings=len(self._held) + sum(tally.readings for tally in tallies),
        )

    def dump(self) -> bytes:
        """All that has been taken in and not published, apart from `take_rejected`."""
        sites, varying = self._network.sites.ids, self._network.settings.model.varying
        tallies = self._windows.closed | self._windows.open
        held = [
            SavedReading(
                source,
                sites[reading.site],
                reading.time,
                reading.value,
                reading.exposure,
                reading.id,
                dict(zip(varying, reading.varying, strict=False)),
            )
            for source, reading in self._held
        ]
        saved = {number: tally.save(sites, varying) for number, tally in tallies.items()}
        return msgpack.encode(SavedIntake(bookmark=self.bookmark(), tallies=saved, held=held))

    @classmethod
    def load(cls, network: Network, data: bytes) -> "Intake":
        """The intake that `dump` saved."""
        saved = msgpack.decode(data, type=SavedIntake)
        intake = cls._at(network, saved.bookmark)
        sites, varying = network.sites.ids, network.settings.model.varying
        for number, tally in saved.tallies.items():
            intake._windows.shelf(number)[number] = Tally.restore(tally, sites, varying)
        rows = {site: row for row, site in enumerate(sites)}
        for held in saved.held:
            if held.site not in rows:
                gone = Rejection(Reason.UNKNOWN_SITE, f"site {held.site!r} has been removed")
                intake._reject(held.source, gone)
                continue
            values = tuple(held.varying.get(name) for name in varying)
            reading = Reading(
                rows[held.site], held.time, held.value, held.exposure, held.id, values
            )
            intake._held.append((held.source, reading))
        return intake

    @classmethod
    def recover(
        cls,
        network: Network,
        bookmark: Bookmark,
        records: Iterable[tuple[int, Record]],
        rejected: Container[tuple[int, int, int]],
    ) -> "Intake":
        """The intake at `bookmark`, from the records that it had read from `reread_from` on.

        Lateness depends on timing, which is gone; `rejected`, the partition, offset and index of
        each reading on the rejected topic, stands in for it.
        """
        intake = cls._at(network, bookmark)
        for partition, record in records:
            millis = record.timestamp
            stamp = millis / 1000 if millis and millis > 0 else None
            for index, item in enumerate(intake._decode(record.value, record.key, stamp)):
                if not isinstance(item, Reading) or (partition, record.offset, index) in rejected:
                    continue
                if intake._started:
                    intake._windows.recount(item, partition, record.offset)
                else:
                    intake._held.append((_source(partition, record, index, stamp), item))
        return intake

    @classmethod
    def _at(cls, network: Network, bookmark: Bookmark) -> "Intake":
        intake = cls(network)
        windows, clock = intake._windows, intake._clock
        windows.next_period = bookmark.next_period
        if bookmark.closed_before is not None:
            windows.close_before(bookmark.closed_before)
        clock.latest = -inf if bookmark.latest is None else bookmark.latest
        clock.latest_stamp, clock.quiet = bookmark.latest_stamp, bookmark.quiet
        for partition, mark in bookmark.partitions.items():
            clock.reached[partition] = -inf if mark.reached is None else mark.reached
        return intake

    @property
    def _started(self) -> bool:
        return self._clock.latest > -inf

    def _likeliest_era(self) -> Era:
        if self._era is None:
            readings = [reading for _, reading in self._held]
            era = likeliest_era(readings, self._windows.max_gap, len(self._network.sites.ids))
            self._era = era._replace(credible=True) if self._floor > -inf else era
        return self._era

    def _start(self, era: Era) -> None:
        held, self._held = self._held, []
        if era.credible:
            source = next(source for source, reading in held if reading.time == era.last)
            self._clock.latest = min(era.last, source.stamp or inf)
            self._clock.latest_stamp = source.stamp
        for source, reading in held:
            if not era.credible:
                detail = (
                    f"{self._windows.spell(reading.time)} looks like a reset clock; "
                    "set window.start if the network really begins then"
                )
                self._reject(source, Rejection(Reason.OUT_OF_RANGE, detail))
            elif era.first <= reading.time <= era.last:
                self._count(source, reading)
            else:
                self._reject(source, self._windows.too_far(reading.time, era.first))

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
            self._reject(source, rejection)
        else:
            self._counts["counted", ""] += 1
        return rejection is None

    def _reject(self, source: Source, rejection: Rejection) -> None:
        origin = Origin(
            self._network.topics.readings, source.partition, source.offset, source.index
        )
        last = self._rejected[-1].origin if self._rejected else None
        repeated = last and (last.partition, last.offset) == (origin.partition, origin.offset)
        self._counts["rejected", rejection.reason.value] += 1
        self._rejected.append(
            Rejected(
                network=self._network.name,
                origin=origin,
                reason=rejection.reason,
                detail=rejection.detail,
                payload=None if repeated else source.payload,
            )
        )


def _source(partition: int, record: Record, index: int, stamp: float | None) -> Source:
    payload = record.value and record.value[:PAYLOAD_LIMIT]
    return Source(partition, record.offset, index, stamp, payload)


def _finite(time: float) -> float | None:
    return time if isfinite(time) else None
