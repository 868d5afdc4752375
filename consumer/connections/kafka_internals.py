"""All that leans on kafka-python's private names. pyproject.toml pins the release that has them.

The client reads its secrets once, hides why a connection failed, cannot drop a producer that has
sends in flight, can forget a rebalance that it began, and unpacks records slowly. Each part below
works round one of these.
"""

import logging
import threading
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from kafka import errors
from kafka.consumer.fetcher import Fetcher
from kafka.future import Future
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.sasl import register_sasl_mechanism
from kafka.net.sasl.msk import AwsMskIamClient, SaslMechanismAwsMskIam
from kafka.net.sasl.oauth import AbstractTokenProvider
from kafka.net.selector import NetworkSelector
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch

from consumer.connections.kafka_login import Bearer
from consumer.connections.kafka_settings import Security
from consumer.connections.kafka_trouble import Diagnosis, Failure
from consumer.connections.unpacking import unpack
from schemas.errors import UserError

# At DEBUG these print their configuration, and the bytes of a SASL exchange.
for _name in ("kafka.admin.client", "kafka.net.connection", "kafka.protocol.parser"):
    logging.getLogger(_name).addFilter(lambda record: record.levelno > logging.DEBUG)


class Transport(KafkaNetClient):  # type: ignore[misc]
    """A client's network layer, which takes fresh secrets and reports to `diagnosis`."""

    def __init__(self, security: Security, diagnosis: Diagnosis, **settings: Any) -> None:
        net = NetworkSelector(**settings)
        super().__init__(net, _Manager(net, security, diagnosis, **settings))
        # A topic that the broker made by itself would have the wrong retention and partitions.
        # kafka-python takes this as a client's setting too, but never passes it on.
        self.cluster.config["allow_auto_create_topics"] = False

    def await_ready(self, node_id: Any, timeout_ms: float = 30_000) -> bool:
        # The producer expects False. On an error it drops the transaction's next request, and
        # the commit then waits out its whole deadline, though another coordinator is ready.
        try:
            return bool(super().await_ready(node_id, timeout_ms))
        except (errors.KafkaConnectionError, errors.UnknownBrokerIdError):
            # It asks again at once, and a dead coordinator stays in office for seconds.
            self.poll(timeout_ms=100, future=self.cluster.request_update())
            return False


class _Manager(KafkaConnectionManager):  # type: ignore[misc]
    def __init__(self, net: Any, security: Security, diagnosis: Diagnosis, **settings: Any) -> None:
        self._security, self._diagnosis = security, diagnosis
        self._verdict: Exception | None = None
        super().__init__(net, **settings)

    def maybe_raise_auth_failure(self, node_id: Any) -> None:
        # This is asked before each attempt, and is the one way out of the bootstrap loop.
        if self._verdict and not self.bootstrapped:
            raise self._verdict

    async def _connect(
        self, node: Any, conn: Any, reset_backoff_on_connect: bool = True, **options: Any
    ) -> None:
        address, diagnosis = _address(node), self._diagnosis

        def opened(_: object) -> None:
            diagnosis.opened(address, bootstrapped=self.bootstrapped)
            if reset_backoff_on_connect:
                self.reset_backoff(node.node_id)

        def broken(error: BaseException) -> None:
            if not self.closed:
                greeted = conn.init_future.succeeded() and not self.bootstrapped
                self._verdict = diagnosis.broken(Failure(address, error, greeted))

        conn.init_future.add_callback(opened)
        conn.close_future.add_errback(broken)
        # It is called again whenever the broker wants a connection to re-authenticate.
        conn._sasl_authenticate = partial(self._log_in, node, conn, conn._sasl_authenticate)
        # The client would take a refused connection for a success, and try again with no pause.
        await super()._connect(node, conn, reset_backoff_on_connect=False, **options)

    async def _build_transport(self, node: Any, **options: Any) -> Any:
        try:
            self.config.update(self._security.link())
        except UserError as error:
            raise self._diagnosis.login_error(_address(node), error) from None
        transport = await super()._build_transport(node, **options)
        receive = transport._sock_recv

        def last_words_first() -> tuple[bytes, Exception | None]:
            # A broker says why it refuses and hangs up, and the client drops both if read together.
            data, error = receive()
            return data, None if data else error

        transport._sock_recv = last_words_first
        return transport

    async def _log_in(self, node: Any, conn: Any, authenticate: Any, *arguments: Any) -> None:
        login = self._security.login
        assert login
        try:
            conn.config.update(await self._in_thread(login.credentials))
            await authenticate(*arguments)
        except (UserError, errors.SaslAuthenticationFailedError) as error:
            if not isinstance(error, UserError):
                login.refused()
            if self.bootstrapped:
                self.update_backoff(node.node_id)
            raise self._diagnosis.login_error(_address(node), error) from None

    def _in_thread(self, call: Callable[[], object]) -> Any:
        """A future. A slow token endpoint must not hold up the client's other connections."""
        outcome = Future()

        def work() -> None:
            try:
                settle, value = outcome.success, call()
            except Exception as error:
                settle, value = outcome.failure, error
            with suppress(RuntimeError):  # The client has been closed meanwhile.
                self._net.call_soon_threadsafe(lambda: settle(value) and None)

        threading.Thread(target=work, name="login", daemon=True).start()
        return outcome


def _address(node: Any) -> str:
    return f"[{node.host}]:{node.port}" if ":" in node.host else f"{node.host}:{node.port}"


class _AwsMskIam(SaslMechanismAwsMskIam):  # type: ignore[misc]
    """Signs with the credentials that it is handed, rather than seek them on the network thread."""

    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        self._signer = config.get("aws_signer")

    def _build_client(self) -> Any:
        return (
            AwsMskIamClient(self.host, *self._signer) if self._signer else super()._build_client()
        )


register_sasl_mechanism("AWS_MSK_IAM", _AwsMskIam, overwrite=True)
AbstractTokenProvider.register(Bearer)


def discard(producer: Any) -> None:
    """Close a producer at once, whatever it has in flight."""
    with suppress(errors.KafkaError):
        producer.close(timeout=0)
    # With sends in flight `close` raises before it stops the thread, which would retry for ever.
    producer._sender.force_close()


def keep_joining(consumer: Any) -> None:
    """Make the next poll go on with an unfinished join.

    If a change in the topic began it, a poll that ends midway drops it, with heartbeats left off.
    """
    consumer._coordinator.request_rejoin()


def unpack_quickly(
    consumer: Any, topics: Container[str], on_hole: Callable[[str, int, range], None]
) -> None:
    """Make `consumer` return `UnpackedRecord`s for `topics`.

    `on_hole` hears of the topic, partition and offsets wherever compaction has removed records.
    Markers and aborted records leave gaps between offsets too, so only the batches can show that.
    """

    def records_of(offset: int, source: Any, batches: Any, **options: Any) -> Any:
        if source.topic not in topics:
            return Fetcher.PartitionRecords(offset, source, batches, **options)
        batches = _Batches(batches, offset, partial(on_hole, *source))
        return _Fetched(offset, source, batches, **options)

    consumer._fetcher.PartitionRecords = records_of


class _Fetched(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _unpack_records(self, source: Any, batches: Any, *_: object) -> Iterator[Any]:
        for whole in super()._unpack_records(source, batches, None, None):
            # Batches from before Kafka 0.11 come a record at a time, as usual.
            for record in self._records(*whole.value) if type(whole.value) is tuple else [whole]:
                self.next_fetch_offset = record.offset + 1
                yield record

    def _records(self, batch: Any, data: bytes) -> list[Any]:
        first = batch.base_offset
        try:
            records = unpack(data, batch.records_count, first, batch.first_timestamp)
        except IndexError:
            raise errors.CorruptRecordError(f"the batch at {first} is malformed") from None
        if batch.timestamp_type == batch.LOG_APPEND_TIME:
            for record in records:
                record.timestamp = batch.max_timestamp
        return records


class _Batch(DefaultRecordBatch):  # type: ignore[misc]
    """Passes for a batch of one record, whose value is the batch and the bytes of its records."""

    __slots__ = ()

    def __iter__(self) -> Iterator[Any]:
        self._maybe_uncompress()
        body = (self, bytes(self._buffer[self._pos :]))
        yield DefaultRecord(0, self.last_offset, 0, 0, None, body, [])


class _Batches:
    def __init__(self, batches: Any, offset: int, on_hole: Callable[[range], None]) -> None:
        self._batches, self._next, self._on_hole = batches, offset, on_hole

    def next_batch(self) -> Any:
        batch = self._batches.next_batch()
        if isinstance(batch, DefaultRecordBatch):
            covered = range(min(self._next, batch.base_offset), batch.last_offset + 1)
            if batch.records_count < len(covered):
                self._on_hole(covered)
            self._next, batch.__class__ = covered.stop, _Batch
        elif batch is not None:
            # A batch from before Kafka 0.11 does not say where it ends.
            self._next = 2**63
        return batch
