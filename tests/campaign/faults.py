"""The faults. Each waits until its target is whole, strikes, and fixes what it broke.

Each returns whether it saw that it had struck. None waits for the service to recover.
"""

import random
import re
import shutil
import signal
import time
from contextlib import contextmanager

import psutil
from kafka import TopicPartition
from kafka.errors import KafkaError

from consumer.connections.kafka import KafkaConnection
from consumer.local.stack.broker import label_disk
from consumer.local.stack.valkey import MASTER
from tests.campaign.cluster import ask
from tests.campaign.fleet import SESSION_TIMEOUT
from tests.campaign.subjects import PERIOD

DAY = 86_400


def soon(condition, patience=20):
    """Whether something that a fault should bring about comes to pass."""
    deadline = time.monotonic() + patience
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True


class Faults:
    """A fault's delay and length follow from `seed`. Where in a commit it lands does not."""

    def __init__(self, cluster, fleet, feed, seed):
        self._cluster, self._fleet, self._feed = cluster, fleet, feed
        self._brokers, self._draw = cluster.stack.brokers, random.Random(f"fault {seed}")

    def inflict(self, name):
        self._sleep(0, 1)
        return getattr(self, name)()

    # The replicas

    def upgrade(self):
        for place in range(len(self._fleet.replicas)):
            self._fleet.upgrade(place)
        return any("took over" in replica.output() for replica in self._fleet.released)

    def kill_a_replica(self):
        with self._fleet.stopped([self._owner()], kill=True) as statuses:
            return statuses == [-signal.SIGKILL]

    def terminate_a_replica(self):
        with self._fleet.stopped([self._owner()], kill=False) as statuses:
            assert statuses == [0], f"a replica exited with {statuses[0]} on SIGTERM"
            return True

    def pause_a_replica(self):
        return self._freeze(self._owner(), 0.3, SESSION_TIMEOUT)

    def freeze_a_replica(self):
        """Until the group has assigned one of its networks to another."""
        fleet, victim = self._fleet, self._owner()
        networks, others = fleet.owned(victim), set(fleet.replicas) - {victim}
        with _frozen(victim):
            time.sleep(SESSION_TIMEOUT)
            replaced = soon(lambda: any(networks & fleet.owned(other) for other in others))
            self._sleep(0, 1)
        return replaced

    # Kafka

    def elect_new_leaders(self):
        """Every partition's, which moves the coordinators of groups and transactions too."""
        self._cluster.wait_for_kafka()
        before = self._cluster.partitions()
        orders = {}
        for key, each in before.items():
            others = sorted(set(each.replicas) - {each.leader})
            orders[TopicPartition(*key)] = [*self._draw.sample(others, len(others)), each.leader]

        def elected():
            try:
                with KafkaConnection(self._cluster.stack.kafka).admin() as admin:
                    admin.alter_partition_reassignments(orders)
                    admin.elect_leaders(0, raise_errors=False)
            except KafkaError:
                return False
            time.sleep(0.2)
            after = self._cluster.partitions()
            return all(after[key].leader != each.leader for key, each in before.items())

        return soon(elected)

    def restart_a_broker(self):
        return _restart(self._leader(), kill=False)

    def kill_a_broker(self):
        return _restart(self._leader(), kill=True)

    def freeze_a_broker(self):
        return self._freeze(self._leader(), 1, 7)

    def kill_all_brokers(self):
        self._cluster.wait_for_kafka()
        statuses = {broker.runner.stop(kill=True) for broker in self._brokers}
        for broker in self._brokers:
            broker.runner.start()
        for broker in self._brokers:
            broker.start()
        return statuses == {-signal.SIGKILL}

    def roll_the_brokers(self):
        struck = []
        for broker in self._brokers:
            self._cluster.wait_for_kafka()
            struck.append(_restart(broker, kill=False))
        return all(struck)

    def lose_a_broker(self):
        """The service must recover without it. The next fault of Kafka's brings it back first."""
        return self._leader().runner.stop(kill=True) == -signal.SIGKILL

    def empty_a_brokers_disk(self):
        broker = self._leader()
        folder = broker.runner.log.parent

        def holds_estimates():
            return any(log.stat().st_size for log in folder.glob("data/*.estimates-0/*.log"))

        broker.stop(kill=True)
        had = holds_estimates()
        _replace_disk(folder)
        emptied = had and not holds_estimates()
        broker.start()
        return emptied

    # Redis

    def fail_redis_over(self):
        """The old primary goes on taking writes, which are lost, until it is demoted."""
        primary, _ = self._cluster.wait_for_redis()
        sentinel = self._draw.choice(self._cluster.stack.sentinels)
        ordered = soon(lambda: ask(sentinel, "SENTINEL", "FAILOVER", MASTER))
        return ordered and soon(lambda: (ask(primary, "ROLE") or [None])[0] == b"slave")

    def kill_the_primary(self):
        primary, _ = self._cluster.wait_for_redis()
        primary.stop(kill=True)
        return self._replace(primary)

    def restart_the_primary(self):
        primary, _ = self._cluster.wait_for_redis()
        status = primary.runner.stop()
        self._sleep(0, 2)
        primary.start()
        return status == 0

    def freeze_the_primary(self):
        return self._freeze(self._cluster.wait_for_redis()[0].runner, 1, 6)

    def flush_redis(self):
        primary, _ = self._cluster.wait_for_redis()
        return bool(soon(lambda: ask(primary, "DBSIZE")) and ask(primary, "FLUSHALL"))

    def flush_redis_and_kill(self):
        """A live owner would only write its snapshot again. Its successor has to rebuild."""
        self._cluster.wait_for_redis()
        with self._fleet.stopped([self._owner()], kill=True):
            return self.flush_redis()

    def flush_redis_and_kill_all(self):
        with self._fleet.stopped(self._fleet.replicas, kill=True):
            self._feed.mark_rebuild()
            return self.flush_redis()

    def roll_redis_back_and_kill(self):
        """A failover to a replica that has missed the last commits."""
        primary, replica = self._cluster.wait_for_redis()
        owner = self._owner()
        # With a wrong password the replica cannot connect again.
        ask(replica, "CONFIG", "SET", "masterauth", "wrong")
        ask(replica, "CLIENT", "KILL", "TYPE", "master")
        known = set(ask(replica, "KEYS", "*"))
        behind = soon(lambda: set(ask(primary, "KEYS", "*") or ()) - known)
        with self._fleet.stopped([owner], kill=True):
            primary.stop(kill=True)
        ask(replica, "CONFIG", "SET", "masterauth", "")
        return self._replace(primary) and behind

    # One replica's links

    def cut_the_kafka_link(self):
        return self._break(self._cluster.kafka_link, "cut")

    def stall_the_kafka_link(self):
        return self._break(self._cluster.kafka_link, "stalled")

    def cut_the_redis_link(self):
        return self._break(self._cluster.redis_link, "cut")

    def stall_the_redis_link(self):
        return self._break(self._cluster.redis_link, "stalled")

    # One sensor's clock

    def run_a_clock_fast(self):
        lead = self._draw.choice([2 * PERIOD, 5 * PERIOD, 40 * DAY, 730 * DAY, None])
        # The last is ahead of the service's own clock. Kafka refuses over an hour of that.
        return self._mistime(lambda true: true + lead if lead else time.time() + 900)

    def run_a_clock_slow(self):
        lag = self._draw.choice([PERIOD / 2, 3 * PERIOD, 45 * DAY, 3650 * DAY])
        return self._mistime(lambda true: true - lag)

    def freeze_a_clock(self):
        stuck = self._feed.now
        return self._mistime(lambda _: stuck)

    def _sleep(self, shortest, longest):
        time.sleep(self._draw.uniform(shortest, longest))

    def _owner(self):
        """A replica that serves a network, other than the one whose links are broken."""
        unlinked = self._fleet.replicas[1:]
        return self._fleet.owner(self._draw.sample(unlinked, len(unlinked)))

    def _leader(self):
        """A broker that leads readings or estimates, or coordinates groups or transactions."""
        self._cluster.wait_for_kafka()
        kinds = self._draw.choice([("__consumer_offsets", "__transaction_state"), _DATA])
        partitions = sorted(self._cluster.partitions().items())
        leaders = [each.leader for (topic, _), each in partitions if topic.endswith(kinds)]
        return self._brokers[self._draw.choice(leaders) - 1]

    def _freeze(self, victim, shortest, longest):
        child = getattr(victim, "runner", victim)
        with _frozen(child):
            self._sleep(shortest, longest)
            return psutil.Process(child.process.pid).status() == psutil.STATUS_STOPPED

    def _replace(self, primary):
        """Start a dead primary again, once the Sentinels have promoted its replica."""
        promoted = soon(lambda: self._cluster.primary() is not primary)
        primary.start()
        return promoted

    def _break(self, link, how):
        self._fleet.owner(self._fleet.replicas[:1])
        before = link.harmed
        with getattr(link, how)():
            # Mostly brief, but also for longer than a session, and than a call may take.
            time.sleep(self._draw.triangular(0.5, 8, 0.5))
            # A replica whose networks have just been reassigned has no more to say to Redis.
            return soon(lambda: link.harmed > before, patience=2)

    def _mistime(self, clock):
        with self._feed.wrong_clock(clock) as sent:
            self._sleep(2, 4)
            return soon(lambda: sent)


_DATA = (".readings", ".estimates")


@contextmanager
def _frozen(child):
    child.freeze()
    try:
        yield
    finally:
        child.thaw()


def _restart(broker, *, kill):
    """Whether the broker ended as it was told to. Java reports a signal that it handled as 128+."""
    status = broker.runner.stop(kill=kill)
    broker.start()
    return status == (-signal.SIGKILL if kill else 128 + signal.SIGTERM)


def _replace_disk(folder):
    """Give the stopped broker that lives in `folder` an empty disk for its records."""
    label = (folder / "metadata" / "meta.properties").read_text()
    known = dict(re.findall(r"^([\w.]+)=(.*)$", label, re.MULTILINE))
    shutil.rmtree(folder / "data")
    label_disk(folder / "data", known["cluster.id"], int(known["node.id"]))
