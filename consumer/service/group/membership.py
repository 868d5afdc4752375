"""This replica's place in the Kafka group.

One thread polls the group and does nothing else, so no filter step or commit can cost the replica
its membership or stall a rebalance.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import Any

from kafka import TopicPartition, errors
from kafka.structs import MemberState

from consumer.connections.admin import Admin
from consumer.connections.kafka_internals import keep_joining
from consumer.connections.outages import is_transient
from consumer.service.group.assignor import NetworkAssignor, Share
from consumer.service.http import metrics
from consumer.service.options import Options
from consumer.service.servers import REFUSALS, Servers
from schemas.errors import UserError
from schemas.network import Network

log = logging.getLogger(__name__)

_PROBE_SECONDS = 3.0


class Membership:
    """`share` is this replica's latest assignment; `on_change` is called at each new one."""

    def __init__(
        self,
        servers: Servers,
        options: Options,
        networks: Sequence[Network],
        on_change: Callable[[], None],
    ) -> None:
        self.share = Share()
        self.trouble: str | None = "joining the group"
        self.refusal: UserError | None = None
        self._answered = time.monotonic()
        self._servers, self._options, self._on_change = servers, options, on_change
        self._assignor = NetworkAssignor((network.name for network in networks), self._note)
        # The client joins only once it has subscribed to something, though it reads nothing here.
        self._topic = networks[0].topics.readings
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="group", daemon=True)

    def join(self) -> None:
        self._thread.start()

    def leave(self, timeout: float) -> None:
        """Leave the group, so that the others need not wait for the session to expire."""
        self._stop.set()
        self._thread.join(timeout)

    @property
    def stuck(self) -> bool:
        """Whether the coordinator has been silent for longer than a rebalance can take."""
        limit = max(self._options.stall_timeout + self._options.session_timeout, 2 * _PROBE_SECONDS)
        return time.monotonic() > self._answered + limit

    def holds(self, network: str) -> bool:
        """Whether the broker agrees that the network is ours. An evicted client cannot tell."""
        share, group = self.share, self._options.group

        def members_of(client: Any) -> Any:
            described = client.describe_groups([group])[group]
            # A coordinator that is moving lists nobody, and gives its reason only as text.
            if "Coordinator" in (described["error"] or ""):
                raise errors.CoordinatorNotAvailableError(group)
            return described["members"]

        with self._servers.admin() as admin:
            members = admin.ask(members_of)
        return network in share.networks and any(m["member_id"] == share.member for m in members)

    def _note(self, share: Share) -> None:
        self.share, self.trouble, self._answered = share, None, time.monotonic()
        metrics.REBALANCES.inc()
        self._on_change()

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                with closing(self._consumer()) as consumer:
                    consumer.subscribe([self._topic])
                    self._poll(consumer)
            except Exception as error:
                if refusal := self._refusal(error):
                    self.refusal = UserError(refusal)
                    self._on_change()
                    return
                self._report(error)
                self._stop.wait(1)

    def _consumer(self) -> Any:
        session_ms = round(self._options.session_timeout * 1000)
        return self._servers.consumer(
            group_id=self._options.group,
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(500, session_ms // 4),
            max_poll_interval_ms=max(30_000, 2 * session_ms),
        )

    def _poll(self, consumer: Any) -> None:
        while not self._stop.is_set():
            joining = consumer.group_metadata().state != MemberState.STABLE
            if joining:
                keep_joining(consumer)
            elif time.monotonic() > self._answered + _PROBE_SECONDS:
                self._probe(consumer)
            # A join that completes between two polls starts over, so leave few gaps during one.
            consumer.poll(timeout_ms=1000 if joining else 250)

    def _probe(self, consumer: Any) -> None:
        # The client hides failed heartbeats, and a standby has no other dealings with Kafka.
        try:
            consumer.committed(TopicPartition(self._topic, 0), timeout_ms=_PROBE_SECONDS * 1000)
        except errors.KafkaTimeoutError as error:
            self._report(error)
        else:
            self.trouble, self._answered = None, time.monotonic()

    def _report(self, error: Exception) -> None:
        trouble = self._servers.explain(error)
        if is_transient(error):
            with suppress(errors.KafkaError), Admin(self._servers.kafka, _PROBE_SECONDS) as admin:
                admin.brokers()
                trouble = (
                    "Kafka answers, but not the group's coordinator, as when a broker stops; if "
                    "that lasts, bring back the brokers that are down"
                )
        if trouble != self.trouble:
            log.warning("waiting for Kafka: %s", trouble)
        self.trouble = trouble

    def _refusal(self, error: Exception) -> str | None:
        if isinstance(error, errors.InvalidSessionTimeoutError):
            keys = [f"group.{edge}.session.timeout.ms" for edge in ("min", "max")]
            with self._servers.admin() as admin:
                limits = [admin.broker_config(key) for key in keys]
            shown = " and ".join(f"{limit / 1000:g}s" for limit in limits if limit)
            return (
                f"the broker does not allow a session timeout of {self._options.session_timeout:g}"
                f" s; set FIELDWATCH_SESSION_TIMEOUT between its {' and '.join(keys)}"
                + (f", which are {shown}" if all(limits) else "")
            )
        if isinstance(error, errors.InconsistentGroupProtocolError):
            return (
                f"another program uses the Kafka group {self._options.group!r}; "
                "set FIELDWATCH_GROUP to another name"
            )
        return self._servers.explain(error) if isinstance(error, REFUSALS) else None
