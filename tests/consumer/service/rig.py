"""One small network on the real servers, and what `replay` says that it should publish."""

import io
import json
import random
import sys
from contextlib import ExitStack, contextmanager, redirect_stdout
from datetime import UTC, datetime, timedelta
from difflib import unified_diff
from itertools import zip_longest
from types import SimpleNamespace
from uuid import uuid4

import psutil
from kafka import TopicPartition
from kafka.admin import ConfigResource
from msgspec import msgpack

from consumer.cli import build_app
from consumer.connections.kafka import KafkaConnection
from consumer.connections.kafka_internals import discard
from consumer.connections.redis import RedisConnection
from consumer.connections.topics import ensure_topics
from consumer.ingest.files import LeftOut, in_time_order, read_readings
from consumer.ingest.network import load_network
from consumer.pipeline.replay import replay
from consumer.service.commit.store import Store
from consumer.service.http import metrics
from tests.consumer.service.inline import InlineReplica
from tests.servers import committed, wait_for, wait_for_records

SITES = "site,x,y\na,0,0\nb,1,0\nc,0,1\n"
NETWORK = """
name = "{name}"
sites = "sites.csv"
window = {{ grace = "0s", idle = "{idle}" }}
topics = {{ partitions = {partitions} }}
filter = {{ engine = "{engine}", samples = 40, proposals = 10, sweeps = 3 }}
{more}
"""
FIRST_DAY = datetime(2024, 3, 1, tzinfo=UTC)
DEFAULTS = {"partitions": 1, "idle": "1s", "engine": "particle", "more": ""}
# With these, most days have a map and raise or clear an alert.
OUTPUTS = """
maps = { grid = [3, 3] }
estimates = { threshold = 15 }
alerts = { probability = 0.5, clear_after = 1, warm_up = 2 }
"""
FAULTY = (sys.executable, "-m", "tests.consumer.service.faulty")


def reading(day, site="a", value=1, hour=12):
    time = FIRST_DAY + timedelta(days=day, hours=hour)
    return {"site": site, "time": time.isoformat(), "value": value}


def days(first, stop, sites="abc"):
    """Two readings a day from each site, in time order. A day's are the same in every call."""
    return [
        reading(day, site, random.Random(f"{day} {hour} {site}").randint(0, 30), hour)
        for day in range(first, stop)
        for hour in (6, 18)
        for site in sites
    ]


def wait_until_frozen(replica):
    process = psutil.Process(replica.process.pid)
    wait_for(lambda: process.status() == psutil.STATUS_STOPPED, "the replica to freeze")


def _difference(found, expected):
    steps = [[each["step"] for each in side] for side in (found, expected)]
    lines = (json.dumps(side, indent=1).splitlines() for side in (found, expected))
    return "\n".join([f"steps {steps[0]}, and replay's {steps[1]}", *unified_diff(*lines)])[:2000]


@contextmanager
def toolbox(folder, stack, start_replica=None):
    """What the rigs of one test share, a Kafka group included."""
    kafka = KafkaConnection(stack.kafka)
    with ExitStack() as cleanup:
        producer = kafka.producer(linger_ms=5, metadata_max_age_ms=500)
        cleanup.callback(discard, producer)
        yield SimpleNamespace(
            folder=folder,
            stack=stack,
            kafka=kafka,
            redis=cleanup.enter_context(RedisConnection(stack.redis).client()),
            producer=producer,
            start_replica=start_replica,
            cleanup=cleanup,
            group=f"group-{uuid4().hex[:8]}",
        )


class Rig:
    """A network with a name of its own. `files` is the text of its network file and its sites."""

    def __init__(self, tools, *, name=None, files=None, create=True, **settings):
        self._tools, self.producer = tools, tools.producer
        self.name = name or f"net-{uuid4().hex[:8]}"
        self.folder = tools.folder / self.name
        self.folder.mkdir()
        self.path = self.folder / "network.toml"
        text, sites = files or (NETWORK.format(name=self.name, **DEFAULTS | settings), SITES)
        self.path.write_text(text)
        (self.folder / "sites.csv").write_text(sites)
        self.topics = self.network.topics
        self.sent = []
        tools.cleanup.callback(self._forget_counts)
        if name:
            tools.cleanup.callback(self._free_name)
        if create:
            ensure_topics(tools.kafka, self.network)

    @property
    def network(self):
        return load_network(self.path)

    def start(self, *arguments, fault=None, **variables):
        """`fieldwatch run` as a process, which may suffer a fault (see faulty.py)."""
        if fault:
            variables |= {"program": FAULTY, "FAULT": fault}
        defaults = {"FIELDWATCH_GROUP": self._tools.group, "FIELDWATCH_SESSION_TIMEOUT": "3s"}
        return self._tools.start_replica(self.path, *arguments, **defaults | variables)

    def serve(self, *others, overrides=(), **options):
        """A replica in this process, of this network and any others."""
        tools, files = self._tools, [rig.path for rig in (self, *others)]
        replica = InlineReplica(tools.stack, files, overrides, **{"group": tools.group} | options)
        tools.cleanup.callback(replica.stop)
        return replica

    def run_to(self, periods, overrides=()):
        """Serve until `periods` are published and every record is committed, and stop."""
        replica = self.serve(overrides=overrides)
        self.wait_until_caught_up(replica)
        self.estimates(periods)
        replica.stop()

    def command(self, words, *arguments):
        """What `fieldwatch WORDS NETWORK.toml ARGUMENTS` prints. It raises its UserError."""
        stack = self._tools.stack
        line = [*words.split(), self.path, *arguments, "--kafka", stack.kafka]
        with redirect_stdout(io.StringIO()) as printed:
            build_app()([*map(str, line), "--redis", stack.redis], standalone_mode=False)
        return printed.getvalue()

    def inspect(self, *file):
        return json.loads(self.command("snapshot inspect", *file))

    def send(self, readings, partition=0, topic=None):
        """Publish readings that should be counted."""
        self.sent += readings
        self.send_raw([json.dumps(each).encode() for each in readings], partition, topic=topic)

    def send_raw(self, values, partition=0, timestamps=(), topic=None):
        """The first records get the `timestamps`, in milliseconds."""
        topic = topic or self.topics.readings
        sends = [
            self.producer.send(topic, v, b"key", partition=partition, timestamp_ms=t)
            for v, t in zip_longest(values, timestamps)
        ]
        for send in sends:
            send.get(timeout=60)

    def estimates(self, count=0):
        """The committed estimates, once there are `count`."""
        return self.messages(self.topics.estimates, count)

    def rejected(self, count=0):
        return self.messages(self.topics.rejected, count)

    def replayed(self, *overrides, topic=None):
        """What `replay` makes of all that was sent: the estimates, or another topic's messages."""
        network, file = load_network(self.path, overrides), self.folder / "sent.jsonl"
        file.write_text("".join(json.dumps(each) + "\n" for each in self.sent))
        outputs = replay(network, in_time_order(read_readings(file, network)), LeftOut())
        messages = [message for output in outputs for message in output.messages()]
        return [
            json.loads(m.value) for m in messages if m.topic == (topic or self.topics.estimates)
        ]

    def assert_exact(self, periods):
        """The first `periods` are published once each, in order, just as `replay` has them."""
        self.assert_published(self.topics.estimates, periods)

    def assert_published(self, topic, periods):
        """A topic holds just what `replay` gives for the first `periods`. Returns that."""
        expected = [each for each in self.replayed(topic=topic) if each["step"] < periods]
        found = self.messages(topic, periods if topic == self.topics.estimates else len(expected))
        assert found == expected, _difference(found, expected)
        return found

    def wait_until_committed(self):
        """Wait until a commit covers every record."""
        tools, group = self._tools, f"fieldwatch.{self.name}"
        with tools.kafka.consumer(group_id=group) as consumer:
            numbers, inputs = consumer.partitions_for_topic, self.network.topics.inputs
            ends = consumer.end_offsets([TopicPartition(t, n) for t in inputs for n in numbers(t)])
            wait_for(
                lambda: all(consumer.committed(p) == end for p, end in ends.items()), "a commit"
            )

    def metric(self, replica, name, **labels):
        return replica.metric(f"fieldwatch_{name}", network=self.name, **labels)

    def wait_for_metric(self, replica, name, value, **labels):
        def reached():
            assert replica.running, replica.output()
            return self.metric(replica, name, **labels) == value

        wait_for(reached, f"{name} {labels} to be {value}")

    def wait_until_caught_up(self, replica):
        """For a replica that started after the last send."""
        self.wait_for_metric(replica, "lag_records", 0)

    def wait_for_state(self, replica, state):
        self.wait_for_metric(replica, "network_state", 1, state=state)

    def drop_before(self, topic, offset):
        """Do as retention does."""
        with self._tools.kafka.admin() as admin:
            admin.delete_records({TopicPartition(topic, 0): offset})

    def configure(self, topic, key, value):
        """Change a topic's setting, and wait until the broker has it."""
        with self._tools.kafka.admin() as admin:
            admin.alter_configs([ConfigResource("topic", topic, {key: str(value)})])

            def current():
                described = admin.describe_configs([ConfigResource("topic", topic, [key])])
                return described["topic"][topic].get(key, {}).get("value")

            wait_for(lambda: current() == str(value), f"{key} to change")

    def add_partition(self, number):
        producer, topic = self.producer, self.topics.readings
        with self._tools.kafka.admin() as admin:
            admin.create_partitions({topic: number + 1})
        wait_for(lambda: number in producer.partitions_for(topic), "the producer to see it")

    def recreate(self, *topics):
        """Delete topics, and make them anew."""
        self.delete(*topics)
        ensure_topics(self._tools.kafka, self.network)

    def topic_id(self):
        with self._tools.kafka.admin() as admin:
            return str(admin.describe_topics([self.topics.readings])[0]["topic_id"])

    def expire_offsets(self):
        """Do as the broker does after a week without a commit."""
        with self._tools.kafka.admin() as admin:
            admin.delete_groups([f"fieldwatch.{self.name}"])
        with self._tools.kafka.consumer(group_id=f"fieldwatch.{self.name}") as consumer:
            assert consumer.committed(TopicPartition(self.topics.readings, 0)) is None

    def flush(self):
        """Take the network's keys out of Redis."""
        for key in self.redis_keys():
            self._tools.redis.delete(key)

    def redis_keys(self, pattern="*"):
        """The network's keys in Redis."""
        return self._tools.redis.keys(f"fieldwatch:{{{self.name}}}:{pattern}")

    def part_keys(self):
        """The key of each part of the last commit's snapshot."""
        manifest = Store(self._tools.redis, self.name).manifest(self.inspect()["snapshot"])
        return {kind: self.redis_keys(f"part:{name}")[0] for kind, name in manifest.parts.items()}

    def messages(self, topic, count=0):
        kafka = self._tools.kafka
        records = wait_for_records(kafka, topic, count) if count else committed(kafka, topic)
        values = (record.value for record in records)
        return [json.loads(v) if v.startswith(b"{") else msgpack.decode(v) for v in values]

    def delete(self, *topics):
        with self._tools.kafka.admin() as admin:
            admin.delete_topics(list(set(topics) & set(admin.list_topics())))
            wait_for(lambda: not set(topics) & set(admin.list_topics()), "the topics to go")

    def _free_name(self):
        self.delete(*self.topics.roles)
        self.flush()

    def _forget_counts(self):
        """Otherwise every later replica in this process would serve them at each scrape."""
        counted = (metrics.READINGS, metrics.PUBLISHED, metrics.RESTORES, metrics.ERRORS)
        for metric in (*counted, metrics.STEP_DURATION):
            metric.remove_by_labels({"network": self.name})
