"""The faults. Each mends what it broke, and does not wait for the service to recover."""

import random
import time

from consumer.connections.redis import RedisConnection

SESSION_TIMEOUT = 3
DECK = {
    "kill_a_replica": 8,
    "kill_all_replicas": 1,
    "terminate_a_replica": 3,
    "pause_a_replica": 3,
    "freeze_a_replica": 6,
    "restart_the_broker": 2,
    "kill_the_broker": 2,
    "freeze_the_broker": 2,
    "restart_redis": 3,
    "freeze_redis": 1,
    "flush_redis": 3,
    "flush_redis_and_kill": 3,
    "roll_redis_back_and_kill": 3,
}


def deal(count, seed):
    """Rounds of faults, `count` in all. Each is a shuffled deck, so every kind has its share."""
    deck = [name for name, copies in DECK.items() for _ in range(copies)]
    draw = random.Random(f"deal {seed}")
    return [draw.sample(deck, min(left, len(deck))) for left in range(count, 0, -len(deck))]


class Faults:
    """Each fault's length follows from the seed. Where in a commit it lands does not."""

    def __init__(self, stack, replicas, seed):
        self._stack, self._replicas = stack, replicas
        self._broker, self._redis = stack.kafka_server, stack.redis_server
        self._draw = random.Random(f"faults {seed}")

    def inflict(self, name):
        time.sleep(self._draw.uniform(0.3, 1.3))
        getattr(self, name)()

    def kill_a_replica(self):
        self._restart([self._owner()], kill=True)

    def kill_all_replicas(self):
        self._restart(self._replicas, kill=True)

    def terminate_a_replica(self):
        self._restart([self._owner()], kill=False)

    def pause_a_replica(self):
        self._freeze(self._owner(), 0.3, SESSION_TIMEOUT)

    def freeze_a_replica(self):
        """For long enough that another takes over before it wakes."""
        self._freeze(self._owner(), SESSION_TIMEOUT + 1, SESSION_TIMEOUT + 4)

    def restart_the_broker(self):
        self._broker.restart()

    def kill_the_broker(self):
        self._broker.restart(kill=True)

    def freeze_the_broker(self):
        self._freeze(self._broker, 1, 3 * SESSION_TIMEOUT)

    def restart_redis(self):
        self._redis.stop()
        time.sleep(self._draw.uniform(0, 2))
        self._redis.start()

    def freeze_redis(self):
        self._freeze(self._redis, 1, 7)

    def flush_redis(self):
        with RedisConnection(self._stack.redis).client(timeout=60) as client:
            client.flushall()

    def flush_redis_and_kill(self):
        """A live owner would only write its snapshot again. Its successor has to rebuild."""
        self._while_dead(self.flush_redis)

    def roll_redis_back_and_kill(self):
        self._while_dead(lambda: self._redis.restart(kill=True))

    def _while_dead(self, harm):
        owner = self._owner()
        owner.stop(kill=True)
        harm()
        owner.start()

    def _owner(self):
        """A replica that serves a network, if any does."""
        shuffled = self._draw.sample(self._replicas, len(self._replicas))
        return next((r for r in shuffled if r.metric("fieldwatch_network_owned")), shuffled[0])

    def _restart(self, replicas, kill):
        for replica in replicas:
            replica.stop(kill=kill)
        for replica in replicas:
            replica.start()

    def _freeze(self, victim, shortest, longest):
        victim.freeze()
        time.sleep(self._draw.uniform(shortest, longest))
        victim.thaw()
