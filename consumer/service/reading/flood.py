"""Notices when most of a network's readings are being rejected."""

from collections import Counter, deque

from schemas.messages.reading import Reason
from schemas.settings.flood import FloodSettings


class FloodGauge:
    """The share rejected among the fewest latest batches that hold `flood.readings` readings."""

    def __init__(self, settings: FloodSettings) -> None:
        self._settings = settings
        self._batches: deque[tuple[int, int, int, Counter[int]]] = deque()
        self._readings = self._rejected = self._late = 0
        self._blamed: Counter[int] = Counter()

    def add(self, counts: Counter[tuple[str, str]], blamed: Counter[int] | None = None) -> None:
        """Take in a batch's counts by outcome and reason, and its other rejections by site."""
        # Skipping a message or a duplicate is routine, and loses nothing.
        rejected = sum(
            count
            for (outcome, reason), count in counts.items()
            if outcome == "rejected" and reason != Reason.DUPLICATE
        )
        if readings := rejected + counts["counted", ""]:
            batch = (readings, rejected, counts["rejected", Reason.LATE], blamed or Counter())
            self._batches.append(batch)
            self._include(1, *batch)
            while self._readings - self._batches[0][0] >= self._settings.readings:
                self._include(-1, *self._batches.popleft())

    def _include(
        self, sign: int, readings: int, rejected: int, late: int, blamed: Counter[int]
    ) -> None:
        self._readings += sign * readings
        self._rejected += sign * rejected
        self._late += sign * late
        self._blamed = self._blamed + blamed if sign > 0 else self._blamed - blamed

    @property
    def widespread(self) -> bool:
        """Whether it is a flood even without the late readings and the worst site's.

        Only then is a pause worth its cost: no setting would save a late reading.
        """
        rest = self._rejected - self._late - max(self._blamed.values(), default=0)
        return self.flooded and rest > self._settings.share * self._readings

    @property
    def share(self) -> float:
        return self._rejected / max(self._readings, 1)

    @property
    def flooded(self) -> bool:
        return self._readings >= self._settings.readings and self.share > self._settings.share
