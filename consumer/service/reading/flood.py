"""Notices when most of a network's readings are being rejected."""

from collections import Counter, deque

from schemas.messages.reading import Reason
from schemas.settings.flood import FloodSettings


class FloodGauge:
    """The share rejected among the fewest latest batches that hold `flood.readings` readings."""

    def __init__(self, settings: FloodSettings) -> None:
        self._settings = settings
        # Each counts all readings, those rejected, those late, and each site's other rejections.
        self._batches: deque[Counter[str | int]] = deque()
        self._total: Counter[str | int] = Counter()

    def add(self, counts: Counter[tuple[str, str]], blamed: Counter[int] | None = None) -> None:
        """Take in a batch's counts by outcome and reason, and its other rejections by site."""
        # Skipping a message or a duplicate is routine, and loses nothing.
        rejected = sum(
            count
            for (outcome, reason), count in counts.items()
            if outcome == "rejected" and reason != Reason.DUPLICATE
        )
        if readings := rejected + counts["counted", ""] + counts["amended", ""]:
            late = counts["rejected", Reason.LATE]
            batch = Counter[str | int](readings=readings, rejected=rejected, late=late)
            self._batches.append(batch + (blamed or Counter()))
            self._total += self._batches[-1]
            while self._total["readings"] - self._batches[0]["readings"] >= self._settings.readings:
                self._total -= self._batches.popleft()

    @property
    def widespread(self) -> bool:
        """Whether it is a flood even without the late readings and the worst site's.

        Only then is a pause worth its cost: no setting would save a late reading.
        """
        worst = max((n for key, n in self._total.items() if isinstance(key, int)), default=0)
        rest = self._total["rejected"] - self._total["late"] - worst
        return self.flooded and rest > self._settings.share * self._total["readings"]

    @property
    def share(self) -> float:
        return self._total["rejected"] / max(self._total["readings"], 1)

    @property
    def flooded(self) -> bool:
        enough = self._total["readings"] >= self._settings.readings
        return enough and self.share > self._settings.share
