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

    @property
    def call_timeout(self) -> float:
        """How long one call to Kafka may take. A transaction may take twice that."""
        # Even a sound broker needs a moment, and by default it allows a transaction 15 minutes.
        return min(max(self.stall_timeout / 2, 2), 300)
