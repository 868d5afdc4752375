"""The thread that serves one network for as long as the group assigns it to this replica."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from math import inf

from kafka.errors import (
    CorruptRecordError,
    InvalidProducerEpochError,
    KafkaError,
    ProducerFencedError,
)
from redis import RedisError

from consumer.connections.admin import Admin
from consumer.connections.audit import audit_kafka, audit_redis, compaction_found
from consumer.connections.outages import is_transient
from consumer.connections.registry import RegistryDownError
from consumer.connections.registry_supply import SchemaSupply
from consumer.connections.topics import topics_in_use
from consumer.pipeline.estimation.estimator import Estimator
from consumer.service.commit.committer import Committer, Progress
from consumer.service.commit.topic_guard import diagnose
from consumer.service.group.heartbeat import Heartbeat, StoppedError
from consumer.service.http import metrics
from consumer.service.options import Options
from consumer.service.reading.source import ReadingsSource
from consumer.service.recovery.history import History
from consumer.service.recovery.restore import Restorer
from consumer.service.servers import REFUSALS, FencedError, Servers, TopicChangedError
from consumer.service.status import State, Status
from consumer.service.stream import Stream
from schemas.errors import UserError
from schemas.finding import Finding
from schemas.messages.estimate import Estimate
from schemas.messages.maps import FieldMap
from schemas.network import Network
from schemas.snapshot import Checkpoint

log = logging.getLogger(__name__)

_SOURCES = {
    "prior": "it has never run, so it starts from the prior",
    "snapshot": "restored from its snapshot",
    "kafka": "rebuilt from Kafka",
}
# The shortest and longest waits before another try. They double while the trouble lasts.
_AFTER_OUTAGE, _AFTER_FAILURE = (0.2, 2.0), (2.0, 60.0)
_AUDIT_SECONDS, _DIAGNOSIS_SECONDS = 60.0, 5.0


class Owner:
    """Whatever goes wrong, it drops all that is not committed and takes the network over afresh.

    `holds` asks the broker whether the network is still this replica's. A network that is `alone`
    does not log a refusal, as the replica exits with it.
    """

    def __init__(
        self,
        network: Network,
        estimator: Estimator,
        servers: Servers,
        options: Options,
        holds: Callable[[str], bool],
        alone: bool,
    ) -> None:
        self.status = Status(network.name, network, State.RESTORING, owned=True)
        self._network, self._estimator = network, estimator
        self._servers, self._holds, self._alone = servers, holds, alone
        self._heartbeat = Heartbeat(self.status, servers, options)
        self._refused = False
        self._audited = -inf
        self._thread = threading.Thread(target=self._run, name=network.name, daemon=True)
        metrics.start_counting(network.name)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Ask for a last commit. If it comes too late it is fenced, which does no harm."""
        self._heartbeat.stop()

    def join(self, timeout: float) -> bool:
        """Whether the thread ended in time."""
        self._thread.join(max(timeout, 0))
        return not self._thread.is_alive()

    @property
    def refused(self) -> bool:
        """Whether the network cannot run until somebody fixes something."""
        return self._refused and self.status.state is State.FAILED

    def _run(self) -> None:
        delay = 0.0
        while not self._heartbeat.stopping:
            began = time.monotonic()
            try:
                self._serve()
            except StoppedError:
                return
            except Exception as error:
                if self._heartbeat.stopping:
                    log.debug("no last commit: %r", error, extra={"network": self.status.name})
                    return
                self._report(error)
                failed = self.status.state is State.FAILED
                shortest, longest = _AFTER_FAILURE if failed else _AFTER_OUTAGE
                recurring = time.monotonic() - began < _AFTER_FAILURE[1]
                delay = min(max(2 * delay, shortest), longest) if recurring else shortest
                # Waiting for Kafka is not progress: if it stays silent, /healthz must say so.
                answered = isinstance(error, RedisError | RegistryDownError | TopicChangedError)
                self._heartbeat.sleep(delay, healthy=failed or answered)

    def _serve(self) -> None:
        network, servers, heartbeat = self._network, self._servers, self._heartbeat
        # Fencing would be safe even if we had been evicted, but it would trip up the true owner.
        held = self._holds(network.name)
        try:
            if not held:
                raise FencedError("this replica has lost its place in the group")
            heartbeat.pulse()
            fetch = partial(heartbeat.until_registry_answers, SchemaSupply(network).fetch)
            servers.redis.ping()
            with Committer(servers, network, self._estimator) as committer:
                self._audit(committer.admin)
                progress, check = self._restore(committer), partial(self._check, committer)
                readings = ReadingsSource(servers, network, progress, check, self._note_hole, fetch)
                with closing(readings):
                    Stream(network, self._estimator, progress, readings, committer, heartbeat).run()
        finally:
            self.status.allow(servers.timeout)

    def _check(self, committer: Committer, stalled: bool) -> None:
        if stalled:
            committer.topics.verify()
        elif time.monotonic() > self._audited + _AUDIT_SECONDS:
            self._audit(committer.admin)

    def _audit(self, admin: Admin) -> None:
        """An audit that fails leaves the last findings standing, and stops nothing."""
        self._heartbeat.pulse()
        with suppress(KafkaError):
            self.status.report("kafka", audit_kafka(admin, self._network))
        with suppress(RedisError):
            self.status.report("redis", audit_redis(self._servers.redis))
        self._audited = time.monotonic()
        self._heartbeat.alive()

    def _note(self, loss: Finding) -> None:
        """A loss cannot be undone, so it stands for as long as this replica has the network."""
        self.status.report(f"{loss.code} {loss.subject}", [loss])

    def _note_hole(self, topic: str, partition: int, offsets: range) -> None:
        self._note(compaction_found(topic, partition, offsets))

    def _restore(self, committer: Committer) -> Progress:
        status, network, store = self.status, self._network, committer.store
        with History(self._servers, network, self._heartbeat.pulse) as history:
            restorer = Restorer(network, self._estimator, history, store, self._on_rebuild)
            progress = restorer.restore()
            status.report("history", restorer.gone(progress.checkpoint))
            for source, offsets in history.holes.items():
                self._note_hole(source.topic, source.partition, offsets)
            for replaced in committer.topics.replaced(progress.checkpoint):
                self._note(replaced)
            self._show_latest(history, progress.checkpoint)
        metrics.RESTORES.labels(status.name, restorer.source).inc()
        how, step = _SOURCES[restorer.source], progress.memory.step
        log.info("took over at step %d: %s", step, how, extra={"network": status.name})
        return progress

    def _show_latest(self, history: History, checkpoint: Checkpoint) -> None:
        """Put on the status page what the last owner published."""
        status, settings = self.status, self._network.settings
        last = history.last("estimates", Estimate, checkpoint)
        status.estimate, status.published_at = last or (None, None)
        status.map = status.provisional = None
        if last and settings.maps.wanted:
            mapped = history.last("maps", FieldMap, checkpoint)
            status.map = mapped[0] if mapped else None
        for role, wanted in ("revisions", last), ("provisional", True):
            used = role in topics_in_use(self._network).values()
            if wanted and used and (found := history.last(role, Estimate, checkpoint)):
                status.show(found[0])

    def _on_rebuild(self, how: str) -> None:
        # A network that has failed stays so until it runs, or its alert would flap at each try.
        if self.status.state is not State.FAILED:
            self._heartbeat.enter(State.RESTORING, how, quietly=True)

    def _report(self, error: Exception) -> None:
        enter, explain = self._heartbeat.enter, self._servers.explain
        waits = isinstance(error, RegistryDownError)
        refused = isinstance(error, (UserError, *REFUSALS)) and not waits
        if waits:
            cause = "registry"
            enter(State.WAITING, str(error))
        elif refused:
            cause = "settings"
            detail = str(error) if isinstance(error, UserError) else explain(error)
            enter(State.FAILED, detail, quietly=self._alone)
        elif isinstance(error, FencedError):
            cause = "fenced"
            enter(State.WAITING, f"fenced by another owner: {error}")
        elif isinstance(error, ProducerFencedError | InvalidProducerEpochError):
            cause = "fenced"
            enter(State.WAITING, "fenced by another owner, or by a transaction that timed out")
        elif isinstance(error, KafkaError | RedisError | TopicChangedError):
            cause = "redis" if isinstance(error, RedisError) else "kafka"
            enter(State.WAITING, self._true_cause(error))
        else:
            cause = "pipeline"
            enter(State.FAILED, f"{type(error).__name__}: {error}", error=error)
        self._refused = refused
        metrics.ERRORS.labels(self.status.name, cause).inc()

    def _true_cause(self, error: Exception) -> str:
        if is_transient(error) and not isinstance(error, CorruptRecordError):
            with suppress(KafkaError), Admin(self._servers.kafka, _DIAGNOSIS_SECONDS) as admin:
                return diagnose(admin, self._network)
        return self._servers.explain(error)
