"""One small network on the real servers, and what `replay` says that it should publish."""

import json
import random
import sys
from datetime import UTC, datetime, timedelta
from uuid import uuid4

from kafka import TopicPartition

from consumer.connections.topics import ensure_topics
from consumer.pipeline.replay import replay
from schemas.codec import encode
from schemas.files import LeftOut, in_time_order, read_readings
from schemas.network import load_network
from tests.servers import committed, fieldwatch, wait_for, wait_for_records

SITES = "site,x,y\na,0,0\nb,1,0\nc,0,1\n"
NETWORK = """
name = "{name}"
sites = "sites.csv"
window = {{ grace = "0s", idle = "{idle}" }}
topics = {{ partitions = {partitions} }}
filter = {{ samples = 40, proposals = 10, sweeps = 3 }}
{more}
"""
FIRST_DAY = datetime(2024, 3, 1, tzinfo=UTC)
FAULTY = (sys.executable, "-m", "tests.service.faulty")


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


class Rig:
    """A network with a name of its own. All of one test share a group."""

    def __init__(self, tools, partitions=1, idle="1s", more="", create=True):
        self._tools = tools
        self.name = f"net-{uuid4().hex[:8]}"
        self.folder = tools.folder / self.name
        self.folder.mkdir()
        self.path = self.folder / "network.toml"
        self.path.write_text(
            NETWORK.format(name=self.name, partitions=partitions, idle=idle, more=more)
        )
        (self.folder / "sites.csv").write_text(SITES)
        self.topics = self.network.topics
        self.sent = []
        if create:
            ensure_topics(tools.kafka, self.network)

    @property
    def network(self):
        return load_network(self.path)

    def start(self, *arguments, fault=None, **variables):
        """A replica, which may suffer a fault (see faulty.py)."""
        if fault:
            variables |= {"program": FAULTY, "FAULT": fault}
        defaults = {"FIELDWATCH_GROUP": self._tools.group, "FIELDWATCH_SESSION_TIMEOUT": "3s"}
        return self._tools.start_replica(self.path, *arguments, **defaults | variables)

    def command(self, *words, arguments=(), status=0):
        """Run `fieldwatch WORDS NETWORK.toml ARGUMENTS` to its end."""
        environment = {**self._tools.stack.environment, "FIELDWATCH_GROUP": self._tools.group}
        return fieldwatch(environment, *words, self.path, *arguments, status=status)

    def send(self, readings, partition=0):
        """Publish readings that should be counted."""
        self.sent += readings
        self.send_raw([json.dumps(each).encode() for each in readings], partition)

    def send_raw(self, values, partition=0):
        producer = self._tools.producer
        sends = [
            producer.send(self.topics.readings, v, b"key", partition=partition) for v in values
        ]
        for send in sends:
            send.get(timeout=60)

    def estimates(self, count=0):
        """The committed estimates, once there are `count`."""
        return self._messages(self.topics.estimates, count)

    def rejected(self, count=0):
        return self._messages(self.topics.rejected, count)

    def replayed(self, *overrides):
        """What `replay` makes of all that was sent."""
        network, file = load_network(self.path, overrides), self.folder / "sent.jsonl"
        file.write_text("".join(json.dumps(each) + "\n" for each in self.sent))
        outputs = replay(network, in_time_order(read_readings(file, network)), LeftOut())
        return [json.loads(encode(output.estimate)) for output in outputs]

    def assert_exact(self, periods):
        """The first `periods` are published once each, in order, just as `replay` has them."""
        assert self.estimates(periods) == self.replayed()[:periods]

    def wait_until_committed(self):
        """Wait until a commit covers every record."""
        tools, group = self._tools, f"fieldwatch.{self.name}"
        with tools.kafka.consumer(group_id=group) as consumer:
            numbers = consumer.partitions_for_topic(self.topics.readings)
            ends = consumer.end_offsets([TopicPartition(self.topics.readings, n) for n in numbers])
            wait_for(
                lambda: all(consumer.committed(p) == end for p, end in ends.items()), "a commit"
            )

    def wait_until_read(self, replica, count):
        """Wait until a replica has taken in `count` readings."""
        taken = "fieldwatch_readings_total"
        wait_for(lambda: replica.metric(taken, network=self.name) == count, f"{count} readings")

    def wait_for_state(self, replica, state):
        def reached():
            assert replica.running, replica.output()
            return replica.metric("fieldwatch_network_state", network=self.name, state=state)

        wait_for(reached, f"{self.name} to be {state}")

    def keys(self, pattern="*"):
        """The network's keys in Redis."""
        return self._tools.redis.keys(f"fieldwatch:{{{self.name}}}:{pattern}")

    def _messages(self, topic, count):
        kafka = self._tools.kafka
        records = wait_for_records(kafka, topic, count) if count else committed(kafka, topic)
        return [json.loads(record.value) for record in records]
