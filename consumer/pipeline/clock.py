"""A network's event time: how far every partition that counts has come."""

from collections import deque
from collections.abc import Collection, Iterable
from math import inf

_SIGHTINGS = 16


class Clock:
    """Event times are epoch seconds; `now` is any monotonic count of seconds."""

    def __init__(self, idle: float) -> None:
        self.reached: dict[int, float] = {}
        """The latest event time on each partition."""
        self.latest = -inf
        self.latest_stamp: float | None = None
        """The Kafka timestamp that came with `latest`."""
        self.quiet = 0.0
        """Seconds since any partition last brought a reading, not counting time spent stopped."""
        self._idle = idle
        self._heard: dict[int, float] = {}
        self._ticked: float | None = None
        self._sightings: deque[tuple[float, float]] = deque()
        self._excused = -inf

    def track(self, partitions: Iterable[int], now: float) -> None:
        """Wait for these partitions too."""
        for partition in partitions:
            self.reached.setdefault(partition, -inf)
            self._heard.setdefault(partition, now)

    def hear(self, partition: int, now: float) -> None:
        """A partition brought a usable reading. Anything else must not hold the clock back."""
        self._heard[partition] = self._ticked = now
        self.quiet = 0.0

    def tick(self, now: float, drained: Collection[int]) -> set[int]:
        """Let the wall clock move on. Returns the idle partitions."""
        if self._ticked is not None:
            self.quiet += now - self._ticked
        self._ticked = now
        # An idle partition is excused only from times that the others reached a whole `idle` ago.
        # Otherwise, when a backfill resumes, the first partition to wake would make the rest late.
        sightings = self._sightings
        if not sightings or now - sightings[-1][0] >= self._idle / _SIGHTINGS:
            sightings.append((now, self.latest))
        while sightings and now - sightings[0][0] >= self._idle:
            self._excused = sightings.popleft()[1]
        return {p for p, heard in self._heard.items() if p in drained and now - heard >= self._idle}

    def all_in(self, partitions: Collection[int]) -> bool:
        """Whether `partitions` includes every partition of the network."""
        return bool(self.reached) and all(partition in partitions for partition in self.reached)

    def watermark(self, idle: Collection[int] = ()) -> float:
        """The time that every partition has passed, or is excused from."""
        if self.all_in(idle):
            return self.latest + self.quiet
        passed = (max(t, self._excused) if p in idle else t for p, t in self.reached.items())
        return min(passed, default=-inf)

    def expected(self, stamp: float | None) -> float:
        """The network's own time at a Kafka timestamp, which keeps running through an outage."""
        if stamp is None or self.latest_stamp is None:
            return self.latest
        return self.latest + max(0.0, stamp - self.latest_stamp)
