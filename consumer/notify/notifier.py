"""One network's loop: read the new events, deliver what they lead to, and only then commit."""

import logging
import threading
import time
from dataclasses import dataclass
from math import inf

from kafka import errors

from consumer.connections.endpoint import EndpointDownError
from consumer.connections.kafka import KafkaConnection
from consumer.notify.feed import Feed
from consumer.notify.outbox import Outbox
from consumer.notify.receivers import Receiver
from schemas.errors import UserError
from schemas.network import Network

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
    patience: float = 300.0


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
                    place, patience = feed.place(self._from_start), self._options.patience
                    return self._follow(Outbox(feed, place, self._receiver, patience))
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

    def _follow(self, outbox: Outbox) -> None:
        reviewed, self._has_run = -inf, True
        while not self._stop.is_set():
            outbox.read()
            if time.monotonic() >= reviewed + self._options.remind:
                outbox.review()
                reviewed = time.monotonic()
            try:
                outbox.deliver(self._stop)
            except EndpointDownError as error:
                self._wait(str(error))
                continue
            if self._trouble:
                log.info("delivering again", extra={"network": self._network.name})
            self._trouble, self._delay = "", 0.0
            if self._options.until_end:
                if outbox.put_off:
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
