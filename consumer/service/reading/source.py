"""Reads every partition of a network's readings topics into its intake."""

import time
from collections.abc import Callable
from math import inf
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError

from consumer.connections.kafka_internals import unpack_quickly
from consumer.service.commit.checkpoints import numbered
from consumer.service.commit.committer import Progress
from consumer.service.recovery.history import checksum
from consumer.service.servers import Servers
from schemas.durations import seconds
from schemas.network import Network

_BATCH = 2000
_FRESH_SECONDS = 2.0
_FIRST_WAIT_MS = 1000


class ReadingsSource:
    """Keeps `offsets` at the next record to read on each partition.

    Every `interval` it asks the broker where the partitions end, and only a fresh answer counts a
    partition as drained: a broker that is down must not look like sensors that are quiet.
    `check` is called at each look, and told whether the broker is slow to answer. It may raise.
    `on_hole` hears of the topic, partition and offsets of records that compaction has removed.
    `prepare` is given each batch before it is decoded, and may wait.
    """

    def __init__(
        self,
        servers: Servers,
        network: Network,
        progress: Progress,
        check: Callable[[bool], None],
        on_hole: Callable[[str, int, range], None],
        prepare: Callable[[list[Any]], None],
    ) -> None:
        window, flood = network.settings.window, network.settings.flood
        self.caught_up = False
        self._intake, self._offsets = progress.intake, progress.offsets
        self._last_read, self._check, self._prepare = progress.last_read, check, prepare
        self._servers, self._name, self._names = servers, network.name, network.topics.inputs
        self._topics = numbered(network.topics, progress.checkpoint.inputs)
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
            fetch_max_bytes=2**22,
            metadata_max_age_ms=1000 * min(max(self._idle / 2, 0.5), 5),
        )
        unpack_quickly(self._consumer, self._names, on_hole)
        self._assign()

    def close(self) -> None:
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
        size = self._batch + len(self._last_read.keys() - self._moved.keys())  # See `_assign`.
        batches = self._consumer.poll(timeout_ms=25 if waiting else 0, max_records=size)
        if batches:
            self._prepare([record for fetched in batches.values() for record in fetched])

        now = time.monotonic()
        for source, fetched in batches.items():
            partition = self._topics.number(*source)
            records = fetched[fetched[0].offset < self._offsets[partition] :]
            if records:
                intake.add(partition, records, now)
                self._offsets[partition] = records[-1].offset + 1
                self._last_read[partition] = (records[-1].offset, checksum(records[-1]))
                self._moved[partition] = now
        taken = time.monotonic() - now

        if looking or not batches:
            # Commit markers and aborted batches use up offsets and bring no records.
            for partition in self._behind():
                reached = self._consumer.position(self._sources[partition], _FIRST_WAIT_MS)
                self._offsets[partition] = max(self._offsets[partition], reached or 0)
        intake.tick(now, self._drained(now))
        self.caught_up = not batches and not self._behind() - self._paused
        return taken

    def look(self) -> None:
        """Ask the broker which partitions there are, and where they end."""
        self._check(False)
        self._looked = time.monotonic()
        number, partitions_of = self._topics.number, self._consumer.partitions_for_topic
        with self._servers.timed(f"reading {', '.join(self._names)}", self._name):
            self._ends = {number(*source): end for source, end in self._end_offsets().items()}
        known = {number(topic, p) for topic in self._names for p in partitions_of(topic)}
        if added := known - self._offsets.keys():
            self._offsets.update(dict.fromkeys(added, 0))
            self._assign()

    def _end_offsets(self) -> dict[TopicPartition, int]:
        """The client waits for a deleted topic as for a new leader, so ask which it is."""
        wait_ms, deadline = _FIRST_WAIT_MS, self._looked + self._servers.timeout
        while True:
            try:
                return dict(self._consumer.end_offsets(list(self._sources.values()), wait_ms))
            except KafkaTimeoutError:
                wait_ms = min(2 * wait_ms, round(1000 * (deadline - time.monotonic())))
                if wait_ms <= 0:
                    raise
            self._check(True)

    def _assign(self) -> None:
        added = self._offsets.keys() - self._sources.keys()
        self._sources = {p: TopicPartition(*self._topics.locate(p)) for p in self._offsets}
        self._consumer.assign(list(self._sources.values()))
        for partition in added:
            # From the last record read, which is then dropped. Its leader epoch is what lets the
            # client notice a log that is truncated and grows again between two fetches.
            start, _ = self._last_read.get(partition, (self._offsets[partition], None))
            self._consumer.seek(self._sources[partition], start)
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
