"""The commit: a snapshot in Redis, then one Kafka transaction that names it."""

import secrets
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from operator import call

from kafka.errors import InvalidTransactionTimeoutError, KafkaError
from kafka.structs import ConsumerGroupMetadata
from msgspec import structs

from consumer.connections.kafka_internals import discard
from consumer.pipeline.estimation.estimator import Estimator, Memory, Message
from consumer.pipeline.windows.intake import Intake
from consumer.service.commit import checkpoints
from consumer.service.commit.limits import Limits
from consumer.service.commit.store import Store
from consumer.service.commit.topic_guard import TopicGuard
from consumer.service.http import metrics
from consumer.service.servers import Servers
from schemas.errors import UserError
from schemas.messages.codec import encode
from schemas.network import Network
from schemas.snapshot import FORMAT, Checkpoint, Part, Snapshot, fingerprint_part


@dataclass
class Progress:
    """A network's live state. `checkpoint` is its last commit, and the rest may be ahead of it."""

    checkpoint: Checkpoint
    intake: Intake
    memory: Memory
    offsets: dict[int, int]
    last_read: dict[int, tuple[int, int]] = field(default_factory=dict)


def take_rejected(network: Network, intake: Intake) -> list[Message]:
    """The intake's rejections as messages."""
    messages = []
    for rejected in intake.take_rejected():
        origin = rejected.origin
        topic = f"{origin.topic}/" if network.topics.inputs[1:] else ""
        key = f"{network.name}/{topic}{origin.partition}/{origin.offset}/{origin.index}".encode()
        value = encode(rejected, network.settings.estimates.encoding)
        messages.append(Message(network.topics.rejected, key, value))
    return messages


class Committer(ExitStack):
    """The right to commit for one network. Creating one takes that right from whoever had it.

    Read the last commit only afterwards. After any error from Kafka the outcome is unknown and
    the producer is unsafe, so close this one and start again from what Kafka says.
    """

    def __init__(self, servers: Servers, network: Network, estimator: Estimator) -> None:
        super().__init__()
        self._servers, self._network, self._estimator = servers, network, estimator
        self._fingerprint = fingerprint_part(estimator.fingerprint)
        self._filter: tuple[Memory, Part] | None = None
        self._token = secrets.token_hex(6)
        self.took = 0.0
        """The seconds that the last commit took, less any wait for Redis."""
        self.store = Store(servers.redis, network.name)
        with ExitStack() as clients:
            self.admin = clients.enter_context(servers.admin())
            self.topics = TopicGuard(self.admin, network)
            self._limits = Limits(self.admin, network)
            self._producer = servers.producer(
                transactional_id=checkpoints.identity(network),
                transaction_timeout_ms=2 * servers.timeout_ms,
                max_request_size=max(*self._limits.bytes.values(), 2**20),
                batch_size=min(*self._limits.bytes.values(), 2**17),
                linger_ms=2,
                # The broker asks for a retry until it has finished writing the last transaction.
                retry_backoff_ms=20,
            )
            clients.callback(discard, self._producer)
            self._fence()
            self.store.claim(self._token)
            self.push(clients.pop_all())

    def commit(
        self,
        progress: Progress,
        outbox: Sequence[Message] = (),
        persist: Callable[[Callable[[], None]], float | None] = call,
        on_commit: Callable[[Snapshot], None] = lambda _: None,
    ) -> None:
        """The numbered steps of docs/guarantees.md. Step 1 has made `progress` and `outbox`.

        `persist` makes each write to Redis. If it has to retry, it returns the seconds lost.
        """
        name, began = self._network.name, time.monotonic()
        # A rejection must join the commit that covers its record.
        messages = [*outbox, *take_rejected(self._network, progress.intake)]
        snapshot = self._snapshot(progress, messages)
        began += persist(lambda: self.store.save(snapshot)) or 0  # Step 2
        saved = time.monotonic()
        with self._servers.timed("a commit", name):  # Steps 3 to 5
            # All that the commit covers has been read by now, so it came from these topics.
            self.topics.verify()
            self._servers.in_time("a commit", lambda: self._transact(snapshot.checkpoint, messages))
        progress.checkpoint, self.took = snapshot.checkpoint, time.monotonic() - began
        self._measure(messages, saving=saved - began)
        on_commit(snapshot)
        persist(lambda: self.store.confirm(snapshot))  # Step 6
        persist(lambda: self.store.prune(snapshot))  # Step 7

    def _measure(self, messages: Sequence[Message], saving: float) -> None:
        name, kinds = self._network.name, self._network.topics.roles
        metrics.STEP_DURATION.labels(name, "snapshot").observe(saving)
        metrics.STEP_DURATION.labels(name, "publish").observe(self.took - saving)
        for topic, count in Counter(message.topic for message in messages).items():
            metrics.PUBLISHED.labels(name, kinds[topic]).inc(count)

    def _snapshot(self, progress: Progress, messages: Sequence[Message]) -> Snapshot:
        if self._filter is None or self._filter[0] is not progress.memory:
            self._filter = (progress.memory, Part(self._estimator.dump(progress.memory)))
        revised = sum(message.topic == self._network.topics.revisions for message in messages)
        checkpoint = structs.replace(
            checkpoints.with_bookmark(
                self.topics.stamp(progress.checkpoint), progress.intake.bookmark()
            ),
            format=FORMAT,
            sequence=progress.checkpoint.sequence + 1,
            owner=self._token,
            model=self._fingerprint.checksum,
            steps=progress.memory.step,
            revisions=progress.checkpoint.revisions + revised,
            partitions=len(progress.offsets),
            offsets=dict(progress.offsets),
            last_read=dict(progress.last_read),
            committed_at=int(time.time()),
        )
        windows = Part(progress.intake.dump())
        parts = {"fingerprint": self._fingerprint, "filter": self._filter[1], "windows": windows}
        return Snapshot(checkpoint, parts)

    def _fence(self) -> None:
        try:
            self._producer.init_transactions()
        except KafkaError as error:
            # The client passes this one on only as text.
            if InvalidTransactionTimeoutError.__name__ not in str(error):
                raise
            limit = self.admin.broker_config("transaction.max.timeout.ms")
            raise UserError(
                f"the broker does not allow a transaction of {2 * self._servers.timeout:g} s; set "
                "FIELDWATCH_STALL_TIMEOUT to at most its transaction.max.timeout.ms"
                + (f", which is {limit / 1000:g}s" if limit else "")
            ) from None

    def _transact(self, checkpoint: Checkpoint, messages: Sequence[Message]) -> None:
        """Publish the messages and commit the offsets, all or nothing."""
        producer, network = self._producer, self._network
        headers = checkpoints.to_headers(checkpoint)
        messages = list(self._limits.fit(messages, sum(len(value) for _, value in headers)))
        last = {message.topic: place for place, message in enumerate(messages)}
        carriers = {last.get(getattr(network.topics, kind)) for kind in checkpoints.CARRIERS}
        producer.begin_transaction()
        sends = [
            producer.send(
                message.topic,
                key=message.key,
                value=message.value,
                headers=headers if place in carriers else None,
                # Kafka keeps order only within a partition.
                partition=0,
            )
            for place, message in enumerate(messages)
        ]
        # A send that failed would not always fail the commit.
        for send in sends:
            send.get(timeout=self._servers.timeout)
        # No generation: the transactional id is the fence, so a rebalance aborts nothing.
        producer.send_offsets_to_transaction(
            checkpoints.to_offsets(checkpoint, network.topics),
            ConsumerGroupMetadata(checkpoints.identity(network)),
        )
        producer.commit_transaction()
