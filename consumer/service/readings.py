"""Reads every partition of a network's readings topic into its intake."""

import time
from math import inf
from typing import Self

from kafka import TopicPartition

from consumer.pipeline.intake import Intake
from consumer.service.servers import Servers
from consumer.service.unpacking import unpack_quickly
from schemas.durations import seconds
from schemas.network import Network

_BATCH = 2000
_FRESH_SECONDS = 2.0


class Readings:
    """Keeps `offsets` at the next record to read on each partition.

    Every `interval` it asks the broker where the partitions end, and only a fresh answer counts a
    partition as drained: a broker that is down must not look like sensors that are quiet.
    """

    def __init__(
        self, servers: Servers, network: Network, intake: Intake, offsets: dict[int, int]
    ) -> None:
        window, flood = network.settings.window, network.settings.flood
        self.caught_up = False
        self._intake, self._offsets, self._timeout_ms = intake, offsets, servers.timeout_ms
        self._topic = network.topics.readings
        self._idle = seconds(window.idle)
        # Asking is most of what a quiet network costs, and a long grace shows that there is time.
        patience = min(max(seconds(window.grace) / 100, 0.5), 2.0)
        self._interval = min(max(self._idle / 4, 0.1), patience)
        self._batch = min(
            _BATCH, window.max_open // 2 + 1, flood.readings if flood.pause else _BATCH
        )
        self._sources: dict[int, TopicPartition] = {}
        self._ends: dict[int, int] = {}
        self._moved: dict[int, float] = {}
        self._paused: set[int] = set()
        self._looked = -inf
        self._consumer = servers.consumer(
            # A long wait for an empty partition would hold up the fetches of the full ones.
            fetch_max_wait_ms=5,
            fetch_max_bytes=2**23,
            metadata_max_age_ms=1000 * min(max(self._idle / 2, 0.5), 5),
        )
        unpack_quickly(self._consumer, self._topic)
        self._assign()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close(timeout_ms=1000)

    @property
    def lag(self) -> int:
        """How many offsets are left to read."""
        return sum(max(0, end - self._offsets[p]) for p, end in self._ends.items())

    @property
    def rest(self) -> float:
        """The seconds until there may be more to read."""
        return max(0.0, self._looked + self._interval - time.monotonic())

    def feed(self) -> float:
        """Give the intake one batch of records, and the time. Returns the seconds that it took."""
        intake, looking = self._intake, not self.rest
        if looking:
            self.look()
        self._pause(intake.ahead())
        waiting = bool(self._behind() - self._paused)
        batches = self._consumer.poll(timeout_ms=25 if waiting else 0, max_records=self._batch)

        now = time.monotonic()
        for source, records in batches.items():
            intake.add(source.partition, records, now)
            self._offsets[source.partition] = records[-1].offset + 1
            self._moved[source.partition] = now
        taken = time.monotonic() - now

        if looking or not batches:
            # Commit markers and aborted batches use up offsets and bring no records.
            for partition in self._behind():
                source = self._sources[partition]
                self._offsets[partition] = self._consumer.position(source, self._timeout_ms)
        intake.tick(now, self._drained(now))
        self.caught_up = not batches and not self._behind() - self._paused
        return taken

    def look(self) -> None:
        """Ask the broker which partitions there are, and where they end."""
        self._looked = time.monotonic()
        ends = self._consumer.end_offsets(list(self._sources.values()), self._timeout_ms)
        self._ends = {source.partition: end for source, end in ends.items()}
        if added := self._consumer.partitions_for_topic(self._topic) - self._offsets.keys():
            self._offsets.update(dict.fromkeys(added, 0))
            self._assign()

    def _assign(self) -> None:
        added = self._offsets.keys() - self._sources.keys()
        self._sources = {p: TopicPartition(self._topic, p) for p in self._offsets}
        self._consumer.assign(list(self._sources.values()))
        for partition in added:
            self._consumer.seek(self._sources[partition], self._offsets[partition])
        self._intake.track(self._offsets, time.monotonic())

    def _pause(self, partitions: set[int]) -> None:
        self._consumer.resume(*(self._sources[p] for p in self._paused - partitions))
        self._consumer.pause(*(self._sources[p] for p in partitions - self._paused))
        self._paused = partitions

    def _behind(self) -> set[int]:
        return {
            partition for partition, end in self._ends.items() if self._offsets[partition] < end
        }

    def _drained(self, now: float) -> set[int]:
        if now > self._looked + _FRESH_SECONDS:
            return set()
        return {p for p in self._ends.keys() - self._behind() if not self._blocked(p, now)}

    def _blocked(self, partition: int, now: float) -> bool:
        """Whether records have been waiting for a while behind a producer's open transaction."""
        written = self._consumer.highwater(self._sources[partition])
        still = now - self._moved.get(partition, -inf) > self._idle / 2
        return still and (written is None or written > self._offsets[partition])
