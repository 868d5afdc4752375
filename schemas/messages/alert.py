"""The events on the alerts topic."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from schemas.messages.codec import ALWAYS_1

Kind = Literal["level", "rise", "fall", "silent", "discord"]
"""A threshold probably exceeded, a surprising rise or fall, no readings, or a site at odds with
its neighbours."""
Event = Literal["raised", "cleared"]
Reach = Literal["shared", "alone", "unclear"]
"""Whether neighbouring sites show a change too, clearly do not, or say too little to tell."""
Scale = Literal["ratio", "odds ratio", "difference"]
LISTED_SITES = 20


class Change(Struct, frozen=True, kw_only=True):
    """A site's rise or fall, against what was expected before it began."""

    onset: datetime
    """When it most probably began, which may be well before the alert was raised."""
    scale: Scale
    size: float
    lower: float
    upper: float
    """With `size` and `lower`, the mean change since the onset, and its interval."""
    chance: float
    """The share of quiet periods that show evidence this strong anywhere in the network."""
    reach: Reach = "unclear"


class Cluster(Struct, frozen=True, kw_only=True):
    """The rises, or the falls, that look like one event, as of this period or look."""

    id: str
    """An alert stays in its cluster for life. Only a revision can reopen one that is over."""
    open: int
    """How many of its alerts are open after this message. The cluster is over at 0."""
    sites: tuple[str, ...]
    """The first `LISTED_SITES` with an open alert, or when it ends, of those that were last."""
    onset: datetime
    extent: float
    """How far its sites reach from their centre: in km, or in the unit of x and y."""
    reach: Reach
    message: str
    """One sentence for the whole cluster."""


class Membership(Struct, frozen=True, kw_only=True):
    """What an estimate says of an open rise or fall: all that its cluster needs of it."""

    cluster: str
    onset: datetime
    size: float
    reach: Reach


class Alert(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """An alert being raised or cleared. Its two events share an id, which is never used again."""

    schema: Literal[1] = ALWAYS_1
    network: str
    id: str
    event: Event
    kind: Kind
    site: str
    since: datetime
    """The start of the period in which the alert was raised."""
    step: int
    start: datetime
    end: datetime
    """With `step` and `start`, the period of this event."""
    numbers: dict[str, float]
    message: str
    as_of: datetime | None = None
    """Set if the event comes from a period still open: the readings before this time caused it."""
    revision: int | None = None
    """Set if the event comes from a revision of its period."""
    change: Change | None = None
    cluster: Cluster | None = None
    """A rise or a fall has both when it is raised, and its cluster when it is cleared."""
