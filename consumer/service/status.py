"""What a replica knows of each network, for the metrics, the health checks and the status page."""

import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from math import inf

from consumer.pipeline.estimation.estimator import Memory
from schemas.finding import Finding
from schemas.messages.estimate import Estimate
from schemas.messages.maps import FieldMap
from schemas.network import Network

log = logging.getLogger(__name__)


class State(StrEnum):
    """What a replica is doing with a network."""

    STANDBY = "standby"
    RESTORING = "restoring"
    RUNNING = "running"
    WAITING = "waiting"
    PAUSED = "paused"
    FAILED = "failed"


@dataclass
class Status:
    """Written by the network's own thread and read by others. Times are epoch seconds."""

    name: str
    network: Network | None
    """None if its file could not be read."""
    state: State = State.STANDBY
    detail: str = ""
    """Why it is restoring, waiting, paused or failed."""
    owned: bool = False
    deadline: float = inf
    """The monotonic time by which the thread must show progress."""

    estimate: Estimate | None = None
    """The latest closed period, in its latest version."""
    provisional: Estimate | None = None
    """The latest look at a period that is still open."""
    map: FieldMap | None = None
    memory: Memory | None = None
    """These four are as of the last commit, whichever replica made it."""

    lag: int | None = None
    backlog: int | None = None
    watermark: float | None = None
    rejected_share: float | None = None
    flooded: bool | None = None
    polled_at: float | None = None
    published_at: float | None = None
    saved_at: float | None = None
    snapshot_bytes: int | None = None

    _findings: dict[str, tuple[Finding, ...]] = field(default_factory=dict)

    @property
    def findings(self) -> list[Finding]:
        """All that stand, one for each code and subject."""
        sources = list(self._findings.values())
        return list({found[:2]: found for source in sources for found in source}.values())

    def report(self, source: str, findings: Iterable[Finding]) -> None:
        """Replace all that `source` has found. The log says when each begins and ends."""
        before = {found[:2] for found in self.findings}
        self._findings[source] = tuple(findings)
        after, extra = {found[:2]: found for found in self.findings}, {"network": self.name}
        for key, found in after.items():
            if key not in before:
                log.warning("%s (%s)", found.text, found.code, extra=extra)
        for code, subject in sorted(before - after.keys()):
            log.info("%s no longer holds for %s", code, subject, extra=extra)

    def show(self, estimate: Estimate) -> None:
        """Take note of a committed estimate of any kind, unless a later period's is known."""
        closed = -1 if self.estimate is None else self.estimate.step
        if estimate.as_of is not None:
            self.provisional = estimate if estimate.step > closed else self.provisional
        elif estimate.step >= closed:
            self.estimate = estimate
            if self.provisional and self.provisional.step <= estimate.step:
                self.provisional = None

    def allow(self, seconds: float) -> None:
        """The thread is alive, and will be heard from again within `seconds`."""
        self.deadline = time.monotonic() + seconds

    @property
    def stuck(self) -> bool:
        return time.monotonic() > self.deadline
