"""One network's loop: read the new events, deliver what they lead to, and only then commit."""

import logging
import threading
import time
from collections import deque
from dataclasses import dataclass
from math import inf

from kafka import errors
from msgspec import structs

from consumer.connections.endpoint import EndpointDownError
from consumer.connections.kafka import KafkaConnection
from consumer.notify.board import Board, Delivery
from consumer.notify.feed import Feed
from consumer.notify.receivers import NoticeRefusedError, Receiver
from schemas.errors import UserError
from schemas.network import Network

MOST_REFUSED = 100
"""How many refused deliveries the others may overtake. A commit has room for no more."""
_COMMIT_SECONDS = 1.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The flags of `fieldwatch notify`, and its rhythm in seconds."""

    group: str
    from_start: bool = False
    until_end: bool = False
    poll: float = 1.0
    remind: float = 60.0
    longest_wait: float = 10.0


class Notifier:
    """Outlasts any outage of Kafka or of the receiver."""

    def __init__(
        self,
        kafka: KafkaConnection,
        network: Network,
        receiver: Receiver,
        options: Options,
        stop: threading.Event,
    ) -> None:
        self._kafka, self._network, self._receiver = kafka, network, receiver
        self._options, self._stop = options, stop
        self._trouble, self._delay = "", 0.0
        self._from_start, self._has_run = options.from_start, False

    def run(self) -> None:
        """Until told to stop, or with `until_end` until all is delivered. Raises UserError."""
        network = self._network
        while not self._stop.is_set():
            try:
                with Feed(self._kafka, network, f"{self._options.group}.{network.name}") as feed:
                    return self._follow(_Round(feed, self._receiver, network, self._from_start))
            except errors.UnknownTopicOrPartitionError:
                if self._options.until_end:
                    raise UserError(f"{network.topics.alerts} does not exist") from None
                self._from_start = True  # All of a topic that appears later is new.
                self._wait(f"{network.topics.alerts} does not exist yet")
            except errors.KafkaError as error:
                trouble = self._kafka.explain(error) or f"Kafka: {error}"
                if isinstance(error, errors.AuthorizationError) and not self._has_run:
                    raise UserError(trouble) from None
                self._wait(trouble)
        return None

    def _follow(self, work: "_Round") -> None:
        reviewed, self._has_run = -inf, True
        while not self._stop.is_set():
            work.read()
            if time.monotonic() >= reviewed + self._options.remind:
                work.review()
                reviewed = time.monotonic()
            try:
                work.deliver(self._stop)
            except EndpointDownError as error:
                self._wait(str(error))
                continue
            if self._trouble:
                log.info("delivering again", extra={"network": self._network.name})
            self._trouble, self._delay = "", 0.0
            if self._options.until_end:
                if work.refused:
                    raise UserError(f"{self._network.name}: the receiver refused some notices")
                return
            self._stop.wait(self._options.poll)

    def _wait(self, trouble: str) -> None:
        """Each wait is twice the last, and the same trouble is logged once."""
        if trouble != self._trouble:
            log.warning("waiting: %s", trouble, extra={"network": self._network.name})
        self._trouble = trouble
        self._delay = min(max(2 * self._delay, self._options.poll / 4), self._options.longest_wait)
        self._stop.wait(self._delay)


class _Round:
    """What is open and what is owed, from one opening of the feed until Kafka next fails."""

    def __init__(self, feed: Feed, receiver: Receiver, network: Network, from_start: bool) -> None:
        self._feed, self._receiver, self._extra = feed, receiver, {"network": network.name}
        self._place = feed.place(from_start)
        # At once, so that a notice that comes and goes before the next start is not history.
        feed.commit(self._place)
        self._position, self._committed = self._place.reread, time.monotonic()
        self._board, self._must_remind = Board(), True
        self._owed: deque[Delivery] = deque()
        self.refused: list[Delivery] = []
        """Those that wait for the next review, with any later ones of the same notices."""

    def read(self) -> None:
        """To the end, so that a cluster is told of with all the sites that it has by now."""
        place, end = self._place, self._feed.end()
        if end < self._position:
            raise errors.OffsetOutOfRangeError("the alerts topic has been cut short")
        if end == self._position:
            return
        found = [self._board.add(*each) for each in self._feed.events(range(self._position, end))]
        self._position, self._must_remind = end, self._must_remind or bool(found)
        for delivery in filter(None, found):
            closed = delivery.notice.closed
            is_history = closed is not None and closed < place.began
            if not is_history and (
                delivery.offset >= place.next or delivery.offset in place.refused
            ):
                self._owed.append(delivery)

    def review(self) -> None:
        """What is done now and then, with or without news."""
        self._owed.extendleft(reversed(self.refused))
        self._owed += self._board.withdraw(self._feed.withdrawals(), self._position)
        self.refused, self._must_remind = [], True
        self._commit(even_unchanged=True)  # Kafka forgets the offsets of a group that is idle.

    def deliver(self, stop: threading.Event) -> None:
        """Raises EndpointDownError."""
        try:
            while self._owed and not stop.is_set():
                self._try(self._owed[0])
                self._owed.popleft()
                if time.monotonic() > self._committed + _COMMIT_SECONDS:
                    self._commit()
        finally:
            self._commit()
        if self._must_remind and not self._owed:
            untold = {each.notice for each in self.refused}
            try:
                self._receiver.remind([n for n in self._board.open.values() if n not in untold])
            except NoticeRefusedError as error:
                log.error("a reminder was not taken: %s", error, extra=self._extra)
            self._must_remind = False

    def _try(self, delivery: Delivery) -> None:
        notice, status = delivery.notice, delivery.status
        try:
            if any(each.notice.id == notice.id for each in self.refused):
                raise NoticeRefusedError("it must follow one that was refused")
            self._receiver.deliver(delivery)
        except NoticeRefusedError as error:
            if len(self.refused) >= MOST_REFUSED:
                raise EndpointDownError(f"over {MOST_REFUSED} notices have been refused") from None
            self.refused.append(delivery)
            log.error("%s %s is put off: %s", status, notice.id, error, extra=self._extra)
        else:
            notice.sent_at = notice.sent_at or time.time()
            log.info("%s %s", status, notice.id, extra=self._extra)

    def _commit(self, *, even_unchanged: bool = False) -> None:
        before, pending = self._place, [*self.refused, *self._owed]
        # A refused delivery that is being tried again lies before the old `next`.
        untried = (each.offset for each in self._owed if each.offset >= before.next)
        following = min(untried, default=max(self._position, before.next))
        notices = (*self._board.open.values(), *(each.notice for each in pending))
        place = structs.replace(
            before,
            reread=min((following, *(notice.first for notice in notices))),
            next=following,
            refused=tuple(sorted({each.offset for each in pending if each.offset < following})),
        )
        if even_unchanged or place != before:
            self._feed.commit(place)
        self._place, self._committed = place, time.monotonic()
