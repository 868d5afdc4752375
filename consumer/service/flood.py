"""Notices when most of a network's readings are being rejected."""

from collections import Counter, deque

from schemas.reading import Reason
from schemas.settings.flood import FloodSettings


class FloodGauge:
    """The share rejected among the fewest latest batches that hold `flood.readings` readings."""

    def __init__(self, settings: FloodSettings) -> None:
        self._settings = settings
        self._batches: deque[tuple[int, int]] = deque()
        self._readings = self._rejected = 0

    def add(self, counts: Counter[tuple[str, str]]) -> None:
        """Take in a batch's counts by outcome and reason."""
        # Skipping a message or a duplicate is routine, and loses nothing.
        rejected = sum(
            count
            for (outcome, reason), count in counts.items()
            if outcome == "rejected" and reason != Reason.DUPLICATE
        )
        if readings := rejected + counts["counted", ""]:
            self._batches.append((readings, rejected))
            self._readings += readings
            self._rejected += rejected
            while self._readings - self._batches[0][0] >= self._settings.readings:
                readings, rejected = self._batches.popleft()
                self._readings -= readings
                self._rejected -= rejected

    @property
    def share(self) -> float:
        return self._rejected / max(self._readings, 1)

    @property
    def flooded(self) -> bool:
        return self._readings >= self._settings.readings and self.share > self._settings.share
