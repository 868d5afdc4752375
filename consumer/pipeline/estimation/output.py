"""What a period, a look at one or a revision of one gives rise to."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from msgspec import Struct

from schemas.messages.alert import Alert
from schemas.messages.codec import encode
from schemas.messages.estimate import Estimate
from schemas.messages.maps import FieldMap
from schemas.network import Network


class Message(NamedTuple):
    """A record to publish."""

    topic: str
    key: bytes
    value: bytes


@dataclass(frozen=True)
class Output:
    """An estimate, and the map and alerts that go with it."""

    network: Network
    estimate: Estimate
    map: FieldMap | None = None
    alerts: tuple[Alert, ...] = ()

    @property
    def kind(self) -> Literal["estimates", "provisional", "revisions"]:
        """The estimate's topic, by its key in `[topics]`."""
        if self.estimate.as_of is not None:
            return "provisional"
        return "estimates" if self.estimate.revision is None else "revisions"

    def messages(self) -> list[Message]:
        """The records to publish, all in one transaction."""
        topics, encoding = self.network.topics, self.network.settings.estimates.encoding
        key = f"{self.network.name}/{self.estimate.start.isoformat()}".encode()
        found: list[tuple[str, bytes, Struct | None]]
        found = [(getattr(topics, self.kind), key, self.estimate), (topics.maps, key, self.map)]
        found += [(topics.alerts, alert.id.encode(), alert) for alert in self.alerts]
        return [Message(topic, key, encode(body, encoding)) for topic, key, body in found if body]
