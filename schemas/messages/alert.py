"""The events on the alerts topic."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

Kind = Literal["level", "rise", "fall", "silent", "discord"]
"""A threshold probably exceeded, a surprising rise or fall, no readings, or a site at odds with
its neighbours."""
Event = Literal["raised", "cleared"]


class Alert(Struct, frozen=True, kw_only=True):
    """An alert being raised or cleared. Its two events share an id, which is never used again."""

    schema: Literal[1] = 1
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
