import logging
import threading
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta

import pytest

from consumer.connections.topics import ensure_topics
from consumer.notify.notifier import Notifier, Options
from schemas.messages.alert import Alert, Cluster
from schemas.messages.codec import encode
from tests.consumer.connections.conftest import network  # noqa: F401
from tests.consumer.connections.web import StandIn

DAY = datetime(2026, 3, 1, tzinfo=UTC)


class Topic:
    """A network's alerts topic, written as the service writes it: a transaction at a time."""

    def __init__(self, network, producer):  # noqa: F811
        self.network, self._producer = network, producer
        producer.init_transactions()

    def event(self, event, site, cluster=None, still_open=(), message=None, step=0):
        """A rise in a `cluster`, whose open sites are then `still_open`, or else a silence."""
        kind, sentence = "rise" if cluster else "silent", f"Rising at {' '.join(still_open)}."
        whole = cluster and Cluster(
            id=cluster,
            open=len(still_open),
            sites=tuple(still_open or [site]),
            onset=DAY - timedelta(days=2),
            extent=1.0,
            reach="shared",
            message=sentence if still_open else "It is over.",
        )
        return Alert(
            network=self.network.name,
            id=f"{kind}/{site}",
            event=event,
            kind=kind,
            site=site,
            since=DAY,
            step=step,
            start=DAY,
            end=DAY + timedelta(days=1),
            numbers={},
            message=message or f"{site} {event}",
            cluster=whole,
        )

    def rising(self, cluster, sites, before=""):
        return [
            self.event("raised", site, cluster, before + sites[: n + 1])
            for n, site in enumerate(sites)
        ]

    def clearing(self, cluster, sites):
        return [self.event("cleared", s, cluster, sites[n + 1 :]) for n, s in enumerate(sites)]

    def publish(self, *events, abort=False):
        self._producer.begin_transaction()
        for each in events:
            value = each if isinstance(each, bytes) else encode(each)
            self._producer.send(self.network.topics.alerts, value)
        self._producer.flush()
        self._producer.abort_transaction() if abort else self._producer.commit_transaction()


@pytest.fixture
def topic(kafka, network, caplog):  # noqa: F811
    caplog.set_level(logging.CRITICAL, "kafka")
    ensure_topics(kafka, network, [network.topics.alerts])
    with closing(kafka.producer(transactional_id=f"writer-{network.name}")) as producer:
        yield Topic(network, producer)


class Hook(StandIn):
    """A webhook that answers the ids in `refuses` with `refusal`."""

    def __init__(self):
        super().__init__()
        self.bodies, self.refuses, self.refusal = [], set(), 400

    def respond(self, path, body):
        if body["id"] in self.refuses:
            return self.refusal, b""
        self.bodies.append(body)
        return 204, b""

    @property
    def heard(self):
        return [f"{body['status']} {body['id']}" for body in self.bodies]


@pytest.fixture
def hook():
    with Hook() as server:
        yield server


@pytest.fixture
def start(kafka):
    """Starts a notifier on a thread, and returns the function that stops it."""
    with ExitStack() as cleanup:

        def start(network, receiver, **options):
            quick = {"group": "notify", "poll": 0.1, "remind": 0.5, "longest_wait": 0.2}
            stopping = threading.Event()
            notifier = Notifier(kafka, network, receiver, Options(**quick | options), stopping)
            thread = threading.Thread(target=notifier.run, daemon=True)
            thread.start()

            def stop():
                stopping.set()
                thread.join(60)

            cleanup.callback(stop)
            return stop

        yield start
