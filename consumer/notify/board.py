"""Which notices are open. A notice stands for one cluster, or for one alert that is in none."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from schemas.messages.alert import Alert


@dataclass(eq=False)
class Notice:
    """It is kept up to date, so a delivery that has had to wait tells of all its sites."""

    id: str
    first: int
    """The offset of the event that opened it."""
    latest: Alert
    """Its last event that left it open."""
    fullest: Alert
    """The last of those with the most sites open."""
    raises: dict[str, tuple[int, int]] = field(default_factory=dict)
    """The offset and step at which each of its alerts was raised."""
    closed: int | None = None
    """The offset at which it was resolved."""
    sent_at: float | None = None
    """When this process told the receiver of it, in epoch seconds."""


@dataclass(eq=False)
class Delivery:
    """Something to tell the receiver, because of the event at `offset`."""

    status: Literal["firing", "resolved", "withdrawn"]
    notice: Notice
    offset: int
    cleared: Alert | None = None
    published_at: float | None = None
    tried_at: float | None = None
    """When it was first tried, by the monotonic clock."""

    @property
    def alert(self) -> Alert:
        return self.cleared or self.notice.fullest

    @property
    def is_overtaken(self) -> bool:
        """Whether the notice had cleared before the receiver first heard of it."""
        sent, published = self.notice.sent_at, self.published_at
        return sent is not None and published is not None and published <= sent


class Board:
    """Given the same events from the start of every open notice, it comes to the same state."""

    def __init__(self) -> None:
        self.open: dict[str, Notice] = {}

    def add(self, alert: Alert, offset: int, published_at: float) -> Delivery | None:
        """Take in an event. Only a notice's first and last lead to a delivery."""
        name = alert.cluster.id if alert.cluster else alert.id
        is_new = name not in self.open
        notice = Notice(name, offset, alert, alert) if is_new else self.open[name]
        if not _sites_open(alert):
            # Even if its start has left the topic, since the receiver may still have it open.
            self.open.pop(name, None)
            notice.closed = offset
            return Delivery("resolved", notice, offset, alert, published_at)
        self.open[name], notice.latest = notice, alert
        notice.fullest = max(alert, notice.fullest, key=_sites_open)
        if alert.event == "raised":
            notice.raises[alert.id] = offset, alert.step
        return Delivery("firing", notice, offset) if is_new else None

    def withdraw(self, is_withdrawn: Callable[[int, int], bool], offset: int) -> list[Delivery]:
        """Close each notice whose raises a rewind has all taken back, as no event will."""
        gone = [
            notice
            for notice in self.open.values()
            if notice.raises and all(is_withdrawn(*each) for each in notice.raises.values())
        ]
        for notice in gone:
            del self.open[notice.id]
            notice.closed = offset
        return [Delivery("withdrawn", notice, offset) for notice in gone]


def _sites_open(alert: Alert) -> int:
    return alert.cluster.open if alert.cluster else int(alert.event == "raised")
