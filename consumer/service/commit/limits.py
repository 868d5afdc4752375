"""Keeps each record within what its topic takes."""

from collections.abc import Iterable, Iterator

from consumer.connections.admin import Admin
from consumer.connections.topics import topics_in_use
from consumer.pipeline.estimation.estimator import Message
from consumer.pipeline.estimation.sizes import largest_parts
from schemas.errors import UserError
from schemas.messages.codec import decode, encode
from schemas.messages.estimate import Estimate
from schemas.messages.maps import FieldMap
from schemas.messages.parts import split
from schemas.network import OUTPUTS, Network

_KAFKAS_DEFAULT = 1_048_588
_ENVELOPE_BYTES = 1024
"""Room for a record's key, and the batch around it."""
_CHECKPOINT_BYTES = 15_360
"""What start-up allows for the checkpoint in a record's header."""


class Limits:
    """Each output topic's `max.message.bytes`, or Kafka's default where we may not ask."""

    def __init__(self, admin: Admin, network: Network) -> None:
        self._network = network
        topics = [name for name, role in topics_in_use(network).items() if role in OUTPUTS]
        self.bytes = {
            topic: int(config.get("max.message.bytes", _KAFKAS_DEFAULT))
            for topic, config in admin.configs(topics, ["max.message.bytes"]).items()
        }

    def check(self) -> None:
        """Refuse a topic that may not take even the smallest part of a message."""
        for topic, size in largest_parts(self._network).items():
            size += _ENVELOPE_BYTES + _CHECKPOINT_BYTES
            if size > self.bytes.get(topic, size):
                raise UserError(
                    f"{self._network.path}: a message on {topic} may need {size:,} bytes, and the "
                    f"topic takes {self.bytes[topic]:,}; raise its max.message.bytes"
                )

    def fit(self, messages: Iterable[Message], header_bytes: int) -> Iterator[Message]:
        """The messages, with each that is too large in parts."""
        roles, encoding = self._network.topics.roles, self._network.settings.estimates.encoding
        for message in messages:
            topic, key, value = message
            room = self.bytes[topic] - _ENVELOPE_BYTES - header_bytes
            if len(value) <= room or roles[topic] in ("alerts", "rejected"):
                yield message
                continue
            parts: Iterable[Estimate | FieldMap]
            if roles[topic] == "maps":
                parts = split(decode(value, FieldMap), room, encoding)
            else:
                parts = split(decode(value, Estimate), room, encoding)
            for part in parts:
                # A key of its own, or a table that is keyed on it would keep one part only.
                own = key + b"/%d" % part.part if part.part else key
                yield Message(topic, own, encode(part, encoding))
