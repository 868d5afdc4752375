"""A network's alerts topic, and a notifier's place in it."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial

from kafka import TopicPartition
from kafka.errors import GroupAuthorizationFailedError, UnknownTopicOrPartitionError
from kafka.structs import OffsetAndMetadata
from msgspec import DecodeError, Struct, json

from consumer.connections.admin import Admin
from consumer.connections.kafka import KafkaConnection
from consumer.connections.reader import read_spans
from consumer.service.commit import checkpoints
from schemas.errors import UserError
from schemas.messages.alert import Alert
from schemas.messages.codec import decode
from schemas.network import Network

_TIMEOUT_SECONDS = 15

log = logging.getLogger(__name__)


class Place(Struct, frozen=True, kw_only=True):
    """What a notifier commits. All but `topic_id` are offsets."""

    topic_id: str
    reread: int
    """The first event of the oldest notice that is open, or not wholly delivered."""
    next: int
    """Each event before this has been delivered, or is in `put_off`."""
    put_off: tuple[int, ...] = ()
    began: int
    """The topic's end when the notifier first ran. A notice that was over by then is history."""


class Feed(ExitStack):
    """Raises KafkaError, after which it is to be opened anew."""

    def __init__(self, kafka: KafkaConnection, network: Network, group: str) -> None:
        super().__init__()
        self.network, self._source = network, TopicPartition(network.topics.alerts, 0)
        self._extra = {"network": network.name}
        with ExitStack() as clients:
            self._admin = clients.enter_context(Admin(kafka, _TIMEOUT_SECONDS))
            self._topic_id = self._current_id()
            self._consumer = clients.enter_context(
                kafka.consumer(group_id=group, auto_offset_reset="none", fetch_max_wait_ms=100)
            )
            self._consumer.assign([self._source])
            self.push(clients.pop_all())

    def place(self, from_start: bool) -> Place:
        """Where to go on from. A loss is logged, since to stop would only lose more."""
        topic, timeout_ms = self._source.topic, 1000 * _TIMEOUT_SECONDS
        entry = self._consumer.committed(self._source, metadata=True, timeout_ms=timeout_ms)
        start, end = self._consumer.beginning_offsets([self._source])[self._source], self.end()
        fresh = partial(Place, topic_id=self._topic_id, reread=start, next=start)
        if not entry:
            return fresh(began=0 if from_start else end)
        try:
            place = json.decode(entry.metadata or "", type=Place)
        except DecodeError:
            raise UserError(f"another program uses the group for {topic}; change --group") from None
        if place.topic_id != self._topic_id or place.next > end:
            log.error("%s was made anew or cut short; delivering all", topic, extra=self._extra)
            return fresh(began=0)
        if min((place.next, *place.put_off)) < start:
            text = "%s has dropped records before offset %d that may not have been delivered"
            log.error(text, topic, start, extra=self._extra)
        kept = {"reread": max(place.reread, start), "next": max(place.next, start)}
        return fresh(**kept, put_off=place.put_off, began=place.began)

    def commit(self, place: Place) -> None:
        entry = OffsetAndMetadata(place.reread, json.encode(place).decode(), -1)
        self._consumer.commit({self._source: entry}, timeout_ms=1000 * _TIMEOUT_SECONDS)

    def end(self) -> int:
        """Where the committed events end. That is never within a period's events."""
        ends = self._consumer.end_offsets([self._source], 1000 * _TIMEOUT_SECONDS)
        return int(ends[self._source])

    def events(self, offsets: range) -> Iterator[tuple[Alert, int, float]]:
        """The network's events, each with its offset and when it was published."""
        if self._current_id() != self._topic_id:
            raise UnknownTopicOrPartitionError(self._source.topic)
        spans = {self._source: offsets}
        for record in read_spans(self._consumer, spans, _TIMEOUT_SECONDS, lambda: None):
            try:
                alert = decode(record.value or b"", Alert)
            except UserError as error:
                log.warning("offset %d is %s", record.offset, error, extra=self._extra)
                continue
            if alert.network == self.network.name:
                yield alert, record.offset, record.timestamp / 1000

    def withdrawals(self) -> Callable[[int, int], bool]:
        """Tells from an event's offset and step whether a rewind has taken it back."""
        group = checkpoints.identity(self.network)
        with suppress(GroupAuthorizationFailedError, UserError):
            offsets = self._admin.ask(lambda client: client.list_group_offsets(group))[group]
            if last := checkpoints.from_offsets(offsets.values()):
                return partial(last.withdraws, "alerts")
        return lambda offset, step: False

    def _current_id(self) -> str:
        topic = self._source.topic
        if found := self._admin.topics([topic]):
            return found[topic].id
        raise UnknownTopicOrPartitionError(topic)
