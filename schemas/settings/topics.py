"""`[topics]`: the network's Kafka topics."""

from typing import Annotated

from msgspec import Meta

from schemas.durations import seconds
from schemas.settings.section import Count, Section

Replicas = Annotated[int, Meta(ge=1, le=32767)]


class TopicSettings(Section, frozen=True, kw_only=True):
    """Topic names, `NAME.readings` and so on unless given, and how missing ones are created."""

    readings: str | Annotated[tuple[str, ...], Meta(min_length=1)] | None = None
    estimates: str | None = None
    rejected: str | None = None
    alerts: str | None = None
    maps: str | None = None
    provisional: str | None = None
    revisions: str | None = None
    partitions: Count = 1
    replication_factor: Replicas | None = None
    min_insync_replicas: Replicas | None = None
    max_outage: str = "1d"

    def __post_init__(self) -> None:
        seconds(self.max_outage, "max_outage")
        if self.replication_factor and (self.min_insync_replicas or 1) > self.replication_factor:
            raise ValueError(
                f"min_insync_replicas: {self.min_insync_replicas} is more than the "
                f"replication_factor of {self.replication_factor}, so nothing could be written"
            )
