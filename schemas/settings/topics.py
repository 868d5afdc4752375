"""`[topics]`: the network's Kafka topics."""

from schemas.settings.section import Count, Section


class TopicSettings(Section, frozen=True, kw_only=True):
    """Topic names, `NAME.readings` and so on unless given, and how missing ones are created."""

    readings: str | None = None
    estimates: str | None = None
    rejected: str | None = None
    alerts: str | None = None
    maps: str | None = None
    partitions: Count = 1
