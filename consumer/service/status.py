"""What a replica knows of each network, for the metrics, the health checks and the status page."""

import time
from dataclasses import dataclass
from enum import StrEnum
from math import inf

from consumer.pipeline.estimator import Memory
from schemas.estimate import Estimate
from schemas.maps import FieldMap
from schemas.network import Network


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
    map: FieldMap | None = None
    memory: Memory | None = None
    """These three are as of the last commit, whichever replica made it."""

    lag: int | None = None
    backlog: int | None = None
    watermark: float | None = None
    rejected_share: float | None = None
    flooded: bool | None = None
    polled_at: float | None = None
    published_at: float | None = None
    saved_at: float | None = None
    snapshot_bytes: int | None = None

    def allow(self, seconds: float) -> None:
        """The thread is alive, and will be heard from again within `seconds`."""
        self.deadline = time.monotonic() + seconds

    @property
    def stuck(self) -> bool:
        return time.monotonic() > self.deadline
