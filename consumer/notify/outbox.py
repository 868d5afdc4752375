"""What is open and what is owed to the receiver, and the commits that make both last."""

import logging
import threading
import time
from collections import deque

from kafka import errors
from msgspec import structs

from consumer.connections.endpoint import EndpointDownError
from consumer.notify.board import Board, Delivery
from consumer.notify.feed import Feed, Place
from consumer.notify.receivers import NoticeRefusedError, Receiver

MOST_PUT_OFF = 100
"""A commit has room for no more."""
_COMMIT_SECONDS = 1.0

log = logging.getLogger(__name__)


class Outbox:
    """It lasts as long as its feed. Each method may raise KafkaError.

    A delivery is put off, so that others can pass it, if the receiver refuses it or if it has
    failed for `patience` seconds: it may be that very notice which trips the receiver.
    """

    def __init__(self, feed: Feed, place: Place, receiver: Receiver, patience: float) -> None:
        self._feed, self._place, self._receiver = feed, place, receiver
        self._patience, self._extra = patience, {"network": feed.network.name}
        # At once, so that a notice that comes and goes before the next start is not history.
        feed.commit(self._place)
        self._position, self._committed = self._place.reread, time.monotonic()
        self._board, self._must_remind = Board(), True
        self._owed: deque[Delivery] = deque()
        self.put_off: list[Delivery] = []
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
                delivery.offset >= place.next or delivery.offset in place.put_off
            ):
                self._owed.append(delivery)

    def review(self) -> None:
        """What is done now and then, with or without news."""
        self._owed.extendleft(reversed(self.put_off))
        if withdrawn := self._board.withdraw(self._feed.withdrawals(), self._position):
            # Nobody should be paged for what has been taken back.
            gone = {each.notice for each in withdrawn}
            self._owed = deque([*(d for d in self._owed if d.notice not in gone), *withdrawn])
        self.put_off, self._must_remind = [], True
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
            untold = {each.notice for each in self.put_off}
            try:
                self._receiver.remind([n for n in self._board.open.values() if n not in untold])
            except NoticeRefusedError as error:
                log.error("a reminder was not taken: %s", error, extra=self._extra)
            self._must_remind = False

    def _try(self, delivery: Delivery) -> None:
        notice, status = delivery.notice, delivery.status
        delivery.tried_at = delivery.tried_at or time.monotonic()
        try:
            if any(each.notice.id == notice.id for each in self.put_off):
                raise NoticeRefusedError("it must follow one that was put off")
            self._receiver.deliver(delivery)
        except (NoticeRefusedError, EndpointDownError) as error:
            is_stuck = time.monotonic() > delivery.tried_at + self._patience
            may_pass = isinstance(error, NoticeRefusedError) or (is_stuck and len(self._owed) > 1)
            if not may_pass or len(self.put_off) >= MOST_PUT_OFF:
                raise EndpointDownError(*error.args) from None
            self.put_off.append(delivery)
            log.error("%s %s is put off: %s", status, notice.id, error, extra=self._extra)
        else:
            notice.sent_at = notice.sent_at or time.time()
            log.info("%s %s", status, notice.id, extra=self._extra)

    def _commit(self, *, even_unchanged: bool = False) -> None:
        before, pending = self._place, [*self.put_off, *self._owed]
        # One that was put off and is being tried again lies before the old `next`.
        untried = (each.offset for each in self._owed if each.offset >= before.next)
        following = min(untried, default=max(self._position, before.next))
        notices = (*self._board.open.values(), *(each.notice for each in pending))
        place = structs.replace(
            before,
            reread=min((following, *(notice.first for notice in notices))),
            next=following,
            put_off=tuple(sorted({each.offset for each in pending if each.offset < following})),
        )
        if even_unchanged or place != before:
            self._feed.commit(place)
        self._place, self._committed = place, time.monotonic()
