"""Questions to Kafka that outlast a leader election, a moved coordinator or one silent broker."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

from kafka import errors
from kafka.admin import ConfigResource

from consumer.connections.kafka import KafkaConnection
from consumer.connections.outages import is_transient

Answer = TypeVar("Answer")

_FIRST_WAIT = 3.0


class Partition(NamedTuple):
    """`replicas` and `in_sync` are broker ids. `leader` is -1 if there is none."""

    number: int
    leader: int
    replicas: list[int]
    in_sync: list[int]


@dataclass(frozen=True)
class TopicMetadata:
    """A topic that exists. `id` is empty where the broker gives none."""

    name: str
    id: str
    partitions: list[Partition]
    rights: set[str]
    """What we may do with it; empty where the broker does not say."""


class Admin:
    """An admin client that connects when first asked, and again after any trouble.

    kafka-python's own sends each request once, to any broker, and never looks for a coordinator
    twice. `timeout` is how many seconds one question may take. It is for one thread at a time.
    """

    def __init__(self, kafka: KafkaConnection, timeout: float = 15) -> None:
        self._kafka, self._timeout = kafka, timeout
        self._client: Any = None
        self.connected = False
        """Whether Kafka has ever answered."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.close()

    def ask(self, question: Callable[[Any], Answer]) -> Answer:
        """`question(client)`, which must be safe to repeat."""
        began, pause = time.monotonic(), 0.05
        while True:
            try:
                return question(self._client or self._connect(time.monotonic() - began))
            except errors.KafkaError as error:
                # A first connection has already had all its time, which the user may have set.
                unreached = not self.connected and isinstance(error, errors.KafkaTimeoutError)
                if unreached or not is_transient(error):
                    raise
                self.close()
                if time.monotonic() + pause >= began + self._timeout:
                    raise
            time.sleep(pause)
            pause = min(2 * pause, 1.0)

    def topics(self, names: Collection[str]) -> dict[str, TopicMetadata]:
        """Those of the topics that exist."""
        return self.ask(lambda client: _topics(client.describe_topics(list(names))))

    def configs(self, names: Collection[str], keys: Collection[str]) -> dict[str, dict[str, str]]:
        """Each topic's settings. There are none without the right DescribeConfigs."""
        resources = [ConfigResource("topic", name, list(keys)) for name in names]
        found = self.ask(lambda client: client.describe_configs(resources, config_filter="all"))
        return {name: values(found.get("topic", {}).get(name)) for name in names}

    def brokers(self) -> int:
        """How many brokers there are. Before Kafka 4, those that are down are not counted."""
        return len(self.ask(lambda client: client.describe_cluster())["brokers"])

    def silent_brokers(self) -> list[str]:
        """The id and address of each broker that is in the cluster, but does not answer us."""
        silent = []
        for broker in self.ask(lambda client: client.describe_cluster())["brokers"]:
            if broker.get("is_fenced"):
                continue
            resource = ConfigResource("broker", str(broker["broker_id"]), ["node.id"])
            try:
                self._client.describe_configs([resource])
            except errors.KafkaError:
                silent.append(f"broker {broker['broker_id']} at {broker['host']}:{broker['port']}")
        return silent

    def broker_config(self, key: str) -> int | None:
        """A numeric setting of one broker, if we may see it."""

        def question(client: Any) -> dict[str, str]:
            broker = str(client.describe_cluster()["controller_id"])
            found = client.describe_configs(
                [ConfigResource("broker", broker, [key])], config_filter="all"
            )
            return values(found.get("broker", {}).get(broker))

        try:
            value = self.ask(question).get(key)
        except errors.KafkaError:
            return None
        return int(value) if value else None

    def _connect(self, spent: float) -> Any:
        # Leave a silent broker early, but give a slow cluster longer at each try.
        wait = min(max(_FIRST_WAIT, spent / 2), self._timeout)
        self._client = self._kafka.admin(
            request_timeout_ms=round(1000 * wait),
            bootstrap_timeout_ms=round(1000 * max(self._timeout - spent, wait)),
        )
        self.connected = True
        return self._client


def values(configs: Any) -> dict[str, str]:
    """The settings in a broker's description of them."""
    return {key: each["value"] for key, each in dict(configs or {}).items() if each["value"]}


def _topics(described: list[dict[str, Any]]) -> dict[str, TopicMetadata]:
    topics = {}
    for topic in described:
        name, error = topic["name"], errors.for_code(topic["error_code"])
        if error is errors.UnknownTopicOrPartitionError:
            continue
        if error is not errors.NoError:
            raise error(name)
        partitions = sorted(
            Partition(p["partition_index"], p["leader_id"], p["replica_nodes"], p["isr_nodes"])
            for p in topic["partitions"]
        )
        rights = set(topic.get("authorized_operations") or ())
        topics[name] = TopicMetadata(name, str(topic.get("topic_id") or ""), partitions, rights)
    return topics
