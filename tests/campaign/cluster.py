"""The campaign's servers: what state they are in, and a way to them that can be broken."""

from contextlib import ExitStack, closing, contextmanager

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, NewTopic
from redis import Redis, RedisError

from consumer.local.stack import local_stack
from consumer.local.stack.processes import LOOPBACK, free_port
from consumer.local.stack.valkey import MASTER
from tests.campaign.links import Link
from tests.campaign.subjects import MAP_BYTES
from tests.campaign.verifier import QUIET_CLIENT
from tests.servers import wait_for

BROKERS = 3
# Sentinel takes 8 s or more to demote an old primary, and rests for 30 s after 2 s without CPU.
HASTE = ("INFO-PERIOD", 500, "PUBLISH-PERIOD", 250, "TILT-TRIGGER", 20_000)


@contextmanager
def three_brokers():
    """A `Cluster`. Raises StackUnavailable."""
    with ExitStack() as cleanup:
        kafka_link, redis_link = (cleanup.enter_context(closing(Link())) for _ in range(2))
        proxies = []

        def behind_a_proxy(_):
            # A client is told of the other brokers by their addresses on the listener that it used.
            port = free_port()
            proxies.append(f"{LOOPBACK}:{kafka_link.route(lambda: port)}")
            names = ("CONTROLLER", "PLAINTEXT", "PROXIED")
            return {
                "listeners": f"PROXIED://{LOOPBACK}:{port}",
                "advertised.listeners": f"PROXIED://{proxies[-1]}",
                "listener.security.protocol.map": ",".join(f"{name}:PLAINTEXT" for name in names),
                "num.network.threads": "1",
            }

        servers = local_stack(brokers=BROKERS, sentinel=True, properties=behind_a_proxy)
        yield Cluster(cleanup.enter_context(servers), kafka_link, proxies, redis_link)


def ask(server, *command):
    """A Redis server's answer, or None if it gives none."""
    try:
        with Redis(LOOPBACK, server.port, socket_timeout=10, retry=None, protocol=2) as client:
            return client.execute_command(*command)
    except RedisError:
        return None


class Cluster:
    """With the variables `linked`, a replica reaches the servers only through the two links."""

    def __init__(self, stack, kafka_link, proxies, redis_link):
        self.stack, self.kafka_link, self.redis_link = stack, kafka_link, redis_link
        # One address that follows the primary, as a managed Redis has.
        port = redis_link.route(lambda: self.primary().port)
        self.linked = {
            "FIELDWATCH_KAFKA": ",".join(proxies),
            "FIELDWATCH_REDIS": f"redis://{LOOPBACK}:{port}",
        }
        self._admin = AdminClient(QUIET_CLIENT | {"bootstrap.servers": stack.kafka})
        for sentinel in stack.sentinels:
            assert ask(sentinel, "SENTINEL", "DEBUG", *HASTE)

    def create_topics(self, subjects, upgrading):
        """As an operator would: for a release that gives each one replica, and to limit maps."""
        durable = {"min.insync.replicas": "2", "retention.ms": "-1"}
        counts = {topic: subject.partitions for subject in subjects for topic in subject.topics}
        outputs = ("estimates", "rejected", "alerts")
        counts |= {f"{s.name}.{kind}": 1 for s in subjects if s.released for kind in outputs}
        topics = [
            NewTopic(name, n, BROKERS, config=durable) for name, n in counts.items() if upgrading
        ]
        for subject in subjects:
            small = {} if subject.released else {"max.message.bytes": str(MAP_BYTES)}
            topics.append(NewTopic(f"{subject.name}.maps", 1, BROKERS, config=durable | small))
        for created in self._admin.create_topics(topics).values():
            created.result()

    def partitions(self):
        """Each partition's leader, replicas and in-sync replicas, by (topic, number)."""

        def described():
            try:
                return self._admin.list_topics(timeout=3)
            except KafkaException:
                return None

        topics = wait_for(described, "Kafka's metadata").topics.items()
        return {(name, n): each for name, topic in topics for n, each in topic.partitions.items()}

    def wait_for_kafka(self):
        """Until every broker is up and has every record, so that one may be lost."""
        for broker in self.stack.brokers:
            broker.start()

        def in_sync():
            return all(len(each.isrs) == BROKERS for each in self.partitions().values())

        wait_for(in_sync, "three in-sync replicas of every partition", interval=0.3)

    def primary(self):
        """The Redis server that most Sentinels name."""
        question = ("SENTINEL", "GET-MASTER-ADDR-BY-NAME", MASTER)
        ports = [int(each[1]) for s in self.stack.sentinels if (each := ask(s, *question))]
        return max(self.stack.redis_servers, key=lambda server: ports.count(server.port))

    def wait_for_redis(self):
        """The primary and its replica, once the one follows the other."""

        def replicating():
            primary = self.primary()
            [replica] = [each for each in self.stack.redis_servers if each is not primary]
            leads, follows = (ask(each, "ROLE") or [] for each in (primary, replica))
            linked = follows[2:4] == [primary.port, b"connected"]
            return leads[:1] == [b"master"] and linked and (primary, replica)

        return wait_for(replicating, "Redis to have a primary and a replica", interval=0.2)
