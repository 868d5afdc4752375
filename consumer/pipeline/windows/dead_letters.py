"""What became of each reading, kept until it is published."""

from collections import Counter
from typing import Literal

from consumer.pipeline.windows.records import Source
from schemas.messages.reading import Reason, Rejection
from schemas.messages.rejected import Origin, Rejected
from schemas.network import Network


class DeadLetterBuffer:
    """Counts readings by outcome and reason, and writes a message for each rejected one."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._rejected: list[Rejected] = []
        self._counts: Counter[tuple[str, str]] = Counter()
        self._blamed: Counter[int] = Counter()

    def count(self, outcome: Literal["counted", "skipped"], readings: int = 1) -> None:
        """Readings were added to a period, or were none of the network's business."""
        self._counts[outcome, ""] += readings

    def reject(self, source: Source, rejection: Rejection, site: int | None = None) -> None:
        """Only a record's first rejection carries its payload, lest a batch be repeated in full."""
        record = (*self._network.topics.locate(source.partition), source.offset)
        origin = Origin(*record, source.index)
        last = self._rejected[-1].origin if self._rejected else None
        repeated = last and (last.topic, last.partition, last.offset) == record
        self._counts["rejected", rejection.reason.value] += 1
        site = rejection.site if site is None else site
        if site is not None and rejection.reason not in (Reason.LATE, Reason.DUPLICATE):
            self._blamed[site] += 1
        self._rejected.append(
            Rejected(
                network=self._network.name,
                origin=origin,
                reason=rejection.reason,
                detail=rejection.detail,
                payload=None if repeated else source.payload,
            )
        )

    def take_rejected(self) -> list[Rejected]:
        """The readings rejected since the last call."""
        rejected, self._rejected = self._rejected, []
        return rejected

    def take_blamed(self) -> Counter[int]:
        """Each site's rejections since the last call, but for late readings and duplicates."""
        blamed, self._blamed = self._blamed, Counter()
        return blamed

    def take_counts(self) -> Counter[tuple[str, str]]:
        """Readings by outcome and reason since the last call."""
        counts, self._counts = self._counts, Counter()
        return counts
