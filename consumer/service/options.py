"""The settings of a replica, as opposed to those of a network."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Options:
    """The flags of `fieldwatch run`. Times are in seconds."""

    listen: str | None
    group: str
    session_timeout: float
    stall_timeout: float
    step_timeout: float
    site_metrics: bool
